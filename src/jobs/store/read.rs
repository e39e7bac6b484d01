//! Every statement that only reads.

use std::time::Duration;

use serde::de::DeserializeOwned;
use sqlx::any::AnyRow;
use sqlx::{Row, query, query_scalar};

use super::{Store, StoreError, in_time};
use crate::jobs::blob::{off_thread, unpack, unpacked_size};
use crate::jobs::{Job, Status};
use crate::model::Progress;

/// What a body's read may take, before its size is known.
const ANY_BODY: usize = 100 << 20;

pub(crate) struct QueueFigures {
    pub queued: i64,
    pub queued_bytes: i64,
    pub oldest: Duration,
    pub running: i64,
}

impl Store {
    pub async fn ping(&self) -> Result<(), StoreError> {
        in_time(0, query("SELECT id FROM jobs LIMIT 1").fetch_optional(&self.readers)).await.map(drop)
    }

    pub async fn job(&self, tenant: &str, id: &str) -> Result<Option<Job>, StoreError> {
        let sql = "SELECT id, status, created_at, started_at, finished_at, attempts, progress, error
                   FROM jobs WHERE id = $1 AND tenant = $2";
        in_time(0, async {
            query(sql).bind(id).bind(tenant).fetch_optional(&self.readers).await?.as_ref().map(to_job).transpose()
        })
        .await
    }

    pub async fn history(&self, tenant: &str, id: &str) -> Result<Option<Vec<Progress>>, StoreError> {
        let select = query("SELECT history FROM jobs WHERE id = $1 AND tenant = $2").bind(id).bind(tenant);
        let row = in_time(0, select.fetch_optional(&self.readers)).await?;
        Ok(row.map(|row| json_column(&row, "history").map(Option::unwrap_or_default)).transpose()?)
    }

    /// The tenant's jobs from before the id `before`, newest first.
    pub async fn list(
        &self,
        tenant: &str,
        status: Option<Status>,
        before: Option<&str>,
        limit: u32,
    ) -> Result<Vec<Job>, StoreError> {
        let sql = if status.is_some() {
            "SELECT id, status, created_at, started_at, finished_at, attempts, progress, error
             FROM jobs WHERE tenant = $1 AND id < $2 AND status = $4 ORDER BY id DESC LIMIT $3"
        } else {
            "SELECT id, status, created_at, started_at, finished_at, attempts, progress, error
             FROM jobs WHERE tenant = $1 AND id < $2 ORDER BY id DESC LIMIT $3"
        };
        let mut select = query(sql).bind(tenant).bind(before.unwrap_or("g")).bind(i64::from(limit));
        if let Some(status) = status {
            select = select.bind(status.name());
        }
        in_time(0, async { select.fetch_all(&self.readers).await?.iter().map(to_job).collect() }).await
    }

    /// The JSON of the job's result, or of its best so far.
    pub async fn result(&self, id: &str, status: Status) -> Result<Option<Vec<u8>>, StoreError> {
        let select = query("SELECT is_final, body FROM job_results WHERE job_id = $1").bind(id);
        let Some(row) = in_time(ANY_BODY, select.fetch_optional(&self.readers)).await? else { return Ok(None) };
        let (is_final, packed) = (row.try_get::<i64, _>(0)? != 0, row.try_get::<Vec<u8>, _>(1)?);
        let json = off_thread(unpacked_size(&packed), move || {
            let mut json = unpack(&packed)?;
            // It was cancelled while no worker held it.
            if status == Status::Cancelled && !is_final && !json.is_empty() {
                json.splice(1..1, *br#""termination":"cancelled","#);
            }
            Ok(json)
        });
        json.await.map(Some).map_err(|error| sqlx::Error::Io(error).into())
    }

    pub(in crate::jobs) async fn packed_request(&self, id: &str, bytes: usize) -> Result<Option<Vec<u8>>, StoreError> {
        let select = query_scalar("SELECT body FROM job_requests WHERE job_id = $1").bind(id);
        in_time(bytes, select.fetch_optional(&self.readers)).await
    }

    pub async fn queue_figures(&self) -> Result<QueueFigures, StoreError> {
        let sql =
            "SELECT count(*), CAST(coalesce(sum(request_bytes), 0) AS BIGINT), coalesce({now} - min(created_at), 0),
                       (SELECT count(*) FROM jobs WHERE status = 'running')
                   FROM jobs WHERE status = 'queued'";
        let row = in_time(0, query(self.dialect.sql(sql)).fetch_one(&self.readers)).await?;
        let oldest = Duration::from_millis(row.try_get::<i64, _>(2)?.max(0) as u64);
        Ok(QueueFigures { queued: row.try_get(0)?, queued_bytes: row.try_get(1)?, oldest, running: row.try_get(3)? })
    }
}

pub(super) fn to_job(row: &AnyRow) -> Result<Job, sqlx::Error> {
    let time = |column: &str| -> Result<Option<String>, sqlx::Error> {
        let milliseconds = row.try_get::<Option<i64>, _>(column)?;
        Ok(milliseconds.and_then(|time| jiff::Timestamp::from_millisecond(time).ok()).map(|time| format!("{time:.3}")))
    };
    let status: String = row.try_get("status")?;
    let unknown = || sqlx::Error::Decode(format!("unknown job status {status}").into());
    Ok(Job {
        id: row.try_get("id")?,
        status: Status::ALL.into_iter().find(|known| known.name() == status).ok_or_else(unknown)?,
        created_at: time("created_at")?.unwrap_or_default(),
        started_at: time("started_at")?,
        finished_at: time("finished_at")?,
        attempts: row.try_get("attempts")?,
        progress: json_column(row, "progress")?,
        error: json_column(row, "error")?,
        result: None,
    })
}

pub(super) fn json_column<T: DeserializeOwned>(row: &AnyRow, column: &str) -> Result<Option<T>, sqlx::Error> {
    let json: Option<String> = row.try_get(column)?;
    json.map(|json| serde_json::from_str(&json).map_err(|error| sqlx::Error::Decode(error.into()))).transpose()
}
