//! Routes that answer at once and store nothing.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use axum::extract::{Request, State};
use axum::response::Response;
use tokio::sync::oneshot;

use crate::bidlog::{self, BidLogOptions, Conversion, Preview, convert_bid_log};
use crate::http::body::{Format, LogFile, Received};
use crate::http::extract::{LogParameters, Tenant};
use crate::http::reply::to_json;
use crate::http::{ApiError, Code, Service};
use crate::model::{Evaluation, EvaluationRequest, Interrupted, Limits, Stop};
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

/// Turn a log into an instance
///
/// The file's kind is found from its bytes. Its content type may also be `text/csv`, or that of its own format.
#[utoipa::path(
    post, path = "/v1/convert", tag = "tools", params(BidLogOptions),
    request_body(content = inline(LogFile), content_type = "application/octet-stream"),
    responses((status = 200, description = "The instance, and what was left out", body = Conversion))
)]
pub(in crate::http) async fn convert(
    State(service): State<Arc<Service>>,
    _: Tenant,
    LogParameters(options): LogParameters,
    request: Request,
) -> Result<Response, ApiError> {
    read_log(&service, request, move |log, limits| Ok(to_json(&convert_bid_log(log, &options, limits)?))).await
}

/// Show the top of a log
///
/// It helps a person to choose the columns. The start of a CSV file is enough.
#[utoipa::path(
    post, path = "/v1/preview", tag = "tools",
    params(("sheet" = Option<String>, Query, description = "A workbook's sheet, by its name or its number from 1")),
    request_body(content = inline(LogFile), content_type = "application/octet-stream"),
    responses((status = 200, description = "Its columns and first rows", body = Preview))
)]
pub(in crate::http) async fn preview(
    State(service): State<Arc<Service>>,
    _: Tenant,
    LogParameters(options): LogParameters,
    request: Request,
) -> Result<Response, ApiError> {
    read_log(&service, request, move |log, limits| Ok(to_json(&bidlog::preview(log, &options, limits)?))).await
}

async fn read_log(
    service: &Service,
    request: Request,
    read: impl FnOnce(&[u8], Limits) -> Result<Vec<u8>, ApiError> + Send + 'static,
) -> Result<Response, ApiError> {
    let (limits, body) = (service.limits, Received::from(service, request, Format::Log).await?);
    let turn = body.place_among(&service.large_computations).await;
    let ((json, _turn), _) = body.parse(service, move |log| Ok((read(log, limits)?, turn))).await?;
    service.reply_room.send(json).await
}
