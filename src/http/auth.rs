//! API keys, and the tenant that each stands for.

use anyhow::{bail, ensure};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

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

    /// Without keys there is one tenant, with the empty name.
    pub fn tenants(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(tenant, _)| tenant.as_str()).chain(self.is_empty().then_some(""))
    }

    pub(super) fn tenant_of(&self, key: &str) -> Option<&str> {
        let digest: [u8; 32] = Sha256::digest(key).into();
        // Every entry is compared, whichever matches.
        self.0
            .iter()
            .fold(None, |found, (tenant, known)| if known.ct_eq(&digest).into() { Some(tenant) } else { found })
    }
}
