//! Routes that answer at once and store nothing.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::response::Response;
use tokio::sync::oneshot;

use super::{json_bytes, to_json};
use crate::bidlog::{BidLogOptions, Conversion, convert_bid_log};
use crate::http::auth::Tenant;
use crate::http::body::{self, Format};
use crate::http::extract::Parameters;
use crate::http::{ApiError, Code, Service};
use crate::model::{Evaluation, EvaluationRequest, Interrupted, Stop};
use crate::objective::evaluate_until;

const EVALUATION_LIMIT: Duration = Duration::from_secs(60);

/// Score an allocation
#[utoipa::path(
    post, path = "/v1/evaluate", tag = "tools",
    request_body(content = EvaluationRequest, example = json!({"instance": {"means": [0.0, 0.0]}, "variances": [0.5, 0.5]})),
    responses((status = 200, description = "Its value, cost and win shares", body = Evaluation))
)]
pub(in crate::http) async fn evaluate(
    State(service): State<Arc<Service>>,
    _: Tenant,
    request: Request,
) -> Result<Response, ApiError> {
    let limits = service.limits;
    let ((problem, allocation), room) = body::read(&service, request, Format::Json, move |body| {
        let (problem, allocation) = EvaluationRequest::from_json(body, limits)?.check()?;
        allocation.check_covariance(problem.variable_count())?;
        Ok((problem, allocation))
    })
    .await?;
    let place = service.evaluations.clone().try_acquire_owned().map_err(|_| ApiError::busy("evaluations"))?;
    let (sender, receiver) = oneshot::channel();
    service.evaluation_pool.spawn(move || {
        let (caller_left, seen) = (|| sender.is_closed(), OnceLock::new());
        let stop = Stop::new(Some(Instant::now() + EVALUATION_LIMIT), &caller_left, &seen);
        let json = evaluate_until(&problem, &allocation, stop).map(|evaluation| to_json(&evaluation));
        drop((place, room));
        _ = sender.send(json);
    });
    let too_long = |Interrupted| {
        ApiError::new(Code::InstanceTooLarge, "scoring this takes over a minute; use a factor of lower rank")
    };
    receiver.await.map_err(|_| ApiError::internal())?.map(json_bytes).map_err(too_long)
}

/// Turn a bid log into an instance
#[utoipa::path(
    post, path = "/v1/convert", tag = "tools", params(BidLogOptions),
    request_body(content = String, content_type = "text/csv", example = "auction,bidder,bid\nshoes,ada,2.0\nshoes,bo,2.1\n"),
    responses((status = 200, description = "The instance, and what was left out", body = Conversion))
)]
pub(in crate::http) async fn convert(
    State(service): State<Arc<Service>>,
    _: Tenant,
    Parameters(options): Parameters<BidLogOptions>,
    request: Request,
) -> Result<Response, ApiError> {
    let limits = service.limits;
    let convert = move |body: &[u8]| Ok(to_json(&convert_bid_log(body, &options, limits)?));
    Ok(json_bytes(body::read(&service, request, Format::Csv, convert).await?.0))
}
