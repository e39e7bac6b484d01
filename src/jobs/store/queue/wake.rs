//! Tells other replicas that work has arrived, through PostgreSQL's `NOTIFY`. Whatever it misses, polling finds.

use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgListener, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgConnection, Row, raw_sql};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::connection::postgres_url::PostgresUrl;
use crate::jobs::store::connection::target::Target;
use crate::jobs::store::error::StoreError;

/// A listener is replaced this often, since one that has gone silent looks like an idle queue.
const LISTENER_LIFETIME: Duration = Duration::from_secs(300);
const RETRY: Duration = Duration::from_secs(5);

pub(in crate::jobs::store) async fn announce(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    if transaction.is_postgres() { transaction.script("NOTIFY varalloc_work").await } else { Ok(()) }
}

/// Passes each announcement on to `work_arrived`, for as long as it is polled.
pub(in crate::jobs::store) async fn listen(target: &Target, work_arrived: &Notify) {
    let Target::Postgres(url) = target else { return };
    loop {
        match timeout(LISTENER_LIFETIME, relay(url, work_arrived)).await {
            Ok(Ok(())) => {
                return tracing::info!("the database is behind a pooler, so other replicas' jobs are found by polling");
            }
            Ok(Err(error)) => tracing::debug!(%error, "cannot listen for work"),
            Err(_) => continue,
        }
        sleep(RETRY).await;
    }
}

/// Returns `Ok` only where listening cannot work.
async fn relay(url: &PostgresUrl, work_arrived: &Notify) -> Result<(), sqlx::Error> {
    let (first, options) = url.connect().await?;
    if !keeps_sessions(first, &options).await? {
        return Ok(());
    }
    let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with(options);
    let mut listener = PgListener::connect_with(&pool).await?;
    listener.listen("varalloc_work").await?;
    loop {
        listener.recv().await?;
        work_arrived.notify_one();
    }
}

/// Whether two connections each keep a server process of their own. `LISTEN` would otherwise stay on a shared one.
async fn keeps_sessions(mut first: PgConnection, options: &PgConnectOptions) -> Result<bool, sqlx::Error> {
    async fn process(connection: &mut PgConnection) -> Result<i32, sqlx::Error> {
        raw_sql("SELECT pg_backend_pid()").fetch_one(connection).await?.try_get(0)
    }
    let (mut second, mut seen) = (options.connect().await?, Vec::new());
    for _ in 0..4 {
        seen.push((process(&mut first).await?, process(&mut second).await?));
    }
    first.close().await?;
    second.close().await?;
    Ok(seen.iter().all(|pair| *pair == seen[0] && pair.0 != pair.1))
}
