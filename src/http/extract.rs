//! Extractors whose refusals are problem replies.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use axum::http::{Uri, header};
use serde::de::DeserializeOwned;

use super::{ApiError, Code, Service};
use crate::bidlog::BidLogOptions;
use crate::model::excerpt;

pub(super) struct Parameters<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Parameters<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        parse_query(&parts.uri).map(Self)
    }
}

fn parse_query<T: DeserializeOwned>(uri: &Uri) -> Result<T, ApiError> {
    Query::try_from_uri(uri).map(|Query(parameters)| parameters).map_err(|rejection| {
        let text = rejection.body_text();
        let fault = text.split_once(": ").map_or(&*text, |(_, fault)| fault);
        ApiError::new(Code::InvalidParameter, format!("in the query, {}", excerpt(fault, 400)))
    })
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

/// How to read a log. Its lists are parameters given several times, which `Query` alone would refuse.
pub(super) struct LogParameters(pub BidLogOptions);

impl<S: Sync> FromRequestParts<S> for LogParameters {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        const LISTS: [&str; 4] = ["set", "member", "group", "keep"];
        let pairs: Vec<(String, String)> = parse_query(&parts.uri)?;
        let [mut sets, mut members, group, keep] =
            LISTS.map(|list| pairs.iter().filter(move |(name, _)| name == list).map(|(_, value)| value.clone()));
        let is_single = |pair: &&str| !LISTS.contains(&pair.split('=').next().unwrap_or(""));
        let singles: Vec<&str> = parts.uri.query().unwrap_or("").split('&').filter(is_single).collect();
        let single = parse_query(&format!("/?{}", singles.join("&")).parse().map_err(|_| ApiError::internal())?)?;
        let (set, member, group, keep) = (sets.next(), members.next(), group.collect(), keep.collect());
        Ok(Self(BidLogOptions {
            set,
            member,
            more_sets: sets.collect(),
            more_members: members.collect(),
            group,
            keep,
            is_over_http: true,
            ..single
        }))
    }
}
