//! Reading, cancelling and deleting jobs.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use utoipa::{IntoParams, ToSchema};

use super::{json_bytes, to_json};
use crate::http::auth::Tenant;
use crate::http::extract::{JobId, Parameters};
use crate::http::{ApiError, Code, Service};
use crate::jobs::{Job, Status, off_thread};
use crate::model::{Progress, Solution};

/// How long a cancel waits to show the ended job.
const CANCEL_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct StatusParameters {
    /// Seconds to wait for the job to end.
    #[param(minimum = 0, maximum = 60)]
    wait: Option<f64>,
}

/// Get a job
#[utoipa::path(
    get, path = "/v1/jobs/{id}", tag = "jobs", operation_id = "get_job", params(("id" = String, Path), StatusParameters),
    responses((status = 200, description = "The job, with its result once it has ended", body = Job))
)]
pub(in crate::http) async fn status(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
    Parameters(parameters): Parameters<StatusParameters>,
) -> Result<Response, ApiError> {
    let job = wait_for_end(&service, &tenant, &id, patience(parameters.wait)?.unwrap_or_default()).await?;
    with_result(&service, &job).await
}

/// Get a job's result, or its best so far
#[utoipa::path(
    get, path = "/v1/jobs/{id}/result", tag = "jobs", operation_id = "get_result", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The result; without a `termination` while the job runs", body = Solution),
        (status = 409, description = "There is no result yet", body = ApiError, content_type = "application/problem+json"),
    )
)]
pub(in crate::http) async fn result(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<Response, ApiError> {
    let job = find(&service, &tenant, &id).await?;
    let advice = if job.status.has_ended() {
        "it ended before it had one; submit it again"
    } else {
        "wait for it with ?wait= on the job"
    };
    let none = || ApiError::new(Code::NoResult, format!("this {} job has no result; {advice}", job.status.name()));
    service.store.result(&id, job.status).await?.map(json_bytes).ok_or_else(none)
}

/// A job's progress over time.
#[derive(Serialize, ToSchema)]
pub(in crate::http) struct History {
    /// Oldest first, thinned to at most 120.
    points: Vec<Progress>,
}

/// Get a job's objective and bound over time
#[utoipa::path(
    get, path = "/v1/jobs/{id}/history", tag = "jobs", operation_id = "get_history", params(("id" = String, Path)),
    responses((status = 200, description = "The progress so far", body = History))
)]
pub(in crate::http) async fn history(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<Json<History>, ApiError> {
    Ok(Json(History { points: service.store.history(&tenant, &id).await?.ok_or_else(ApiError::no_such_job)? }))
}

/// Cancel a job and keep its best so far
#[utoipa::path(
    post, path = "/v1/jobs/{id}/cancel", tag = "jobs", operation_id = "cancel_job", params(("id" = String, Path)),
    responses((status = 200, description = "The job. It is still running only if its worker took over two seconds to stop", body = Job))
)]
pub(in crate::http) async fn cancel(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<Response, ApiError> {
    if service.store.cancel(&tenant, &id).await? {
        metrics::counter!("varalloc_jobs_total", "outcome" => "cancelled").increment(1);
    }
    service.signals.job_changed(&id);
    // A cancel needs no place among the waiters: it must answer under any load.
    with_result(&service, &watch_until(&service, &tenant, &id, Instant::now() + CANCEL_PATIENCE).await?).await
}

/// Cancel a job and forget it
#[utoipa::path(
    delete, path = "/v1/jobs/{id}", tag = "jobs", operation_id = "delete_job", params(("id" = String, Path)),
    responses((status = 204, description = "The job is gone"))
)]
pub(in crate::http) async fn delete(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<StatusCode, ApiError> {
    let was_there = service.store.delete(&tenant, &id).await?;
    service.signals.job_changed(&id);
    if was_there { Ok(StatusCode::NO_CONTENT) } else { Err(ApiError::no_such_job()) }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct ListParameters {
    /// Only jobs with this status.
    #[param(inline)]
    status: Option<Status>,
    /// Jobs on a page; 50 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// The `next_cursor` of the page before.
    cursor: Option<String>,
}

/// A page of jobs.
#[derive(Serialize, ToSchema)]
pub(in crate::http) struct JobList {
    /// Newest first, without results.
    jobs: Vec<Job>,
    /// Null on the last page.
    #[schema(required)]
    next_cursor: Option<String>,
}

/// List jobs
#[utoipa::path(
    get, path = "/v1/jobs", tag = "jobs", operation_id = "list_jobs", params(ListParameters),
    responses((status = 200, description = "The caller's jobs", body = JobList))
)]
pub(in crate::http) async fn list(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    Parameters(ListParameters { status, limit, cursor }): Parameters<ListParameters>,
) -> Result<Json<JobList>, ApiError> {
    let invalid = |detail: &str| ApiError::new(Code::InvalidParameter, detail);
    let limit = Some(limit.unwrap_or(50))
        .filter(|limit| (1..=1000).contains(limit))
        .ok_or_else(|| invalid("limit must be 1 to 1000"))?;
    let before = cursor
        .filter(|cursor| !cursor.is_empty())
        .map(|cursor| JobId::parse(&cursor).ok_or_else(|| invalid("cursor must be a next_cursor from this list")))
        .transpose()?;
    let mut jobs = service.store.list(&tenant, status, before.as_ref().map(|id| &*id.0), limit + 1).await?;
    let has_more = jobs.len() > limit as usize;
    jobs.truncate(limit as usize);
    Ok(Json(JobList { next_cursor: jobs.last().filter(|_| has_more).map(|job| job.id.clone()), jobs }))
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

/// The job once it has ended, `patience` has passed, or the replica is shutting down.
pub(super) async fn wait_for_end(
    service: &Service,
    tenant: &str,
    id: &str,
    patience: Duration,
) -> Result<Job, ApiError> {
    if patience.is_zero() {
        return find(service, tenant, id).await;
    }
    match service.waiters.try_acquire() {
        Ok(_place) => watch_until(service, tenant, id, Instant::now() + patience).await,
        Err(_) => Some(find(service, tenant, id).await?)
            .filter(|job| job.status.has_ended())
            .ok_or_else(|| ApiError::busy("waits")),
    }
}

async fn watch_until(service: &Service, tenant: &str, id: &str, deadline: Instant) -> Result<Job, ApiError> {
    let mut watch = service.signals.watch(id);
    loop {
        let job = find(service, tenant, id).await?;
        if job.status.has_ended() || Instant::now() >= deadline || service.draining.is_cancelled() {
            return Ok(job);
        }
        _ = tokio::time::timeout_at(deadline, watch.next_look()).await;
    }
}

/// The job's JSON, with the stored result spliced in once it has one to show.
pub(super) async fn with_result(service: &Service, job: &Job) -> Result<Response, ApiError> {
    let mut json = to_json(job);
    if matches!(job.status, Status::Succeeded | Status::Cancelled) {
        match service.store.result(&job.id, job.status).await? {
            Some(result) => {
                json.pop();
                json =
                    off_thread(result.len() / 16, move || [&json, &br#","result":"#[..], &result, b"}"].concat()).await;
            }
            // It was deleted between the two reads.
            None if job.status == Status::Succeeded => return Err(ApiError::no_such_job()),
            None => {}
        }
    }
    Ok(json_bytes(json))
}
