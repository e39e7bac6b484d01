use std::io::{Read, Write};
use std::net::TcpStream;

use reqwest::Method;
use serde_json::json;

use crate::support::*;

/// Sends the head of a submit and then all of `body`, as a client that does not read while it writes.
fn raw_upload(app: &App, declared: usize, body: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(app.address()).unwrap();
    let head = "POST /v1/jobs HTTP/1.1\r\nHost: test\r\nConnection: close\r\nContent-Type: application/json";
    write!(stream, "{head}\r\nContent-Length: {declared}\r\n\r\n").unwrap();
    stream.write_all(body).unwrap();
    stream
}

fn answer(stream: TcpStream) -> String {
    std::io::read_to_string(stream).unwrap()
}

on_each_database! {
    fn a_full_queue_refuses_submits_and_nothing_else(database) {
        let app = App::start(database, &["--workers", "0", "--max-queued", "2", "--max-queued-bytes", "1000"]);
        let keyed = || send(app.upload(tiny_request().to_string()).header("idempotency-key", "first"));
        let first = keyed().id();
        send(app.upload(format!("{:1000}", tiny_request().to_string()))).assert_problem(429, "queue_full");
        app.post("/v1/jobs", &tiny_request()).id();
        let refused = app.post("/v1/jobs", &tiny_request());
        refused.assert_problem(429, "queue_full");
        assert_eq!(refused.headers["retry-after"], "1");

        assert_eq!((keyed().id(), app.get("/readyz").status), (first.clone(), 200));
        assert_eq!(app.cancel(&first).json["status"], "cancelled");
        assert_eq!(app.post("/v1/jobs", &tiny_request()).status, 202);
    }

    fn the_stored_bytes_are_capped_until_a_job_is_deleted(database) {
        let flags = ["--workers", "0", "--max-stored-bytes", "12000"];
        let (app, request) = (App::start(database, &flags), json!({"instance": {"means": scattered(1000)}}));
        let first = app.post("/v1/jobs", &request).id();
        app.post("/v1/jobs", &request).assert_problem(429, "storage_full");
        App::start(database, &flags).post("/v1/jobs", &request).assert_problem(429, "storage_full");
        assert_eq!(send(app.request(Method::DELETE, &format!("/v1/jobs/{first}"))).status, 204);
        until(|| app.post("/v1/jobs", &request).status == 202);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn callers_who_do_not_read_hold_bounded_memory() {
    let database = Database::sqlite();
    let request = json!({"instance": {"means": scattered(1_000_000)}}).to_string();
    let id = send(App::start(&database, &["--workers", "0"]).upload(request.clone())).id();
    let app = App::start(&database, &["--workers", "0", "--max-reply-bytes", "25000000"]);
    let ask = |_| {
        let mut caller = TcpStream::connect(app.address()).unwrap();
        write!(caller, "GET /v1/jobs/{id}/request HTTP/1.1\r\nHost: test\r\n\r\n").unwrap();
        caller
    };
    let mut callers: Vec<TcpStream> = (0..30).map(ask).collect();
    let status = |caller: &mut TcpStream| std::io::read_to_string(caller.take(12)).unwrap();
    let served = callers.iter_mut().map(status).filter(|line| line.ends_with("200")).count();
    assert!((1..=3).contains(&served), "{served} callers were served at once");
    // Unpacked, the thirty replies would take 560 MB.
    assert!(app.memory("VmHWM") < 150.0);
    drop(callers);
    assert!(app.get(&format!("/v1/jobs/{id}/request")).text == request);
}

#[test]
fn a_client_that_is_still_sending_gets_its_413() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--max-body-bytes", "1000"]);
    let reply = answer(raw_upload(&app, 30 << 20, &vec![b' '; 30 << 20]));
    assert!(reply.starts_with("HTTP/1.1 413") && reply.contains("body_too_large"), "{reply}");
    let undeclared = reqwest::blocking::Body::new(std::io::repeat(b' ').take(2000));
    send(app.upload(undeclared)).assert_problem(413, "body_too_large");
}

#[test]
fn a_stalled_upload_holds_its_room_until_it_times_out() {
    let database = Database::sqlite();
    let app = App::start(
        &database,
        &["--max-body-bytes", "8192", "--max-upload-bytes", "8192", "--upload-timeout-seconds", "3"],
    );
    let stalled = raw_upload(&app, 8192, &[b' '; 8000]);
    // Leaves the service time to read it first, or it would be the one refused.
    std::thread::sleep(std::time::Duration::from_millis(500));
    app.post("/v1/jobs", &tiny_request()).assert_problem(429, "busy");
    assert!(answer(stalled).starts_with("HTTP/1.1 408"));
    assert_eq!(app.post("/v1/jobs", &tiny_request()).status, 202);
}

#[test]
fn waiters_are_bounded_and_a_submit_past_the_bound_is_still_stored() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--workers", "0", "--max-waiters", "1"]);
    let id = app.post("/v1/jobs", &tiny_request()).id();
    let stream = app.request(Method::GET, &format!("/v1/jobs/{id}/events")).send().unwrap();
    app.get(&format!("/v1/jobs/{id}?wait=60")).assert_problem(429, "busy");
    assert_eq!(app.post("/v1/jobs?wait=60", &tiny_request()).status, 202);
    drop(stream);
    until(|| app.get(&format!("/v1/jobs/{id}?wait=0.01")).status == 200);
}

#[test]
fn evaluations_are_bounded_and_stop_when_their_caller_leaves() {
    let database = Database::sqlite();
    let app = App::start(&database, &["--max-evaluations", "1"]);
    let count = 50_000;
    let slow =
        json!({"instance": {"means": vec![0; count]}, "variances": vec![1; count], "factor": vec![[0.5]; count]})
            .to_string();
    let quick = || app.post("/v1/evaluate", &json!({"instance": {"means": [0]}, "variances": [1]})).status;
    let mut callers = Vec::new();
    until(|| {
        let mut caller = TcpStream::connect(app.address()).unwrap();
        let head = "POST /v1/evaluate HTTP/1.1\r\nHost: test\r\nContent-Type: application/json";
        write!(caller, "{head}\r\nContent-Length: {}\r\n\r\n{slow}", slow.len()).unwrap();
        callers.push(caller);
        quick() == 429
    });
    drop(callers);
    until(|| quick() == 200);
}

#[test]
fn hostile_bodies_are_refused_within_a_gibibyte() {
    let database = Database::sqlite();
    let app = App::start_after("ulimit -d 1048576", &database.url, &[]);
    let packed = |head: &str, filler: &str, mebibytes: usize| {
        let block = filler.repeat((1 << 20) / filler.len());
        [gzip(head.as_bytes()), gzip(block.as_bytes()).repeat(mebibytes)].concat()
    };
    let zstd_bomb = zstd::encode_all(&vec![b' '; 1 << 20][..], 3).unwrap().repeat(20_000);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                send(app.upload(zstd_bomb.clone()).header("content-encoding", "zstd"))
                    .assert_problem(413, "body_too_large")
            });
        }
    });
    for (body, status, code) in [
        (packed("", " ", 1000), 413, "body_too_large"),
        (packed(r#"{"instance": {"means": ["#, "0,", 250), 413, "instance_too_large"),
        (packed(r#"{"instance": {"names": ["#, r#""","#, 250), 413, "instance_too_large"),
        (packed(r#"{"instance": {"sets": ["#, "[],", 250), 413, "instance_too_large"),
        (packed(r#"{"instance": {"sets": "#, "[", 250), 422, "invalid_field"),
        (packed(r#"{"instance": {"means": ""#, "x", 250), 400, "not_json"),
        ([packed(r#"{"instance": {"means": ""#, "\u{7f}", 250), gzip(b"\"}}")].concat(), 422, "invalid_field"),
        ([packed(r#"{""#, "x", 250), gzip(b"\": 1}")].concat(), 422, "invalid_field"),
    ] {
        send(app.upload(body).header("content-encoding", "gzip")).assert_problem(status, code);
    }
    let logs = [
        gzip(format!("a,b\n1,2\n{}\n", " ".repeat(500_000)).as_bytes()).repeat(4000),
        zstd::encode_all(&[b"a,b\n1,2\n", &b" ".repeat(1 << 19)[..], b"\n"].concat()[..], 3).unwrap().repeat(20_000),
        workbook(&[("many", &"<row/>".repeat(1 << 18), 400)]),
        workbook(&[("long", &"x".repeat(1 << 20), 200)]),
    ];
    for log in logs {
        let request =
            app.request(Method::POST, "/v1/convert?set=a&member=b").header("content-type", "application/octet-stream");
        send(request.body(log)).assert_problem(413, "instance_too_large");
    }
    assert!(answer(raw_upload(&app, 1 << 40, b"")).starts_with("HTTP/1.1 413"));
    assert_eq!(app.post("/v1/jobs?wait=60", &tiny_request()).status, 200);
}
