//! The HTTP service: routes, errors, access and the dashboard.

mod auth;
mod body;
mod error;
mod extract;
mod listener;
mod observe;
mod openapi;
mod origin;
mod pages;
mod reply;
mod routes;
mod service;

use std::sync::Arc;

use axum::http::{HeaderValue, header};
use axum::{Router, middleware};
use tower_http::CompressionLevel;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::compression::CompressionLayer;
use tower_http::set_header::SetResponseHeaderLayer;

pub(crate) use auth::Keys;
pub(crate) use listener::{connection_limit, listen};
pub(crate) use observe::install_metrics;
pub(crate) use openapi::document_json;
pub(crate) use origin::AllowedHosts;
pub(crate) use reply::ReplyRoom;
pub(crate) use service::Service;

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
        .layer(CompressionLayer::new().quality(CompressionLevel::Fastest))
        .layer(SetResponseHeaderLayer::overriding(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")))
        .layer(middleware::from_fn(observe::observe))
        .with_state(Arc::new(service))
}
