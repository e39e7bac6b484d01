//! Reading, cancelling and deleting jobs.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::waiting::{WaitParameters, find, follow, patience, wait_for_end, watch_and_find};
use crate::http::extract::{JobId, Parameters, Tenant, page_size};
use crate::http::reply::{Held, JobReply};
use crate::http::{ApiError, Code, Service};
use crate::jobs::{Job, ListFilter, Part, Status};
use crate::model::{Progress, Request, Solution};

/// How long a cancel waits to show the ended job.
const CANCEL_PATIENCE: Duration = Duration::from_secs(2);

/// Get a job
#[utoipa::path(
    get, path = "/v1/jobs/{id}", tag = "jobs", operation_id = "get_job", params(("id" = String, Path), WaitParameters),
    responses((status = 200, description = "The job, with its result once it has ended", body = Job))
)]
pub(in crate::http) async fn status(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
    Parameters(parameters): Parameters<WaitParameters>,
) -> Result<JobReply, ApiError> {
    let patience = patience(parameters.wait)?.unwrap_or_default();
    wait_for_end(&service, &tenant, watch_and_find(&service, &tenant, &id).await?, patience).await
}

/// A request as it was sent: whole, or a bare instance.
#[derive(serde::Serialize, utoipa::ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the stored bytes")]
enum SentRequest {
    Whole(Box<Request>),
    Bare(Box<crate::model::Instance>),
}

/// Get a job's request, as it was sent
#[utoipa::path(
    get, path = "/v1/jobs/{id}/request", tag = "jobs", operation_id = "get_request", params(("id" = String, Path)),
    responses((status = 200, description = "The body of the submit, without its `Content-Encoding`", body = SentRequest))
)]
pub(in crate::http) async fn request(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<Held, ApiError> {
    find(&service, &tenant, &id).await?;
    service.reply_room.read(&service.store, &id, Part::Request).await?.ok_or_else(ApiError::no_such_job)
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
) -> Result<Held, ApiError> {
    stored_result(&service, &tenant, &id).await
}

pub(super) async fn stored_result(service: &Service, tenant: &str, id: &str) -> Result<Held, ApiError> {
    let job = find(service, tenant, id).await?;
    let advice = if job.status.has_ended() {
        "it ended before it had one; submit it again"
    } else {
        "wait for it with ?wait= on the job"
    };
    let none = || ApiError::new(Code::NoResult, format!("this {} job has no result; {advice}", job.status.name()));
    service.reply_room.read(&service.store, id, Part::Result(job.status)).await?.ok_or_else(none)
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
) -> Result<JobReply, ApiError> {
    if service.store.cancel(&tenant, &id).await? {
        metrics::counter!("varalloc_jobs_total", "outcome" => "cancelled").increment(1);
    }
    service.signals.job_changed(&id);
    // A cancel needs no place among the waiters: it must answer under any load.
    follow(&service, &tenant, watch_and_find(&service, &tenant, &id).await?, CANCEL_PATIENCE).await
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
    /// Only jobs with exactly this label.
    label: Option<String>,
    /// Only jobs whose id ends with these characters, such as the short id that the dashboard shows.
    id_ending: Option<String>,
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
    Parameters(ListParameters { status, label, id_ending, limit, cursor }): Parameters<ListParameters>,
) -> Result<Json<JobList>, ApiError> {
    let invalid = |detail: &str| ApiError::new(Code::InvalidParameter, detail);
    let limit = page_size(limit, 50, 1000)?;
    let before = cursor
        .filter(|cursor| !cursor.is_empty())
        .map(|cursor| JobId::parse(&cursor).ok_or_else(|| invalid("cursor must be a next_cursor from this list")))
        .transpose()?;
    if [&label, &id_ending].into_iter().flatten().any(|text| text.contains('\0')) {
        return Err(invalid("label and id_ending cannot hold a NUL character"));
    }
    let (label, id_ending) = (label.as_deref(), id_ending.map(|ending| ending.to_ascii_lowercase()));
    let (id_ending, before) = (id_ending.as_deref(), before.as_ref().map(|id| &*id.0));
    let mut jobs =
        service.store.list(&tenant, ListFilter { status, label, id_ending, before, limit: limit + 1 }).await?;
    let has_more = jobs.len() > limit as usize;
    jobs.truncate(limit as usize);
    Ok(Json(JobList { next_cursor: jobs.last().filter(|_| has_more).map(|job| job.id.clone()), jobs }))
}
