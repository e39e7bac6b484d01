//! A replica's upkeep. Each chore is a task of its own, so that none waits for another.

use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics::counter;
use tokio::time::sleep;

use super::crew::Crew;
use super::store::{StoreError, Sweep};

const PAUSE: Duration = Duration::from_millis(500);
/// The pause while old jobs are left to forget.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
/// Counting the stored bytes rests this many times as long as it took.
const REST_PER_COUNT: u32 = 20;

pub(crate) fn start_janitor(crew: &Arc<Crew>, retention: Duration) {
    until_draining(crew, keep_recovering(crew.clone()));
    until_draining(crew, keep_forgetting(crew.clone(), retention));
    until_draining(crew, keep_tending(crew.clone()));
    if crew.store.stored_bytes().is_some() {
        until_draining(crew, keep_counting(crew.clone()));
    }
}

fn until_draining(crew: &Crew, chore: impl Future<Output = ()> + Send + 'static) {
    crew.tasks.spawn(crew.draining.clone().run_until_cancelled_owned(chore));
}

async fn keep_recovering(crew: Arc<Crew>) {
    loop {
        let was_stalled = recover(&crew).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot look for expired leases");
            true
        });
        // What stalled this replica stalled the workers too, so they get a lease's time to show that they are alive.
        sleep(if was_stalled { crew.lease } else { PAUSE }).await;
    }
}

/// Requeues the jobs of dead workers. Returns whether the database was too slow to judge them by.
async fn recover(crew: &Crew) -> Result<bool, StoreError> {
    let started = Instant::now();
    let (has_expired, was_stalled) = (crew.store.has_expired_leases().await?, started.elapsed() > crew.lease / 2);
    if has_expired && !was_stalled {
        for job in crew.store.reap_expired().await? {
            tracing::warn!(job = job.id, status = job.status.name(), attempt = job.attempts, "a lease expired");
            counter!("varalloc_expired_leases_total").increment(1);
            if job.status.has_ended() {
                counter!("varalloc_jobs_total", "outcome" => job.status.name()).increment(1);
            }
            crew.signals.job_changed(&job.id);
            crew.signals.work_arrived.notify_one();
        }
    }
    Ok(was_stalled)
}

async fn keep_forgetting(crew: Arc<Crew>, retention: Duration) {
    let mut sweep = Sweep::of_jobs_older_than(retention);
    loop {
        let forgotten = sweep.forget_some(&crew.store).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot forget old jobs");
            0
        });
        sleep(if forgotten == 0 { PAUSE } else { SHORT_PAUSE }).await;
    }
}

async fn keep_tending(crew: Arc<Crew>) {
    loop {
        crew.store.tend().await;
        sleep(PAUSE).await;
    }
}

async fn keep_counting(crew: Arc<Crew>) {
    loop {
        let started = Instant::now();
        let rest = match crew.store.count_stored_bytes().await {
            Ok(()) => REST_PER_COUNT * started.elapsed(),
            Err(error) => {
                tracing::warn!(%error, "cannot count the bytes stored");
                PAUSE
            }
        };
        sleep(rest.max(PAUSE)).await;
    }
}
