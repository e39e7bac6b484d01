//! Crashes, pauses and outages. Apart from the other tests, because these may restart PostgreSQL.
//!
//! `VARALLOC_TEST_FAULT_JOBS` sets the number of jobs. `VARALLOC_TEST_POSTGRES_CONTROL` is a shell command to which
//! `stop` or `start` is appended; without it PostgreSQL stays up.
#![cfg(all(feature = "server", target_os = "linux"))]

mod support;

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal, prlimit};
use serde_json::json;
use support::*;

const FLAGS: [&str; 2] = ["--lease-seconds", "1.5"];

/// Runs `during` with PostgreSQL down, if this run may stop it.
fn outage(database: &Database, during: impl FnOnce()) {
    let Some(control) =
        std::env::var("VARALLOC_TEST_POSTGRES_CONTROL").ok().filter(|_| database.url.starts_with("postgres"))
    else {
        return;
    };
    let order = |verb| {
        assert!(std::process::Command::new("sh").args(["-c", &format!("{control} {verb}")]).status().unwrap().success())
    };
    order("stop");
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(during));
    order("start");
    outcome.unwrap();
}

/// Job `number` has two equal means and a budget of `number + 1`, so its result shows whose it is.
/// Every tenth instead runs until a time limit, so that the faults meet running jobs.
fn request(number: usize) -> serde_json::Value {
    let options =
        if number.is_multiple_of(10) { json!({"target_gap": 0, "time_limit_seconds": 0.25}) } else { json!({}) };
    json!({"instance": {"means": [0, 0], "budget": number + 1}, "options": options})
}

fn submit_until_accepted(urls: &Mutex<[String; 2]>, client: &reqwest::blocking::Client, number: usize) -> String {
    let (mut replica, mut id) = (number, None);
    until(|| {
        replica += 1;
        let url = format!("{}/v1/jobs", urls.lock().unwrap()[replica % 2]);
        let reply = Reply::try_get(client.post(url).header("idempotency-key", number).json(&request(number)));
        assert!(reply.iter().all(|reply| matches!(reply.status, 202 | 503)));
        id = reply.ok().filter(|reply| reply.status == 202).map(|reply| reply.id());
        id.is_some()
    });
    id.unwrap()
}

on_both_databases! {
    fn every_accepted_job_ends_with_exactly_one_result(database) {
        let count: usize = std::env::var("VARALLOC_TEST_FAULT_JOBS").map_or(120, |count| count.parse().unwrap());
        let mut apps = [(); 2].map(|()| App::start(database, &FLAGS));
        let urls = Mutex::new(apps.each_ref().map(|app| app.url.clone()));
        let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build().unwrap();
        let (allowed, mut logs) = (AtomicUsize::new(0), Vec::new());

        let ids: Vec<String> = std::thread::scope(|scope| {
            let submit = |number| {
                until(|| allowed.load(Ordering::Relaxed) > number);
                submit_until_accepted(&urls, &client, number)
            };
            let submitter = scope.spawn(move || (0..count).map(submit).collect());
            for (stage, fault) in ["kill", "pause", "kill", "outage", "kill", "none"].into_iter().enumerate() {
                allowed.store(count * (stage + 1) / 6, Ordering::Relaxed);
                std::thread::sleep(Duration::from_millis(150 + count as u64 / 2));
                let victim = stage / 2 % 2;
                match fault {
                    "kill" => {
                        apps[victim].signal(Signal::KILL);
                        logs.extend(std::mem::replace(&mut apps[victim], App::start(database, &FLAGS)).log());
                        urls.lock().unwrap()[victim].clone_from(&apps[victim].url);
                    }
                    "pause" => {
                        apps[1].signal(Signal::STOP);
                        std::thread::sleep(Duration::from_secs(3));
                        apps[1].signal(Signal::CONT);
                    }
                    "outage" => outage(database, || {
                        apps[0].post("/v1/jobs", &tiny_request()).assert_problem(503, "database_unavailable");
                        assert_eq!((apps[1].get("/readyz").status, apps[1].get("/healthz").status), (503, 200));
                    }),
                    _ => {}
                }
            }
            submitter.join().unwrap()
        });

        let mut retried = 0;
        for (number, id) in ids.iter().enumerate() {
            until(|| apps[0].ended(id)["finished_at"].is_string());
            let job = apps[0].job(id);
            assert_eq!(job["status"], "succeeded", "{job}");
            let expected = ((number + 1) as f64 / std::f64::consts::TAU).sqrt();
            assert!((job["result"]["objective"].as_f64().unwrap() / expected - 1.0).abs() < 1e-9);
            assert_eq!(apps[1].job(id), job);
            retried += usize::from(job["attempts"] != 1);
        }
        let stored = apps[1].get("/v1/jobs?limit=1000").json;
        assert_eq!((stored["jobs"].as_array().unwrap().len(), stored["next_cursor"].is_null()), (count.min(1000), count <= 1000));
        logs.extend(apps.iter().flat_map(App::log));
        let mut ended = HashSet::new();
        for line in logs.iter().filter(|line| line.contains("attempt ended")) {
            let job = serde_json::from_str::<serde_json::Value>(line).unwrap()["job"].to_string();
            assert!(ended.insert(job), "a second result was stored: {line}");
        }
        println!("{count} jobs ended once each; {retried} needed more than one attempt");
    }
}

#[test]
fn a_full_disk_gives_503_and_the_service_recovers() {
    let database = Database::sqlite();
    // With the signal ignored, a write past the file size limit fails as on a full disk.
    let app = App::start_after("trap '' XFSZ", &database.url, &[]);
    let limit_files = |current| prlimit(Some(app.pid()), Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    limit_files(Some(400_000));
    let mut accepted = Vec::new();
    until(|| {
        let reply = app.post("/v1/jobs", &tiny_request());
        accepted.extend((reply.status == 202).then(|| reply.id()));
        assert!(matches!(reply.status, 202 | 503), "{}", reply.text);
        reply.status == 503
    });
    limit_files(None);
    until(|| app.post("/v1/jobs", &tiny_request()).status == 202);
    assert!(!accepted.is_empty());
    accepted.iter().for_each(|id| assert_eq!(app.ended(id)["status"], "succeeded"));
}
