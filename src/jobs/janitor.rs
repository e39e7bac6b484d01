//! A replica's upkeep. Each chore is a task of its own, so that none waits for another.

use std::sync::Arc;
use std::time::{Duration, Instant};

use metrics::counter;
use tokio::time::sleep;

use super::blob::Part;
use super::job::Job;
use super::replica::Replica;
use super::request_ids::{RequestIds, log_with_ids};
use super::store::{Found, StoreError, Sweep};

const PAUSE: Duration = Duration::from_millis(500);
/// The pause while old jobs are left to forget.
const SHORT_PAUSE: Duration = Duration::from_millis(20);
/// Counting the stored bytes rests this many times as long as it took.
const REST_PER_COUNT: u32 = 20;
/// A job's ids are stored with its request. A larger request is not read for a log line, since want of memory is the
/// usual cause of an expired lease.
const MAX_BYTES_READ_FOR_IDS: usize = 1 << 20;

pub(crate) fn start_janitor(replica: &Arc<Replica>, retention: Duration) {
    replica.until_draining(keep_recovering(replica.clone()));
    replica.until_draining(keep_forgetting(replica.clone(), retention));
    replica.until_draining(keep_tending(replica.clone()));
    if replica.store.stored_bytes().is_some() {
        replica.until_draining(keep_counting(replica.clone()));
    }
}

async fn keep_recovering(replica: Arc<Replica>) {
    loop {
        let was_stalled = recover(&replica).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot look for expired leases");
            true
        });
        // What stalled this replica stalled the workers too, so they get a lease's time to show that they are alive.
        sleep(if was_stalled { replica.lease } else { PAUSE }).await;
    }
}

/// Requeues the jobs of dead workers. Returns whether the database was too slow to judge them by.
async fn recover(replica: &Replica) -> Result<bool, StoreError> {
    let started = Instant::now();
    let (has_expired, was_stalled) = (replica.store.has_expired_leases().await?, started.elapsed() > replica.lease / 2);
    if has_expired && !was_stalled {
        let expired = replica.store.reap_expired().await?;
        for job in &expired {
            counter!("varalloc_expired_leases_total").increment(1);
            if job.status.has_ended() {
                counter!("varalloc_jobs_total", "outcome" => job.status.name()).increment(1);
            }
            replica.signals.job_changed(&job.id);
            replica.signals.work_arrived.notify_one();
        }
        log_expired_leases(replica, &expired).await;
    }
    Ok(was_stalled)
}

/// The dead worker logged nothing, so for a job that has crashed too often this is the only line that tells its end.
async fn log_expired_leases(replica: &Replica, jobs: &[Job]) {
    let mut is_database_answering = true;
    for job in jobs {
        let mut ids = RequestIds::default();
        // After one failure the other lines go without ids, so that they do not wait for a timeout each.
        if is_database_answering {
            match replica.store.body(&job.id, Part::Request, MAX_BYTES_READ_FOR_IDS).await {
                Ok(Some(Found::Body(request))) => ids = RequestIds::read_from(&request.packed),
                Ok(Some(Found::Larger(_)) | None) => {}
                Err(_) => is_database_answering = false,
            }
        }
        log_with_ids!(WARN, ids, job = job.id, status = job.status.name(), attempt = job.attempts, "a lease expired");
    }
}

async fn keep_forgetting(replica: Arc<Replica>, retention: Duration) {
    let mut sweep = Sweep::of_jobs_older_than(retention);
    loop {
        let forgotten = sweep.forget_some(&replica.store).await.unwrap_or_else(|error| {
            tracing::warn!(%error, "cannot forget old jobs");
            0
        });
        sleep(if forgotten == 0 { PAUSE } else { SHORT_PAUSE }).await;
    }
}

async fn keep_tending(replica: Arc<Replica>) {
    loop {
        replica.store.tend().await;
        sleep(PAUSE).await;
    }
}

async fn keep_counting(replica: Arc<Replica>) {
    loop {
        let started = Instant::now();
        let rest = match replica.store.count_stored_bytes().await {
            Ok(()) => REST_PER_COUNT * started.elapsed(),
            Err(error) => {
                tracing::warn!(%error, "cannot count the bytes stored");
                PAUSE
            }
        };
        sleep(rest.max(PAUSE)).await;
    }
}
