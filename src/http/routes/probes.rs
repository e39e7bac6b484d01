use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use metrics::gauge;
use serde::Serialize;
use tokio::time::timeout;
use utoipa::ToSchema;

use crate::http::{ApiError, Code, Service};

/// Probes and scrapes must answer before their callers give up.
const PATIENCE: Duration = Duration::from_secs(2);

/// A passed probe.
#[derive(Serialize, ToSchema)]
pub(in crate::http) struct Health {
    /// Always `ok`.
    status: &'static str,
}

/// Liveness
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, description = "The process answers", body = Health)))]
pub(in crate::http) async fn health() -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Readiness
#[utoipa::path(
    get, path = "/readyz", tag = "operations",
    responses(
        (status = 200, description = "The database answers", body = Health),
        (status = 503, description = "The database is away, or the replica is shutting down", body = ApiError, content_type = "application/problem+json"),
    )
)]
pub(in crate::http) async fn readiness(State(service): State<Arc<Service>>) -> Result<Json<Health>, ApiError> {
    if service.draining.is_cancelled() {
        return Err(ApiError::shutting_down());
    }
    let silent = |_| ApiError::new(Code::DatabaseUnavailable, "the database does not answer; check that it is up");
    timeout(PATIENCE, service.store.ping()).await.map_err(silent)??;
    Ok(Json(Health { status: "ok" }))
}

/// Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "The text exposition format", body = String, content_type = "text/plain"))
)]
pub(in crate::http) async fn metrics(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let figures = timeout(PATIENCE, service.store.queue_figures()).await.ok().and_then(Result::ok);
    gauge!("varalloc_database_up").set(u8::from(figures.is_some()));
    if let Some(figures) = figures {
        gauge!("varalloc_queue_depth").set(figures.queued as f64);
        gauge!("varalloc_queue_bytes").set(figures.queued_bytes as f64);
        gauge!("varalloc_queue_oldest_seconds").set(figures.oldest);
        gauge!("varalloc_jobs_running").set(figures.running as f64);
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], service.metrics.render())
}
