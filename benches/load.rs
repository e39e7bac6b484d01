//! Loads the service on loopback: `cargo bench --bench load [JOBS]`.
//!
//! It runs on SQLite, and on the PostgreSQL database that `VARALLOC_TEST_POSTGRES` names. The build that
//! `VARALLOC_PEER` names takes turns with this one, so that both meet the same machine.

#[path = "../tests/support/mod.rs"]
mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use support::{App, BINARY, Database, tiny_request};

const CLIENTS: usize = 32;
const WORKERS: usize = 4;
const STAGES: usize = 10;

/// A program that only appends each job to a file and flushes it.
fn flushes_per_second() -> f64 {
    let (mut file, started) = (tempfile::tempfile().unwrap(), Instant::now());
    for _ in 0..1000 {
        file.write_all(tiny_request().to_string().as_bytes()).and_then(|()| file.sync_data()).unwrap();
    }
    1000.0 / started.elapsed().as_secs_f64()
}

/// Submits a job and waits for its result. A bare socket, because the clients share the service's cores.
fn solve_one(connection: &mut BufReader<TcpStream>, request: &str) {
    connection.get_mut().write_all(request.as_bytes()).unwrap();
    let head = connection.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty());
    let length =
        head.fold(0, |length, line| line.strip_prefix("content-length: ").map_or(length, |n| n.parse().unwrap()));
    let reply = std::io::read_to_string(connection.take(length)).unwrap();
    assert!(reply.contains(r#""status":"succeeded""#), "{reply}");
}

/// Returns the seconds that `jobs` took.
fn run_stage(app: &App, jobs: usize) -> f64 {
    let body = tiny_request().to_string();
    let head = "POST /v1/jobs?wait=60 HTTP/1.1\r\nHost: test\r\nContent-Type: application/json";
    let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let (started, sent) = (Instant::now(), AtomicUsize::new(0));
    std::thread::scope(|scope| {
        for _ in 0..CLIENTS {
            scope.spawn(|| {
                let mut connection = BufReader::new(TcpStream::connect(app.address()).unwrap());
                while sent.fetch_add(1, Ordering::Relaxed) < jobs {
                    solve_one(&mut connection, &request);
                }
            });
        }
    });
    started.elapsed().as_secs_f64()
}

fn latency_while_busy(app: &App) {
    let sets: Vec<[usize; 4]> =
        (0..20_000).map(|set| [0, 1, 7, 100 + set % 97].map(|step| (set + step) % 5000)).collect();
    let heavy = serde_json::json!({"instance": {"means": vec![0; 5000], "sets": sets}, "options": {"target_gap": 0}});
    let ids = [(); WORKERS].map(|()| app.post("/v1/jobs", &heavy).id());
    support::until(|| ids.iter().all(|id| app.job(id)["progress"].is_object()));
    let poll = |count: usize| {
        let started = Instant::now();
        assert_eq!(app.job(&ids[count % WORKERS])["status"], "running");
        let milliseconds = 1e3 * started.elapsed().as_secs_f64();
        std::thread::sleep(std::time::Duration::from_millis(2));
        milliseconds
    };
    let mut times: Vec<f64> = (0..3000).map(poll).collect();
    times.sort_by(f64::total_cmp);
    println!("  status with every worker busy: p50 {:.1} ms, p99 {:.1} ms", times[1500], times[2970]);
}

fn compare(create: fn() -> Database, jobs: usize) {
    let builds = [Some(BINARY.to_owned()), std::env::var("VARALLOC_PEER").ok()].into_iter().flatten();
    let start = |build: String| {
        let database = create();
        (App::start_build(&build, "true", &database.url, &["--workers", &WORKERS.to_string()]), database, 0.0)
    };
    let (mut runs, mut memory): (Vec<_>, _) = (builds.map(start).collect(), Vec::new());
    for _ in 0..STAGES {
        runs.iter_mut().for_each(|(app, _, seconds)| *seconds += run_stage(app, jobs / STAGES));
        memory.push(runs[0].0.memory("VmRSS"));
    }
    let rate = jobs as f64 / runs[0].2;
    println!("  {jobs} jobs at {rate:.0} a second, {:.2} times one flush a job", rate / flushes_per_second());
    if let Some((_, _, seconds)) = runs.get(1) {
        println!(
            "  the peer: {:.0} a second; this build is {:.2} times as fast",
            jobs as f64 / seconds,
            seconds / runs[0].2
        );
    }
    println!("  resident MiB after each tenth: {memory:.1?}");
    runs.truncate(1);
    latency_while_busy(&runs[0].0);
}

fn main() {
    let jobs = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(100_000);
    println!("SQLite");
    compare(Database::sqlite, jobs);
    if std::env::var_os("VARALLOC_TEST_POSTGRES").is_some() {
        println!("PostgreSQL");
        compare(Database::postgres, jobs);
    }
}
