//! A database that is locked, refuses one job, is slow to commit, or is full.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{scope, sleep};
use std::time::Duration;

use reqwest::Method;
use serde_json::json;

use crate::support::*;

fn connections(database: &Database, role: &str) -> i64 {
    database.count(&format!("SELECT count(*) FROM pg_stat_activity WHERE usename = '{role}'"))
}

/// Runs `body` as a trigger on `event`, such as `INSERT ON jobs`.
fn add_trigger(database: &Database, event: &str, deferral: &str, body: &str) {
    database.run(&format!(
        "CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body}; RETURN NULL; END $$;
         CREATE CONSTRAINT TRIGGER meddling AFTER {event} {deferral} FOR EACH ROW EXECUTE FUNCTION meddle()"
    ));
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_locked_table_gathers_no_connections_and_idle_ones_are_given_back() {
    let database = Database::postgres();
    let role = database.role();
    let app = App::start_after("true", &role.url, &[]);
    let (path, is_over) = (format!("/v1/jobs/{}", app.post("/v1/jobs", &tiny_request()).id()), AtomicBool::new(false));
    let lock = database.hold("LOCK TABLE jobs");
    let counts: Vec<i64> = scope(|scope| {
        for _ in 0..8 {
            // Callers that hang up leave their statements behind.
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    _ = app.request(Method::GET, &path).timeout(Duration::from_millis(400)).send();
                }
            });
        }
        let counts = (0..24)
            .map(|_| connections(&database, &role.name))
            .inspect(|_| sleep(Duration::from_millis(500)))
            .collect();
        is_over.store(true, Ordering::Relaxed);
        counts
    });
    // An abandoned connection is ended through its replacement, so for a moment there are both.
    assert!(
        counts.iter().filter(|&&count| count <= 11).count() >= 16 && counts.iter().all(|&count| count <= 20),
        "{counts:?}"
    );
    drop(lock);
    until(|| solves(&app));
    until(|| connections(&database, &role.name) <= 4);
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn no_caller_fails_for_anothers_locked_row_or_refused_text() {
    let database = Database::postgres();
    let app = App::start(&database, &["--threads", "1"]);
    add_trigger(&database, "INSERT ON job_labels", "", "IF NEW.label = 'refused' THEN RAISE 'no'; END IF");
    let slow = json!({"instance": {"means": vec![0; 8]}, "options": {"target_gap": 0, "time_limit_seconds": 1}});
    let ids = [(); 2].map(|()| app.post("/v1/jobs", &slow).id());
    until(|| ids.iter().all(|id| app.job(id)["status"] != "queued"));
    let lock = database
        .hold(&format!("SELECT FROM jobs WHERE id = '{}' FOR UPDATE; SELECT FROM job_results FOR UPDATE", ids[0]));
    scope(|scope| {
        for (label, status) in [("refused", 503), ("a", 200), ("b", 200), ("c", 200)] {
            let (app, request) = (&app, json!({"instance": {"means": [0, 0]}, "label": label}));
            scope.spawn(move || {
                for _ in 0..20 {
                    assert_eq!(app.post("/v1/jobs?wait=60", &request).status, status);
                    sleep(Duration::from_millis(100));
                }
            });
        }
    });
    drop(lock);
    assert!(ids.iter().all(|id| app.ended(id)["status"] == "succeeded"));
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_claim_whose_commit_goes_unanswered_uses_no_attempt() {
    let database = Database::postgres();
    let front = App::start(&database, &["--workers", "0"]);
    let slow_commit = "IF NEW.status = 'running' AND OLD.claims = 0 THEN PERFORM pg_sleep(2); END IF";
    add_trigger(&database, "UPDATE ON jobs", "INITIALLY DEFERRED", slow_commit);
    let (id, link) = (front.post("/v1/jobs", &tiny_request()).id(), Link::to(&database.url));
    let _worker = App::start_after("true", &link.url, &["--lease-seconds", "1"]);
    until(|| {
        database.count("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND query = 'COMMIT'") > 0
    });
    link.silence();
    assert_eq!(front.ended(&id)["status"], "succeeded");
    until(|| front.job(&id)["attempts"] == 1);
    assert_eq!(database.count("SELECT claims FROM jobs"), 2);
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn old_jobs_that_are_slow_or_impossible_to_delete_stop_no_upkeep() {
    let database = Database::postgres();
    let role = database.role();
    let orphan = App::start(&database, &["--workers", "0"]).post("/v1/jobs", &tiny_request()).id();
    database.run(
        "UPDATE jobs SET status = 'running', attempts = 1, claims = 1, lease_until = 1;
         INSERT INTO jobs (id, tenant, status, created_at, finished_at, request_bytes)
         SELECT number, '', 'succeeded', 1, number, 1 FROM generate_series(1, 12) AS number",
    );
    add_trigger(
        &database,
        "DELETE ON jobs",
        "",
        "IF OLD.id = '1' THEN RAISE 'no'; ELSIF OLD.finished_at < 99 THEN PERFORM pg_sleep(0.2); END IF",
    );
    role.alter("SET statement_timeout = 500");
    let app = App::start_after("true", &role.url, &["--lease-seconds", "1"]);
    assert_eq!(app.ended(&orphan)["status"], "succeeded");
    until(|| database.count("SELECT count(*) FROM jobs WHERE finished_at < 99") == 1);
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_replica_is_alive_but_not_ready_while_it_waits_for_a_migration_or_a_connection() {
    let database = Database::postgres();
    let role = database.role();
    database.run(&format!("SET ROLE {}; {}", role.name, include_str!("../../migrations/postgres/0001_jobs.sql")));
    let lock = database.hold("LOCK TABLE jobs IN ROW EXCLUSIVE MODE");
    role.alter("CONNECTION LIMIT 0");
    let app = App::starting(&role.url);
    for cause in ["too many connections", "lock timeout"] {
        until(|| app.log().iter().any(|line| line.contains(cause)));
        assert_eq!((app.get("/healthz").status, app.get("/readyz").status), (200, 503));
        role.alter("CONNECTION LIMIT -1");
    }
    drop(lock);
    until(|| solves(&app));
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_database_that_cannot_store_all_text_is_refused_by_name() {
    let (database, name) = (Database::postgres(), format!("latin_{}", std::process::id()));
    database.run(&format!("CREATE DATABASE {name} ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0"));
    let refused =
        Command::new(BINARY).args(["migrate", "--database", &format!("{}&dbname={name}", database.url)]).output();
    database.run(&format!("DROP DATABASE {name} WITH (FORCE)"));
    assert!(String::from_utf8_lossy(&refused.unwrap().stderr).contains("encoding is LATIN1"));
}

/// Whoever fills the volume, deleting jobs makes room again. It needs the right to mount one.
#[test]
#[cfg_attr(not(test_mounts), ignore = "set VARALLOC_TEST_MOUNTS where `unshare -rm` works")]
fn a_full_volume_recovers_once_jobs_are_deleted() {
    let folder = tempfile::tempdir().unwrap();
    let volume = folder.path().display();
    let mount = format!(r#"exec unshare -rm sh -c 'mount -t tmpfs -o size=16m none {volume} && exec "$@"' sh "$@""#);
    let app = App::start_after(&mount, &format!("sqlite://{volume}/jobs.db"), &[]);
    let request = json!({"instance": {"means": scattered(20_000)}, "options": {"algorithm": "uniform"}});
    for is_filled_by_another in [false, true] {
        let submits = std::iter::repeat_with(|| app.post("/v1/jobs?wait=5", &request));
        let ids: Vec<String> = submits.take_while(|reply| reply.status != 503).map(|reply| reply.id()).collect();
        assert!(ids.len() > 10, "{}", ids.len());
        if is_filled_by_another {
            let filler = format!("/proc/{}/root{volume}/filler", app.pid());
            assert!(std::io::copy(&mut std::io::repeat(1), &mut std::fs::File::create(filler).unwrap()).is_err());
        }
        ids.iter().for_each(|id| assert_eq!(send(app.request(Method::DELETE, &format!("/v1/jobs/{id}"))).status, 204));
        until(|| solves(&app) && app.get("/readyz").status == 200);
    }
}

#[test]
fn a_stored_job_is_answered_whatever_encodings_the_caller_accepts() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let reply = send(app.upload(tiny_request().to_string()).header("accept-encoding", "br, identity;q=0"));
    assert_eq!((reply.status, app.ended(&reply.id())["status"].as_str()), (202, Some("succeeded")));
}

#[test]
fn an_idle_connection_is_closed_after_the_time_that_is_set() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--keep-alive-seconds", "0.2"]);
    let mut stream = std::net::TcpStream::connect(app.address()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    std::io::Write::write_all(&mut stream, b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
    assert!(std::io::read_to_string(stream).unwrap().starts_with("HTTP/1.1 200"));
}
