//! Request ids, the access log and metrics.

use std::time::{Duration, Instant};

use axum::extract::{MatchedPath, Request};
use axum::http::{HeaderName, HeaderValue, Method};
use axum::middleware::Next;
use axum::response::Response;
use metrics::{counter, describe_counter, describe_gauge, describe_histogram, histogram};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tracing::Instrument;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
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

pub(super) async fn observe(request: Request, next: Next) -> Response {
    let is_plain = |id: &&str| {
        (1..=128).contains(&id.len())
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:=+/".contains(&byte))
    };
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok()).filter(is_plain);
    let request_id = given.map_or_else(|| uuid::Uuid::now_v7().to_string(), str::to_owned);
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
    let mut response = next.run(request).instrument(tracing::info_span!("request", request_id)).await;
    let (status, seconds) = (response.status().as_u16(), started.elapsed().as_secs_f64());
    if matches!(&*route, "/healthz" | "/readyz" | "/metrics") || status == 304 {
        tracing::debug!(request_id, method, route, status, seconds, "request");
    } else {
        tracing::info!(request_id, method, route, status, seconds, "request");
    }
    histogram!("varalloc_http_request_seconds", "route" => route.clone()).record(seconds);
    counter!("varalloc_http_requests_total", "method" => method, "route" => route, "status" => status.to_string())
        .increment(1);
    response.headers_mut().extend(HeaderValue::try_from(request_id).map(|id| (REQUEST_ID, id)));
    response
}
