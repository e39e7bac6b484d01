//! Typed rows.

use serde::de::DeserializeOwned;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;

use crate::jobs::job::{Job, Status};
use crate::jobs::store::error::StoreError;

/// A row that either engine can give.
pub(in crate::jobs::store) trait Row:
    for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send
{
}

impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send> Row for T {}

/// Declares a row whose fields are read from the columns of the same names, as sqlx's costly derive would.
macro_rules! row {
    ($(#[$meta:meta])* $visibility:vis struct $name:ident { $($(#[$doc:meta])* $access:vis $field:ident: $kind:ty),* $(,)? }) => {
        $(#[$meta])*
        $visibility struct $name { $($(#[$doc])* $access $field: $kind),* }
        row!(@read $name, sqlx::sqlite::SqliteRow, $($field)*);
        row!(@read $name, sqlx::postgres::PgRow, $($field)*);
    };
    (@read $name:ident, $engine:ty, $($field:ident)*) => {
        impl sqlx::FromRow<'_, $engine> for $name {
            fn from_row(row: &$engine) -> Result<Self, sqlx::Error> {
                Ok(Self { $($field: sqlx::Row::try_get(row, stringify!($field))?),* })
            }
        }
    };
}
pub(in crate::jobs::store) use row;

/// The columns of a [`JobRow`], to follow `SELECT` or `RETURNING`.
pub(in crate::jobs::store) const JOB_COLUMNS: &str =
    " id, tenant, status, created_at, started_at, finished_at, attempts, progress, error,
    idempotency_key, request_digest, (SELECT label FROM job_labels WHERE job_id = jobs.id) AS label ";

row! {
    pub(in crate::jobs::store) struct JobRow {
        pub id: String,
        pub tenant: String,
        status: String,
        created_at: i64,
        started_at: Option<i64>,
        finished_at: Option<i64>,
        attempts: i64,
        progress: Option<String>,
        error: Option<String>,
        pub idempotency_key: Option<String>,
        pub request_digest: Option<String>,
        label: Option<String>,
    }
}

impl JobRow {
    pub fn to_job(&self) -> Result<Job, StoreError> {
        let unknown = || StoreError::lasting(format!("unknown job status {}", self.status));
        Ok(Job {
            id: self.id.clone(),
            label: self.label.clone(),
            status: Status::ALL.into_iter().find(|known| known.name() == self.status).ok_or_else(unknown)?,
            created_at: timestamp(self.created_at),
            started_at: self.started_at.map(timestamp),
            finished_at: self.finished_at.map(timestamp),
            attempts: self.attempts,
            progress: from_json(self.progress.as_deref())?,
            error: from_json(self.error.as_deref())?,
            result: None,
        })
    }
}

pub(crate) fn timestamp(milliseconds: i64) -> String {
    jiff::Timestamp::from_millisecond(milliseconds).map(|time| format!("{time:.3}")).unwrap_or_default()
}

pub(in crate::jobs::store) fn from_json<T: DeserializeOwned>(column: Option<&str>) -> Result<Option<T>, StoreError> {
    column.map(serde_json::from_str).transpose().map_err(|error| StoreError::lasting(error.to_string()))
}

pub(in crate::jobs::store) fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("the wire types have only string keys")
}
