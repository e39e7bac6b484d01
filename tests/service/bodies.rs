use std::io::Read;

use reqwest::Method;
use serde_json::json;

use crate::support::*;

#[test]
fn every_refusal_is_a_problem_reply() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    send(app.upload("{")).assert_problem(400, "not_json");
    send(app.upload("")).assert_problem(400, "not_json");
    send(app.upload("{}").header("content-encoding", "gzip")).assert_problem(400, "broken_body");
    send(app.upload("{}").header("content-encoding", "br")).assert_problem(415, "unsupported_media_type");
    send(app.request(Method::POST, "/v1/jobs").body("{}")).assert_problem(415, "unsupported_media_type");
    for path in ["/nowhere", "/v1/jobs/%00", "/v1/jobs/%FF/result", "/docs/index.html"] {
        app.get(path).assert_problem(404, "not_found");
    }
    let wrong_method = send(app.request(Method::PUT, "/v1/jobs"));
    wrong_method.assert_problem(405, "method_not_allowed");
    assert!(wrong_method.headers["allow"].to_str().unwrap().contains("POST"));
    for (query, name) in [("wait=61", "wait"), ("wait=nan", "wait"), ("wait=soon", "wait"), ("wiat=1", "wiat")] {
        let reply = app.post(&format!("/v1/jobs?{query}"), &tiny_request());
        reply.assert_problem(422, "invalid_parameter");
        assert!(reply.text.contains(name), "{}", reply.text);
    }
    let invalid = app.post("/v1/jobs", &json!({"instance": {"means": [0, 0], "sets": [[0], [1, 2]]}}));
    invalid.assert_problem(422, "invalid_field");
    assert_eq!(invalid.json["pointer"], "/instance/sets/1/1");
    let too_long = app.post("/v1/evaluate", &json!({"instance": {"means": [0]}, "variances": [1], "factor": [[2]]}));
    assert_eq!(too_long.json["pointer"], "/factor/0");
    assert_eq!(app.get("/v1/jobs").json["jobs"], json!([]));
}

#[test]
fn large_marked_and_compressed_bodies_solve_alike() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let text = json!({"instance": {"means": [0, 0.5], "names": ["é", "😀"]}}).to_string();
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let results = [
        app.upload(text.clone()),
        app.upload(format!("{text}{}", " ".repeat(3 << 20))),
        app.upload(format!("\u{feff}{text}")),
        app.upload(utf16),
        app.upload(gzip(text.as_bytes())).header("content-encoding", "gzip"),
        app.upload(zstd::encode_all(text.as_bytes(), 3).unwrap()).header("content-encoding", "zstd"),
    ]
    .map(|request| {
        let result = app.ended(&send(request).id())["result"].take();
        (result["names"].clone(), result["objective"].clone())
    });
    assert_eq!(results[0].0, json!(["é", "😀"]));
    assert!(results.iter().all(|result| *result == results[0]));
}

#[test]
fn replies_are_compressed_on_request() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let plain = app.get("/openapi.json").text;
    let fetch =
        |encoding| app.request(Method::GET, "/openapi.json").header("accept-encoding", encoding).send().unwrap();
    assert_eq!(zstd::decode_all(fetch("zstd")).unwrap(), plain.as_bytes());
    let mut unzipped = String::new();
    flate2::read::GzDecoder::new(fetch("gzip")).read_to_string(&mut unzipped).unwrap();
    assert_eq!(unzipped, plain);
}
