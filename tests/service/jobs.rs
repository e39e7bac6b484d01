use std::io::Read;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

on_each_database! {
    fn a_job_is_stored_solved_and_forgotten(database) {
        let app = App::start(database, &[]);
        let name = "a'); DROP TABLE jobs; --\u{0}";
        let accepted = app.post("/v1/jobs", &json!({"instance": {"means": [0, 0], "names": [name, "007"]}}));
        let (id, path) = (accepted.id(), accepted.headers["location"].to_str().unwrap());
        assert_eq!((accepted.status, &accepted.json["status"], path), (202, &json!("queued"), &*format!("/v1/jobs/{id}")));

        let job = app.ended(&id);
        assert_eq!((&job["status"], &job["attempts"], &job["progress"]["phase"]), (&json!("succeeded"), &json!(1), &json!("done")));
        let times = ["created_at", "started_at", "finished_at"].map(|field| job[field].as_str().unwrap().parse::<jiff::Timestamp>().unwrap());
        assert!(times.is_sorted());
        assert!((job["result"]["objective"].as_f64().unwrap() - 0.398_942_280_4).abs() < 1e-9);
        assert_eq!(job["result"]["names"], json!([name, "007"]));
        assert_eq!(app.get(&format!("{path}/result")).json, job["result"]);
        assert_eq!(app.get(&format!("{path}/history")).json["points"].as_array().unwrap().last(), Some(&job["progress"]));
        assert_eq!(app.cancel(&id).json, job);

        assert_eq!(send(app.request(Method::DELETE, path)).status, 204);
        app.get(path).assert_problem(404, "not_found");
        send(app.request(Method::DELETE, path)).assert_problem(404, "not_found");
    }

    fn a_small_job_passes_a_large_one_and_a_cancel_keeps_the_best(database) {
        let app = App::start(database, &["--lease-seconds", "30"]);
        let id = app.start_endless_job();
        assert_eq!(app.post("/v1/jobs?wait=60", &tiny_request()).status, 200);
        assert_eq!(app.get(&format!("/v1/jobs/{id}?wait=0.05")).json["status"], "running");
        assert_eq!(app.get(&format!("/v1/jobs/{id}/result")).json.get("termination"), None);

        assert_eq!(app.cancel(&id).status, 200);
        let job = app.ended(&id);
        assert_eq!((&job["status"], &job["result"]["termination"]), (&json!("cancelled"), &json!("cancelled")));
        assert!(job["result"]["objective"].as_f64() > Some(0.52) && job["result"]["spent"].as_f64() <= Some(1.0));
        assert_eq!(app.cancel(&id).json, job);
    }

    fn deleting_a_running_job_frees_its_worker(database) {
        let app = App::start(database, &["--workers", "1"]);
        let id = app.start_endless_job();
        assert_eq!(send(app.request(Method::DELETE, &format!("/v1/jobs/{id}"))).status, 204);
        assert_eq!(app.post("/v1/jobs?wait=60", &tiny_request()).json["status"], "succeeded");
    }

    fn lists_page_newest_first_and_filter(database) {
        let app = App::start(database, &["--workers", "0"]);
        assert_eq!(app.post("/v1/jobs?validate_only=true", &tiny_request()).status, 204);
        let mut ids: Vec<String> = (0..5).map(|_| app.post("/v1/jobs?wait=0.01", &tiny_request()).id()).collect();
        ids.reverse();
        app.get(&format!("/v1/jobs/{}/result", ids[1])).assert_problem(409, "no_result");
        assert_eq!(app.cancel(&ids[1]).json["status"], "cancelled");

        let (mut listed, mut cursor) = (Vec::new(), Some(String::new()));
        while let Some(after) = cursor {
            let page = app.get(&format!("/v1/jobs?limit=2&cursor={after}")).json;
            listed.extend(page["jobs"].as_array().unwrap().iter().map(|job| job["id"].as_str().unwrap().to_owned()));
            cursor = page["next_cursor"].as_str().map(str::to_owned);
        }
        assert_eq!(listed, ids);
        assert_eq!(app.get("/v1/jobs?status=cancelled").json, json!({"jobs": [app.job(&ids[1])], "next_cursor": null}));
        assert!(app.get("/metrics").text.contains("varalloc_queue_depth 4\n"));
    }

    fn a_label_is_shown_and_filters_and_the_request_comes_back_as_sent(database) {
        let app = App::start(database, &[]);
        let body = "{ \"label\": \"50% ' é\",\n\"instance\": {\"means\": [0, 0.50]} }";
        let (accepted, other) = (send(app.upload(body)), app.post("/v1/jobs", &tiny_request()).id());
        let id = accepted.id();
        assert_eq!((&accepted.json["label"], &app.ended(&id)["label"]), (&json!("50% ' é"), &json!("50% ' é")));
        assert_eq!(app.get(&format!("/v1/jobs/{id}/request")).text, body);
        let listed = |query: &str| {
            let page = app.get(&format!("/v1/jobs?{query}")).json;
            page["jobs"].as_array().unwrap().iter().map(|job| job["id"].as_str().unwrap().to_owned()).collect::<Vec<_>>()
        };
        assert_eq!((listed("label=50%25%20'%20%C3%A9"), listed("label=50%25").len()), (vec![id], 0));
        assert_eq!(listed(&format!("id_ending={}", &other[28..])), [other]);
        for label in ["é".repeat(201), "\0".to_owned()] {
            assert_eq!(app.post("/v1/jobs", &json!({"instance": {"means": [0]}, "label": label})).json["pointer"], "/label");
        }
    }

    fn jobs_claimed_ahead_go_back_when_a_long_one_takes_the_worker(database) {
        let app = App::start(database, &["--workers", "1"]);
        (0..6).for_each(|_| assert_eq!(app.post("/v1/jobs?wait=60", &tiny_request()).status, 200));
        let long = app.start_endless_job();
        let id = app.post("/v1/jobs", &tiny_request()).id();
        let job = app.get(&format!("/v1/jobs/{id}?wait=1")).json;
        assert_eq!((&job["status"], &job["attempts"], &job["started_at"]), (&json!("queued"), &json!(0), &Value::Null));
        app.cancel(&long);
        assert_eq!(app.ended(&id)["attempts"], 1);
    }

    fn events_show_the_state_then_progress_then_the_end(database) {
        let app = App::start(database, &["--workers", "1"]);
        let blocker = app.start_endless_job();
        let id = app.post("/v1/jobs", &endless_request()).id();
        let path = format!("/v1/jobs/{id}/events");
        let mut stream = app.request(Method::GET, &path).send().unwrap();
        app.cancel(&blocker);
        let mut text = String::new();
        while !text.contains("\"objective\"") {
            assert_ne!((&mut stream).take(64).read_to_string(&mut text).unwrap(), 0);
        }
        app.cancel(&id);
        stream.read_to_string(&mut text).unwrap();

        let mut names = event_names(&text);
        names.dedup();
        assert_eq!(names, ["state", "progress", "end"]);
        let last: Value = serde_json::from_str(text.rsplit("data: ").next().unwrap()).unwrap();
        assert_eq!(last["status"], "cancelled");
        assert_eq!(event_names(&app.get(&path).text), ["state", "end"]);
    }

    fn ended_jobs_expire_and_queued_ones_do_not(database) {
        let app = App::start(database, &["--workers", "0", "--retention-seconds", "1"]);
        let [queued, ended] = [(); 2].map(|()| app.post("/v1/jobs", &tiny_request()).id());
        app.cancel(&ended);
        until(|| app.job(&ended)["code"] == "not_found");
        assert_eq!(app.job(&queued)["status"], "queued");
    }
}

fn event_names(stream: &str) -> Vec<&str> {
    stream.lines().filter_map(|line| line.strip_prefix("event: ")).collect()
}

#[test]
fn a_time_limit_is_a_success_and_the_default_keeps_to_the_maximum() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--max-solve-seconds", "0.2"]);
    let mut request = endless_request();
    assert_eq!(app.post("/v1/jobs", &request).json["pointer"], "/options/time_limit_seconds");
    request["options"] = json!({"target_gap": 0});
    let job = app.post("/v1/jobs?wait=30", &request).json;
    assert_eq!((&job["status"], &job["result"]["termination"]), (&json!("succeeded"), &json!("time_limit")));
}

#[test]
fn a_bid_log_converts_solves_and_evaluates_to_the_same_value() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let convert = |query: &str| {
        let request = app.request(Method::POST, &format!("/v1/convert?{query}"));
        send(request.header("content-type", "text/csv").body(include_str!("../../examples/bids.csv")))
    };
    let wrong = convert("set=keyword&member=bidder");
    wrong.assert_problem(422, "invalid_bid_log");
    assert_eq!(wrong.json["columns"][0], "auction");

    let instance =
        &convert("set=auction&member=bidder&bid=bid&mean=ctr&budget=0.0004&correlation=free").json["instance"];
    let result = &app.post("/v1/jobs?wait=60", &json!({"instance": instance})).json["result"];
    let body = json!({"instance": instance, "variances": result["variances"], "factor": result["factor"]});
    let scored = app.post("/v1/evaluate", &body).json;
    let number = |value: &Value| value.as_f64().unwrap();
    let noise = 6.0 * number(&scored["objective_error"]).hypot(number(&result["objective_error"]));
    assert!((number(&scored["objective"]) - number(&result["objective"])).abs() <= noise);
    assert_eq!((&scored["feasible"], &scored["baseline"]), (&json!(true), &result["baseline"]));
}
