//! One claim of one job, from its request to its stored end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use metrics::{counter, histogram};
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;
use tracing::{info, warn};

use super::blob::{off_thread, pack_json};
use super::executor::{Executor, Task};
use super::live::Live;
use super::store::{Claim, Ending, Renewal};
use super::worker::Workers;
use super::{JobError, Status, StoreError};
use crate::model::{Solution, Termination};

/// How often progress is stored, and so how soon another replica's cancel is seen.
const HEARTBEAT: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(250);

pub(super) struct Attempt {
    workers: Arc<Workers>,
    claim: Claim,
    live: Arc<Live>,
    is_cancelled: AtomicBool,
}

impl Attempt {
    pub fn new(workers: Arc<Workers>, mut claim: Claim) -> Self {
        let live = Arc::new(Live::new(std::mem::take(&mut claim.history)));
        Self { workers, claim, live, is_cancelled: AtomicBool::new(false) }
    }

    /// `solving` is released as soon as the executor is free, so that the next claim shares a commit with this end.
    pub async fn run(self, executor: Arc<Executor>, solving: OwnedSemaphorePermit) {
        let done = CancellationToken::new();
        let work = async {
            // The heartbeat ends between writes, never in the middle of one.
            let _ends_heartbeat = done.drop_guard_ref();
            let outcome = self.solve(&executor).await;
            drop(solving);
            if let Some(outcome) = outcome {
                self.store_end(self.to_ending(outcome).await).await;
            }
        };
        tokio::join!(work, self.heartbeat(&done));
    }

    /// `None` when the job was deleted before it was read.
    async fn solve(&self, executor: &Executor) -> Option<Result<Solution, JobError>> {
        let (store, id) = (&self.workers.store, &self.claim.lease.id);
        let packed_request = match &self.claim.small_request {
            Some(packed) => packed.clone(),
            None => until_it_works(id, || store.packed_request(id, self.claim.request_bytes)).await?,
        };
        let saved =
            if self.claim.is_repeat { until_it_works(id, || store.result(id, Status::Running)).await } else { None };
        let started = Instant::now();
        let outcome = executor.run(Task { packed_request, saved, live: self.live.clone() }).await;
        histogram!("varalloc_solve_seconds").record(started.elapsed());
        Some(outcome)
    }

    async fn to_ending(&self, outcome: Result<Solution, JobError>) -> Ending {
        let history = self.live.history();
        let mut solution = match outcome {
            Ok(solution) => solution,
            Err(error) => return Ending { status: Status::Failed, result: None, error: Some(error), history },
        };
        let status = match solution.termination {
            Some(Termination::Cancelled) if self.is_cancelled.load(Ordering::Relaxed) => Status::Cancelled,
            Some(Termination::Cancelled) => Status::Queued,
            _ => Status::Succeeded,
        };
        solution.termination = solution.termination.filter(|_| status.has_ended());
        let packed =
            off_thread(self.claim.request_bytes.max(20 * solution.variances.len()), move || pack_json(&solution)).await;
        Ending { status, result: Some(Arc::new(packed)), error: None, history }
    }

    async fn store_end(&self, ending: Ending) {
        let Workers { store, signals, .. } = &*self.workers;
        let (lease, status) = (&self.claim.lease, ending.status.name());
        if until_it_works(&lease.id, || store.finish(lease, ending.clone())).await {
            let seconds = ending.history.last().map(|progress| progress.seconds);
            let error = ending.error.as_ref().map(|error| &error.code);
            info!(job = lease.id, status, attempt = self.claim.attempt, seconds, error, "attempt ended");
            counter!("varalloc_jobs_total", "outcome" => if ending.status.has_ended() { status } else { "handed_back" }).increment(1);
        } else {
            info!(job = lease.id, "the job was deleted or its lease expired; this attempt is discarded");
        }
        signals.job_changed(&lease.id);
    }

    /// Renews the lease, saves the best so far, and stops the solver when it should.
    async fn heartbeat(&self, done: &CancellationToken) {
        let Workers { store, signals, lease: duration, hand_back, .. } = &*self.workers;
        let lease = &self.claim.lease;
        let mut watch = signals.watch(&lease.id);
        let (mut next_save, mut best, mut is_failing) = (Instant::now(), None, false);
        loop {
            tokio::select! {
                biased;
                () = done.cancelled() => return,
                () = hand_back.cancelled(), if !hand_back.is_cancelled() => {}
                () = watch.changed() => {}
                () = tokio::time::sleep(HEARTBEAT) => {}
            }
            if hand_back.is_cancelled() {
                self.live.stop();
            }
            let started = Instant::now();
            if started >= next_save
                && let Some(build) = self.live.take_unsaved()
            {
                best = Some(off_thread(usize::MAX, move || pack_json(&build())).await);
            }
            // After a failure the lease goes alone, since a full disk may still have room for that.
            let to_save = best.as_deref().filter(|_| !is_failing);
            let renewal = store.renew(lease, *duration, &self.live.history(), to_save).await;
            if renewal.is_ok() && to_save.is_some() {
                (best, next_save) = (None, Instant::now() + 10 * started.elapsed());
            }
            is_failing = renewal.is_err();
            match renewal {
                Ok(Renewal::Held) => {}
                Ok(Renewal::CancelRequested) => {
                    self.is_cancelled.store(true, Ordering::Relaxed);
                    self.live.stop();
                }
                Ok(Renewal::Lost) => return self.live.stop(),
                Err(error) => {
                    warn!(job = lease.id, %error, "cannot renew the lease");
                    _ = done.run_until_cancelled(tokio::time::sleep(RETRY)).await;
                }
            }
        }
    }
}

/// Waits out an outage. A shutdown ends the wait by dropping the task.
async fn until_it_works<T, F: Future<Output = Result<T, StoreError>>>(job: &str, call: impl Fn() -> F) -> T {
    loop {
        match call().await {
            Ok(output) => return output,
            Err(error) => warn!(job, %error, "waiting for the database"),
        }
        tokio::time::sleep(RETRY).await;
    }
}
