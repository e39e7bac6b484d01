use std::sync::Arc;

use axum::extract::{Extension, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;

use super::waiting::{patience, wait_for_end, watch_and_find};
use crate::http::body::{Format, Received, digest};
use crate::http::extract::{JobId, Parameters, Tenant, idempotency_key};
use crate::http::origin::path_prefix;
use crate::http::reply::JobReply;
use crate::http::{ApiError, Code, Service};
use crate::jobs::{Admission, Job, NewJob, Part, RequestIds, log_with_ids, off_thread};
use crate::model::{self, Allocation, Error, Limits, Options, Problem};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(in crate::http) struct SubmitParameters {
    /// Seconds to wait for the job to end.
    #[param(minimum = 0, maximum = 60)]
    wait: Option<f64>,
    /// Check the request and store nothing.
    validate_only: Option<bool>,
}

/// Submit a job
///
/// The body may also be a bare instance, or the reply of `/v1/convert` as it is.
#[utoipa::path(
    post, path = "/v1/jobs", tag = "jobs", operation_id = "submit_job",
    params(
        SubmitParameters,
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255,
            description = "The same key, quoted or bare, and the same body give the same job; another body is refused"),
    ),
    request_body(content = model::Request, example = json!({
        "instance": {"means": [1.0, 0.9, 0.4], "sets": [[0, 1], [0, 1, 2]], "bids": [[2.0, 2.1], [1.0, 1.2, 2.5]], "budget": 0.1},
        "options": {"time_limit_seconds": 5}
    })),
    responses(
        (status = 200, description = "The job ended within `wait`", body = Job, headers(("Location" = String))),
        (status = 202, description = "The job is stored durably", body = Job, headers(("Location" = String))),
        (status = 204, description = "With `validate_only`: the request is valid"),
    )
)]
pub(in crate::http) async fn submit(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    Parameters(parameters): Parameters<SubmitParameters>,
    Extension(ids): Extension<RequestIds>,
    request: Request,
) -> Result<Response, ApiError> {
    let patience = patience(parameters.wait)?;
    let (key, prefix) = (idempotency_key(request.headers())?, path_prefix(request.headers()).to_owned());
    let (limits, max_seconds, owner) = (service.limits, service.max_solve_seconds, tenant.clone());
    let job_ids = ids.clone();
    let check = move |body: &[u8]| {
        let mut request = model::Request::from_json(body, limits)?;
        let start_job = request.options.start.take_if(|start| start.job.is_some()).and_then(|start| start.job);
        let label = request.label.clone();
        let (problem, options) = request.check()?;
        if options.time_limit_seconds.is_some_and(|seconds| seconds > max_seconds) {
            let detail = format!("must be at most {max_seconds}, this service's maximum");
            return Err(Error::invalid("/options/time_limit_seconds", detail).into());
        }
        let idempotency = key.map(|key| (key, digest(body)));
        let new_job = NewJob { label, idempotency, ..NewJob::new(owner, body, &job_ids) };
        Ok((new_job, start_job.map(|id| (id, problem))))
    };
    let ((mut new_job, start_job), room) =
        Received::from(&service, request, Format::Json).await?.parse(&service, check).await?;
    if let Some((id, problem)) = start_job {
        match saved_start(&service, &tenant, &id, problem).await {
            Ok(packed) => new_job.packed_start = Some(packed),
            // A repeat must find its job even when the one that it started from is gone.
            Err(_) if service.store.knows_key(&new_job).await? => {}
            Err(error) => return Err(error),
        }
    }
    if parameters.validate_only == Some(true) {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }

    // Before the commit, after which the job may end at any moment.
    let watch = service.signals.watch(&new_job.id);
    let admission = service.store.submit(new_job).await?;
    drop(room);
    let (job, watched) = match admission {
        Admission::Stored(job) => {
            log_with_ids!(INFO, ids, job = job.id, tenant, "job stored");
            service.signals.work_arrived.notify_one();
            (job.clone(), Ok((job, watch)))
        }
        Admission::Repeated(job) => {
            log_with_ids!(INFO, ids, job = job.id, tenant, "job found by its idempotency key");
            (job.clone(), watch_and_find(&service, &tenant, &job.id).await)
        }
        Admission::KeyReused => {
            let detail = "this Idempotency-Key came with another body; use a new key";
            return Err(ApiError::new(Code::IdempotencyKeyReused, detail));
        }
        Admission::QueueFull => {
            return Err(ApiError::new(Code::QueueFull, "the queue is full; retry after the Retry-After delay"));
        }
        Admission::DiskFull => return Err(crate::jobs::StoreError::disk_full().into()),
        Admission::StorageFull => {
            let detail = "the stored jobs have reached max_stored_bytes; delete some, or retry when some have expired";
            return Err(ApiError::new(Code::StorageFull, detail));
        }
    };

    // The job is stored, so whatever fails from here on, the caller must still learn its id.
    let location = [(header::LOCATION, format!("{prefix}/v1/jobs/{}", job.id))];
    let waited = async { wait_for_end(&service, &tenant, watched?, patience.unwrap_or_default()).await }.await;
    Ok(match waited {
        Ok(reply) if patience.is_some() && reply.job.status.has_ended() => (location, reply).into_response(),
        waited => (StatusCode::ACCEPTED, location, waited.unwrap_or(JobReply { job, result: None })).into_response(),
    })
}

/// The stored result of the job `id`, once it is known to suit `problem`.
async fn saved_start(service: &Service, tenant: &str, id: &str, problem: Problem) -> Result<Vec<u8>, ApiError> {
    let refuse = |detail: String| ApiError::from(Error::invalid("/options/start/job", detail));
    let job = match JobId::parse(id) {
        Some(JobId(id)) => service.store.job(tenant, &id).await?,
        None => None,
    };
    let job = job.ok_or_else(|| refuse("there is no such job; it may have been deleted or have expired".to_owned()))?;
    let result = service.reply_room.read(&service.store, &job.id, Part::Result(job.status)).await?;
    let result = result.ok_or_else(|| refuse(format!("that {} job has no result to start from", job.status.name())))?;
    let _parser = service.parsers.acquire().await;
    off_thread(result.json.len(), move || {
        let json = result.json.clone().unpack().map_err(|_| ApiError::internal())?;
        let options = Allocation::from_result_json(&json, Limits::NONE)
            .map(|start| Options { start: Some(start), ..Options::default() });
        let checked = options.and_then(|options| options.check(&problem));
        checked
            .map(|()| result.json.packed.to_vec())
            .map_err(|error| refuse(format!("its result does not fit this instance: {error}")))
    })
    .await
}
