//! Jobs in SQLite or PostgreSQL, through one set of statements.
//!
//! Every statement runs inside a transaction that sets up all it needs, so nothing relies on state that lasts for a
//! connection, and a transaction pooler may stand in between.

mod admit;
mod backlog;
mod batch;
mod claim;
mod error;
mod lease;
mod pool;
mod read;
mod rows;
mod schema;
mod statement;
mod target;
mod upkeep;
mod wake;
mod write;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::Context;
use tokio::sync::mpsc;

pub(crate) use admit::{Admission, NewJob};
pub(crate) use backlog::{Load, QueueLimits};
pub(super) use claim::{Claim, Claims, Demand, Isolation};
pub(crate) use error::StoreError;
pub(super) use lease::{Ending, Renewal};
use pool::{Access, Pool};
pub(crate) use read::{Found, ListFilter};
use target::Target;

#[derive(Clone)]
pub(crate) struct Store {
    target: Target,
    readers: Arc<Pool>,
    /// One connection on SQLite, so that writers queue here instead of spinning on its lock.
    writers: Arc<Pool>,
    batches: mpsc::UnboundedSender<batch::Write>,
    limits: QueueLimits,
    /// The latest count, plus what this replica has stored since.
    stored_bytes: Arc<AtomicU64>,
}

impl Store {
    /// Connects, and brings the schema up to date if it is not.
    pub async fn open(url: &str, limits: QueueLimits) -> anyhow::Result<Self> {
        let target = Target::parse(url)?;
        let (readers, writers) = (Pool::new(&target, Access::Read), Pool::new(&target, Access::Write));
        schema::bring_up_to_date(&target, &readers, &writers).await?;
        let stored_bytes = Arc::<AtomicU64>::default();
        let batches = batch::spawn(batch::Committer::new(writers.clone(), limits, stored_bytes.clone()));
        let store = Self { target, readers, writers, batches, limits, stored_bytes };
        store.count_stored_bytes().await.context("cannot count the bytes stored")?;
        Ok(store)
    }

    /// Writes a consistent copy of a SQLite database to the new file `copy`, while a service may be using it.
    pub async fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
        Target::back_up(url, copy).await
    }

    /// Folds SQLite's log into its file.
    pub async fn close(&self) {
        self.readers.close().await;
        self.writers.close().await;
    }
}
