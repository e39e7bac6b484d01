use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use sha2::{Digest, Sha256};
use utoipa::IntoParams;

use super::jobs::{patience, wait_for_end, with_result};
use crate::http::auth::Tenant;
use crate::http::body::{self, Format};
use crate::http::extract::Parameters;
use crate::http::{ApiError, Code, Service};
use crate::jobs::{Admission, Job, NewJob, pack};
use crate::model::{self, Error};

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
#[utoipa::path(
    post, path = "/v1/jobs", tag = "jobs", operation_id = "submit_job",
    params(
        SubmitParameters,
        ("Idempotency-Key" = Option<String>, Header, nullable = false, min_length = 1, max_length = 255,
            description = "The same key and body give the same job; another body is refused"),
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
    request: Request,
) -> Result<Response, ApiError> {
    let patience = patience(parameters.wait)?;
    let key = idempotency_key(request.headers())?;
    let (limits, max_seconds, owner) = (service.limits, service.max_solve_seconds, tenant.clone());
    let (new_job, room) = body::read(&service, request, Format::Json, move |body| {
        let (_, options) = model::Request::from_json(body, limits)?.check()?;
        if options.time_limit_seconds.is_some_and(|seconds| seconds > max_seconds) {
            let detail = format!("must be at most {max_seconds}, this service's maximum");
            return Err(Error::invalid("/options/time_limit_seconds", detail).into());
        }
        let idempotency = key.map(|key| (key, Sha256::digest(body).iter().map(|byte| format!("{byte:02x}")).collect()));
        let to_store = parameters.validate_only != Some(true);
        Ok(to_store.then(|| NewJob { tenant: owner, idempotency, request_bytes: body.len(), packed: pack(body) }))
    })
    .await?;
    let Some(new_job) = new_job else { return Ok(StatusCode::NO_CONTENT.into_response()) };

    let mut job = match service.store.submit(new_job).await? {
        Admission::Stored(job) => {
            tracing::info!(job = job.id, tenant, "job stored");
            service.signals.work_arrived.notify_one();
            job
        }
        Admission::Repeated(job) => job,
        Admission::KeyReused => {
            return Err(ApiError::new(
                Code::IdempotencyKeyReused,
                "this Idempotency-Key came with another body; use a new key",
            ));
        }
        Admission::QueueFull => {
            return Err(ApiError::new(Code::QueueFull, "the queue is full; retry after the Retry-After delay"));
        }
    };
    drop(room);

    // The job is stored, so whatever fails from here on, the caller must still learn its id.
    if let Some(patience) = patience
        && let Ok(later) = wait_for_end(&service, &tenant, &job.id, patience).await
    {
        job = later;
    }
    let location = [(header::LOCATION, format!("/v1/jobs/{}", job.id))];
    Ok(match with_result(&service, &job).await {
        Ok(reply) if patience.is_some() && job.status.has_ended() => (location, reply).into_response(),
        Ok(reply) => (StatusCode::ACCEPTED, location, reply).into_response(),
        Err(_) => (StatusCode::ACCEPTED, location, axum::Json(job)).into_response(),
    })
}

fn idempotency_key(headers: &HeaderMap) -> Result<Option<String>, ApiError> {
    let Some(key) = headers.get("idempotency-key") else { return Ok(None) };
    let key = key.to_str().ok().filter(|key| (1..=255).contains(&key.len()));
    let refusal = || ApiError::new(Code::InvalidParameter, "Idempotency-Key must be 1 to 255 ASCII characters");
    key.map(|key| Some(key.to_owned())).ok_or_else(refusal)
}
