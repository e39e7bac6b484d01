use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

on_each_database! {
    fn a_tenant_sees_only_its_own_jobs_and_keys(database) {
        let app = App::start(database, &["--api-keys", "red:secret-1, blue:secret-2,red:secret-3", "--log", "debug"]);
        let submit = |key| send(app.upload(tiny_request().to_string()).bearer_auth(key).header("idempotency-key", "same"));
        let id = submit("secret-1").id();
        assert_eq!(submit("secret-3").id(), id);
        assert_ne!(submit("secret-2").id(), id);

        let routes = [(Method::GET, ""), (Method::GET, "/result"), (Method::GET, "/request"), (Method::GET, "/events"), (Method::GET, "/history"), (Method::POST, "/cancel"), (Method::DELETE, "")];
        for (method, suffix) in routes {
            let request = || app.request(method.clone(), &format!("/v1/jobs/{id}{suffix}"));
            send(request()).assert_problem(401, "unauthorized");
            send(request().bearer_auth("secret-")).assert_problem(401, "unauthorized");
            send(request().bearer_auth("secret-2")).assert_problem(404, "not_found");
        }
        for path in ["/v1/jobs", "/v1/evaluate", "/v1/convert"] {
            app.post(path, &json!({})).assert_problem(401, "unauthorized");
        }
        let listed = send(app.request(Method::GET, "/v1/jobs").bearer_auth("secret-1")).json;
        assert_eq!((listed["jobs"].as_array().unwrap().len(), &listed["jobs"][0]["id"]), (1, &json!(id)));
        assert_eq!(app.get("/readyz").status, 200);
        assert!(app.log().iter().all(|line| !line.contains("secret")));
    }
}

#[test]
fn requests_leave_an_id_a_json_log_line_and_bounded_metrics() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let id = app.post("/v1/jobs?wait=60", &tiny_request()).id();
    let with_id = |given| {
        send(app.request(Method::GET, &format!("/v1/jobs/{id}")).header("x-request-id", given)).headers["x-request-id"]
            .clone()
    };
    assert_eq!(with_id("trace-7"), "trace-7");
    assert_ne!(with_id("\"quoted\""), "\"quoted\"");
    until(|| app.log().iter().any(|line| serde_json::from_str::<Value>(line).unwrap()["request_id"] == "trace-7"));

    app.get("/some/odd/path");
    until(|| app.get("/metrics").text.contains("varalloc_jobs_total{outcome=\"succeeded\"} 1\n"));
    let metrics = app.get("/metrics").text;
    assert!(metrics.contains(r#"varalloc_http_requests_total{method="GET",route="/v1/jobs/{id}",status="200"} 2"#));
    assert!(
        metrics.contains("varalloc_solve_seconds_count 1\n") && metrics.contains("varalloc_queue_oldest_seconds 0\n")
    );
    assert!(!metrics.contains("odd") && !metrics.contains(&id));
}

#[test]
fn a_page_from_another_site_changes_nothing() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--workers", "0"]);
    let id = app.post("/v1/jobs", &tiny_request()).id();
    let cancel = |headers: &[(&str, &str)]| {
        let request = app.request(Method::POST, &format!("/v1/jobs/{id}/cancel"));
        send(headers.iter().fold(request, |request, (name, value)| request.header(*name, *value)))
    };
    for header in [
        ("sec-fetch-site", "cross-site"),
        ("sec-fetch-site", "same-site"),
        ("origin", "http://other.example"),
        ("origin", "null"),
    ] {
        cancel(&[header]).assert_problem(403, "cross_site");
    }
    assert_eq!(app.job(&id)["status"], "queued");
    assert_eq!(cancel(&[("origin", &app.url)]).status, 200);
    assert_eq!(cancel(&[("origin", "http://proxy.example"), ("x-requested-with", "varalloc")]).status, 200);
}

#[test]
fn host_names_are_limited_only_on_request() {
    let database = Database::sqlite();
    let get = |app: &App, path, host| send(app.request(Method::GET, path).header("host", host)).status;
    assert_eq!(get(&App::start(&database, &[]), "/v1/jobs", "other.example"), 200);
    let app = App::start(&database, &["--allowed-hosts", "Ads.example, ::1"]);
    let hosts = ["ads.example:8443", "ADS.example.", "[::1]:80", "other.example", "ads.example.other.example"];
    assert_eq!(hosts.map(|host| get(&app, "/v1/jobs", host)), [200, 200, 200, 403, 403]);
    assert_eq!(
        ["/readyz", "/healthz", "/", "/nothing"].map(|path| get(&app, path, "other.example")),
        [200, 200, 403, 403]
    );
}

#[test]
fn the_location_follows_a_proxys_prefix() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--workers", "0"]);
    for (prefix, start) in [("/tools/varalloc/", "/tools/varalloc"), ("//other.example", "")] {
        let reply = send(app.upload(tiny_request().to_string()).header("x-forwarded-prefix", prefix));
        assert_eq!(reply.headers["location"], format!("{start}/v1/jobs/{}", reply.id()));
    }
}
