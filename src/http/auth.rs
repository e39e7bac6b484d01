//! API keys, and the tenant that each stands for.

use anyhow::{bail, ensure};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// What a key stands for. Digests have one length, so comparing them shows nothing of a key's.
pub(super) struct Key {
    pub tenant: String,
    pub is_read_only: bool,
    digest: [u8; 32],
}

#[derive(Default)]
pub(crate) struct Keys(Vec<Key>);

impl Keys {
    /// Reads two lists of `tenant:key,tenant:key`. An error gives an entry's position, never its text.
    pub fn parse(full: &str, read_only: &str) -> anyhow::Result<Self> {
        let mut keys: Vec<Key> = Vec::new();
        for (list, is_read_only, title) in [(full, false, "API keys"), (read_only, true, "read-only API keys")] {
            for (number, entry) in (1..).zip(list.split(',').map(str::trim)).filter(|(_, entry)| !entry.is_empty()) {
                let is_word = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
                let Some((tenant, key)) = entry.split_once(':').filter(|(tenant, key)| is_word(tenant) && is_word(key))
                else {
                    bail!("entry {number} of the {title} is not tenant:key, in ASCII without spaces");
                };
                let digest: [u8; 32] = Sha256::digest(key).into();
                ensure!(keys.iter().all(|other| other.digest != digest), "entry {number} of the {title} repeats a key");
                keys.push(Key { tenant: tenant.to_owned(), is_read_only, digest });
            }
        }
        Ok(Self(keys))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Without keys there is one tenant, with the empty name.
    pub fn tenants(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|key| key.tenant.as_str()).chain(self.is_empty().then_some(""))
    }

    pub(super) fn find(&self, key: &str) -> Option<&Key> {
        let digest: [u8; 32] = Sha256::digest(key).into();
        // Every entry is compared, whichever matches.
        self.0.iter().fold(None, |found, known| if known.digest.ct_eq(&digest).into() { Some(known) } else { found })
    }
}
