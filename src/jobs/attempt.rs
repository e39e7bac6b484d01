//! One claim of one job, from its request to its stored end.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use axum::body::Bytes;
use metrics::{counter, histogram};
use tokio_util::sync::CancellationToken;

use super::blob::{Part, StoredJson, off_thread, pack_json};
use super::executor::Task;
use super::job::{JobError, Status};
use super::live::Live;
use super::replica::Replica;
use super::request_ids::{RequestIds, log_with_ids};
use super::signals::Ended;
use super::store::{Claim, Ending, Renewal, StoreError};
use super::workers::Seat;
use crate::model::{Solution, Termination};

/// How often progress is stored, and so how soon another replica's cancel is seen.
const HEARTBEAT: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_millis(250);
/// An ending often finds its row locked for a moment, by its own heartbeat.
const FIRST_RETRY: Duration = Duration::from_millis(5);
/// Packed results up to this size are handed to those who wait on this replica.
const SMALL_RESULT: usize = 16 << 10;

pub(super) struct Attempt {
    replica: Arc<Replica>,
    claim: Claim,
    hand_back: CancellationToken,
    live: Arc<Live>,
    is_cancelled: AtomicBool,
    /// They are stored with the request, so those of a large request are unknown until it is read.
    ids: OnceLock<RequestIds>,
}

impl Attempt {
    pub fn new(replica: Arc<Replica>, mut claim: Claim, hand_back: CancellationToken) -> Self {
        let live = Arc::new(Live::new(std::mem::take(&mut claim.history)));
        let ids = claim.small_request.as_deref().map(RequestIds::read_from).map_or_else(OnceLock::new, OnceLock::from);
        Self { replica, claim, hand_back, live, is_cancelled: AtomicBool::new(false), ids }
    }

    /// The ids of the HTTP request that queued the job, for its log lines.
    fn ids(&self) -> RequestIds {
        self.ids.get().cloned().unwrap_or_default()
    }

    pub async fn run(self, mut seat: Seat) {
        let done = CancellationToken::new();
        let work = async {
            // The heartbeat ends between writes, never in the middle of one.
            let _ends_heartbeat = done.drop_guard_ref();
            let solved = seat.solve(self.read_task()).await;
            seat.vacate();
            let ending = match solved {
                Some((outcome, time)) => {
                    histogram!("varalloc_solve_seconds").record(time);
                    histogram!("varalloc_tenant_solve_seconds", "tenant" => self.claim.lease.tenant.clone())
                        .record(time);
                    self.to_ending(outcome).await
                }
                None => Ending { status: Status::Queued, result: None, error: None, history: self.live.history() },
            };
            self.store_end(ending).await;
        };
        tokio::join!(work, self.heartbeat(&done));
    }

    /// `None` when the job was deleted before it was read.
    async fn read_task(&self) -> Option<Task> {
        let (store, id) = (&self.replica.store, &self.claim.lease.id);
        let read = |part| self.until_it_works(move || store.whole_body(id, part));
        let request: StoredJson = match &self.claim.small_request {
            Some(packed) => Bytes::copy_from_slice(packed).into(),
            None => read(Part::Request).await?,
        };
        let ids = self.ids.get_or_init(|| RequestIds::read_from(&request.packed)).clone();
        let start = if self.claim.has_start { read(Part::Start).await } else { None };
        let saved = if self.claim.is_repeat { read(Part::Result(Status::Running)).await } else { None };
        Some(Task { lease: self.claim.lease.clone(), request, ids, start, saved, live: self.live.clone() })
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
        Ending { status, result: Some(packed.into()), error: None, history }
    }

    async fn store_end(&self, ending: Ending) {
        let Replica { store, signals, .. } = &*self.replica;
        let lease = &self.claim.lease;
        let Some(job) = self.until_it_works(|| store.finish(lease, ending.clone())).await else {
            log_with_ids!(
                INFO,
                self.ids(),
                job = lease.id,
                "the job was deleted or its lease expired; this attempt is discarded"
            );
            if let Err(error) = store.excuse(lease).await {
                log_with_ids!(WARN, self.ids(), job = lease.id, %error, "cannot take the attempt back");
            }
            return signals.job_changed(&lease.id);
        };
        if !job.status.has_ended() {
            log_with_ids!(INFO, self.ids(), job = lease.id, "job handed back");
            counter!("varalloc_jobs_total", "outcome" => "handed_back").increment(1);
            return signals.job_changed(&lease.id);
        }
        let (status, seconds) = (job.status.name(), job.progress.map(|progress| progress.seconds));
        let error = ending.error.as_ref().map(|error| &error.code);
        log_with_ids!(
            INFO,
            self.ids(),
            job = lease.id,
            status,
            attempt = self.claim.attempt,
            seconds,
            error,
            "attempt ended"
        );
        counter!("varalloc_jobs_total", "outcome" => status).increment(1);
        let result = ending.result.filter(|packed| ending.status.has_ended() && packed.len() <= SMALL_RESULT);
        signals.job_ended(Ended { job, result: result.map(StoredJson::from) });
    }

    /// Renews the lease, saves the best so far, and stops the solver when it should.
    async fn heartbeat(&self, done: &CancellationToken) {
        let Replica { store, signals, lease: duration, .. } = &*self.replica;
        let (lease, hand_back) = (&self.claim.lease, &self.hand_back);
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
                    log_with_ids!(WARN, self.ids(), job = lease.id, %error, "cannot renew the lease");
                    _ = done.run_until_cancelled(tokio::time::sleep(RETRY)).await;
                }
            }
        }
    }

    /// Waits out an outage. A shutdown ends the wait by dropping the task.
    async fn until_it_works<T, F: Future<Output = Result<T, StoreError>>>(&self, call: impl Fn() -> F) -> T {
        let mut pause = FIRST_RETRY;
        loop {
            match call().await {
                Ok(output) => return output,
                Err(error) if pause > FIRST_RETRY => {
                    log_with_ids!(WARN, self.ids(), job = self.claim.lease.id, %error, "waiting for the database");
                }
                Err(_) => {}
            }
            tokio::time::sleep(pause).await;
            pause = RETRY.min(4 * pause);
        }
    }
}
