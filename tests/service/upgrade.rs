//! Databases that released builds wrote.

use reqwest::Method;
use serde_json::Value;

use crate::support::*;

on_each_database! {
    fn format_1_opens_whole_and_its_unfinished_jobs_finish(database) {
        let (dump, answers) = if database.url.starts_with("sqlite") {
            (include_str!("../fixtures/format-1/sqlite.sql"), include_str!("../fixtures/format-1/sqlite.jsonl"))
        } else {
            (include_str!("../fixtures/format-1/postgres.sql"), include_str!("../fixtures/format-1/postgres.jsonl"))
        };
        database.run(dump);
        // Whatever today's date is, the running job's lease is over and no job has expired.
        database.run("UPDATE jobs SET lease_until = 0 WHERE status = 'running'");
        let app = App::start(database, &["--api-keys", "red:red-key,blue:blue-key", "--retention-seconds", "1e10"]);
        let mut statuses = Vec::new();
        for line in answers.lines() {
            let released: Value = serde_json::from_str(line).unwrap();
            let text = |field: &str| released[field].as_str().unwrap();
            let (id, key) = (released["job"]["id"].as_str().unwrap(), format!("{}-key", text("tenant")));
            let get = |suffix: &str, key: &str| send(app.request(Method::GET, &format!("/v1/jobs/{id}{suffix}")).bearer_auth(key));
            let job = get("?wait=60", &key).json;
            if released["job"]["finished_at"].is_string() {
                assert_eq!((&job, &get("/history", &key).json), (&released["job"], &released["history"]));
            } else {
                assert_eq!((job["status"].as_str(), &job["created_at"]), (Some("succeeded"), &released["job"]["created_at"]));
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
        // A replica of format 1 reads every column of this table, and breaks if their number changes.
        database.run("INSERT INTO jobs SELECT * FROM jobs WHERE 0 = 1 UNION SELECT '', '', '', 0, 0, 0, 0, 0, 0, 0, '', '', 0, '', '', '' WHERE 0 = 1");
    }
}
