//! Databases that released builds wrote.

use reqwest::Method;
use serde_json::Value;

use crate::support::*;

/// A format's dump for this database's engine, and what the build that wrote it answered.
macro_rules! fixture {
    ($format:literal, $database:expr) => {
        if $database.url.starts_with("sqlite") { fixture!($format of "sqlite") } else { fixture!($format of "postgres") }
    };
    ($format:literal of $engine:literal) => {
        [
            include_str!(concat!("../fixtures/format-", $format, "/", $engine, ".sql")),
            include_str!(concat!("../fixtures/format-", $format, "/", $engine, ".jsonl")),
        ]
    };
}

fn assert_opens_whole(database: &Database, [dump, answers]: [&str; 2]) {
    database.run(dump);
    // Whatever today's date is, the running job's lease is over and no job has expired.
    database.run("UPDATE jobs SET lease_until = 0 WHERE status = 'running'");
    let app = App::start(database, &["--api-keys", "red:red-key,blue:blue-key", "--retention-seconds", "1e10"]);
    let mut statuses = Vec::new();
    for line in answers.lines() {
        let released: Value = serde_json::from_str(line).unwrap();
        let text = |field: &str| released[field].as_str().unwrap();
        let (id, key) = (released["job"]["id"].as_str().unwrap(), format!("{}-key", text("tenant")));
        let get = |suffix: &str, key: &str| {
            send(app.request(Method::GET, &format!("/v1/jobs/{id}{suffix}")).bearer_auth(key))
        };
        let job = get("?wait=60", &key).json;
        assert_eq!(job["label"], released["job"]["label"]);
        if job["status"] == "succeeded" {
            assert_eq!(
                get("/plan", &key).json.as_array().map(Vec::len),
                job["result"]["variances"].as_array().map(Vec::len)
            );
        }
        if released["job"]["finished_at"].is_string() {
            assert_eq!((&job, &get("/history", &key).json), (&released["job"], &released["history"]));
        } else {
            assert_eq!(
                (job["status"].as_str(), &job["created_at"]),
                (Some("succeeded"), &released["job"]["created_at"])
            );
        }
        assert_eq!(get("/request", &key).text, text("request"));
        assert_eq!(get("", if key == "red-key" { "blue-key" } else { "red-key" }).status, 404);
        for spelling in [text("key"), text("key").trim_matches('"')] {
            let again = app.upload(text("request").to_owned()).bearer_auth(&key).header("idempotency-key", spelling);
            assert_eq!(send(again).id(), id);
        }
        statuses.push(released["job"]["status"].as_str().unwrap().to_owned());
    }
    assert_eq!(statuses, ["succeeded", "succeeded", "cancelled", "failed", "running", "queued", "cancelled"]);

    let campaign = |method, part: &str| app.request(method, &format!("/v1/campaigns/new{part}")).bearer_auth("red-key");
    send(campaign(Method::PUT, "").json(&serde_json::json!({"member": "ad", "clicks": "won", "rounds": 3})));
    let counts =
        campaign(Method::POST, "/counts?wait=60").header("content-type", "text/csv").body("ad,won\na,1\nb,0\n");
    assert_eq!(send(counts).status, 200);
}

on_each_database! {
    fn format_2_opens_whole_and_its_unfinished_jobs_finish(database) {
        assert_opens_whole(database, fixture!(2, database));
    }

    fn format_1_opens_whole_and_its_unfinished_jobs_finish(database) {
        assert_opens_whole(database, fixture!(1, database));
        // A replica of format 1 reads every column of this table, and breaks if their number changes.
        database.run("INSERT INTO jobs SELECT * FROM jobs WHERE 0 = 1 UNION SELECT '', '', '', 0, 0, 0, 0, 0, 0, 0, '', '', 0, '', '', '' WHERE 0 = 1");
    }
}
