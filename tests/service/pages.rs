use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_committed_openapi_document_is_current_and_its_examples_work() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let served = app.get("/openapi.json");
    assert!(
        served.text == include_str!("../../openapi/openapi.json"),
        "run: cargo run -- openapi > openapi/openapi.json"
    );
    for path in ["/v1/jobs", "/v1/evaluate"] {
        let example: &Value =
            &served.json["paths"][path]["post"]["requestBody"]["content"]["application/json"]["example"];
        assert!(app.post(path, example).status < 300, "{path}");
    }
    assert_eq!(app.get("/healthz").json, json!({"status": "ok"}));
}

#[test]
fn the_pages_load_only_their_own_files() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    for path in ["/", "/docs"] {
        let page = app.get(path);
        assert!(page.headers["content-security-policy"].to_str().unwrap().starts_with("default-src"));
        let links = page.text.split(" src=\"").skip(1).chain(page.text.split("stylesheet\" href=\"").skip(1));
        let statuses: Vec<u16> =
            links.map(|rest| app.get(&format!("/{}", rest.split('"').next().unwrap())).status).collect();
        assert!(statuses.len() >= 2 && statuses.iter().all(|&status| status == 200), "{path}: {statuses:?}");
    }
}

#[test]
fn the_crate_the_client_and_the_document_have_one_version() {
    let version = env!("CARGO_PKG_VERSION");
    let document: serde_json::Value = serde_json::from_str(include_str!("../../openapi/openapi.json")).unwrap();
    assert_eq!(document["info"]["version"], version);
    let client = std::fs::read_to_string("clients/python/pyproject.toml").unwrap();
    assert!(client.contains(&format!("\nversion = \"{version}\"")));
}
