//! Every statement that only reads.

use super::Store;
use super::error::StoreError;
use super::queue::backlog::{self, Load};
use super::sql::rows::{JOB_COLUMNS, JobRow, from_json, row};
use super::sql::statement::sql;
use crate::jobs::blob::{Part, StoredJson};
use crate::jobs::job::{Job, Status};
use crate::model::Progress;

/// A body up to this size is read without asking for its size first.
const SMALL_BODY: usize = 64 << 10;

/// Which of a tenant's jobs to list.
pub(crate) struct ListFilter<'a> {
    pub status: Option<Status>,
    pub label: Option<&'a str>,
    /// Only ids that end like this.
    pub id_ending: Option<&'a str>,
    /// Only jobs from before this id.
    pub before: Option<&'a str>,
    pub limit: u32,
}

/// A stored body, or its size if that is above what the reader has room for.
pub(crate) enum Found {
    Body(StoredJson),
    Larger(usize),
}

row! {
    struct HistoryRow {
        history: Option<String>,
    }
}

row! {
    struct BodyRow {
        is_final: i64,
        bytes: i64,
        body: Option<Vec<u8>>,
    }
}

impl Store {
    pub async fn job(&self, tenant: &str, id: &str) -> Result<Option<Job>, StoreError> {
        let select = sql("SELECT").then(JOB_COLUMNS).then("FROM jobs WHERE id = $1 AND tenant = $2");
        self.readers.fetch(0, select.bind(id).bind(tenant)).await?.first().map(JobRow::to_job).transpose()
    }

    pub async fn history(&self, tenant: &str, id: &str) -> Result<Option<Vec<Progress>>, StoreError> {
        let select = sql("SELECT history FROM jobs WHERE id = $1 AND tenant = $2").bind(id).bind(tenant);
        let row: Option<HistoryRow> = self.readers.fetch(0, select).await?.pop();
        row.map(|row| from_json(row.history.as_deref()).map(Option::unwrap_or_default)).transpose()
    }

    /// Newest first.
    pub async fn list(&self, tenant: &str, filter: ListFilter<'_>) -> Result<Vec<Job>, StoreError> {
        let ListFilter { status, label, id_ending, before, limit } = filter;
        // A filter that is not given is a test of its null parameter, so that one that is given can use its index.
        let clause = |is_given: bool, test, absent| if is_given { test } else { absent };
        let select = sql("SELECT")
            .then(JOB_COLUMNS)
            .then("FROM jobs WHERE tenant = $1 AND id < $2")
            .then(clause(status.is_some(), " AND status = $3", " AND $3 IS NULL"))
            .then(clause(
                label.is_some(),
                " AND id IN (SELECT job_id FROM job_labels WHERE label = $4)",
                " AND $4 IS NULL",
            ))
            .then(clause(id_ending.is_some(), " AND substr(id, 37 - length($5)) = $5", " AND $5 IS NULL"))
            .then(" ORDER BY id DESC LIMIT $6");
        let select =
            select.bind(tenant).bind(before.unwrap_or("g")).bind(status.map(Status::name)).bind(label).bind(id_ending);
        self.readers.fetch(0, select.bind(i64::from(limit))).await?.iter().map(JobRow::to_job).collect()
    }

    /// Reads a job's `part` if it takes at most `room` bytes, or is small.
    pub async fn body(&self, id: &str, part: Part, room: usize) -> Result<Option<Found>, StoreError> {
        let room = room.max(SMALL_BODY);
        let select =
            sql("SELECT CAST(length(body) AS BIGINT) AS bytes, CASE WHEN length(body) <= $2 THEN body END AS body, ");
        let select = select.then(match part {
            Part::Request => "CAST(1 AS BIGINT) AS is_final FROM job_requests WHERE job_id = $1",
            Part::Start => "CAST(1 AS BIGINT) AS is_final FROM job_starts WHERE job_id = $1",
            Part::Result(_) => "is_final FROM job_results WHERE job_id = $1",
        });
        let row: Option<BodyRow> = self.readers.fetch(room, select.bind(id).bind(room as i64)).await?.pop();
        Ok(row.map(|BodyRow { is_final, bytes, body }| match body {
            Some(packed) => {
                let was_cancelled_idle = part == Part::Result(Status::Cancelled) && is_final == 0;
                Found::Body(StoredJson { packed: packed.into(), was_cancelled_idle })
            }
            None => Found::Larger(bytes as usize),
        }))
    }

    /// Reads a job's `part`, whatever its size.
    pub(in crate::jobs) async fn whole_body(&self, id: &str, part: Part) -> Result<Option<StoredJson>, StoreError> {
        let mut room = 0;
        loop {
            match self.body(id, part, room).await? {
                Some(Found::Larger(bytes)) => room = bytes,
                Some(Found::Body(body)) => return Ok(Some(body)),
                None => return Ok(None),
            }
        }
    }

    /// The database's clock, and each tenant's jobs that have not ended.
    pub async fn loads(&self) -> Result<(i64, Vec<Load>), StoreError> {
        let mut transaction = self.readers.begin(0).await?;
        let (now, loads) = (transaction.now, backlog::count(&mut transaction).await?);
        transaction.commit().await.map(|()| (now, loads))
    }
}
