//! Writes that wait for one commit, and their outcomes.

use tokio::sync::oneshot;

use super::admit::{Admission, NewJob};
use super::claim::{Claims, Demand};
use super::lease::{Ending, Lease};
use crate::jobs::job::Job;
use crate::jobs::store::error::StoreError;

/// One write, and where its outcome goes once it is committed.
pub(in crate::jobs::store) struct Pending<Input, Output> {
    pub input: Input,
    pub reply: oneshot::Sender<Result<Output, StoreError>>,
}

pub(in crate::jobs::store) enum Write {
    Submit(Pending<NewJob, Admission>),
    Claim(Pending<Demand, Claims>),
    Finish(Pending<(Lease, Ending), Option<Job>>),
    Probe(Pending<(), ()>),
}

impl Write {
    pub fn bytes(&self) -> usize {
        match self {
            Self::Submit(pending) => pending.input.stored_bytes(),
            Self::Finish(pending) => pending.input.1.bytes(),
            Self::Claim(_) | Self::Probe(_) => 0,
        }
    }
}

#[derive(Default)]
pub(in crate::jobs::store) struct Batch {
    pub submits: Vec<Pending<NewJob, Admission>>,
    pub finishes: Vec<Pending<(Lease, Ending), Option<Job>>>,
    pub claims: Vec<Pending<Demand, Claims>>,
    pub probes: Vec<Pending<(), ()>>,
    pub writes: usize,
    pub bytes: usize,
}

/// In the order of the batch's writes.
#[derive(Default)]
pub(in crate::jobs::store) struct Outcomes {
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
    pub fn push(&mut self, write: Write) {
        (self.writes, self.bytes) = (self.writes + 1, self.bytes + write.bytes());
        match write {
            Write::Submit(pending) => self.submits.push(pending),
            Write::Finish(pending) => self.finishes.push(pending),
            Write::Claim(pending) => self.claims.push(pending),
            Write::Probe(pending) => self.probes.push(pending),
        }
    }

    pub fn halves(self) -> [Self; 2] {
        let mut writes = (self.submits.into_iter().map(Write::Submit))
            .chain(self.finishes.into_iter().map(Write::Finish))
            .chain(self.claims.into_iter().map(Write::Claim))
            .chain(self.probes.into_iter().map(Write::Probe));
        [writes.by_ref().take(self.writes / 2).collect(), writes.collect()]
    }

    pub fn answer(self, commit: Result<Outcomes, StoreError>) {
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
