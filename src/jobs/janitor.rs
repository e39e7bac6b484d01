//! Recovers the jobs of dead workers, forgets old ones and counts what is stored. Every replica runs one.

use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics::counter;
use tokio::time::sleep;

use super::crew::Crew;
use super::store::StoreError;

const PAUSE: Duration = Duration::from_millis(500);
/// The pause while old jobs are left to forget.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
/// Counting the stored bytes rests this many times as long as it took.
const REST_PER_COUNT: u32 = 20;

pub(crate) fn start_janitor(crew: &Arc<Crew>, retention: Duration) {
    let (sweeping, counting) = (crew.clone(), crew.clone());
    crew.tasks.spawn(async move {
        let (mut pause, mut reaps_from) = (Duration::ZERO, Instant::now());
        while sweeping.draining.run_until_cancelled(sleep(pause)).await.is_some() {
            pause = sweep(&sweeping, retention, &mut reaps_from).await.unwrap_or_else(|error| {
                tracing::warn!(%error, "cannot sweep the jobs");
                reaps_from = Instant::now() + sweeping.lease;
                PAUSE
            });
        }
    });
    if crew.store.stored_bytes().is_some() {
        crew.tasks.spawn(async move { counting.draining.run_until_cancelled(keep_counting(&counting)).await });
    }
}

/// Returns the pause before the next sweep.
async fn sweep(crew: &Crew, retention: Duration, reaps_from: &mut Instant) -> Result<Duration, StoreError> {
    let started = Instant::now();
    let forgotten = crew.store.forget_ended(retention).await?;
    // What stalled this replica stalled the workers too, so they get a lease's time to show that they are alive.
    if started.elapsed() > crew.lease / 2 {
        *reaps_from = Instant::now() + crew.lease;
    }
    if Instant::now() >= *reaps_from {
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
    Ok(if forgotten == 0 { PAUSE } else { SHORT_PAUSE })
}

async fn keep_counting(crew: &Crew) {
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
