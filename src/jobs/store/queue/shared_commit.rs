//! Group commit: submits, claims and endings that arrive together share their statements and one flush to disk.
//!
//! They do not share a fate. A batch that the database refuses is halved until the write at fault stands alone.

use std::sync::Arc;

use tokio::sync::mpsc;

use super::batch::{Batch, Write};
use super::commit::Committer;
use crate::jobs::store::connection::pool::Pool;
use crate::jobs::store::error::Cause;

const MOST_WRITES: usize = 96;
/// A batch closes at this size, and a larger write commits apart, so that a slow link does not hold up small jobs.
const MOST_BYTES: usize = 256 << 10;

struct SharedCommit {
    committer: Committer,
    /// For the writes that commit apart.
    writers: Arc<Pool>,
    waiting: mpsc::UnboundedReceiver<Write>,
}

/// The channel is bounded by its senders: each waits for its answer, and requests in flight are limited.
pub(in crate::jobs::store) fn spawn(committer: Committer, writers: Arc<Pool>) -> mpsc::UnboundedSender<Write> {
    let (sender, waiting) = mpsc::unbounded_channel::<Write>();
    let mut shared = SharedCommit { committer, writers, waiting };
    tokio::spawn(async move {
        while let Some(first) = shared.waiting.recv().await {
            let batch = shared.gather(first);
            if batch.writes > 0 {
                shared.settle(batch).await;
            }
        }
    });
    sender
}

impl SharedCommit {
    fn gather(&mut self, first: Write) -> Batch {
        let (mut batch, mut next) = (Batch::default(), Some(first));
        while let Some(write) = next {
            if write.bytes() > MOST_BYTES {
                self.commit_apart(Batch::from_iter([write]));
            } else {
                batch.push(write);
            }
            let has_room = batch.writes < MOST_WRITES && batch.bytes < MOST_BYTES;
            next = has_room.then(|| self.waiting.try_recv().ok()).flatten();
        }
        batch
    }

    /// Answers every write of the batch, or leaves it to a commit of its own.
    async fn settle(&mut self, batch: Batch) {
        let mut parts = vec![batch];
        while let Some(mut part) = parts.pop() {
            let error = match self.committer.commit_impatiently(&part).await {
                Ok(outcomes) => {
                    part.answer(Ok(outcomes));
                    continue;
                }
                Err(error) => error,
            };
            // If a made-up job can be stored, the fault lies with one of these writes.
            let outage = match error.cause {
                Cause::Locked | Cause::Refused => self.committer.probe().await.err(),
                _ => Some(error.clone()),
            };
            match outage {
                Some(outage) => {
                    // Those that waited behind this batch would each wait out the same failure.
                    std::iter::from_fn(|| self.waiting.try_recv().ok()).for_each(|write| part.push(write));
                    parts.drain(..).chain([part]).for_each(|part| part.answer(Err(outage.clone())));
                }
                None if part.writes > 1 => parts.extend(part.halves()),
                None if error.cause == Cause::Locked => self.commit_apart(part),
                None => part.answer(Err(error)),
            }
        }
    }

    fn commit_apart(&self, batch: Batch) {
        let mut apart = self.committer.on(self.writers.clone());
        tokio::spawn(async move {
            let commit = apart.commit(&batch).await;
            batch.answer(commit);
        });
    }
}
