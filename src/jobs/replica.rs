//! What a replica's attempts, its dispatcher and its janitor share.

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::signals::Signals;
use super::store::Store;

pub(crate) struct Replica {
    pub store: Store,
    pub signals: Arc<Signals>,
    pub lease: Duration,
    /// No more jobs are claimed.
    pub draining: CancellationToken,
    /// Running jobs stop and go back to the queue.
    pub hand_back: CancellationToken,
    pub tasks: TaskTracker,
}

impl Replica {
    pub fn new(store: Store, lease: Duration) -> Arc<Self> {
        let (signals, draining, hand_back, tasks) = Default::default();
        Arc::new(Self { store, signals, lease, draining, hand_back, tasks })
    }

    pub fn until_draining(&self, chore: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.draining.clone().run_until_cancelled_owned(chore));
    }

    /// Lets running jobs go on for `patience`, then hands them back.
    pub async fn drain(&self, patience: Duration) {
        self.draining.cancel();
        self.tasks.close();
        _ = tokio::time::timeout(patience, self.tasks.wait()).await;
        self.hand_back.cancel();
        self.tasks.wait().await;
    }
}
