use std::convert::Infallible;
use std::sync::Arc;

use axum::extract::State;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};

use super::waiting::{find, watch_and_find};
use crate::http::extract::{JobId, Tenant};
use crate::http::{ApiError, Service};
use crate::jobs::Job;

/// Follow a job
///
/// Server-sent events, each with the whole job but for its result: one `state`, a `progress` for each change, then
/// `end`. A stream that closes without `end` was cut short. Reconnecting loses nothing, since `state` comes first.
#[utoipa::path(
    get, path = "/v1/jobs/{id}/events", tag = "jobs", operation_id = "follow_job", params(("id" = String, Path)),
    responses((status = 200, description = "The event stream", content_type = "text/event-stream"))
)]
pub(in crate::http) async fn events(
    State(service): State<Arc<Service>>,
    Tenant(tenant): Tenant,
    JobId(id): JobId,
) -> Result<impl IntoResponse, ApiError> {
    let (job, watch) = watch_and_find(&service, &tenant, &id).await?;
    let place = service.waiters.clone().try_acquire_owned().map_err(|_| ApiError::busy("waits"))?;
    let first = event("state", &job);
    let rest = stream::unfold(Some((job, watch, place)), move |state| {
        let (service, tenant) = (service.clone(), tenant.clone());
        async move {
            let (shown, mut watch, place) = state?;
            let mut job = shown.clone();
            while !job.status.has_ended() && job == shown {
                service.draining.run_until_cancelled(watch.next_look()).await?;
                job = find(&service, &tenant, &job.id).await.ok()?;
            }
            Some(if job.status.has_ended() {
                (event("end", &job), None)
            } else {
                (event("progress", &job), Some((job, watch, place)))
            })
        }
    });
    let events = stream::iter([first]).chain(rest).map(Ok::<_, Infallible>);
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

fn event(name: &str, job: &Job) -> Event {
    Event::default().event(name).json_data(job).expect("a job has only string keys")
}
