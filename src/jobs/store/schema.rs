//! Migrations. They are listed in a table of varalloc's own, so that another sqlx application may share the database.

use std::time::{Duration, Instant};

use super::Store;
use super::connection::pool::{Pool, Transaction};
use super::connection::postgres_url::{BAD_CERTIFICATE, HOW_TO_CERTIFY};
use super::connection::target::Target;
use super::error::{Cause, StoreError};
use super::sql::rows::row;
use super::sql::statement::sql;

/// How long a starting service waits for an address where nothing listens, which may be mistyped.
const UNREACHABLE_PATIENCE: Duration = Duration::from_secs(30);
/// A new index reads a whole table. A database that is only busy is waited for as long.
const MIGRATION_PATIENCE: Duration = Duration::from_secs(3600);

macro_rules! migration {
    ($name:literal) => {
        [
            include_str!(concat!("../../../migrations/sqlite/", $name, ".sql")),
            include_str!(concat!("../../../migrations/postgres/", $name, ".sql")),
        ]
    };
}

/// The scripts that lead to format 1, 2 and so on, for SQLite and for PostgreSQL. Never edit a released one.
const MIGRATIONS: [[&str; 2]; 3] =
    [migration!("0001_jobs"), migration!("0002_labels_and_turns"), migration!("0003_campaigns")];

row! {
    struct Count {
        count: i64,
    }
}

row! {
    struct Encoding {
        name: String,
    }
}

pub(super) async fn wait_until_usable(store: &Store) -> anyhow::Result<()> {
    let (mut answered_at, mut last_fault) = (Instant::now(), None);
    let (started, prepare) = (answered_at, async || {
        migrate_if_behind(&store.readers, &store.writers).await?;
        store.count_stored_bytes().await
    });
    loop {
        let Err(error) = prepare().await else { return Ok(()) };
        let may_pass = match error.cause {
            _ if error.message.contains(BAD_CERTIFICATE) => false,
            Cause::Unreachable => answered_at.elapsed() < UNREACHABLE_PATIENCE,
            Cause::NotNow | Cause::Locked => {
                answered_at = Instant::now();
                started.elapsed() < MIGRATION_PATIENCE
            }
            Cause::Refused | Cause::Lasting => false,
        };
        anyhow::ensure!(may_pass, "cannot open the database; {}: {error}", advice(&store.target, &error.message));
        if last_fault.replace(error.message.clone()).is_none_or(|last| last != error.message) {
            tracing::warn!(%error, "waiting for the database");
        }
        tokio::time::sleep(Duration::from_millis(400)).await;
    }
}

fn advice(target: &Target, refusal: &str) -> &'static str {
    let says = |words: &str| matches!(target, Target::Postgres(_)) && refusal.contains(words);
    if says("UnknownIssuer") || says("BadSignature") {
        "sslrootcert must name the authority that signed the server's certificate"
    } else if says(BAD_CERTIFICATE) && !says("expired") && !says("Expired") {
        HOW_TO_CERTIFY
    } else if says("unsupported startup parameter") {
        "take that parameter out of --database, or list it in the pooler's ignore_startup_parameters"
    } else if says("transaction blocks not allowed") {
        "set the pooler's pool_mode to transaction or session"
    } else if says("permission denied for schema") || says("must be owner") {
        "its schema is behind, and this role may not change it, so run `varalloc migrate` as the owner"
    } else if says("permission denied") {
        "grant this role SELECT, INSERT, UPDATE and DELETE on varalloc's tables"
    } else if says("already exists") {
        "another application has a table of this name, so give varalloc a schema of its own"
    } else {
        "check --database"
    }
}

/// A schema that is current, or newer, is only read.
async fn migrate_if_behind(readers: &Pool, writers: &Pool) -> Result<(), StoreError> {
    let mut transaction = readers.begin(0).await?;
    check_encoding(&mut transaction).await?;
    let found = format_version(&mut transaction).await?;
    transaction.commit().await?;
    if found >= MIGRATIONS.len() {
        return Ok(());
    }
    // While a migration waits for a table, every other replica's writes wait behind it.
    let mut transaction = writers.begin_impatiently(0).await?;
    transaction.allow(MIGRATION_PATIENCE);
    if transaction.is_postgres() {
        // Replicas may start together. The number is "varalloc" in ASCII.
        transaction
            .script(
                "SET LOCAL client_min_messages = warning; SET LOCAL statement_timeout = 0;
                 SELECT pg_advisory_xact_lock(8530224948591881059)",
            )
            .await?;
    }
    transaction.script("CREATE TABLE IF NOT EXISTS varalloc_migrations (version BIGINT PRIMARY KEY)").await?;
    let found = format_version(&mut transaction).await?;
    for (version, scripts) in (1..).zip(MIGRATIONS).skip(found) {
        transaction.script(scripts[usize::from(transaction.is_postgres())]).await?;
        transaction.execute(sql("INSERT INTO varalloc_migrations (version) VALUES ($1)").bind(version)).await?;
    }
    transaction.commit().await
}

/// `SQL_ASCII` passes bytes through, and so holds any text.
async fn check_encoding(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    if !transaction.is_postgres() {
        return Ok(());
    }
    match transaction.fetch::<Encoding>(sql("SELECT current_setting('server_encoding') AS name")).await?.pop() {
        Some(Encoding { name }) if name != "UTF8" && name != "SQL_ASCII" => Err(StoreError::lasting(format!(
            "its encoding is {name}, which cannot store every label in UTF-8; create it with ENCODING 'UTF8'"
        ))),
        _ => Ok(()),
    }
}

/// Format 1 kept its version in sqlx's table, and is known by its own tables instead.
async fn format_version(transaction: &mut Transaction<'_>) -> Result<usize, StoreError> {
    let mut version = 0;
    if has_table(transaction, "varalloc_migrations").await? {
        let latest = sql("SELECT coalesce(max(version), 0) AS count FROM varalloc_migrations");
        version = transaction.fetch::<Count>(latest).await?.first().map_or(0, |row| row.count as usize);
    }
    if version == 0 && has_table(transaction, "job_requests").await? && has_table(transaction, "job_results").await? {
        version = 1;
    }
    Ok(version)
}

async fn has_table(transaction: &mut Transaction<'_>, name: &str) -> Result<bool, StoreError> {
    let statement = sql(if transaction.is_postgres() {
        "SELECT count(*) AS count FROM pg_class WHERE relname = $1 AND pg_table_is_visible(oid)"
    } else {
        "SELECT count(*) AS count FROM sqlite_schema WHERE name = $1"
    });
    Ok(transaction.fetch::<Count>(statement.bind(name)).await?.iter().any(|row| row.count > 0))
}
