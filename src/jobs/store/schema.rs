//! Migrations. They are listed in a table of varalloc's own, so that another sqlx application may share the database.

use std::time::{Duration, Instant};

use super::error::StoreError;
use super::pool::{Pool, Transaction};
use super::rows::row;
use super::statement::sql;
use super::target::Target;

/// How long a starting service waits for a database that is starting too.
const STARTUP_PATIENCE: Duration = Duration::from_secs(30);
/// A new index reads a whole table.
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
const MIGRATIONS: [[&str; 2]; 2] = [migration!("0001_jobs"), migration!("0002_labels_and_turns")];

row! {
    struct Count {
        count: i64,
    }
}

pub(super) async fn bring_up_to_date(target: &Target, readers: &Pool, writers: &Pool) -> anyhow::Result<()> {
    let started = Instant::now();
    loop {
        let Err(error) = migrate_if_behind(readers, writers).await else { return Ok(()) };
        if !error.is_passing || started.elapsed() >= STARTUP_PATIENCE {
            anyhow::bail!("cannot open the database; {}: {error}", advice(target, &error.message));
        }
        tracing::warn!(%error, "waiting for the database");
        tokio::time::sleep(Duration::from_millis(400)).await;
    }
}

fn advice(target: &Target, refusal: &str) -> &'static str {
    let says = |words: &str| matches!(target, Target::Postgres(_)) && refusal.contains(words);
    if says("unsupported startup parameter") {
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
    let found = format_version(&mut transaction).await?;
    transaction.commit().await?;
    if found >= MIGRATIONS.len() {
        return Ok(());
    }
    let mut transaction = writers.begin(0).await?;
    transaction.allow(MIGRATION_PATIENCE);
    if transaction.is_postgres() {
        // Replicas may start together. The number is "varalloc" in ASCII.
        transaction
            .script("SET LOCAL client_min_messages = warning; SELECT pg_advisory_xact_lock(8530224948591881059)")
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
