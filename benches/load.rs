//! Loads the service on loopback: `cargo bench --bench load [JOBS]`.
//!
//! It runs on SQLite, or on the PostgreSQL database that `VARALLOC_TEST_POSTGRES` names.

#[path = "../tests/support/mod.rs"]
mod support;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use support::{App, Database, tiny_request};

const CLIENTS: usize = 32;
const WORKERS: usize = 4;
const STAGES: usize = 10;

fn resident_mebibytes(app: &App) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", app.pid().as_raw_nonzero())).unwrap();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
    kibibytes.unwrap().parse::<f64>().unwrap() / 1024.0
}

/// The peer: a program that only appends each job to a file and flushes it.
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

fn throughput(app: &App, jobs: usize) {
    let body = tiny_request().to_string();
    let head = "POST /v1/jobs?wait=60 HTTP/1.1\r\nHost: test\r\nContent-Type: application/json";
    let request = format!("{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len());
    let (started, mut memory) = (Instant::now(), Vec::new());
    for _ in 0..STAGES {
        let sent = AtomicUsize::new(0);
        std::thread::scope(|scope| {
            for _ in 0..CLIENTS {
                scope.spawn(|| {
                    let mut connection =
                        BufReader::new(TcpStream::connect(app.url.trim_start_matches("http://")).unwrap());
                    while sent.fetch_add(1, Ordering::Relaxed) < jobs / STAGES {
                        solve_one(&mut connection, &request);
                    }
                });
            }
        });
        memory.push(resident_mebibytes(app));
    }
    let rate = jobs as f64 / started.elapsed().as_secs_f64();
    println!("{jobs} jobs at {rate:.0} a second, {:.2} times one flush a job", rate / flushes_per_second());
    println!("resident MiB after each tenth: {memory:.1?}");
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
    println!("status with every worker busy: p50 {:.1} ms, p99 {:.1} ms", times[1500], times[2970]);
}

fn main() {
    let jobs = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(100_000);
    let database = std::env::var_os("VARALLOC_TEST_POSTGRES").map_or_else(Database::sqlite, |_| Database::postgres());
    let app = App::start(&database, &["--workers", &WORKERS.to_string()]);
    throughput(&app, jobs);
    latency_while_busy(&app);
}
