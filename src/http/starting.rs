//! Answers while the database is being opened, which a migration can make slow.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use hyper::service::Service as _;
use hyper_util::service::TowerToHyperService;
use tokio::sync::SetOnce;

use super::error::{ApiError, Code};
use super::routes::probes;

/// A request waits this long for the start to end. A probe must answer before its caller gives up.
const PATIENCE: Duration = Duration::from_secs(10);
const PROBE_PATIENCE: Duration = Duration::from_secs(1);

/// The routes, once there are any.
#[derive(Clone, Default)]
pub(crate) struct Routes(Arc<SetOnce<TowerToHyperService<Router>>>);

impl Routes {
    pub fn open(&self, router: Router) {
        _ = self.0.set(TowerToHyperService::new(router));
    }

    pub(super) async fn answer(self, request: Request) -> Response {
        let patience = match request.uri().path() {
            "/healthz" if !self.0.initialized() => return probes::health().await.into_response(),
            "/readyz" | "/metrics" => PROBE_PATIENCE,
            _ => PATIENCE,
        };
        match tokio::time::timeout(patience, self.0.wait()).await {
            Ok(router) => router.call(request).await.into_response(),
            Err(_) => {
                let detail = "the service is starting, and waits for its database or a migration; retry";
                ApiError::new(Code::DatabaseUnavailable, detail).into_response()
            }
        }
    }
}
