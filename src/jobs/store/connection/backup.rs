//! A copy of a SQLite database that is in use.

use std::path::Path;

use anyhow::{Context, ensure};
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{ConnectOptions, Connection};

use super::sqlite_url::{LOCK_PATIENCE, sqlite_file};

/// `VACUUM INTO` reads one snapshot, so unlike SQLite's `.backup` it does not start again after each write.
pub(crate) async fn back_up(url: &str, copy: &Path) -> anyhow::Result<()> {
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
