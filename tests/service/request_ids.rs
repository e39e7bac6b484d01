//! A caller's `traceparent` and `X-Request-Id` in the logs of its request and of its job.

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use serde_json::{Value, json};

use crate::support::*;

const TRACE_ID: &str = "0123456789abcdef0123456789abcdef";
const TRACEPARENT: &str = "00-0123456789abcdef0123456789abcdef-00c0ffee00c0ffee-01";
const REQUEST_ID: &str = "order-17";

fn send_traced(request: RequestBuilder) -> Reply {
    send(request.header("traceparent", TRACEPARENT).header("x-request-id", REQUEST_ID))
}

/// Waits for the first line with this message.
fn logged(app: &App, message: &str) -> Value {
    let find = || {
        let mut lines = app.log().into_iter().map(|line| serde_json::from_str::<Value>(&line).unwrap());
        lines.find(|line| line["message"] == message)
    };
    until(|| find().is_some());
    find().unwrap()
}

#[track_caller]
fn assert_traced(line: &Value) {
    assert_eq!(line["trace_id"], TRACE_ID, "{line}");
    assert_eq!(line["traceparent"], TRACEPARENT, "{line}");
    assert_eq!(line["request_id"], REQUEST_ID, "{line}");
}

on_each_database! {
    fn the_ids_follow_a_job_to_the_replica_that_solves_it(database) {
        // A small request comes with its claim, and a large one is read afterwards.
        for variables in [2, 5_000] {
            let front = App::start(database, &["--workers", "0"]);
            let solver = App::start(database, &[]);
            let request = json!({"instance": {"means": scattered(variables)}, "options": {"algorithm": "uniform"}});
            let id = send_traced(front.upload(request.to_string())).id();

            assert_traced(&logged(&front, "request"));
            assert_traced(&logged(&front, "job stored"));
            let ended = logged(&solver, "attempt ended");
            assert_eq!(ended["job"], *id);
            assert_traced(&ended);
            assert_eq!(front.get(&format!("/v1/jobs/{id}/request")).text, request.to_string());
        }
    }

    fn the_ids_outlive_a_crash(database) {
        let crashing = App::start(database, &["--lease-seconds", "1"]);
        let id = send_traced(crashing.upload(endless_request().to_string())).id();
        until(|| crashing.job(&id)["status"] == "running");
        drop(crashing);

        let survivor = App::start(database, &["--workers", "0", "--log", "warn,varalloc::cli=info"]);
        assert_traced(&logged(&survivor, "a lease expired"));
    }
}

#[test]
fn an_upload_passes_its_ids_to_the_job_that_plans_the_campaign() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let settings = json!({"member": "ad", "impressions": "shown", "clicks": "clicks", "rounds": 10});
    send(app.request(Method::PUT, "/v1/campaigns/shop").json(&settings));
    let upload = app.request(Method::POST, "/v1/campaigns/shop/counts").header("content-type", "text/csv");
    send_traced(upload.body("ad,shown,clicks\nOak,900,30\nElm,900,35\n"));
    let ended = logged(&app, "attempt ended");
    assert_traced(&ended);

    // The worker has replaced the stored request by the one that it solved. A later attempt must still find the ids.
    database.run(&format!(
        "UPDATE jobs SET status = 'running', lease_until = 0 WHERE id = '{}'",
        ended["job"].as_str().unwrap()
    ));
    assert_traced(&logged(&app, "a lease expired"));
}

#[test]
fn a_malformed_traceparent_is_not_logged_and_does_not_fail_the_request() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let reply = send(app.upload(tiny_request().to_string()).header("traceparent", "00-not-a-trace"));
    assert_eq!(reply.status, 202);
    let ended = logged(&app, "attempt ended");
    assert_eq!(ended["request_id"], reply.headers["x-request-id"].to_str().unwrap());
    assert!(app.log().iter().all(|line| !line.contains("trace")), "{:?}", app.log());
}
