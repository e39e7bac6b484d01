//! The access log and the metrics.

use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tracing::Instrument;

use super::trace_headers::{REQUEST_ID, request_ids};
use crate::jobs::log_with_ids;

const BUCKETS: [f64; 13] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 60.0, 600.0, 3600.0];

pub(crate) fn install_metrics() -> anyhow::Result<PrometheusHandle> {
    let handle = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;
    describe_gauge!("varalloc_queue_depth", "Queued jobs, over all replicas");
    describe_gauge!("varalloc_queue_bytes", "Size of the queued requests, over all replicas");
    describe_gauge!("varalloc_queue_oldest_seconds", "Age of the oldest queued job");
    describe_gauge!("varalloc_jobs_running", "Running jobs, over all replicas");
    describe_gauge!("varalloc_tenant_queue_depth", "Queued jobs by tenant, over all replicas");
    describe_gauge!("varalloc_tenant_queue_bytes", "Size of the queued requests by tenant, over all replicas");
    describe_gauge!("varalloc_tenant_queue_oldest_seconds", "Age of the oldest queued job, by tenant");
    describe_gauge!("varalloc_tenant_jobs_running", "Running jobs by tenant, over all replicas");
    describe_gauge!("varalloc_stored_bytes", "Size of the stored requests and results, when max_stored_bytes is set");
    describe_histogram!("varalloc_tenant_solve_seconds", "Time that a worker spent on an attempt, by tenant");
    describe_gauge!("varalloc_database_up", "Whether the database answered this scrape");
    describe_counter!("varalloc_jobs_total", "Jobs that this replica ended or handed back, by outcome");
    describe_counter!("varalloc_expired_leases_total", "Attempts whose worker went silent");
    describe_counter!("varalloc_database_errors_total", "Requests that the database failed");
    describe_counter!("varalloc_http_requests_total", "Requests by method, route and status");
    describe_histogram!("varalloc_http_request_seconds", "Time to the reply's headers, by route");
    describe_histogram!("varalloc_solve_seconds", "Time that a worker spent on an attempt");
    describe_counter!("varalloc_campaign_plans_total", "Plans that this replica made for campaigns");
    // Series that exist from the start let an alert see their first increase.
    for outcome in ["succeeded", "failed", "cancelled", "handed_back"] {
        counter!("varalloc_jobs_total", "outcome" => outcome).absolute(0);
    }
    counter!("varalloc_expired_leases_total").absolute(0);
    counter!("varalloc_database_errors_total").absolute(0);
    let upkeep = handle.clone();
    // Samples pile up in memory until this folds them into the buckets.
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(Duration::from_secs(5)).await;
            upkeep.run_upkeep();
        }
    });
    Ok(handle)
}

/// Logs and counts a request, and gives its handler the request's ids as an extension.
pub(super) async fn observe(mut request: Request, next: Next) -> Response {
    let ids = request_ids(request.headers());
    request.extensions_mut().insert(ids.clone());
    // Labels come from closed lists, so that a caller cannot add series.
    let route = request.extensions().get::<MatchedPath>().map_or("unmatched", MatchedPath::as_str).to_owned();
    let known = [
        (Method::GET, "GET"),
        (Method::HEAD, "HEAD"),
        (Method::POST, "POST"),
        (Method::PUT, "PUT"),
        (Method::DELETE, "DELETE"),
    ];
    let method = known.into_iter().find(|(method, _)| method == request.method()).map_or("other", |(_, name)| name);

    let started = Instant::now();
    let span = tracing::info_span!("request", request_id = ids.request_id.as_deref(), trace_id = ids.trace_id());
    let mut response = next.run(request).instrument(span).await;
    let (status, seconds) = (response.status().as_u16(), started.elapsed().as_secs_f64());
    if matches!(&*route, "/healthz" | "/readyz" | "/metrics") || status == 304 {
        log_with_ids!(DEBUG, ids, method, route, status, seconds, "request");
    } else {
        log_with_ids!(INFO, ids, method, route, status, seconds, "request");
    }
    histogram!("varalloc_http_request_seconds", "route" => route.clone()).record(seconds);
    counter!("varalloc_http_requests_total", "method" => method, "route" => route, "status" => status.to_string())
        .increment(1);
    if let Some(id) = ids.request_id.and_then(|id| HeaderValue::try_from(id).ok()) {
        response.headers_mut().insert(REQUEST_ID, id);
    }
    response
}
