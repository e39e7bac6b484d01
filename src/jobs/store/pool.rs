//! Connections, and transactions with deadlines.
//!
//! A connection is used again only after a commit. sqlx's own pool takes every connection back and pings it without a
//! deadline, so a silent one keeps its place for ever.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, SqliteConnection, raw_sql};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use super::error::StoreError;
use super::rows::{Row, row};
use super::statement::Statement;
use super::target::Target;

const READERS: usize = 5;
const POSTGRES_WRITERS: usize = 4;
/// The time for a transaction that moves next to nothing, and the wait for a free connection.
const PATIENCE: Duration = Duration::from_secs(10);
/// The time for PostgreSQL to answer a `BEGIN`, or a new connection, before it is taken to be silent.
const GREETING_PATIENCE: Duration = Duration::from_secs(4);
/// How long a frozen replica may hold its row locks.
const IDLE_IN_TRANSACTION: Duration = Duration::from_secs(5);
/// The slowest link that deadlines allow for.
const LEAST_BYTES_PER_SECOND: f64 = 128.0 * 1024.0;
/// Older connections are closed, so that a name that now leads elsewhere is followed.
const LIFETIME: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
}

enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

pub(super) struct Pool {
    target: Target,
    access: Access,
    places: Semaphore,
    /// Each with the time at which it was opened.
    idle: Mutex<Vec<(Connection, Instant)>>,
}

/// Dropping it without a commit closes its connection, which rolls it back.
pub(super) struct Transaction<'a> {
    pool: &'a Pool,
    _place: SemaphorePermit<'a>,
    connection: Connection,
    /// `None` for a connection that must not be used again.
    opened_at: Option<Instant>,
    deadline: Instant,
    /// The database's clock at the start, in milliseconds since 1970.
    pub now: i64,
}

row! {
    struct Greeting {
        now: i64,
        is_read_only: bool,
    }
}

impl Pool {
    pub fn new(target: &Target, access: Access) -> Arc<Self> {
        let places = match (access, target) {
            (Access::Read, _) => READERS,
            (Access::Write, Target::Sqlite(_)) => 1,
            (Access::Write, Target::Postgres(_)) => POSTGRES_WRITERS,
        };
        Arc::new(Self { target: target.clone(), access, places: Semaphore::new(places), idle: Mutex::default() })
    }

    /// Starts a transaction that will move about `bytes`.
    pub async fn begin(&self, bytes: usize) -> Result<Transaction<'_>, StoreError> {
        let no_place = || StoreError::passing(format!("no connection came free within {PATIENCE:?}"));
        let place = timeout(PATIENCE, self.places.acquire()).await.ok().and_then(Result::ok).ok_or_else(no_place)?;
        let transfer = Duration::from_secs_f64(bytes as f64 / LEAST_BYTES_PER_SECOND);
        let mut used = self.idle().pop().filter(|(_, opened_at)| opened_at.elapsed() < LIFETIME);
        loop {
            let is_new = used.is_none();
            let (mut connection, opened_at) = match used.take() {
                Some(used) => used,
                None => (self.connect().await?, Instant::now()),
            };
            match self.greet(&mut connection, transfer).await {
                // While no server takes writes, reads still work, each on a new connection.
                Ok(Greeting { now, is_read_only }) if !is_read_only || is_new && self.access == Access::Read => {
                    let (opened_at, deadline) =
                        ((!is_read_only).then_some(opened_at), Instant::now() + PATIENCE + transfer);
                    return Ok(Transaction { pool: self, _place: place, connection, opened_at, deadline, now });
                }
                Ok(_) if is_new => return Err(StoreError::passing("the database is read-only")),
                Err(error) if is_new => return Err(error),
                // Nothing has been done yet, so a new connection may try. The idle ones led the same way.
                _ => self.idle().clear(),
            }
        }
    }

    /// Runs one statement in a transaction of its own.
    pub async fn fetch<R: Row>(&self, bytes: usize, statement: Statement<'_>) -> Result<Vec<R>, StoreError> {
        let mut transaction = self.begin(bytes).await?;
        let rows = transaction.fetch(statement).await?;
        transaction.commit().await.map(|()| rows)
    }

    pub async fn close(&self) {
        self.places.close();
        let idle = std::mem::take(&mut *self.idle());
        for (connection, _) in idle {
            _ = match connection {
                Connection::Sqlite(connection) => connection.close().await,
                Connection::Postgres(connection) => connection.close().await,
            };
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<(Connection, Instant)>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn connect(&self) -> Result<Connection, StoreError> {
        match &self.target {
            Target::Sqlite(options) => {
                until(Instant::now() + PATIENCE, options.connect()).await.map(Connection::Sqlite)
            }
            Target::Postgres(options) => {
                until(Instant::now() + GREETING_PATIENCE, options.connect()).await.map(Connection::Postgres)
            }
        }
    }

    async fn greet(&self, connection: &mut Connection, transfer: Duration) -> Result<Greeting, StoreError> {
        match connection {
            Connection::Sqlite(connection) => {
                // A read is one statement, and so a transaction already.
                if self.access == Access::Write {
                    until(Instant::now() + PATIENCE, raw_sql("BEGIN IMMEDIATE").execute(connection)).await?;
                }
                Ok(Greeting { now: jiff::Timestamp::now().as_millisecond(), is_read_only: false })
            }
            Connection::Postgres(connection) => {
                // PostgreSQL counts the time in which a statement is still arriving as idle.
                let idle_milliseconds = (IDLE_IN_TRANSACTION + transfer).as_millis().min(i32::MAX as u128);
                // Bitmap scans never mark dead index entries, of which a queue makes thousands a second.
                let begin = format!(
                    "BEGIN ISOLATION LEVEL READ COMMITTED;
                     SET LOCAL idle_in_transaction_session_timeout = {idle_milliseconds};
                     SET LOCAL enable_bitmapscan = off;
                     SELECT CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT) AS now,
                         current_setting('transaction_read_only') = 'on' AS is_read_only,
                         CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
                );
                let rows =
                    until(Instant::now() + GREETING_PATIENCE, raw_sql(AssertSqlSafe(begin)).fetch_all(connection))
                        .await?;
                Ok(Greeting::from_row(rows.first().ok_or(sqlx::Error::RowNotFound)?)?)
            }
        }
    }
}

impl Transaction<'_> {
    pub fn is_postgres(&self) -> bool {
        matches!(self.connection, Connection::Postgres(_))
    }

    /// For work that takes as long as the tables are large.
    pub fn allow(&mut self, time: Duration) {
        self.deadline = Instant::now() + time;
    }

    pub async fn fetch<R: Row>(&mut self, statement: Statement<'_>) -> Result<Vec<R>, StoreError> {
        let rows: Result<Vec<R>, sqlx::Error> = match &mut self.connection {
            Connection::Sqlite(connection) => until(self.deadline, statement.for_sqlite().fetch_all(connection))
                .await?
                .iter()
                .map(R::from_row)
                .collect(),
            Connection::Postgres(connection) => until(self.deadline, statement.for_postgres().fetch_all(connection))
                .await?
                .iter()
                .map(R::from_row)
                .collect(),
        };
        Ok(rows?)
    }

    /// Returns the number of rows changed.
    pub async fn execute(&mut self, statement: Statement<'_>) -> Result<u64, StoreError> {
        Ok(match &mut self.connection {
            Connection::Sqlite(connection) => {
                until(self.deadline, statement.for_sqlite().execute(connection)).await?.rows_affected()
            }
            Connection::Postgres(connection) => {
                until(self.deadline, statement.for_postgres().execute(connection)).await?.rows_affected()
            }
        })
    }

    /// Runs statements that have no parameters, in one round trip.
    pub async fn script(&mut self, text: &'static str) -> Result<(), StoreError> {
        match &mut self.connection {
            Connection::Sqlite(connection) => until(self.deadline, raw_sql(text).execute(connection)).await.map(drop),
            Connection::Postgres(connection) => until(self.deadline, raw_sql(text).execute(connection)).await.map(drop),
        }
    }

    pub async fn commit(mut self) -> Result<(), StoreError> {
        if self.is_postgres() || self.pool.access == Access::Write {
            self.script("COMMIT").await?;
        }
        if let Connection::Postgres(connection) = &mut self.connection {
            // Or each connection would keep room for the largest body that it has moved.
            connection.shrink_buffers();
        }
        self.pool.idle().extend(self.opened_at.map(|opened_at| (self.connection, opened_at)));
        Ok(())
    }
}

async fn until<T>(deadline: Instant, work: impl Future<Output = Result<T, sqlx::Error>>) -> Result<T, StoreError> {
    Ok(timeout_at(deadline, work).await.map_err(|_| StoreError::passing("the database did not answer in time"))??)
}
