//! Group commit: submits, claims and endings that arrive together share their statements and one flush to disk.
//!
//! They do not share a fate. A batch that the database refuses is halved until the write at fault stands alone.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::admit::{Admission, NewJob};
use super::claim::{Claims, Demand};
use super::commit::Committer;
use super::error::{Cause, StoreError};
use super::lease::{Ending, Lease};
use super::pool::Pool;
use crate::jobs::job::Job;

const MOST_WRITES: usize = 96;
/// A batch closes at this size, and a larger write commits apart, so that a slow link does not hold up small jobs.
const MOST_BYTES: usize = 256 << 10;

/// One write, and where its outcome goes once it is committed.
pub(super) struct Pending<Input, Output> {
    pub input: Input,
    pub reply: oneshot::Sender<Result<Output, StoreError>>,
}

pub(super) enum Write {
    Submit(Pending<NewJob, Admission>),
    Claim(Pending<Demand, Claims>),
    Finish(Pending<(Lease, Ending), Option<Job>>),
    Probe(Pending<(), ()>),
}

impl Write {
    fn bytes(&self) -> usize {
        match self {
            Self::Submit(pending) => pending.input.stored_bytes(),
            Self::Finish(pending) => pending.input.1.bytes(),
            Self::Claim(_) | Self::Probe(_) => 0,
        }
    }
}

#[derive(Default)]
pub(super) struct Batch {
    pub submits: Vec<Pending<NewJob, Admission>>,
    pub finishes: Vec<Pending<(Lease, Ending), Option<Job>>>,
    pub claims: Vec<Pending<Demand, Claims>>,
    pub probes: Vec<Pending<(), ()>>,
    writes: usize,
    pub bytes: usize,
}

/// In the order of the batch's writes.
#[derive(Default)]
pub(super) struct Outcomes {
    pub submits: Vec<Admission>,
    pub finishes: Vec<Result<Option<Job>, StoreError>>,
    pub claims: Vec<Claims>,
    pub is_disk_full: bool,
}

impl FromIterator<Write> for Batch {
    fn from_iter<I: IntoIterator<Item = Write>>(writes: I) -> Self {
        let mut batch = Self::default();
        writes.into_iter().for_each(|write| batch.push(write));
        batch
    }
}

impl Batch {
    fn push(&mut self, write: Write) {
        (self.writes, self.bytes) = (self.writes + 1, self.bytes + write.bytes());
        match write {
            Write::Submit(pending) => self.submits.push(pending),
            Write::Finish(pending) => self.finishes.push(pending),
            Write::Claim(pending) => self.claims.push(pending),
            Write::Probe(pending) => self.probes.push(pending),
        }
    }

    fn halves(self) -> [Self; 2] {
        let mut writes = (self.submits.into_iter().map(Write::Submit))
            .chain(self.finishes.into_iter().map(Write::Finish))
            .chain(self.claims.into_iter().map(Write::Claim))
            .chain(self.probes.into_iter().map(Write::Probe));
        [writes.by_ref().take(self.writes / 2).collect(), writes.collect()]
    }

    fn answer(self, commit: Result<Outcomes, StoreError>) {
        fn send<I, O>(
            waiting: Vec<Pending<I, O>>,
            outputs: impl IntoIterator<Item = Result<O, StoreError>>,
            error: Option<&StoreError>,
        ) {
            let mut outputs = outputs.into_iter();
            for Pending { reply, .. } in waiting {
                if let Some(outcome) = error.cloned().map(Err).or_else(|| outputs.next()) {
                    _ = reply.send(outcome);
                }
            }
        }
        let error = commit.as_ref().err().cloned();
        let outcomes = commit.unwrap_or_default();
        let probed = || if outcomes.is_disk_full { Err(StoreError::disk_full()) } else { Ok(()) };
        send(self.probes, std::iter::repeat_with(probed), error.as_ref());
        send(self.claims, outcomes.claims.into_iter().map(Ok), error.as_ref());
        send(self.finishes, outcomes.finishes, error.as_ref());
        send(self.submits, outcomes.submits.into_iter().map(Ok), error.as_ref());
    }
}

struct SharedCommit {
    committer: Committer,
    /// For the writes that commit apart.
    writers: Arc<Pool>,
    waiting: mpsc::UnboundedReceiver<Write>,
}

/// The channel is bounded by its senders: each waits for its answer, and requests in flight are limited.
pub(super) fn spawn(committer: Committer, writers: Arc<Pool>) -> mpsc::UnboundedSender<Write> {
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
