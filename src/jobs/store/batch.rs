//! Group commit: submits, claims and endings that arrive together share one flush to disk.

use std::time::Duration;

use sqlx::AnyPool;
use tokio::sync::{mpsc, oneshot};

use super::queue::{self, Backlog};
use super::{Admission, Claim, Dialect, Ending, Lease, NewJob, QueueLimits, Store, StoreError, in_time};

const MOST_WRITES: usize = 64;
const MOST_BYTES: usize = 1 << 20;

/// One write, and where its outcome goes once it is committed.
pub(super) struct Pending<Input, Output> {
    input: Input,
    output: Option<Output>,
    reply: oneshot::Sender<Result<Output, StoreError>>,
}

impl<Input, Output> Pending<Input, Output> {
    fn answer(self, commit: &Result<(), StoreError>) {
        let skipped = || StoreError("the write was skipped".to_owned());
        _ = self.reply.send(commit.clone().and_then(|()| self.output.ok_or_else(skipped)));
    }
}

pub(super) enum Write {
    Submit(Pending<NewJob, Admission>),
    Claim(Pending<Duration, Option<Claim>>),
    Finish(Pending<(Lease, Ending), bool>),
}

impl Write {
    fn bytes(&self) -> usize {
        match self {
            Self::Submit(pending) => pending.input.packed.len(),
            Self::Claim(_) => 0,
            Self::Finish(pending) => pending.input.1.result.as_ref().map_or(0, |result| result.len()),
        }
    }

    /// Submits go first, so that a claim can take them, and in key order, so that two replicas cannot deadlock.
    fn rank(&self) -> (u8, Option<(String, String)>) {
        match self {
            Self::Submit(Pending { input, .. }) => {
                (0, input.idempotency.as_ref().map(|(key, _)| (input.tenant.clone(), key.clone())))
            }
            Self::Finish(_) => (1, None),
            Self::Claim(_) => (2, None),
        }
    }
}

impl Store {
    /// Stores the job durably, unless its key is known or the queue is full.
    pub async fn submit(&self, job: NewJob) -> Result<Admission, StoreError> {
        self.write(job, Write::Submit).await
    }

    /// Takes the oldest queued job for `lease`.
    pub(in crate::jobs) async fn claim(&self, lease: Duration) -> Result<Option<Claim>, StoreError> {
        self.write(lease, Write::Claim).await
    }

    /// Ends the job or hands it back. Returns false if the lease is no longer the latest.
    pub(in crate::jobs) async fn finish(&self, lease: &Lease, ending: Ending) -> Result<bool, StoreError> {
        self.write((lease.clone(), ending), Write::Finish).await
    }

    async fn write<I, O>(&self, input: I, wrap: fn(Pending<I, O>) -> Write) -> Result<O, StoreError> {
        let (reply, answer) = oneshot::channel();
        _ = self.batches.send(wrap(Pending { input, output: None, reply }));
        answer.await.unwrap_or_else(|_| Err(StoreError("the store is closed".to_owned())))
    }
}

/// The channel is bounded by its senders: each waits for its answer, and requests in flight are limited.
pub(super) fn spawn(dialect: Dialect, pool: AnyPool, limits: QueueLimits) -> mpsc::UnboundedSender<Write> {
    let (sender, mut receiver) = mpsc::unbounded_channel::<Write>();
    tokio::spawn(async move {
        let mut backlog = None;
        while let Some(first) = receiver.recv().await {
            let (mut bytes, mut batch) = (first.bytes(), vec![first]);
            while batch.len() < MOST_WRITES
                && bytes < MOST_BYTES
                && let Ok(write) = receiver.try_recv()
            {
                bytes += write.bytes();
                batch.push(write);
            }
            batch.sort_by_cached_key(Write::rank);
            let commit = in_time(bytes, commit(dialect, &pool, limits, &mut backlog, &mut batch)).await;
            // In an outage, those that waited behind this batch would each wait out the same failure.
            while commit.is_err()
                && let Ok(write) = receiver.try_recv()
            {
                batch.push(write);
            }
            for write in batch {
                match write {
                    Write::Submit(pending) => pending.answer(&commit),
                    Write::Claim(pending) => pending.answer(&commit),
                    Write::Finish(pending) => pending.answer(&commit),
                }
            }
        }
    });
    sender
}

async fn commit(
    dialect: Dialect,
    pool: &AnyPool,
    limits: QueueLimits,
    backlog: &mut Option<Backlog>,
    batch: &mut [Write],
) -> Result<(), sqlx::Error> {
    let mut transaction = pool.begin_with(if dialect == Dialect::Sqlite { "BEGIN IMMEDIATE" } else { "BEGIN" }).await?;
    let mut has_counted = false;
    for write in batch {
        match write {
            Write::Submit(Pending { input, output, .. }) => {
                let backlog = match backlog {
                    Some(backlog) if has_counted || !backlog.is_in_doubt(input, limits) => backlog,
                    _ => {
                        has_counted = true;
                        backlog.insert(Backlog::read(&mut transaction).await?)
                    }
                };
                *output = Some(queue::submit(dialect, &mut transaction, input, backlog, limits).await?);
            }
            Write::Claim(Pending { input, output, .. }) => {
                *output = Some(queue::claim(dialect, &mut transaction, *input).await?)
            }
            Write::Finish(Pending { input: (lease, ending), output, .. }) => {
                *output = Some(queue::finish(dialect, &mut transaction, lease, ending).await?);
            }
        }
    }
    transaction.commit().await
}
