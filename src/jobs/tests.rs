//! Races and faults that cannot be staged through the routes.

use std::sync::Arc;
use std::time::Duration;

use super::store::{Ending, Renewal};
use super::*;
use crate::model::{Error, Options, Problem, Solution};
use crate::solve::{Observer, solve_with};

#[path = "../../tests/support/database.rs"]
mod database;
use database::{Database, on_both_databases};

const LONG: Duration = Duration::from_secs(60);

fn with_store(database: &Database, test: impl AsyncFnOnce(Store)) {
    let open = Store::open(&database.url, QueueLimits { jobs: 100, bytes: 1 << 20 });
    tokio::runtime::Runtime::new().unwrap().block_on(async { test(open.await.unwrap()).await });
}

async fn submit(store: &Store, seed: u64) -> String {
    let body = format!(r#"{{"instance": {{"means": [0, 0]}}, "options": {{"seed": {seed}}}}}"#);
    let job =
        NewJob { tenant: String::new(), idempotency: None, request_bytes: body.len(), packed: pack(body.as_bytes()) };
    let Admission::Stored(job) = store.submit(job).await.unwrap() else { panic!("the queue has room") };
    job.id
}

async fn expire(store: &Store) -> Job {
    loop {
        if let Some(job) = store.reap_expired().await.unwrap().pop() {
            return job;
        }
    }
}

fn ending(status: Status, result: &str) -> Ending {
    Ending { status, result: Some(Arc::new(pack(result.as_bytes()))), error: None, history: Vec::new() }
}

on_both_databases! {
    fn a_stale_attempt_cannot_write(database) {
        with_store(database, async |store| {
            let id = submit(&store, 0).await;
            let stale = store.claim(Duration::ZERO).await.unwrap().unwrap().lease;
            assert_eq!(expire(&store).await.status, Status::Queued);
            let fresh = store.claim(LONG).await.unwrap().unwrap().lease;

            assert_eq!(store.renew(&stale, LONG, &[], Some(&pack(b"stale"))).await.unwrap(), Renewal::Lost);
            assert!(!store.finish(&stale, ending(Status::Succeeded, "stale")).await.unwrap());
            assert_eq!(store.result(&id, Status::Running).await.unwrap(), None);
            assert!(store.finish(&fresh, ending(Status::Succeeded, "fresh")).await.unwrap());
            assert!(!store.finish(&fresh, ending(Status::Succeeded, "again")).await.unwrap());
            assert_eq!(store.result(&id, Status::Succeeded).await.unwrap().unwrap(), b"fresh");
        });
    }

    fn the_third_crash_fails_the_job_and_handing_back_does_not_count(database) {
        with_store(database, async |store| {
            submit(&store, 0).await;
            let lease = store.claim(LONG).await.unwrap().unwrap().lease;
            assert!(store.finish(&lease, ending(Status::Queued, "{}")).await.unwrap());
            for (attempt, status) in [(1, Status::Queued), (2, Status::Queued), (3, Status::Failed)] {
                assert_eq!(store.claim(Duration::ZERO).await.unwrap().unwrap().attempt, attempt);
                let job = expire(&store).await;
                assert_eq!(job.status, status);
                assert_eq!(job.error.map(|error| error.code), (attempt == 3).then(|| "too_many_crashes".to_owned()));
            }
        });
    }

    fn a_cancel_outlives_the_worker_and_keeps_the_saved_best(database) {
        with_store(database, async |store| {
            let id = submit(&store, 0).await;
            let lease = store.claim(LONG).await.unwrap().unwrap().lease;
            store.cancel("", &id).await.unwrap();
            let renewal = store.renew(&lease, Duration::ZERO, &[], Some(&pack(br#"{"objective":1}"#))).await;
            assert_eq!(renewal.unwrap(), Renewal::CancelRequested);
            assert_eq!(expire(&store).await.status, Status::Cancelled);
            let result = store.result(&id, Status::Cancelled).await.unwrap().unwrap();
            assert_eq!(result, br#"{"termination":"cancelled","objective":1}"#);
        });
    }

    fn a_panic_fails_its_job_and_no_other(database) {
        fn panics_on_13(problem: &Problem, options: &Options, observer: &dyn Observer) -> Result<Solution, Error> {
            rayon::join(|| assert_ne!(options.seed, 13), || solve_with(problem, options, observer)).1
        }
        with_store(database, async |store| {
            let ids = [submit(&store, 13).await, submit(&store, 0).await];
            let workers = Workers::new(store.clone(), LONG);
            let mut watch = workers.signals.watch(&ids[1]);
            workers.add_worker(2, 60.0, panics_on_13).unwrap();
            while store.job("", &ids[1]).await.unwrap().unwrap().status != Status::Succeeded {
                watch.next_look().await;
            }
            workers.drain(LONG).await;
            let failed = store.job("", &ids[0]).await.unwrap().unwrap();
            assert_eq!((failed.status, &*failed.error.unwrap().code), (Status::Failed, "solver_panicked"));
        });
    }
}
