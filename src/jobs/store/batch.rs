//! Group commit: submits, claims and endings that arrive together share their statements and one flush to disk.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{mpsc, oneshot};

use super::admit::{self, Admission, NewJob};
use super::backlog::{Backlog, QueueLimits};
use super::claim::{self, Claims, Demand};
use super::error::StoreError;
use super::lease::{self, Ending, Lease};
use super::pool::Pool;
use super::wake;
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
            Self::Finish(pending) => pending.input.1.result.as_ref().map_or(0, |result| result.len()),
            Self::Claim(_) | Self::Probe(_) => 0,
        }
    }
}

#[derive(Default)]
struct Batch {
    submits: Vec<Pending<NewJob, Admission>>,
    finishes: Vec<Pending<(Lease, Ending), Option<Job>>>,
    claims: Vec<Pending<Demand, Claims>>,
    probes: Vec<Pending<(), ()>>,
    writes: usize,
    bytes: usize,
}

#[derive(Default)]
struct Outcomes {
    submits: Vec<Admission>,
    finishes: Vec<Option<Job>>,
    claims: Vec<Claims>,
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

    fn answer(self, commit: Result<Outcomes, StoreError>) {
        fn send<I, O>(waiting: Vec<Pending<I, O>>, outputs: impl IntoIterator<Item = O>, error: Option<&StoreError>) {
            let mut outputs = outputs.into_iter();
            for Pending { reply, .. } in waiting {
                if let Some(outcome) = error.cloned().map(Err).or_else(|| outputs.next().map(Ok)) {
                    _ = reply.send(outcome);
                }
            }
        }
        let error = commit.as_ref().err().cloned();
        let outcomes = commit.unwrap_or_default();
        send(self.claims, outcomes.claims, error.as_ref());
        send(self.finishes, outcomes.finishes, error.as_ref());
        send(self.submits, outcomes.submits, error.as_ref());
        send(self.probes, std::iter::repeat(()), error.as_ref());
    }
}

pub(super) struct Committer {
    pool: Arc<Pool>,
    limits: QueueLimits,
    stored_bytes: Arc<AtomicU64>,
    backlog: Backlog,
}

/// The channel is bounded by its senders: each waits for its answer, and requests in flight are limited.
pub(super) fn spawn(mut committer: Committer) -> mpsc::UnboundedSender<Write> {
    let (sender, mut receiver) = mpsc::unbounded_channel::<Write>();
    tokio::spawn(async move {
        while let Some(first) = receiver.recv().await {
            let (mut batch, mut next) = (Batch::default(), Some(first));
            while let Some(write) = next {
                if write.bytes() > MOST_BYTES {
                    committer.commit_apart(write);
                } else {
                    batch.push(write);
                }
                next = (batch.writes < MOST_WRITES && batch.bytes < MOST_BYTES)
                    .then(|| receiver.try_recv().ok())
                    .flatten();
            }
            if batch.writes == 0 {
                continue;
            }
            let commit = committer.commit(&batch).await;
            if commit.is_err() {
                committer.backlog.distrust();
                // In an outage, those that waited behind this batch would each wait out the same failure.
                std::iter::from_fn(|| receiver.try_recv().ok()).for_each(|write| batch.push(write));
            }
            batch.answer(commit);
        }
    });
    sender
}

impl Committer {
    pub fn new(pool: Arc<Pool>, limits: QueueLimits, stored_bytes: Arc<AtomicU64>) -> Self {
        Self { pool, limits, stored_bytes, backlog: Backlog::default() }
    }

    fn commit_apart(&self, write: Write) {
        let (mut apart, mut batch) =
            (Self::new(self.pool.clone(), self.limits, self.stored_bytes.clone()), Batch::default());
        batch.push(write);
        tokio::spawn(async move {
            let commit = apart.commit(&batch).await;
            batch.answer(commit);
        });
    }

    async fn commit(&mut self, batch: &Batch) -> Result<Outcomes, StoreError> {
        let Self { pool, limits, stored_bytes, backlog } = self;
        let (mut transaction, mut outcomes) = (pool.begin(batch.bytes).await?, Outcomes::default());
        let submits: Vec<&NewJob> = batch.submits.iter().map(|pending| &pending.input).collect();
        let needs_count = match submits.iter().map(|job| job.request_bytes).sum() {
            0 => !batch.claims.is_empty() && (backlog.is_stale() || backlog.queued() == 0),
            bytes => backlog.is_stale() || backlog.is_near(*limits, bytes),
        };
        if needs_count {
            backlog.recount(&mut transaction).await?;
        }
        // Submits go first, so that a claim can take them.
        if !submits.is_empty() {
            outcomes.submits = admit::admit(&mut transaction, &submits, backlog, (*limits, stored_bytes)).await?;
        }
        if !batch.finishes.is_empty() {
            let endings: Vec<_> = batch.finishes.iter().map(|pending| &pending.input).collect();
            outcomes.finishes = lease::finish(&mut transaction, &endings).await?;
            for (lease, ending) in endings {
                backlog.note_stopped(&lease.tenant);
                stored_bytes
                    .fetch_add(ending.result.as_ref().map_or(0, |result| result.len() as u64), Ordering::Relaxed);
                if !ending.status.has_ended() {
                    backlog.distrust();
                }
            }
        }
        for Pending { input, .. } in &batch.claims {
            outcomes.claims.push(claim::claim(&mut transaction, *input, backlog).await?);
        }
        if !batch.probes.is_empty() {
            admit::probe(&mut transaction).await?;
        }
        // While older jobs wait too, the other replicas are busy or awake already.
        if (1..=submits.len() as i64).contains(&backlog.queued()) {
            wake::announce(&mut transaction).await?;
        }
        transaction.commit().await.map(|()| outcomes)
    }
}
