//! No accepted count is lost or counted twice, and no replica goes back to an older plan.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::json;

use crate::support::*;
use crate::{alone, outage};

const PATH: &str = "/v1/campaigns/shop";
const FAULTS: [&str; 6] = ["kill", "outage", "kill", "kill", "outage", "kill"];
const UPLOADERS: usize = 3;

#[test]
fn on_sqlite() {
    every_accepted_upload_counts_once(Database::sqlite);
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn on_postgres() {
    every_accepted_upload_counts_once(Database::postgres);
}

/// Each upload adds to cells that all share, and to one of its own, so that a loss cannot hide a double.
fn upload(number: usize) -> String {
    format!("day,ad,shown,won\n{0},first,1000,30\n{0},second,1000,25\n{0},own {number},7,1\n", number % 5 + 1)
}

fn every_accepted_upload_counts_once(create: fn() -> Database) {
    let (_alone, database) = (alone(), &create());
    let start = || App::start(database, &["--lease-seconds", "1.5"]);
    let mut apps = [(); 2].map(|()| start());
    let settings = json!({"time": "day", "member": "ad", "impressions": "shown", "clicks": "won", "rounds": 9});
    send(apps[0].request(Method::PUT, PATH).json(&settings));
    let first = apps[0].request(Method::POST, &format!("{PATH}/counts?wait=60")).header("content-type", "text/csv");
    assert_eq!(send(first.body(upload(0))).status, 200);

    let urls = Mutex::new(apps.each_ref().map(|app| format!("{}{PATH}", app.url)));
    let client = reqwest::blocking::Client::builder().no_proxy().timeout(Duration::from_secs(2)).build().unwrap();
    let (next, retries, is_over) = (AtomicUsize::new(1), AtomicUsize::new(0), AtomicBool::new(false));
    let send_until_accepted = |number: usize| {
        let mut replica = number;
        until(|| {
            replica += 1;
            let request = client.post(format!("{}/counts?add=true", urls.lock().unwrap()[replica % 2]));
            let request = request.header("idempotency-key", number).header("content-type", "text/csv");
            let reply = Reply::try_get(request.body(upload(number)));
            assert!(reply.iter().all(|reply| matches!(reply.status, 202 | 503)), "{}", reply.unwrap().text);
            reply.is_ok_and(|reply| reply.status == 202)
        });
        retries.fetch_add(replica - number - 1, Relaxed);
    };
    let watch = |replica: usize| {
        let mut newest = 0;
        while !is_over.load(Relaxed) {
            let url = format!("{}/shares", urls.lock().unwrap()[replica]);
            if let Some(version) = Reply::try_get(client.get(url)).ok().and_then(|reply| reply.json["version"].as_u64())
            {
                assert!(version >= newest, "version {version} came after {newest}");
                newest = version;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..UPLOADERS {
            scope.spawn(|| {
                while !is_over.load(Relaxed) {
                    send_until_accepted(next.fetch_add(1, Relaxed));
                }
            });
        }
        _ = [0, 1].map(|replica| scope.spawn(move || watch(replica)));
        let faults = std::panic::AssertUnwindSafe(|| {
            for (stage, fault) in FAULTS.into_iter().enumerate() {
                let sent = next.load(Relaxed);
                until(|| {
                    next.load(Relaxed) > sent + 12
                        && apps.iter().all(|app| app.get(&format!("{PATH}/shares")).status == 200)
                });
                if fault == "kill" {
                    apps[stage % 2].signal(Signal::KILL);
                    apps[stage % 2] = start();
                    urls.lock().unwrap()[stage % 2] = format!("{}{PATH}", apps[stage % 2].url);
                } else {
                    outage(database, || {
                        until(|| apps[0].get(&format!("{PATH}/shares")).headers.contains_key("age"));
                        assert_eq!(apps[1].get(&format!("{PATH}/shares")).status, 200);
                    });
                }
            }
        });
        let outcome = std::panic::catch_unwind(faults);
        is_over.store(true, Relaxed);
        outcome.unwrap();
    });

    let uploads = next.into_inner();
    until(|| apps[0].get(PATH).json["published"]["version"] == uploads + 1);
    let rows = apps[1].get(&format!("{PATH}/shares?format=rows")).json;
    assert_eq!(rows.as_array().unwrap().len(), uploads + 2);
    for row in rows.as_array().unwrap() {
        let expected = if row["name"].as_str().unwrap().starts_with("own") { 7 } else { 1000 * uploads };
        assert_eq!(row["impressions"], expected, "{row}");
    }
    assert!(retries.load(Relaxed) > 0, "no fault met an upload, so this run shows nothing of recovery");
    println!("{uploads} uploads counted once each, after {retries:?} failed tries");
}
