//! Extractors whose refusals are problem replies.

use std::sync::Arc;

use axum::extract::{FromRequestParts, Path, Query};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Uri, header};
use serde::de::DeserializeOwned;

use super::{ApiError, Code, Service};
use crate::bidlog::BidLogOptions;
use crate::jobs::IdempotencyKey;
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

/// A campaign's name, which is safe in a path, a label and a log.
#[derive(utoipa::IntoParams)]
#[into_params(names("name"), parameter_in = Path)]
pub(super) struct CampaignName(
    /// Up to 100 letters, digits, dots, dashes and underscores, the first of them a letter or a digit.
    #[param(pattern = "^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")]
    pub String,
);

impl CampaignName {
    pub fn parse(name: String) -> Option<Self> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        (is_plain && name.len() <= 100 && name.starts_with(char::is_alphanumeric)).then_some(Self(name))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for CampaignName {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let detail = "a campaign's name is up to 100 ASCII letters, digits, dots, dashes and underscores, and starts with a letter or a digit";
        let name = Path::<String>::from_request_parts(parts, state).await.ok();
        name.and_then(|Path(name)| Self::parse(name)).ok_or_else(|| ApiError::new(Code::InvalidParameter, detail))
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
        let known = key.and_then(|key| service.keys.find(key));
        let refusal = || ApiError::new(Code::Unauthorized, "send a valid API key as Authorization: Bearer KEY");
        match known.ok_or_else(refusal)? {
            key if key.is_read_only && !parts.method.is_safe() => {
                Err(ApiError::new(Code::ReadOnlyKey, "this API key can only read; use one from api_keys"))
            }
            key => Ok(Self(key.tenant.clone())),
        }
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

pub(super) fn idempotency_key(headers: &HeaderMap) -> Result<Option<IdempotencyKey>, ApiError> {
    let Some(key) = headers.get("idempotency-key") else { return Ok(None) };
    let refusal = || ApiError::new(Code::InvalidParameter, "Idempotency-Key must be 1 to 255 ASCII characters");
    key.to_str().ok().and_then(IdempotencyKey::parse).map(Some).ok_or_else(refusal)
}

/// A page's `limit`, which is `usual` if the caller gave none.
pub(super) fn page_size(limit: Option<u32>, usual: u32, most: u32) -> Result<u32, ApiError> {
    let limit = Some(limit.unwrap_or(usual)).filter(|limit| (1..=most).contains(limit));
    limit.ok_or_else(|| ApiError::new(Code::InvalidParameter, format!("limit must be 1 to {most}")))
}
