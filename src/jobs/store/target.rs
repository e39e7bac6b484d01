//! The database that `--database` names.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection};

use super::disk::Disk;
use super::postgres_url::PostgresUrl;

/// How long SQLite waits for another process's lock, which may be held for a large body.
const LOCK_PATIENCE: Duration = Duration::from_secs(5);
/// A statement over many rows is prepared once for each number of rows.
const CACHED_STATEMENTS: usize = 400;

#[derive(Clone)]
pub(super) enum Target {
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

    /// `VACUUM INTO` reads one snapshot, so unlike SQLite's `.backup` it does not start again after each write.
    pub async fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
        ensure!(!url.starts_with("postgres"), "this command is for SQLite; back PostgreSQL up with pg_dump");
        let (path, copy) = (sqlite_file(url)?.0, std::path::absolute(copy)?);
        ensure!(path.exists(), "there is no database at {}; check --database", path.display());
        ensure!(!copy.exists(), "{} exists already; name a new file", copy.display());
        // Only a whole copy gets the name.
        let partial = format!("{}.partial", copy.to_str().context("the backup's name is not UTF-8")?);
        _ = std::fs::remove_file(&partial);
        let mut connection = SqliteConnectOptions::new()
            .filename(path)
            .pragma("temp_store", "memory")
            .busy_timeout(LOCK_PATIENCE)
            .connect()
            .await?;
        let written = sqlx::query("VACUUM INTO $1").bind(&partial).execute(&mut connection).await;
        connection.close().await?;
        written.with_context(|| format!("cannot write {}", copy.display()))?;
        std::fs::File::options().write(true).open(&partial)?.sync_all()?;
        Ok(std::fs::rename(partial, copy)?)
    }
}

fn is_postgres(url: &str) -> bool {
    matches!(url.split_once(':'), Some(("postgres" | "postgresql", _)))
}

/// Whether the URL has an `sslrootcert`, which must then be the only authority that is trusted.
pub(crate) fn names_its_authority(url: &str) -> bool {
    is_postgres(url) && PostgresUrl::parse(url).is_ok_and(|url| url.names_its_authority())
}

/// The file, and whether it may be created.
fn sqlite_file(url: &str) -> anyhow::Result<(PathBuf, bool)> {
    let Some(rest) = url.strip_prefix("sqlite:") else { bail!("--database must start with sqlite:// or postgres://") };
    let rest = rest.strip_prefix("//").unwrap_or(rest);
    // Releases up to 0.2 took the text for the file's name, and their jobs must stay in reach.
    let verbatim = Path::new(rest.strip_suffix("?mode=rwc").unwrap_or(rest));
    if verbatim.is_file() {
        return Ok((std::path::absolute(verbatim)?, true));
    }
    let ((path, query), mut may_create) = (rest.split_once('?').unwrap_or((rest, "")), true);
    let needs_file = "--database needs a file, as in sqlite://varalloc.db: jobs must outlive the process";
    ensure!(!path.is_empty() && !path.starts_with(":memory:"), needs_file);
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        match (&*name, &*value) {
            ("mode", "rwc" | "rw") => may_create = value == "rwc",
            ("mode", "memory") => bail!("mode=memory is not supported; {needs_file}"),
            ("cache", "private") | ("immutable", "false" | "0") => {}
            _ => bail!("--database: the parameter {name} is not supported as given; SQLite takes mode=rwc or mode=rw"),
        }
    }
    let path = percent_encoding::percent_decode_str(path).decode_utf8().context("--database: the path is not UTF-8")?;
    Ok((std::path::absolute(&*path)?, may_create))
}
