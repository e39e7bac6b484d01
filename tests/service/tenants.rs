//! Tenants that share a queue.

use reqwest::Method;
use serde_json::Value;

use crate::support::*;

const KEYS: [&str; 2] = ["--api-keys", "heavy:h,light:l"];

fn submit(app: &App, key: &str, request: &Value) -> Reply {
    send(app.upload(request.to_string()).bearer_auth(key))
}

on_each_database! {
    fn a_lone_tenant_fills_the_queue_and_another_still_gets_its_share(database) {
        let app = App::start(database, &[&KEYS[..], &["--workers", "0", "--max-queued", "6"]].concat());
        let accepted = |key| (0..8).filter(|_| submit(&app, key, &tiny_request()).status == 202).count();
        assert_eq!([accepted("h"), accepted("l"), accepted("h")], [6, 3, 0]);
        let metrics = app.get("/metrics").text;
        assert!(metrics.contains("varalloc_tenant_queue_depth{tenant=\"heavy\"} 6\n"), "{metrics}");
        assert!(metrics.contains("varalloc_tenant_queue_depth{tenant=\"light\"} 3\n"));
    }

    fn tenants_take_turns(database) {
        let app = App::start(database, &[&KEYS[..], &["--workers", "1"]].concat());
        let call = |method, path: String, key| send(app.request(method, &path).bearer_auth(key)).json;
        let heavy = [(); 3].map(|()| submit(&app, "h", &endless_request()).id());
        until(|| call(Method::GET, format!("/v1/jobs/{}", heavy[0]), "h")["status"] == "running");
        let light = submit(&app, "l", &tiny_request()).id();
        call(Method::POST, format!("/v1/jobs/{}/cancel", heavy[0]), "h");
        assert_eq!(call(Method::GET, format!("/v1/jobs/{light}?wait=30"), "l")["status"], "succeeded");
        assert!(app.get("/metrics").text.contains("varalloc_tenant_solve_seconds_count{tenant=\"light\"} 1\n"));
    }
}
