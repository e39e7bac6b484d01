//! The database that `--database` names.

use anyhow::{Context, ensure};
use sqlx::ConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};

use super::disk::Disk;
use super::postgres_url::PostgresUrl;
use super::sqlite_url::{LOCK_PATIENCE, sqlite_file};

/// A statement over many rows is prepared once for each number of rows.
const CACHED_STATEMENTS: usize = 400;

#[derive(Clone)]
pub(in crate::jobs::store) enum Target {
    Sqlite(Box<SqliteConnectOptions>, Disk),
    Postgres(Box<PostgresUrl>),
}

impl Target {
    pub fn parse(url: &str) -> anyhow::Result<Self> {
        if is_postgres(url) {
            return Ok(Self::Postgres(Box::new(PostgresUrl::parse(url)?)));
        }
        let (path, may_create) = sqlite_file(url)?;
        ensure!(may_create || path.exists(), "there is no database at {}, and --database has mode=rw", path.display());
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot create {}; check --database", folder.display()))?;
        }
        let disk = Disk::under(&path);
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(may_create)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .pragma("journal_size_limit", "67108864")
            .pragma("wal_autocheckpoint", disk.log_pages().to_string())
            // A read-only container may have no temporary folder.
            .pragma("temp_store", "memory")
            .busy_timeout(LOCK_PATIENCE)
            .statement_cache_capacity(CACHED_STATEMENTS)
            .disable_statement_logging();
        Ok(Self::Sqlite(Box::new(options), disk))
    }
}

fn is_postgres(url: &str) -> bool {
    matches!(url.split_once(':'), Some(("postgres" | "postgresql", _)))
}

/// The variables that must be set, or unset, for the URL to mean what it does to libpq.
pub(crate) fn environment_for(url: &str) -> Vec<(&'static str, Option<&'static str>)> {
    is_postgres(url).then(|| PostgresUrl::parse(url).ok()).flatten().map_or_else(Vec::new, |url| url.environment())
}
