//! Shortcuts within one process. The database is the truth, so whoever waits on these also polls it.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, watch};

use super::blob::StoredJson;
use super::job::Job;

/// A job whose end this process has just committed. Whoever waits for it need not read it back.
#[derive(Clone)]
pub(crate) struct Ended {
    pub job: Job,
    /// Present if it is small enough to hold for every waiter.
    pub result: Option<StoredJson>,
}

#[derive(Default)]
pub(crate) struct Signals {
    pub work_arrived: Notify,
    watched: Mutex<HashMap<String, watch::Sender<Option<Ended>>>>,
}

impl Signals {
    pub fn job_changed(&self, id: &str) {
        self.tell(id, None);
    }

    pub fn job_ended(&self, ended: Ended) {
        self.tell(&ended.job.id.clone(), Some(ended));
    }

    fn tell(&self, id: &str, news: Option<Ended>) {
        if let Some(sender) = self.watched().get(id) {
            _ = sender.send(news);
        }
    }

    pub fn watch(self: &Arc<Self>, id: &str) -> Watch {
        let receiver = self.watched().entry(id.to_owned()).or_default().subscribe();
        Watch { signals: self.clone(), id: id.to_owned(), receiver: Some(receiver), pause: Duration::from_millis(100) }
    }

    fn watched(&self) -> MutexGuard<'_, HashMap<String, watch::Sender<Option<Ended>>>> {
        self.watched.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Watch {
    signals: Arc<Signals>,
    id: String,
    receiver: Option<watch::Receiver<Option<Ended>>>,
    pause: Duration,
}

impl Watch {
    /// Waits for a change made by this process.
    pub async fn changed(&mut self) {
        if let Some(receiver) = &mut self.receiver {
            _ = receiver.changed().await;
        }
    }

    pub fn ended(&self) -> Option<Ended> {
        self.receiver.as_ref()?.borrow().clone()
    }

    /// Waits until the job is worth reading again: at once when it is ended or cancelled here, and otherwise soon.
    pub async fn next_look(&mut self) {
        let pause = self.pause;
        self.pause = (2 * pause).min(Duration::from_millis(250));
        _ = tokio::time::timeout(pause, self.changed()).await;
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut watched = self.signals.watched();
        self.receiver = None;
        if watched.get(&self.id).is_some_and(watch::Sender::is_closed) {
            watched.remove(&self.id);
        }
    }
}
