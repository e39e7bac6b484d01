//! No accepted job is lost, or ends twice.

use std::collections::HashSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, Signal, prlimit};
use serde_json::json;

use crate::support::*;
use crate::{alone, outage};

const FAULTS: [&str; 10] = ["kill", "pause", "kill", "outage", "stall", "kill", "outage", "lock", "lock", "none"];
const SUBMITTERS: usize = 4;
const FLAGS: [&str; 2] = ["--lease-seconds", "1.5"];

/// Job `number` has a budget of `number + 1`, so its result shows whose it is.
/// Most have two equal means. Every tenth runs until a time limit, so that the faults meet running jobs.
fn request(number: usize) -> serde_json::Value {
    let mut request = if number.is_multiple_of(10) { endless_request() } else { tiny_request() };
    request["instance"]["budget"] = json!(number + 1);
    if number.is_multiple_of(10) {
        request["options"]["time_limit_seconds"] = json!(0.25);
    }
    request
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

#[test]
fn on_sqlite() {
    every_accepted_job_ends_with_exactly_one_result(Database::sqlite);
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn on_postgres() {
    every_accepted_job_ends_with_exactly_one_result(Database::postgres);
}

#[test]
#[cfg_attr(not(test_pooler), ignore = "set VARALLOC_TEST_POOLER")]
fn through_a_pooler() {
    every_accepted_job_ends_with_exactly_one_result(Database::pooled);
}

fn every_accepted_job_ends_with_exactly_one_result(create: fn() -> Database) {
    let count: usize = std::env::var("VARALLOC_TEST_FAULT_JOBS").map_or(120, |count| count.parse().unwrap());
    let _alone = alone();
    let database = &create();
    let link = database.url.starts_with("postgres").then(|| Link::to(&database.url));
    let start = || App::start_after("true", link.as_ref().map_or(&database.url, |link| &link.url), &FLAGS);
    let mut apps = [(); 2].map(|()| start());
    let urls = Mutex::new(apps.each_ref().map(|app| app.url.clone()));
    let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build().unwrap();
    let (allowed, mut logs) = (AtomicUsize::new(0), Vec::new());

    let ids: Vec<String> = std::thread::scope(|scope| {
        let submit = |number| {
            until(|| allowed.load(Ordering::Relaxed) > number);
            submit_until_accepted(&urls, &client, number)
        };
        let submitters: [_; SUBMITTERS] = std::array::from_fn(|first| {
            scope.spawn(move || (first..count).step_by(SUBMITTERS).map(submit).collect::<Vec<_>>())
        });
        for (stage, fault) in FAULTS.into_iter().enumerate() {
            allowed.store(count * (stage + 1) / FAULTS.len(), Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(150 + count as u64 / 8));
            let victim = stage / 2 % 2;
            match fault {
                "kill" => {
                    apps[victim].signal(Signal::KILL);
                    logs.extend(std::mem::replace(&mut apps[victim], start()).log());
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
                "stall" => link.iter().for_each(|link| link.stall(Duration::from_secs(3))),
                // One lock is waited out, and one outlasts the service's patience.
                "lock" if link.is_some() => {
                    until(|| apps[0].get("/readyz").status == 200);
                    let _lock = database.hold("LOCK TABLE jobs");
                    std::thread::sleep(Duration::from_secs(if stage % 2 == 0 { 7 } else { 2 }));
                }
                _ => {}
            }
        }
        let ids = submitters.map(|submitter| submitter.join().unwrap());
        (0..count).map(|number| ids[number % SUBMITTERS][number / SUBMITTERS].clone()).collect()
    });

    let mut retried = 0;
    for (number, id) in ids.iter().enumerate() {
        until(|| apps[0].ended(id)["finished_at"].is_string());
        let job = apps[0].job(id);
        assert_eq!(job["status"], "succeeded", "{job}");
        let expected = ((number + 1) as f64 / std::f64::consts::TAU).sqrt();
        let is_near =
            |field: &str, expected: f64| (job["result"][field].as_f64().unwrap() / expected - 1.0).abs() < 1e-9;
        assert!(
            is_near("spent", (number + 1) as f64) && (number.is_multiple_of(10) || is_near("objective", expected)),
            "{job}"
        );
        assert_eq!(apps[1].job(id), job);
        retried += usize::from(job["attempts"] != 1);
    }
    let (mut stored, mut cursor) = (0, Some(String::new()));
    while let Some(after) = cursor {
        let page = apps[1].get(&format!("/v1/jobs?limit=1000&cursor={after}")).json;
        (stored, cursor) =
            (stored + page["jobs"].as_array().unwrap().len(), page["next_cursor"].as_str().map(str::to_owned));
    }
    assert_eq!(stored, count);
    logs.extend(apps.iter().flat_map(App::log));
    let mut ended = HashSet::new();
    for line in logs.iter().filter(|line| line.contains("attempt ended")) {
        let job = serde_json::from_str::<serde_json::Value>(line).unwrap()["job"].to_string();
        assert!(ended.insert(job), "a second result was stored: {line}");
    }
    // A kill or an outage can lose the line of an end that was committed, but only of a few.
    assert!(ended.len() >= count * 3 / 4, "only {} ends were logged", ended.len());
    assert!(retried > 0, "no fault met a running job, so this run shows nothing of recovery");
    println!("{count} jobs ended once each; {retried} needed more than one attempt");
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
    until(|| app.get("/readyz").status == 503);
    limit_files(None);
    until(|| app.post("/v1/jobs", &tiny_request()).status == 202);
    assert!(!accepted.is_empty());
    accepted.iter().for_each(|id| assert_eq!(app.ended(id)["status"], "succeeded"));
}
