//! Recovers the jobs of dead workers, and forgets old ones. Every replica runs one.

use std::sync::Arc;
use std::time::Duration;

use metrics::counter;

use super::{StoreError, Workers};

pub(super) async fn run(workers: Arc<Workers>, retention: Duration) {
    let mut pause = Duration::ZERO;
    while workers.draining.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
        pause = match sweep(&workers, retention).await {
            Ok(0) => Duration::from_millis(500),
            Ok(_) => Duration::from_millis(20),
            Err(error) => {
                tracing::warn!(%error, "cannot sweep the jobs");
                Duration::from_secs(1)
            }
        };
    }
}

/// Returns the number of jobs forgotten.
async fn sweep(workers: &Workers, retention: Duration) -> Result<u64, StoreError> {
    for job in workers.store.reap_expired().await? {
        tracing::warn!(job = job.id, status = job.status.name(), attempt = job.attempts, "a lease expired");
        counter!("varalloc_expired_leases_total").increment(1);
        if job.status.has_ended() {
            counter!("varalloc_jobs_total", "outcome" => job.status.name()).increment(1);
        }
        workers.signals.job_changed(&job.id);
        workers.signals.work_arrived.notify_one();
    }
    workers.store.forget_ended(retention).await
}
