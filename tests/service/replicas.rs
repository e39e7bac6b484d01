//! Several processes on one database, and processes that stop.

use std::io::Read;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

fn start_together(database: &Database, workers: [&str; 3]) -> [App; 3] {
    std::thread::scope(|scope| {
        workers
            .map(|count| scope.spawn(move || App::start(database, &["--workers", count])))
            .map(|start| start.join().unwrap())
    })
}

on_each_database! {
    fn replicas_start_together_and_answer_for_each_other(database) {
        let [front, other, _solver] = start_together(database, ["0", "0", "1"]);
        assert_eq!(front.post("/v1/jobs?wait=60", &tiny_request()).json["status"], "succeeded");
        let id = front.start_endless_job();
        let stream = front.request(Method::GET, &format!("/v1/jobs/{id}/events")).send().unwrap();
        other.cancel(&id);
        assert!(std::io::read_to_string(stream).unwrap().contains("event: end"));
        assert_eq!(front.job(&id)["result"]["termination"], "cancelled");
    }

    fn racing_submits_with_one_key_make_one_job(database) {
        let apps = start_together(database, ["1", "1", "1"]);
        let submit = |app: &App, key: String, body: String| send(app.upload(body).header("idempotency-key", key));
        for key in 0..5 {
            let ids: Vec<String> = std::thread::scope(|scope| {
                let spellings = [format!("{key}"), format!("\"{key}\"")].into_iter().cycle();
                let racers: Vec<_> = apps.iter().cycle().zip(spellings).take(9).map(|(app, key)| scope.spawn(move || submit(app, key, tiny_request().to_string()).id())).collect();
                racers.into_iter().map(|racer| racer.join().unwrap()).collect()
            });
            assert!(ids.iter().all(|id| *id == ids[0]));
        }
        submit(&apps[0], "0".to_owned(), endless_request().to_string()).assert_problem(422, "idempotency_key_reused");
        assert_eq!(apps[1].get("/v1/jobs").json["jobs"].as_array().unwrap().len(), 5);
    }

    fn a_killed_job_resumes_from_its_saved_best(database) {
        let first = App::start(database, &["--lease-seconds", "1"]);
        let id = first.start_endless_job();
        let saved = first.get(&format!("/v1/jobs/{id}/result")).json;
        drop(first);
        let second = App::start(database, &[]);
        until(|| second.job(&id)["attempts"] == 2);
        second.cancel(&id);
        let result = &second.ended(&id)["result"];
        assert!(result["objective"].as_f64().unwrap() >= saved["objective"].as_f64().unwrap() - 1e-9);
        assert!(result["solve_seconds"].as_f64() >= saved["solve_seconds"].as_f64());
    }

    fn a_lease_is_renewed_while_the_job_runs(database) {
        let app = App::start(database, &["--lease-seconds", "2"]);
        let id = app.start_endless_job();
        let job = app.get(&format!("/v1/jobs/{id}?wait=3.5")).json;
        assert_eq!((&job["status"], &job["attempts"]), (&json!("running"), &json!(1)));
    }

    fn sigterm_hands_jobs_back_closes_streams_and_exits_cleanly(database) {
        let mut app = App::start(database, &["--grace-seconds", "5"]);
        let id = app.start_endless_job();
        let mut stream = app.request(Method::GET, &format!("/v1/jobs/{id}/events")).send().unwrap();
        app.signal(Signal::TERM);
        stream.read_to_end(&mut Vec::new()).unwrap();
        app.get("/readyz").assert_problem(503, "shutting_down");
        assert_eq!(app.ended(&id)["status"], "running");
        assert_eq!(app.exit_status().code(), Some(0));

        let next = App::start(database, &["--workers", "0"]);
        let job = next.job(&id);
        assert_eq!((&job["status"], &job["attempts"]), (&json!("queued"), &json!(0)));
        assert!(next.cancel(&id).json["result"]["objective"].as_f64() > Some(0.52));
    }
}
