//! Claims jobs for a replica's workers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::attempt::Attempt;
use super::replica::Replica;
use super::store::{Claims, Demand};
use super::workers::Workers;

/// How often an idle replica looks for jobs that nothing told it of.
const IDLE_POLL: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(500);

pub(crate) fn start_dispatcher(replica: &Arc<Replica>, workers: Workers) {
    let listening = replica.clone();
    replica.tasks.spawn(async move {
        let Replica { store, signals, draining, .. } = &*listening;
        draining.run_until_cancelled(store.listen(&signals.work_arrived)).await;
    });
    replica.tasks.spawn(dispatch(replica.clone(), Arc::new(workers)));
}

async fn dispatch(replica: Arc<Replica>, workers: Arc<Workers>) {
    let (mut hand_back, mut emptying_since) = (replica.hand_back.child_token(), None::<Instant>);
    while let Some((count, offers)) = replica.draining.run_until_cancelled(workers.wait_for_room()).await {
        let Claims { jobs, must_empty } =
            match replica.store.claim(Demand { count, lease: replica.lease, offers }).await {
                Ok(claims) => claims,
                Err(error) => {
                    tracing::warn!(%error, "cannot claim a job");
                    replica.draining.run_until_cancelled(tokio::time::sleep(RETRY)).await;
                    continue;
                }
            };
        emptying_since = emptying_since.or_else(|| Some(Instant::now())).filter(|_| must_empty);
        // Long jobs must not keep a suspect, and so the whole queue, waiting. They resume from their saved best.
        if emptying_since.is_some_and(|since| since.elapsed() > replica.lease) {
            std::mem::replace(&mut hand_back, replica.hand_back.child_token()).cancel();
        }
        let is_queue_empty = jobs.is_empty();
        for claim in jobs {
            let seat = workers.seat(claim.isolation());
            replica.tasks.spawn(Attempt::new(replica.clone(), claim, hand_back.clone()).run(seat));
        }
        if is_queue_empty {
            tokio::select! {
                () = replica.signals.work_arrived.notified() => {}
                () = workers.suspect_left() => {}
                () = tokio::time::sleep(IDLE_POLL) => {}
            }
        }
    }
}
