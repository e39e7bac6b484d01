//! The database that `--database` names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::postgres::PgConnectOptions;
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection};

/// How long SQLite waits for another process's lock, which may be held for a large body.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
/// A statement over many rows is prepared once for each number of rows.
const CACHED_STATEMENTS: usize = 400;

#[derive(Clone)]
pub(super) enum Target {
    Sqlite(Box<SqliteConnectOptions>),
    Postgres(Box<PgConnectOptions>),
}

impl Target {
    pub fn parse(url: &str) -> anyhow::Result<Self> {
        if matches!(url.split_once(':'), Some(("postgres" | "postgresql", _))) {
            let options: PgConnectOptions = url.parse().context("--database is not a valid URL")?;
            // Poolers refuse this start-up parameter, and no column holds a float.
            return Ok(Self::Postgres(Box::new(options.extra_float_digits(None).disable_statement_logging())));
        }
        let path = sqlite_path(url)?;
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder)
                .with_context(|| format!("cannot create {}; check --database", folder.display()))?;
        }
        let options = SqliteConnectOptions::new()
            .filename(path)
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            .pragma("journal_size_limit", "67108864")
            .busy_timeout(LOCK_PATIENCE)
            .statement_cache_capacity(CACHED_STATEMENTS)
            .disable_statement_logging();
        Ok(Self::Sqlite(Box::new(options)))
    }

    /// `VACUUM INTO` reads one snapshot, so unlike SQLite's `.backup` it does not start again after each write.
    pub async fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
        ensure!(!url.starts_with("postgres"), "this command is for SQLite; back PostgreSQL up with pg_dump");
        let (path, copy) = (sqlite_path(url)?, std::path::absolute(copy)?);
        ensure!(path.exists(), "there is no database at {}; check --database", path.display());
        ensure!(!copy.exists(), "{} exists already; name a new file", copy.display());
        // Only a whole copy gets the name.
        let partial = format!("{}.partial", copy.to_str().context("the backup's name is not UTF-8")?);
        _ = std::fs::remove_file(&partial);
        let mut connection = SqliteConnectOptions::new().filename(path).busy_timeout(LOCK_PATIENCE).connect().await?;
        let written = sqlx::query("VACUUM INTO $1").bind(&partial).execute(&mut connection).await;
        connection.close().await?;
        written.with_context(|| format!("cannot write {}", copy.display()))?;
        std::fs::File::options().write(true).open(&partial)?.sync_all()?;
        Ok(std::fs::rename(partial, copy)?)
    }
}

fn sqlite_path(url: &str) -> anyhow::Result<PathBuf> {
    let Some(rest) = url.strip_prefix("sqlite:") else { bail!("--database must start with sqlite:// or postgres://") };
    let path = rest.strip_prefix("//").unwrap_or(rest);
    if path.is_empty() || path.starts_with(":memory:") {
        bail!("--database needs a file, as in sqlite://varalloc.db: jobs must outlive the process");
    }
    Ok(std::path::absolute(path.strip_suffix("?mode=rwc").unwrap_or(path))?)
}
