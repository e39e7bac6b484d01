//! Jobs in SQLite or PostgreSQL, through one set of statements.

mod batch;
mod connect;
mod queue;
mod read;

use std::time::Duration;

use sqlx::AnyPool;
use tokio::sync::mpsc;

pub(crate) use queue::{Admission, NewJob, QueueLimits};
pub(super) use queue::{Claim, Ending, Lease, Renewal};

/// The database did not answer, or refused. The caller may try again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct StoreError(String);

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self(error.to_string())
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Dialect {
    Sqlite,
    Postgres,
}

impl Dialect {
    /// Fills in `{now}`, the database's clock in milliseconds, and `{skip_locked}`.
    fn sql(self, statement: &'static str) -> sqlx::AssertSqlSafe<String> {
        let (now, skip_locked) = match self {
            Self::Sqlite => ("CAST(unixepoch('subsec') * 1000 AS BIGINT)", ""),
            Self::Postgres => {
                ("CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)", "FOR UPDATE SKIP LOCKED")
            }
        };
        sqlx::AssertSqlSafe(statement.replace("{now}", now).replace("{skip_locked}", skip_locked))
    }
}

#[derive(Clone)]
pub(crate) struct Store {
    dialect: Dialect,
    readers: AnyPool,
    /// One connection on SQLite, so that writers queue here instead of spinning on its lock.
    writers: AnyPool,
    batches: mpsc::UnboundedSender<batch::Write>,
}

/// Gives up on a database that has gone silent. Large bodies get longer.
async fn in_time<T>(bytes: usize, work: impl Future<Output = Result<T, sqlx::Error>>) -> Result<T, StoreError> {
    let patience = Duration::from_secs(10 + (bytes >> 21) as u64);
    let outcome = tokio::time::timeout(patience, work).await;
    Ok(outcome.map_err(|_| StoreError(format!("the database did not answer within {patience:?}")))??)
}
