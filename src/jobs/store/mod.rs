//! Jobs in SQLite or PostgreSQL, through one set of statements.
//!
//! Every statement runs inside a transaction that sets up all it needs, so nothing relies on state that lasts for a
//! connection, and a transaction pooler may stand in between.

mod admit;
mod backlog;
mod batch;
mod claim;
mod lease;
mod pool;
mod read;
mod rows;
mod schema;
mod statement;
mod target;
mod upkeep;
mod wake;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::Context;
use tokio::sync::mpsc;

pub(crate) use admit::{Admission, NewJob};
pub(crate) use backlog::{Load, QueueLimits};
pub(super) use claim::{Claim, Claims, Demand, Isolation};
pub(super) use lease::{Ending, Lease, Renewal};
use pool::{Access, Pool};
pub(crate) use read::{Found, ListFilter};
use target::Target;

/// The database did not answer, or refused. The caller may try again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct StoreError {
    message: String,
    /// Whether the database may only be starting, or out of reach for a moment.
    is_passing: bool,
}

impl StoreError {
    fn passing(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_passing: true }
    }

    fn lasting(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_passing: false }
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        // PostgreSQL's "cannot connect now" and "too many connections", and SQLite's kinds of "busy".
        let is_passing = match &error {
            sqlx::Error::Database(refusal) => {
                matches!(refusal.code().as_deref(), Some("57P03" | "53300" | "5" | "261" | "517"))
            }
            other => matches!(other, sqlx::Error::Io(_)),
        };
        Self { message: error.to_string(), is_passing }
    }
}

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
