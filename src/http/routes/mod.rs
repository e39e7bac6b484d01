//! One file for each group of routes.

pub(super) mod compute;
pub(super) mod events;
pub(super) mod jobs;
pub(super) mod probes;
pub(super) mod submit;

use axum::http::header;
use axum::response::{IntoResponse, Response};

fn json_bytes(json: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, "application/json")], json).into_response()
}

fn to_json(value: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the wire types have only string keys")
}
