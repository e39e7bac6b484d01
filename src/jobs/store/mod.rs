//! Jobs in SQLite or PostgreSQL, through one set of statements.
//!
//! Every statement runs inside a transaction that sets up all it needs, so nothing relies on state that lasts for a
//! connection, and a transaction pooler may stand in between.

pub(super) mod campaigns;
mod connection;
mod error;
mod queue;
mod read;
mod retention;
mod schema;
mod sql;
mod upkeep;
mod write;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use tokio::sync::mpsc;

pub(crate) use connection::backup::back_up;
use connection::pool::{Access, Pool};
use connection::target::Target;
pub(crate) use connection::target::environment_for;
pub(crate) use error::StoreError;
pub(crate) use queue::admit::{Admission, NewJob};
pub(crate) use queue::backlog::{Load, QueueLimits};
pub(super) use queue::claim::{Claim, Claims, Demand, Isolation};
pub(crate) use queue::lease::Lease;
pub(super) use queue::lease::{Ending, Renewal};
use queue::{batch, commit, shared_commit};
pub(crate) use read::{Found, ListFilter};
pub(super) use retention::Sweep;
pub(crate) use sql::rows::timestamp;

/// With the shared commit's own and the listener's, a replica has ten connections to PostgreSQL.
const READERS: usize = 5;
const POSTGRES_WRITERS: usize = 3;

#[derive(Clone)]
pub(crate) struct Store {
    target: Target,
    readers: Arc<Pool>,
    /// One connection on SQLite, so that writers queue here instead of spinning on its lock.
    writers: Arc<Pool>,
    /// On PostgreSQL the shared commit has a connection of its own, which no waiting write can take from it.
    shared: Arc<Pool>,
    batches: mpsc::UnboundedSender<batch::Write>,
    limits: QueueLimits,
    /// The latest count, plus what this replica has stored since.
    stored_bytes: Arc<AtomicU64>,
}

impl Store {
    /// Connects, and brings the schema up to date if it is not.
    pub async fn open(url: &str, limits: QueueLimits) -> anyhow::Result<Self> {
        let target = Target::parse(url)?;
        let pool = |access, places| Pool::new(&target, access, places);
        let (readers, shared) = (pool(Access::Read, READERS), pool(Access::Write, 1));
        let writers = match target {
            Target::Sqlite(..) => shared.clone(),
            Target::Postgres(_) => pool(Access::Write, POSTGRES_WRITERS),
        };
        let stored_bytes = Arc::<AtomicU64>::default();
        let batches =
            shared_commit::spawn(commit::Committer::new(shared.clone(), limits, stored_bytes.clone()), writers.clone());
        let store = Self { target, readers, writers, shared, batches, limits, stored_bytes };
        schema::wait_until_usable(&store).await?;
        Ok(store)
    }

    /// Folds SQLite's log into its file.
    pub async fn close(&self) {
        self.readers.close().await;
        self.writers.close().await;
        self.shared.close().await;
    }

    /// Gives idle connections back, and sets disk space aside.
    pub(super) async fn tend(&self) {
        match self.target.clone() {
            Target::Sqlite(_, disk) => _ = tokio::task::spawn_blocking(move || disk.restore_ballast()).await,
            Target::Postgres(_) => {
                _ = tokio::join!(self.readers.release_idle(), self.writers.release_idle(), self.shared.release_idle())
            }
        }
    }
}
