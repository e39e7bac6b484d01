//! Connections, and transactions with deadlines.
//!
//! A connection is used again only after a commit. sqlx's own pool takes every connection back and pings it without a
//! deadline, so a silent one keeps its place for ever.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sqlx::{AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, SqliteConnection, raw_sql};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, timeout, timeout_at};

use super::abandoned::{Abandoned, ServerTransaction, Unfinished};
use super::disk::Room;
use super::target::Target;
use crate::jobs::store::error::{Cause, StoreError};
use crate::jobs::store::sql::rows::{Row, row};
use crate::jobs::store::sql::statement::{Statement, sql};

/// The wait for another transaction's lock. PostgreSQL gives up before the service does, so that nothing is left waiting.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
/// The same, for a transaction that others wait behind, or that is soon repeated anyway.
const BRIEF_LOCK_PATIENCE: Duration = Duration::from_millis(250);
/// A connection that is idle for this long is closed, since a pooler in session mode has few to lend.
const MOST_IDLE: Duration = Duration::from_secs(5);
/// The time for a transaction that moves next to nothing, and the wait for a free connection.
const PATIENCE: Duration = Duration::from_secs(10);
/// The time for PostgreSQL to answer a `BEGIN`, or a new connection, before it is taken to be silent.
const BEGIN_PATIENCE: Duration = Duration::from_secs(4);
/// How long a frozen replica may hold its row locks.
const IDLE_IN_TRANSACTION: Duration = Duration::from_secs(5);
/// The slowest link that deadlines allow for.
const LEAST_BYTES_PER_SECOND: f64 = 128.0 * 1024.0;
/// Older connections are closed, so that a name that now leads elsewhere is followed.
const LIFETIME: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, PartialEq)]
pub(in crate::jobs::store) enum Access {
    Read,
    Write,
}

enum Connection {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Connection {
    async fn close(self) {
        let goodbye = async {
            match self {
                Self::Sqlite(connection) => connection.close().await,
                Self::Postgres(connection) => connection.close().await,
            }
        };
        _ = timeout(PATIENCE, goodbye).await;
    }
}

pub(in crate::jobs::store) struct Pool {
    target: Target,
    access: Access,
    places: Semaphore,
    /// The longest idle comes first.
    idle: Mutex<Vec<Idle>>,
    abandoned: Abandoned,
}

struct Idle {
    connection: Connection,
    opened_at: Instant,
    since: Instant,
}

/// Dropping it without a commit closes its connection, which rolls it back.
pub(in crate::jobs::store) struct Transaction<'a> {
    pool: &'a Pool,
    // Dropped before the place, so that whoever takes that next finds it abandoned.
    unfinished: Unfinished<'a>,
    _place: SemaphorePermit<'a>,
    connection: Connection,
    /// `None` for a connection that must not be used again.
    opened_at: Option<Instant>,
    deadline: Instant,
    /// The database's clock at the start, in milliseconds since 1970.
    pub now: i64,
}

row! {
    struct Begun {
        now: i64,
        is_read_only: bool,
        process: i64,
        started: i64,
    }
}

impl Pool {
    pub fn new(target: &Target, access: Access, places: usize) -> Arc<Self> {
        let (idle, abandoned) = Default::default();
        Arc::new(Self { target: target.clone(), access, places: Semaphore::new(places), idle, abandoned })
    }

    /// Starts a transaction that will move about `bytes`.
    pub async fn begin(&self, bytes: usize) -> Result<Transaction<'_>, StoreError> {
        self.begin_waiting(bytes, LOCK_PATIENCE).await
    }

    /// The same, but it soon gives up on a lock.
    pub async fn begin_impatiently(&self, bytes: usize) -> Result<Transaction<'_>, StoreError> {
        self.begin_waiting(bytes, BRIEF_LOCK_PATIENCE).await
    }

    async fn begin_waiting(&self, bytes: usize, for_locks: Duration) -> Result<Transaction<'_>, StoreError> {
        let no_place = || StoreError::passing(format!("no connection came free within {PATIENCE:?}"));
        let place = timeout(PATIENCE, self.places.acquire()).await.ok().and_then(Result::ok).ok_or_else(no_place)?;
        let transfer = Duration::from_secs_f64(bytes as f64 / LEAST_BYTES_PER_SECOND);
        let mut used = self.idle().pop().filter(|idle| idle.opened_at.elapsed() < LIFETIME);
        loop {
            let is_new = used.is_none();
            let (mut connection, opened_at) = match used.take() {
                Some(used) => (used.connection, used.opened_at),
                None => (self.connect().await?, Instant::now()),
            };
            match self.send_begin(&mut connection, transfer, for_locks).await {
                // While no server takes writes, reads still work, each on a new connection.
                Ok(Begun { now, is_read_only, process, started })
                    if !is_read_only || is_new && self.access == Access::Read =>
                {
                    let (opened_at, deadline) =
                        ((!is_read_only).then_some(opened_at), Instant::now() + PATIENCE + transfer);
                    let is_remote = matches!(connection, Connection::Postgres(_));
                    let unfinished = self.abandoned.watch(is_remote.then_some(ServerTransaction { process, started }));
                    return Ok(Transaction {
                        pool: self,
                        unfinished,
                        _place: place,
                        connection,
                        opened_at,
                        deadline,
                        now,
                    });
                }
                Ok(_) if is_new => return Err(StoreError::passing("the database is read-only")),
                Err(error) if is_new => return Err(error),
                // Nothing has been done yet, so a new connection may try. The idle ones led the same way.
                _ => self.idle().clear(),
            }
        }
    }

    /// Runs the statement that is made from the database's time. Between tries at a locked row it holds no connection.
    pub async fn fetch_in_turn<'a, R: Row>(
        &self,
        statement: impl Fn(i64) -> Statement<'a>,
    ) -> Result<Vec<R>, StoreError> {
        let started = Instant::now();
        loop {
            let mut transaction = self.begin_impatiently(0).await?;
            match transaction.fetch(statement(transaction.now)).await {
                Ok(rows) => return transaction.commit().await.map(|()| rows),
                Err(error) if error.cause == Cause::Locked && started.elapsed() < LOCK_PATIENCE => drop(transaction),
                Err(error) => return Err(error),
            }
            tokio::time::sleep(BRIEF_LOCK_PATIENCE).await;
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
        for Idle { connection, .. } in idle {
            connection.close().await;
        }
    }

    pub async fn release_idle(&self) {
        let is_unneeded =
            |idle: &mut Idle| matches!(idle.connection, Connection::Postgres(_)) && idle.since.elapsed() > MOST_IDLE;
        let unneeded: Vec<Idle> = self.idle().extract_if(.., is_unneeded).collect();
        for Idle { connection, .. } in unneeded {
            connection.close().await;
        }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Idle>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn connect(&self) -> Result<Connection, StoreError> {
        match &self.target {
            Target::Sqlite(options, disk) => {
                // Opening takes room too, for the log and its index.
                disk.drop_ballast_if_full();
                until(Instant::now() + PATIENCE, options.connect()).await.map(Connection::Sqlite)
            }
            Target::Postgres(url) => {
                let patience = url.connect_timeout.unwrap_or(BEGIN_PATIENCE);
                until(Instant::now() + patience, url.connect())
                    .await
                    .map(|(connection, _)| Connection::Postgres(connection))
            }
        }
    }

    async fn send_begin(
        &self,
        connection: &mut Connection,
        transfer: Duration,
        for_locks: Duration,
    ) -> Result<Begun, StoreError> {
        match connection {
            Connection::Sqlite(connection) => {
                // A read is one statement, and so a transaction already.
                if let (Access::Write, Target::Sqlite(_, disk)) = (self.access, &self.target) {
                    disk.drop_ballast_if_full();
                    until(Instant::now() + PATIENCE, raw_sql("BEGIN IMMEDIATE").execute(connection)).await?;
                }
                Ok(Begun { now: jiff::Timestamp::now().as_millisecond(), is_read_only: false, process: 0, started: 0 })
            }
            Connection::Postgres(connection) => {
                until(Instant::now() + BEGIN_PATIENCE, self.abandoned.end_through(connection)).await?;
                let lock_milliseconds = for_locks.as_millis();
                // PostgreSQL counts the time in which a statement is still arriving as idle.
                let idle_milliseconds = (IDLE_IN_TRANSACTION + transfer).as_millis().min(i32::MAX as u128);
                // Bitmap scans never mark dead index entries, of which a queue makes thousands a second.
                let begin = format!(
                    "BEGIN ISOLATION LEVEL READ COMMITTED;
                     SET LOCAL idle_in_transaction_session_timeout = {idle_milliseconds};
                     SET LOCAL lock_timeout = {lock_milliseconds};
                     SET LOCAL enable_bitmapscan = off;
                     SELECT CAST(extract(epoch FROM clock_timestamp()) * 1000 AS BIGINT) AS now,
                         CAST(pg_backend_pid() AS BIGINT) AS process,
                         CAST(extract(epoch FROM transaction_timestamp()) * 1000000 AS BIGINT) AS started,
                         current_setting('transaction_read_only') = 'on' AS is_read_only,
                         CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
                );
                let rows =
                    until(Instant::now() + BEGIN_PATIENCE, raw_sql(AssertSqlSafe(begin)).fetch_all(connection)).await?;
                Ok(Begun::from_row(rows.first().ok_or(sqlx::Error::RowNotFound)?)?)
            }
        }
    }
}

impl Transaction<'_> {
    pub fn is_postgres(&self) -> bool {
        matches!(self.connection, Connection::Postgres(_))
    }

    /// How much of the `wanted` bytes of bodies may be added. PostgreSQL's disk is its operator's to watch.
    pub async fn room(&mut self, wanted: usize) -> Result<Room, StoreError> {
        match &self.pool.target {
            Target::Sqlite(_, disk) if !disk.is_ample_for(wanted) => {
                let count = sql("SELECT page_count * page_size AS total, freelist_count * page_size AS reusable
                     FROM pragma_page_count(), pragma_page_size(), pragma_freelist_count()");
                Ok(disk.room(self.fetch(count).await?.pop().ok_or(sqlx::Error::RowNotFound)?))
            }
            _ => Ok(Room::AMPLE),
        }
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
        self.unfinished.ended();
        let idle = |opened_at| Idle { connection: self.connection, opened_at, since: Instant::now() };
        self.pool.idle().extend(self.opened_at.map(idle));
        Ok(())
    }
}

async fn until<T>(deadline: Instant, work: impl Future<Output = Result<T, sqlx::Error>>) -> Result<T, StoreError> {
    Ok(timeout_at(deadline, work).await.map_err(|_| StoreError::silent())??)
}
