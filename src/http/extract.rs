//! Extractors whose refusals are problem replies.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::header;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::{ApiError, Code, Service};
use crate::model::excerpt;

pub(super) struct Parameters<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Query::try_from_uri(&parts.uri).map(|Query(parameters)| Self(parameters)).map_err(|rejection| {
            let text = rejection.body_text();
            let fault = text.split_once(": ").map_or(&*text, |(_, fault)| fault);
            ApiError::new(Code::InvalidParameter, format!("in the query, {}", excerpt(fault, 400)))
        })
    }
}

/// A job's id, in the form that the store uses.
pub(super) struct JobId(pub String);

impl JobId {
    pub fn parse(text: &str) -> Option<Self> {
        uuid::Uuid::try_parse(text).ok().map(|id| Self(id.to_string()))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for JobId {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let id = Path::<String>::from_request_parts(parts, state).await.ok();
        id.and_then(|Path(id)| Self::parse(&id)).ok_or_else(ApiError::no_such_job)
    }
}

/// The caller. Without keys, everyone is the tenant with the empty name.
pub(super) struct Tenant(pub String);

impl FromRequestParts<Arc<Service>> for Tenant {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, service: &Arc<Service>) -> Result<Self, ApiError> {
        if service.keys.is_empty() {
            return Ok(Self(String::new()));
        }
        let credentials =
            parts.headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let key = credentials.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, key)| key.trim());
        let tenant = key.and_then(|key| service.keys.tenant_of(key));
        let refusal = || ApiError::new(Code::Unauthorized, "send a valid API key as Authorization: Bearer KEY");
        tenant.map(|tenant| Self(tenant.to_owned())).ok_or_else(refusal)
    }
}
