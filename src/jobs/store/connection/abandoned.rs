//! Ends the PostgreSQL transactions that this replica has given up on.
//!
//! Closing a connection does not stop a statement or a commit that waits, so each would keep its server process.

use std::sync::{Mutex, MutexGuard, PoisonError};

use sqlx::{AssertSqlSafe, PgConnection, raw_sql};

/// More could gather only if none of them can be ended.
const MOST_REMEMBERED: usize = 64;

/// Behind a pooler a process serves others too, so a transaction is also known by its start, in microseconds.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::jobs::store) struct ServerTransaction {
    pub process: i64,
    pub started: i64,
}

#[derive(Default)]
pub(in crate::jobs::store) struct Abandoned(Mutex<Vec<ServerTransaction>>);

impl Abandoned {
    fn list(&self) -> MutexGuard<'_, Vec<ServerTransaction>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn watch(&self, transaction: Option<ServerTransaction>) -> Unfinished<'_> {
        Unfinished { abandoned: self, transaction }
    }

    /// Fails only if the connection does. A role may lack the right, and then the lock timeout must do.
    pub async fn end_through(&self, connection: &mut PgConnection) -> Result<(), sqlx::Error> {
        let taken = self.list().clone();
        if taken.is_empty() {
            return Ok(());
        }
        let rows: Vec<String> =
            taken.iter().map(|given_up| format!("({}, {})", given_up.process, given_up.started)).collect();
        let end = format!(
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = session_user
             AND (pid, CAST(extract(epoch FROM xact_start) * 1000000 AS BIGINT)) IN ({})",
            rows.join(", ")
        );
        match raw_sql(AssertSqlSafe(end)).execute(connection).await {
            Ok(_) | Err(sqlx::Error::Database(_)) => self.list().retain(|given_up| !taken.contains(given_up)),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// Counts its transaction as abandoned when it is dropped, unless that has ended.
pub(in crate::jobs::store) struct Unfinished<'a> {
    abandoned: &'a Abandoned,
    transaction: Option<ServerTransaction>,
}

impl Unfinished<'_> {
    pub fn ended(&mut self) {
        self.transaction = None;
    }
}

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        if let Some(transaction) = self.transaction {
            let mut list = self.abandoned.list();
            list.insert(0, transaction);
            list.truncate(MOST_REMEMBERED);
        }
    }
}
