//! The durable queue, and the workers that solve from it.

mod attempt;
mod blob;
mod dispatcher;
mod executor;
mod idempotency;
mod janitor;
mod job;
mod live;
mod replica;
mod signals;
mod store;
#[cfg(test)]
mod tests;
mod workers;

pub(crate) use blob::{Part, StoredJson, off_thread};
pub(crate) use dispatcher::start_dispatcher;
pub(crate) use executor::solver_pool;
pub(crate) use idempotency::IdempotencyKey;
pub(crate) use janitor::start_janitor;
pub(crate) use job::{Job, ResultPlace, Status};
pub(crate) use replica::Replica;
pub(crate) use signals::{Ended, Signals, Watch};
pub(crate) use store::{
    Admission, Found, ListFilter, Load, NewJob, QueueLimits, Store, StoreError, back_up, names_its_authority,
};
pub(crate) use workers::Workers;
