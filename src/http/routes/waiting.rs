//! Finding a job, waiting for its end, and fetching its result to go with it.

use std::time::Duration;

use serde::Deserialize;
use tokio::time::Instant;
use utoipa::IntoParams;

use crate::http::reply::JobReply;
use crate::http::{ApiError, Code, Service};
use crate::jobs::{Ended, Job, Part, Status, Watch};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct WaitParameters {
    /// Seconds to wait for the job to end, or for the plan to be published.
    #[param(minimum = 0, maximum = 60)]
    pub wait: Option<f64>,
}

pub(super) fn patience(wait: Option<f64>) -> Result<Option<Duration>, ApiError> {
    match wait {
        Some(seconds) if !(0.0..=60.0).contains(&seconds) => {
            Err(ApiError::new(Code::InvalidParameter, "wait must be 0 to 60 seconds"))
        }
        _ => Ok(wait.map(|seconds| Duration::from_secs_f64(seconds.abs()))),
    }
}

pub(super) async fn find(service: &Service, tenant: &str, id: &str) -> Result<Job, ApiError> {
    service.store.job(tenant, id).await?.ok_or_else(ApiError::no_such_job)
}

/// Follows `job`, which was read after `watch` began, until it ends, `patience` passes or the replica shuts down.
pub(super) async fn follow(
    service: &Service,
    tenant: &str,
    (mut job, mut watch): (Job, Watch),
    patience: Duration,
) -> Result<JobReply, ApiError> {
    let deadline = Instant::now() + patience;
    while !job.status.has_ended() && Instant::now() < deadline && !service.draining.is_cancelled() {
        _ = tokio::time::timeout_at(deadline, watch.next_look()).await;
        job = match watch.ended() {
            Some(Ended { job, result: Some(result) }) => {
                return Ok(JobReply { job, result: Some(service.reply_room.hold(result).await?) });
            }
            Some(Ended { job, result: None }) => job,
            None => find(service, tenant, &job.id).await?,
        };
    }
    if !matches!(job.status, Status::Succeeded | Status::Cancelled) {
        return Ok(JobReply { job, result: None });
    }
    match service.reply_room.read(&service.store, &job.id, Part::Result(job.status)).await? {
        // It was deleted between the two reads.
        None if job.status == Status::Succeeded => Err(ApiError::no_such_job()),
        result => Ok(JobReply { job, result }),
    }
}

/// As [`follow`], within the limit on the callers who wait.
pub(super) async fn wait_for_end(
    service: &Service,
    tenant: &str,
    watched: (Job, Watch),
    patience: Duration,
) -> Result<JobReply, ApiError> {
    let will_wait = !patience.is_zero() && !watched.0.status.has_ended();
    let _place = will_wait.then(|| service.waiters.try_acquire().map_err(|_| ApiError::busy("waits"))).transpose()?;
    follow(service, tenant, watched, patience).await
}

pub(super) async fn watch_and_find(service: &Service, tenant: &str, id: &str) -> Result<(Job, Watch), ApiError> {
    let watch = service.signals.watch(id);
    Ok((find(service, tenant, id).await?, watch))
}
