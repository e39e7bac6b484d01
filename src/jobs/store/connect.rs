use std::time::{Duration, Instant};

use anyhow::{Context, bail};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::MigrateError;
use sqlx::{AnyPool, Executor};

use super::{Dialect, QueueLimits, Store, batch};

/// How long a starting service waits for a database that is starting too.
const STARTUP_PATIENCE: Duration = Duration::from_secs(30);

impl Store {
    /// Connects, and brings the schema up to date.
    pub async fn open(url: &str, limits: QueueLimits) -> anyhow::Result<Self> {
        sqlx::any::install_default_drivers();
        let (dialect, url) = match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => (Dialect::Postgres, url.to_owned()),
            Some(("sqlite", rest)) => (Dialect::Sqlite, sqlite_url(rest.strip_prefix("//").unwrap_or(rest))?),
            _ => bail!("--database must start with sqlite:// or postgres://"),
        };
        let writers = pool(dialect, &url, if dialect == Dialect::Sqlite { 1 } else { 4 })?;
        migrate(dialect, &writers).await.context("cannot open the database; check --database")?;
        let readers = pool(dialect, &url, 6)?;
        Ok(Self { dialect, readers, batches: batch::spawn(dialect, writers.clone(), limits), writers })
    }

    /// Folds SQLite's log into its file.
    pub async fn close(&self) {
        self.readers.close().await;
        self.writers.close().await;
    }
}

fn sqlite_url(path: &str) -> anyhow::Result<String> {
    if path.is_empty() || path.starts_with(":memory:") {
        bail!("--database needs a file, as in sqlite://varalloc.db: jobs must outlive the process");
    }
    let path = path.strip_suffix("?mode=rwc").unwrap_or(path);
    let path = std::path::absolute(path)?;
    if let Some(folder) = path.parent() {
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot create {}; check --database", folder.display()))?;
    }
    let escape = |byte: u8| {
        if byte.is_ascii_alphanumeric() || byte == b'/' { char::from(byte).into() } else { format!("%{byte:02X}") }
    };
    Ok(format!("sqlite:{}?mode=rwc", path.to_string_lossy().bytes().map(escape).collect::<String>()))
}

fn pool(dialect: Dialect, url: &str, connections: u32) -> anyhow::Result<AnyPool> {
    let (setup, patience) = match dialect {
        // Other writers may be queued behind a large body.
        Dialect::Sqlite => {
            ("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 67108864", 10)
        }
        // A frozen replica must not hold its row locks for ever.
        Dialect::Postgres => ("SET idle_in_transaction_session_timeout = '5s'; SET client_min_messages = warning", 3),
    };
    AnyPoolOptions::new()
        .max_connections(connections)
        .acquire_timeout(Duration::from_secs(patience))
        .test_before_acquire(dialect == Dialect::Postgres)
        .after_connect(move |connection, _| Box::pin(async move { connection.execute(setup).await.map(drop) }))
        .connect_lazy(url)
        .context("--database is not a valid URL")
}

async fn migrate(dialect: Dialect, pool: &AnyPool) -> Result<(), MigrateError> {
    let mut migrator = match dialect {
        Dialect::Sqlite => sqlx::migrate!("migrations/sqlite"),
        Dialect::Postgres => sqlx::migrate!("migrations/postgres"),
    };
    // During a rolling upgrade, an old replica may restart on a newer schema.
    migrator.set_ignore_missing(true);
    let started = Instant::now();
    loop {
        let Err(error) = migrator.run(pool).await else { return Ok(()) };
        let patience = match (&error, dialect) {
            (MigrateError::Execute(sqlx::Error::PoolTimedOut | sqlx::Error::Io(_)), Dialect::Postgres) => {
                STARTUP_PATIENCE
            }
            // SQLite has no migration lock, so a process that started at the same moment may have won.
            (_, Dialect::Sqlite) => Duration::from_secs(1),
            _ => Duration::ZERO,
        };
        if started.elapsed() >= patience {
            return Err(error);
        }
        tracing::warn!(%error, "waiting for the database");
        tokio::time::sleep(Duration::from_millis(400)).await;
    }
}
