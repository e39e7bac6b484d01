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
use crate::jobs::{CampaignHealth, Load};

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
        (status = 200, description = "A job could be stored", body = Health),
        (status = 503, description = "The database is away, full or read-only, or the replica is shutting down", body = ApiError, content_type = "application/problem+json"),
    )
)]
pub(in crate::http) async fn readiness(State(service): State<Arc<Service>>) -> Result<Json<Health>, ApiError> {
    if service.draining.is_cancelled() {
        return Err(ApiError::shutting_down());
    }
    let silent = |_| ApiError::new(Code::DatabaseUnavailable, "the database does not answer; check that it is up");
    timeout(PATIENCE, service.store.probe()).await.map_err(silent)??;
    Ok(Json(Health { status: "ok" }))
}

/// Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "The text exposition format", body = String, content_type = "text/plain"))
)]
pub(in crate::http) async fn metrics(State(service): State<Arc<Service>>) -> impl IntoResponse {
    let (figures, campaigns) =
        tokio::join!(timeout(PATIENCE, service.store.loads()), timeout(PATIENCE, service.store.campaigns_health()));
    let (figures, campaigns) =
        (figures.ok().and_then(Result::ok), campaigns.ok().and_then(Result::ok).unwrap_or_default());
    gauge!("varalloc_database_up").set(u8::from(figures.is_some()));
    if let Some((now, loads)) = figures {
        let age = |load: &Load| load.oldest.map_or(0.0, |oldest| (now - oldest).max(0) as f64 / 1e3);
        let total = |figure: fn(&Load) -> i64| loads.iter().map(figure).sum::<i64>() as f64;
        gauge!("varalloc_queue_depth").set(total(|load| load.queued));
        gauge!("varalloc_queue_bytes").set(total(|load| load.queued_bytes));
        gauge!("varalloc_queue_oldest_seconds").set(loads.iter().map(age).fold(0.0, f64::max));
        gauge!("varalloc_jobs_running").set(total(|load| load.running));
        // Only the tenants in the settings, so that a series returns to 0 and their number is bounded.
        for tenant in service.keys.tenants() {
            let load = loads.iter().find(|load| load.tenant == tenant).cloned().unwrap_or_default();
            let labels = [("tenant", tenant.to_owned())];
            gauge!("varalloc_tenant_queue_depth", &labels).set(load.queued as f64);
            gauge!("varalloc_tenant_queue_bytes", &labels).set(load.queued_bytes as f64);
            gauge!("varalloc_tenant_queue_oldest_seconds", &labels).set(age(&load));
            gauge!("varalloc_tenant_jobs_running", &labels).set(load.running as f64);
        }
    }
    if let Some(bytes) = service.store.stored_bytes() {
        gauge!("varalloc_stored_bytes").set(bytes as f64);
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4")], service.metrics.render() + &of_campaigns(&campaigns))
}

/// Written out here, since the recorder would keep the series of a campaign that has been deleted.
fn of_campaigns(campaigns: &[CampaignHealth]) -> String {
    type Figure = fn(&CampaignHealth) -> Option<f64>;
    let gauges: [(&str, &str, Figure); 3] = [
        ("plan_age_seconds", "Age of the campaign's latest plan", |campaign| {
            campaign.age.map(|age| age.max(0) as f64 / 1e3)
        }),
        ("unpublished_changes", "Changes since the campaign's latest plan", |campaign| {
            Some(campaign.unpublished as f64)
        }),
        ("failures", "The campaign's jobs in a row that published nothing", |campaign| Some(campaign.failures as f64)),
    ];
    let mut text = String::new();
    for (name, help, figure) in gauges {
        text += &format!("# HELP varalloc_campaign_{name} {help}\n# TYPE varalloc_campaign_{name} gauge\n");
        for (campaign, value) in campaigns.iter().filter_map(|campaign| Some((campaign, figure(campaign)?))) {
            let tenant = campaign.tenant.replace('\\', "\\\\").replace('"', "\\\"");
            text +=
                &format!("varalloc_campaign_{name}{{tenant=\"{tenant}\",campaign=\"{}\"}} {value}\n", campaign.name);
        }
    }
    text
}
