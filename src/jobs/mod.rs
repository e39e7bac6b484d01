//! The durable queue, and the workers that solve from it.

mod attempt;
mod blob;
mod executor;
mod janitor;
mod job;
mod live;
mod signals;
mod store;
#[cfg(test)]
mod tests;
mod worker;

pub(crate) use blob::{off_thread, pack};
pub(crate) use executor::solver_pool;
pub(crate) use job::{Job, JobError, Status};
pub(crate) use signals::Signals;
pub(crate) use store::{Admission, NewJob, QueueLimits, Store, StoreError};
pub(crate) use worker::Workers;
