//! API keys, and the tenant that each stands for.

use std::sync::Arc;

use anyhow::{bail, ensure};
use axum::extract::FromRequestParts;
use axum::http::header;
use axum::http::request::Parts;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::{ApiError, Code, Service};

/// Tenants, each with a digest of its key. Digests have one length, so comparing them shows nothing of the key's.
#[derive(Default)]
pub(crate) struct Keys(Vec<(String, [u8; 32])>);

impl Keys {
    /// Reads `tenant:key,tenant:key`. An error gives an entry's position, never its text.
    pub fn parse(list: &str) -> anyhow::Result<Self> {
        let mut keys = Vec::new();
        for (index, entry) in list.split(',').map(str::trim).enumerate().filter(|(_, entry)| !entry.is_empty()) {
            let is_word = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
            let Some((tenant, key)) = entry.split_once(':').filter(|(tenant, key)| is_word(tenant) && is_word(key))
            else {
                bail!("entry {} of the API keys is not tenant:key, in ASCII without spaces", index + 1);
            };
            let digest: [u8; 32] = Sha256::digest(key).into();
            ensure!(
                keys.iter().all(|(_, other)| *other != digest),
                "entry {} of the API keys repeats a key",
                index + 1
            );
            keys.push((tenant.to_owned(), digest));
        }
        Ok(Self(keys))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn tenant_of(&self, key: &str) -> Option<&str> {
        let digest: [u8; 32] = Sha256::digest(key).into();
        // Every entry is compared, whichever matches.
        self.0
            .iter()
            .fold(None, |found, (tenant, known)| if known.ct_eq(&digest).into() { Some(tenant) } else { found })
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
