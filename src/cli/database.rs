//! Commands that work on the database, without serving.

use std::path::Path;

use crate::jobs::{QueueLimits, Store};

pub(super) fn migrate(url: &str) -> anyhow::Result<()> {
    block_on(async {
        Store::open(url, QueueLimits { jobs: 0, bytes: 0, stored_bytes: None }).await?.close().await;
        eprintln!("the schema is up to date");
        Ok(())
    })
}

pub(super) fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
    block_on(crate::jobs::back_up(url, copy))
}

fn block_on(work: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(work)
}
