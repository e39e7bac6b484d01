//! The workers: each claims a job whenever its threads are free.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::attempt::Attempt;
use super::executor::{Executor, Solver, solver_pool};
use super::{Signals, Store, janitor};

/// How often an idle worker looks for jobs that another replica took in.
const IDLE_POLL: Duration = Duration::from_millis(100);

pub(crate) struct Workers {
    pub store: Store,
    pub signals: Arc<Signals>,
    pub lease: Duration,
    /// No more jobs are claimed.
    pub draining: CancellationToken,
    /// Running jobs stop and go back to the queue.
    pub hand_back: CancellationToken,
    pub tasks: TaskTracker,
}

impl Workers {
    pub fn new(store: Store, lease: Duration) -> Arc<Self> {
        let (signals, draining, hand_back, tasks) = Default::default();
        Arc::new(Self { store, signals, lease, draining, hand_back, tasks })
    }

    pub fn add_worker(self: &Arc<Self>, threads: usize, max_solve_seconds: f64, solver: Solver) -> anyhow::Result<()> {
        let executor = Arc::new(Executor { pool: solver_pool(threads)?, solver, max_solve_seconds });
        self.tasks.spawn(self.clone().work(executor));
        Ok(())
    }

    pub fn add_janitor(self: &Arc<Self>, retention: Duration) {
        self.tasks.spawn(janitor::run(self.clone(), retention));
    }

    /// Lets running jobs go on for `patience`, then hands them back.
    pub async fn drain(&self, patience: Duration) {
        self.draining.cancel();
        self.tasks.close();
        _ = tokio::time::timeout(patience, self.tasks.wait()).await;
        self.hand_back.cancel();
        self.tasks.wait().await;
    }

    async fn work(self: Arc<Self>, executor: Arc<Executor>) {
        // One job solves while the one before it is stored. If storing fails, claiming stops too.
        let (solving, unfinished) = (Arc::new(Semaphore::new(1)), Arc::new(Semaphore::new(2)));
        loop {
            let (Ok(unfinished), Ok(solving)) =
                tokio::join!(unfinished.clone().acquire_owned(), solving.clone().acquire_owned())
            else {
                return;
            };
            if self.draining.is_cancelled() {
                return;
            }
            match self.store.claim(self.lease).await {
                Ok(Some(claim)) => {
                    let attempt = Attempt::new(self.clone(), claim).run(executor.clone(), solving);
                    self.tasks.spawn(async move {
                        attempt.await;
                        drop(unfinished);
                    });
                }
                Ok(None) => _ = tokio::time::timeout(IDLE_POLL, self.signals.work_arrived.notified()).await,
                Err(error) => {
                    tracing::warn!(%error, "cannot claim a job");
                    _ = self.draining.run_until_cancelled(tokio::time::sleep(5 * IDLE_POLL)).await;
                }
            }
        }
    }
}
