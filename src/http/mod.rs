//! The HTTP service: routes, errors, access and the dashboard.

mod auth;
mod body;
mod error;
mod extract;
mod listener;
mod negotiate;
mod observe;
mod openapi;
mod origin;
mod pages;
mod reply;
mod routes;
mod service;
mod starting;
mod trace_headers;

use std::sync::Arc;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::Response;
use axum::{Router, middleware};
use tower_http::CompressionLevel;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::CompressionLayer;
use tower_http::set_header::SetResponseHeaderLayer;

pub(crate) use auth::Keys;
pub(crate) use listener::{Connections, connection_limit, listen};
pub(crate) use observe::install_metrics;
pub(crate) use openapi::document_json;
pub(crate) use origin::AllowedHosts;
pub(crate) use reply::ReplyRoom;
pub(crate) use service::Service;
pub(crate) use starting::Routes;

use error::{ApiError, Code};

pub(crate) fn router(service: Service, hosts: AllowedHosts) -> Router {
    let (api, _) = openapi::router().split_for_parts();
    let panicked = |_| axum::response::IntoResponse::into_response(ApiError::internal());
    api.merge(pages::router())
        .fallback(async || ApiError::new(Code::NotFound, "there is no such route; /docs lists them"))
        .method_not_allowed_fallback(async || {
            ApiError::new(Code::MethodNotAllowed, "use a method from the Allow header")
        })
        .layer(middleware::from_fn_with_state(Arc::new(hosts), origin::guard))
        .layer(CatchPanicLayer::custom(panicked))
        .layer(middleware::map_response(note_status))
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .layer(middleware::map_response(restore_status))
        .layer(SetResponseHeaderLayer::overriding(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")))
        .layer(middleware::from_fn(observe::observe))
        .with_state(Arc::new(service))
}

async fn note_status(mut response: Response) -> Response {
    let status = response.status();
    response.extensions_mut().insert(status);
    response
}

/// Compression turns a reply into 406 if it has no encoding that the caller accepts, after the job was stored.
async fn restore_status(mut response: Response) -> Response {
    *response.status_mut() = response.extensions_mut().remove::<StatusCode>().unwrap_or(response.status());
    response
}
