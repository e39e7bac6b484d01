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
mod request_ids;
mod signals;
mod store;
#[cfg(test)]
mod tests;
mod workers;

pub(crate) use blob::{Part, StoredJson, off_thread, pack, pack_json};
pub(crate) use dispatcher::start_dispatcher;
pub(crate) use executor::{Commission, Commissioner, solver_pool};
pub(crate) use idempotency::IdempotencyKey;
pub(crate) use janitor::start_janitor;
pub(crate) use job::{Job, JobError, ResultPlace, Status};
pub(crate) use replica::Replica;
pub(crate) use request_ids::{RequestIds, log_with_ids};
pub(crate) use signals::{Ended, Signals, Watch};
pub(crate) use store::campaigns::{
    CampaignChange, CampaignHealth, CampaignLimits, CampaignRequest, CampaignRow, ChangeOutcome, NewPlan, PlanChoice,
    PlanRow, Revision, StoredCounts, StoredPeriod,
};
pub(crate) use store::{
    Admission, Found, Lease, ListFilter, Load, NewJob, QueueLimits, Store, StoreError, back_up, environment_for,
    timestamp,
};
pub(crate) use workers::Workers;
