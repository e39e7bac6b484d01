//! A job's plan as rows.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, header};
use axum::response::Response;
use tokio::sync::oneshot;

use super::jobs::stored_result;
use crate::http::extract::{JobId, Tenant};
use crate::http::negotiate::preferred_type;
use crate::http::reply::{Held, table};
use crate::http::{ApiError, Service};
use crate::jobs::Part;
use crate::model::{Limits, Problem, Request, Solution};
use crate::plan::Plan;

/// The rows of a smaller request do not wait for their turn among the large computations.
const LIGHT: usize = 1 << 20;

/// Get a job's plan as rows
///
/// They are the rows of `varalloc solve --format csv`. With `Accept: text/csv` they come as that CSV.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/plan", tag = "jobs", operation_id = "get_plan", params(("id" = String, Path)),
    responses(
        (status = 200, description = "The rows of the result, or of the best so far",
            content((Vec<Object> = "application/json"), (String = "text/csv"))),
        (status = 406, description = "`Accept` allows neither JSON nor CSV", body = ApiError, content_type = "application/problem+json"),
        (status = 409, description = "There is no result yet", body = ApiError, content_type = "application/problem+json"),
    )
)]
pub(in crate::http) async fn plan(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let media_type = preferred_type(&headers)?;
    // Room for one body at a time, or two callers could each hold what the other waits for.
    let result = stored_result(&service, &tenant, &id).await?.json;
    let request = service.reply_room.read(&service.store, &id, Part::Request).await?;
    let request: Held = request.ok_or_else(ApiError::no_such_job)?;
    let is_large = request.json.len() > LIGHT;
    let turn = if is_large { service.large_computations.clone().acquire_owned().await.ok() } else { None };
    let place = service.evaluations.clone().try_acquire_owned().map_err(|_| ApiError::busy("plans"))?;
    let (sender, receiver) = oneshot::channel();
    service.evaluation_pool.spawn(move || {
        let rows = request.json.clone().unpack().ok().zip(result.unpack().ok()).and_then(|(request, result)| {
            let problem = Problem::new(Request::from_json(&request, Limits::NONE).ok()?.instance).ok()?;
            let solution: Solution = serde_json::from_slice(&result).ok()?;
            Some(table(&Plan::of(&problem, &solution), media_type))
        });
        drop((place, request));
        _ = sender.send((rows, turn));
    });
    let (rows, _turn) = receiver.await.map_err(|_| ApiError::internal())?;
    let mut response = service.reply_room.send_as(media_type, rows.ok_or_else(ApiError::internal)?).await?;
    response.headers_mut().append(header::VARY, header::ACCEPT.into());
    Ok(response)
}
