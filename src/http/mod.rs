//! The HTTP service: routes, errors, access and the dashboard.

mod auth;
mod body;
mod error;
mod extract;
mod listener;
mod observe;
mod openapi;
mod pages;
mod routes;

use std::sync::Arc;
use std::time::Duration;

use axum::http::{HeaderValue, header};
use axum::{Router, middleware};
use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tower_http::CompressionLevel;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::CompressionLayer;
use tower_http::set_header::SetResponseHeaderLayer;

pub(crate) use auth::Keys;
pub(crate) use listener::listen;
pub(crate) use observe::install_metrics;
pub(crate) use openapi::document_json;

use crate::jobs::{Signals, Store};
use crate::model::Limits;
use error::{ApiError, Code};

/// What every route shares.
pub(crate) struct Service {
    pub store: Store,
    pub signals: Arc<Signals>,
    pub keys: Keys,
    pub metrics: PrometheusHandle,
    pub draining: CancellationToken,
    pub limits: Limits,
    pub max_body_bytes: usize,
    pub max_solve_seconds: f64,
    pub upload_timeout: Duration,
    /// Request bodies in memory, in KiB.
    pub body_room: Arc<Semaphore>,
    /// Large bodies being parsed, each of which may take several times its size.
    pub parsers: Arc<Semaphore>,
    pub waiters: Arc<Semaphore>,
    pub evaluations: Arc<Semaphore>,
    pub evaluation_pool: rayon::ThreadPool,
}

pub(crate) fn router(service: Service) -> Router {
    let (api, _) = openapi::router().split_for_parts();
    let panicked = |_| axum::response::IntoResponse::into_response(ApiError::internal());
    api.merge(pages::router())
        .fallback(async || ApiError::new(Code::NotFound, "there is no such route; /docs lists them"))
        .method_not_allowed_fallback(async || {
            ApiError::new(Code::MethodNotAllowed, "use a method from the Allow header")
        })
        .layer(CatchPanicLayer::custom(panicked))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .layer(SetResponseHeaderLayer::overriding(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")))
        .layer(middleware::from_fn(observe::observe))
        .with_state(Arc::new(service))
}
