//! What stands around the service in production: links, failovers, roles and neighbours.

use std::process::Command;
use std::time::Duration;

use serde_json::json;

use crate::support::*;

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn silent_connections_are_replaced() {
    let database = Database::postgres();
    let link = Link::to(&database.url);
    let app = App::start_after("true", &link.url, &[]);
    for _ in 0..2 {
        assert!(solves(&app));
        link.silence();
        until(|| solves(&app) && app.get("/readyz").status == 200);
    }
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_read_only_server_is_not_ready_and_is_left_for_the_primary() {
    let database = Database::postgres();
    let role = database.role();
    let app = App::start_after("true", &role.url, &[]);
    let id = app.post("/v1/jobs?wait=30", &tiny_request()).id();
    role.alter("SET default_transaction_read_only = on");
    role.disconnect();
    until(|| app.get("/readyz").status == 503);
    app.post("/v1/jobs", &tiny_request()).assert_problem(503, "database_unavailable");
    assert_eq!(app.job(&id)["status"], "succeeded");
    role.alter("RESET default_transaction_read_only");
    until(|| app.get("/readyz").status == 200);
    assert!((0..5).all(|_| solves(&app)));
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_role_that_only_reads_and_writes_rows_serves_once_the_owner_has_migrated() {
    let database = Database::postgres();
    let role = database.role_for_rows();
    role.alter("SET default_transaction_isolation = serializable");
    let refused =
        Command::new(BINARY).args(["serve", "--listen", "127.0.0.1:0", "--database", &role.url]).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("run `varalloc migrate`"), "{refused:?}");
    assert!(Command::new(BINARY).args(["migrate", "--database", &database.url]).status().unwrap().success());
    let apps = [(); 2].map(|()| App::start_after("true", &role.url, &[]));
    std::thread::scope(|scope| {
        for app in apps.iter().cycle().take(8) {
            scope.spawn(|| assert!((0..10).all(|_| solves(app))));
        }
    });
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_large_body_on_a_slow_link_is_stored_and_holds_up_no_other() {
    let database = Database::postgres();
    let link = Link::to(&database.url);
    let app = App::start_after("true", &link.url, &["--workers", "0"]);
    let request = json!({"instance": {"means": scattered(150_000)}});
    link.slow_to(200_000);
    std::thread::scope(|scope| {
        let large = scope.spawn(|| app.post("/v1/jobs", &request).status);
        std::thread::sleep(Duration::from_secs(2));
        assert_eq!(app.post("/v1/jobs", &tiny_request()).status, 202);
        assert!(!large.is_finished());
        assert_eq!(large.join().unwrap(), 202);
    });
}

#[test]
#[cfg_attr(not(test_postgres), ignore = "set VARALLOC_TEST_POSTGRES")]
fn a_worker_that_is_cut_off_for_longer_than_its_lease_uses_no_attempt() {
    let database = Database::postgres();
    let link = Link::to(&database.url);
    let worker = App::start_after("true", &link.url, &["--lease-seconds", "0.5", "--threads", "1"]);
    let janitor = App::start(&database, &["--workers", "0", "--lease-seconds", "0.5"]);
    let id = worker.start_endless_job();
    for _ in 0..4 {
        link.stall(Duration::from_millis(1500));
        until(|| janitor.job(&id)["status"] == "running" && janitor.job(&id)["attempts"] == 1);
    }
    assert!(janitor.log().iter().any(|line| line.contains("a lease expired")));
}

#[test]
#[cfg_attr(not(test_pooler), ignore = "set VARALLOC_TEST_POOLER")]
fn behind_a_pooler_reading_deletes_nothing_and_a_refused_setting_is_named() {
    let database = Database::pooled();
    let apps = [(); 2].map(|()| App::start(&database, &[]));
    let kept: Vec<String> = (0..20).map(|_| apps[0].post("/v1/jobs?wait=30", &tiny_request()).id()).collect();
    for (app, id) in apps.iter().cycle().zip(&kept) {
        let spare = format!("/v1/jobs/{}", app.post("/v1/jobs", &tiny_request()).id());
        assert_eq!(send(app.request(reqwest::Method::DELETE, &spare)).status, 204);
        assert_eq!(app.job(id)["status"], "succeeded");
    }
    assert!(kept.iter().all(|id| apps[1].job(id)["status"] == "succeeded"));
    until(|| apps[0].log().iter().any(|line| line.contains("behind a pooler")));

    let with_options = format!("{}?options[work_mem]=8MB", database.url);
    let refused = Command::new(BINARY).args(["migrate", "--database", &with_options]).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("ignore_startup_parameters"), "{refused:?}");
}

on_each_database! {
    fn a_job_that_kills_the_process_fails_alone(database) {
        let start = || App::start(database, &["--lease-seconds", "0.5", "--threads", "1"]);
        let mut app = start();
        let (fatal, sound) = (app.start_endless_job(), app.start_endless_job());
        for attempt in 1..=3 {
            until(|| app.job(&fatal)["attempts"] == attempt && app.job(&fatal)["status"] == "running");
            assert!(attempt == 1 || app.job(&sound)["attempts"] == 1, "two suspects ran together");
            if attempt == 3 {
                assert_eq!(app.post("/v1/jobs?wait=0.5", &tiny_request()).json["status"], "queued");
            }
            drop(app);
            // Both leases end before the next start.
            std::thread::sleep(Duration::from_millis(600));
            app = start();
        }
        assert_eq!(app.ended(&fatal)["error"]["code"], "too_many_crashes");
        until(|| app.job(&sound)["status"] == "running");
        assert!(solves(&app));
    }

    fn another_sqlx_application_shares_the_database(database) {
        database.run("CREATE TABLE _sqlx_migrations (version BIGINT PRIMARY KEY, checksum TEXT); INSERT INTO _sqlx_migrations VALUES (1, 'theirs')");
        assert!(solves(&App::start(database, &[])));
        // This would collide with a version 2 of ours.
        database.run("INSERT INTO _sqlx_migrations VALUES (2, 'theirs')");
    }
}

#[test]
fn idle_callers_leave_the_database_its_descriptors() {
    let database = Database::sqlite();
    let front = App::start(&database, &["--workers", "0"]);
    let app = App::start_after("ulimit -n 100", &database.url, &[]);
    let _idle: Vec<_> = (0..110).map(|_| std::net::TcpStream::connect(app.address()).unwrap()).collect();
    // A request this large is read on a connection that is opened only now.
    let request = json!({"instance": {"means": scattered(2000)}, "options": {"algorithm": "uniform"}});
    let ids: Vec<String> = (0..8).map(|_| front.post("/v1/jobs", &request).id()).collect();
    assert!(ids.iter().all(|id| front.ended(id)["status"] == "succeeded"));
    assert!(app.log().iter().all(|line| !line.contains("Too many open files")));
}

#[test]
fn a_backup_taken_under_load_restores_and_its_jobs_finish() {
    let (database, restored) = (Database::sqlite(), Database::sqlite());
    let app = App::start(&database, &["--lease-seconds", "1"]);
    let running = app.start_endless_job();
    let before: Vec<String> = (0..30).map(|_| app.post("/v1/jobs", &tiny_request()).id()).collect();
    let back_up = || {
        let copy = restored.url.trim_start_matches("sqlite://");
        Command::new(BINARY).args(["backup", copy, "--database", &database.url]).output().unwrap()
    };
    std::thread::scope(|scope| {
        let backup = scope.spawn(back_up);
        while !backup.is_finished() {
            assert_eq!(app.post("/v1/jobs", &tiny_request()).status, 202);
        }
        assert!(backup.join().unwrap().status.success());
    });
    assert!(String::from_utf8_lossy(&back_up().stderr).contains("exists already"));
    drop(app);
    let app = App::start(&restored, &[]);
    until(|| app.job(&running)["attempts"] == 2);
    assert!(app.cancel(&running).json["result"]["objective"].as_f64() > Some(0.52));
    assert!(before.iter().all(|id| app.ended(id)["status"] == "succeeded"));
}
