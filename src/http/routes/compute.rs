//! Routes that answer at once and store nothing.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::response::Response;
use tokio::sync::oneshot;

use crate::bidlog::{BidLogOptions, Conversion, convert_bid_log};
use crate::http::body::{Format, Received};
use crate::http::extract::{Parameters, Tenant};
use crate::http::reply::to_json;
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
    let (limits, body) = (service.limits, Received::from(&service, request, Format::Json).await?);
    let place = service.evaluations.clone().try_acquire_owned().map_err(|_| ApiError::busy("evaluations"))?;
    // Until its turn, a large evaluation holds only its body.
    let turn = body.place_among(&service.large_computations).await;
    let check = move |body: &[u8]| {
        let (problem, allocation) = EvaluationRequest::from_json(body, limits)?.check()?;
        allocation.check(&problem)?;
        Ok((problem, allocation, turn))
    };
    let ((problem, allocation, turn), room) = body.parse(&service, check).await?;
    let (sender, receiver) = oneshot::channel();
    service.evaluation_pool.spawn(move || {
        let (caller_left, seen) = (|| sender.is_closed(), OnceLock::new());
        let stop = Stop::new(Some(Instant::now() + EVALUATION_LIMIT), &caller_left, &seen);
        let json = evaluate_until(&problem, &allocation, stop).map(|evaluation| to_json(&evaluation));
        drop((place, room, problem, allocation));
        _ = sender.send((json, turn));
    });
    let (json, _turn) = receiver.await.map_err(|_| ApiError::internal())?;
    let too_long = |Interrupted| {
        ApiError::new(Code::InstanceTooLarge, "scoring this takes over a minute; use a factor of lower rank")
    };
    service.reply_room.send(json.map_err(too_long)?).await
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
    let (limits, body) = (service.limits, Received::from(&service, request, Format::Csv).await?);
    let turn = body.place_among(&service.large_computations).await;
    let convert = move |body: &[u8]| Ok((to_json(&convert_bid_log(body, &options, limits)?), turn));
    let ((json, _turn), _) = body.parse(&service, convert).await?;
    service.reply_room.send(json).await
}
