//! Path and query extractors whose refusals are problem replies.

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use serde::de::DeserializeOwned;

use super::{ApiError, Code};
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
