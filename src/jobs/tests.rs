//! Races and faults that cannot be staged through the routes.

use std::time::Duration;

use super::blob::pack;
use super::store::{Claim, Demand, Ending, Isolation, Renewal};
use super::*;
use crate::model::{Error, Options, Problem, Solution};
use crate::solve::Observer;
use crate::solve_with;

#[path = "../../tests/support/database.rs"]
#[allow(dead_code, reason = "the other tests use the rest")]
mod database;
use database::{Database, on_each_database};

const LONG: Duration = Duration::from_secs(60);

fn with_store(database: &Database, test: impl AsyncFnOnce(Store)) {
    let open = Store::open(&database.url, QueueLimits { jobs: 100, bytes: 1 << 20, stored_bytes: None });
    tokio::runtime::Runtime::new().unwrap().block_on(async { test(open.await.unwrap()).await });
}

async fn submit(store: &Store, seed: u64) -> String {
    let body = format!(r#"{{"instance": {{"means": [0, 0]}}, "options": {{"seed": {seed}}}}}"#);
    let job = NewJob::new(String::new(), body.as_bytes(), &super::RequestIds::default());
    let Admission::Stored(job) = store.submit(job).await.unwrap() else { panic!("the queue has room") };
    job.id
}

async fn claim(store: &Store, lease: Duration) -> Claim {
    loop {
        let demand = Demand { count: 1, lease, offers: Isolation::Alone };
        if let Some(claim) = store.claim(demand).await.unwrap().jobs.pop() {
            return claim;
        }
    }
}

async fn result(store: &Store, id: &str, status: Status) -> Option<Vec<u8>> {
    store.whole_body(id, Part::Result(status)).await.unwrap().map(|json| json.unpack().unwrap())
}

async fn expire(store: &Store) -> Job {
    loop {
        if let Some(job) = store.reap_expired().await.unwrap().pop() {
            return job;
        }
    }
}

fn ending(status: Status, result: &str) -> Ending {
    Ending { status, result: Some(pack(result.as_bytes()).into()), error: None, history: Vec::new() }
}

on_each_database! {
    fn a_stale_attempt_cannot_write(database) {
        with_store(database, async |store| {
            let id = submit(&store, 0).await;
            let stale = claim(&store, Duration::ZERO).await.lease;
            assert_eq!(expire(&store).await.status, Status::Queued);
            let fresh = claim(&store, LONG).await.lease;

            assert_eq!(store.renew(&stale, LONG, &[], Some(&pack(b"stale"))).await.unwrap(), Renewal::Lost);
            assert!(store.finish(&stale, ending(Status::Succeeded, "stale")).await.unwrap().is_none());
            assert_eq!(result(&store, &id, Status::Running).await, None);
            assert!(store.finish(&fresh, ending(Status::Succeeded, "fresh")).await.unwrap().is_some());
            assert!(store.finish(&fresh, ending(Status::Succeeded, "again")).await.unwrap().is_none());
            assert_eq!(result(&store, &id, Status::Succeeded).await.unwrap(), b"fresh");
        });
    }

    fn the_third_crash_fails_the_job_and_handing_back_does_not_count(database) {
        with_store(database, async |store| {
            submit(&store, 0).await;
            let lease = claim(&store, LONG).await.lease;
            assert!(store.finish(&lease, ending(Status::Queued, "{}")).await.unwrap().is_some());
            for (attempt, status) in [(1, Status::Queued), (2, Status::Queued), (3, Status::Failed)] {
                assert_eq!(claim(&store, Duration::ZERO).await.attempt, attempt);
                let job = expire(&store).await;
                assert_eq!(job.status, status);
                assert_eq!(job.error.map(|error| error.code), (attempt == 3).then(|| "too_many_crashes".to_owned()));
            }
        });
    }

    fn a_cancel_outlives_the_worker_and_keeps_the_saved_best(database) {
        with_store(database, async |store| {
            let id = submit(&store, 0).await;
            let lease = claim(&store, LONG).await.lease;
            store.cancel("", &id).await.unwrap();
            let renewal = store.renew(&lease, Duration::ZERO, &[], Some(&pack(br#"{"objective":1}"#))).await;
            assert_eq!(renewal.unwrap(), Renewal::CancelRequested);
            assert_eq!(expire(&store).await.status, Status::Cancelled);
            let result = result(&store, &id, Status::Cancelled).await.unwrap();
            assert_eq!(result, br#"{"termination":"cancelled","objective":1}"#);
        });
    }

    fn a_panic_fails_its_job_and_no_other(database) {
        fn panics_on_13(problem: &Problem, options: &Options, observer: &dyn Observer) -> Result<Solution, Error> {
            rayon::join(|| assert_ne!(options.seed, 13), || solve_with(problem, options, observer)).1
        }
        with_store(database, async |store| {
            let ids = [submit(&store, 13).await, submit(&store, 0).await];
            let replica = Replica::new(store.clone(), LONG);
            let mut watch = replica.signals.watch(&ids[1]);
            start_dispatcher(&replica, Workers::new(1, 2, 60.0, panics_on_13, None).unwrap());
            while store.job("", &ids[1]).await.unwrap().unwrap().status != Status::Succeeded {
                watch.next_look().await;
            }
            replica.drain(LONG).await;
            let failed = store.job("", &ids[0]).await.unwrap().unwrap();
            assert_eq!((failed.status, &*failed.error.unwrap().code), (Status::Failed, "solver_panicked"));
        });
    }
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_submit_wakes_another_replica_without_a_poll() {
    let database = Database::postgres();
    with_store(&database, async |store| {
        let work_arrived = tokio::sync::Notify::new();
        let submit_and_take = async {
            for _ in 0..100 {
                submit(&store, 0).await;
                claim(&store, LONG).await;
                tokio::time::sleep(Duration::from_millis(200)).await;
            }
        };
        tokio::select! {
            () = work_arrived.notified() => {}
            () = store.listen(&work_arrived) => panic!("a direct connection was taken for a pooler"),
            () = submit_and_take => panic!("no announcement came"),
        }
    });
}
