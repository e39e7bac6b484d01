//! Every statement that changes a job.
//!
//! A claim raises the job's `claims`, and each later write by that worker names the number. So a worker that lost its
//! lease cannot write, and no lock is held while a job is solved.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sqlx::{AnyConnection, Row, query};

use super::read::to_job;
use super::{Dialect, Store, StoreError, in_time};
use crate::jobs::{Job, JobError, Status};
use crate::model::Progress;

const MOST_ATTEMPTS: i64 = 3;

#[derive(Clone, Copy)]
pub(crate) struct QueueLimits {
    pub jobs: u64,
    pub bytes: u64,
}

pub(crate) struct NewJob {
    pub tenant: String,
    /// The caller's key, and a digest of the body.
    pub idempotency: Option<(String, String)>,
    pub request_bytes: usize,
    pub packed: Vec<u8>,
}

#[derive(Debug)]
pub(crate) enum Admission {
    Stored(Job),
    /// The key and the body were seen before.
    Repeated(Job),
    KeyReused,
    QueueFull,
}

/// The right to write to a running job.
#[derive(Clone, Debug)]
pub(in crate::jobs) struct Lease {
    pub id: String,
    claim: i64,
}

pub(in crate::jobs) struct Claim {
    pub lease: Lease,
    pub attempt: i64,
    /// Whether an earlier claim may have saved a best.
    pub is_repeat: bool,
    pub request_bytes: usize,
    /// The packed request, when it is small enough to come with the claim.
    pub small_request: Option<Vec<u8>>,
    pub history: Vec<Progress>,
}

#[derive(Clone)]
pub(in crate::jobs) struct Ending {
    /// `Queued` hands the job back without using up an attempt.
    pub status: Status,
    pub result: Option<Arc<Vec<u8>>>,
    pub error: Option<JobError>,
    pub history: Vec<Progress>,
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::jobs) enum Renewal {
    Held,
    CancelRequested,
    Lost,
}

pub(super) struct Backlog {
    jobs: u64,
    bytes: u64,
    read_at: Instant,
}

impl Backlog {
    /// Whether the count is too old, or the queue too near a limit, to admit `job` without counting again.
    pub fn is_in_doubt(&self, job: &NewJob, limits: QueueLimits) -> bool {
        self.read_at.elapsed() > Duration::from_millis(100)
            || self.jobs + 100 > limits.jobs / 2
            || self.bytes + job.request_bytes as u64 > limits.bytes / 2
    }

    pub async fn read(connection: &mut AnyConnection) -> Result<Self, sqlx::Error> {
        let sql = "SELECT count(*), CAST(coalesce(sum(request_bytes), 0) AS BIGINT) FROM jobs WHERE status = 'queued'";
        let row = query(sql).fetch_one(connection).await?;
        Ok(Self {
            jobs: row.try_get::<i64, _>(0)? as u64,
            bytes: row.try_get::<i64, _>(1)? as u64,
            read_at: Instant::now(),
        })
    }
}

pub(super) async fn submit(
    dialect: Dialect,
    connection: &mut AnyConnection,
    job: &mut NewJob,
    backlog: &mut Backlog,
    limits: QueueLimits,
) -> Result<Admission, sqlx::Error> {
    let (key, digest) = job.idempotency.clone().unzip();
    // An empty queue takes any one body, or a body above the byte limit could never enter.
    let has_room =
        backlog.jobs < limits.jobs && (backlog.jobs == 0 || backlog.bytes + job.request_bytes as u64 <= limits.bytes);
    if has_room {
        let sql = "INSERT INTO jobs (id, tenant, status, created_at, idempotency_key, request_digest, request_bytes)
                   VALUES ($1, $2, 'queued', {now}, $3, $4, $5) ON CONFLICT DO NOTHING RETURNING *";
        let id = uuid::Uuid::now_v7().to_string();
        let insert = query(dialect.sql(sql)).bind(&id).bind(&job.tenant).bind(&key).bind(digest.clone());
        if let Some(row) = insert.bind(job.request_bytes as i64).fetch_all(&mut *connection).await?.pop() {
            let body = std::mem::take(&mut job.packed);
            query("INSERT INTO job_requests (job_id, body) VALUES ($1, $2)")
                .bind(id)
                .bind(body)
                .execute(connection)
                .await?;
            backlog.jobs += 1;
            backlog.bytes += job.request_bytes as u64;
            return Ok(Admission::Stored(to_job(&row)?));
        }
    }
    let earlier = query("SELECT * FROM jobs WHERE tenant = $1 AND idempotency_key = $2").bind(&job.tenant).bind(key);
    Ok(match earlier.fetch_optional(connection).await? {
        Some(row) if row.try_get::<Option<String>, _>("request_digest")? == digest => {
            Admission::Repeated(to_job(&row)?)
        }
        Some(_) => Admission::KeyReused,
        None => Admission::QueueFull,
    })
}

pub(super) async fn claim(
    dialect: Dialect,
    connection: &mut AnyConnection,
    lease: Duration,
) -> Result<Option<Claim>, sqlx::Error> {
    let sql = "UPDATE jobs SET status = 'running', attempts = attempts + 1, claims = claims + 1,
                   started_at = coalesce(started_at, {now}), lease_until = {now} + $1
               WHERE id = (SELECT id FROM jobs WHERE status = 'queued' ORDER BY id LIMIT 1 {skip_locked})
               RETURNING id, claims, attempts, request_bytes, history,
                   (SELECT body FROM job_requests WHERE job_id = jobs.id AND jobs.request_bytes < 16384) AS body";
    let Some(row) = query(dialect.sql(sql)).bind(lease.as_millis() as i64).fetch_all(connection).await?.pop() else {
        return Ok(None);
    };
    let lease = Lease { id: row.try_get("id")?, claim: row.try_get("claims")? };
    Ok(Some(Claim {
        is_repeat: lease.claim > 1,
        lease,
        attempt: row.try_get("attempts")?,
        request_bytes: row.try_get::<i64, _>("request_bytes")? as usize,
        small_request: row.try_get("body")?,
        history: super::read::json_column(&row, "history")?.unwrap_or_default(),
    }))
}

pub(super) async fn finish(
    dialect: Dialect,
    connection: &mut AnyConnection,
    lease: &Lease,
    ending: &Ending,
) -> Result<bool, sqlx::Error> {
    let sql = if ending.status.has_ended() {
        "UPDATE jobs SET status = $3, finished_at = {now}, lease_until = NULL, progress = $4, history = $5, error = $6
         WHERE id = $1 AND claims = $2 AND status = 'running'"
    } else {
        "UPDATE jobs SET status = CASE cancel_requested WHEN 0 THEN $3 ELSE 'cancelled' END,
             finished_at = CASE cancel_requested WHEN 0 THEN NULL ELSE {now} END,
             attempts = attempts - 1, lease_until = NULL, progress = $4, history = $5, error = $6
         WHERE id = $1 AND claims = $2 AND status = 'running'"
    };
    let update = query(dialect.sql(sql)).bind(&lease.id).bind(lease.claim).bind(ending.status.name());
    let update = update
        .bind(ending.history.last().map(to_json))
        .bind(to_json(&ending.history))
        .bind(ending.error.as_ref().map(to_json));
    let is_held = update.execute(&mut *connection).await?.rows_affected() == 1;
    if let Some(result) = ending.result.as_ref().filter(|_| is_held) {
        save_result(connection, lease, result, ending.status.has_ended()).await?;
    }
    Ok(is_held)
}

async fn save_result(
    connection: &mut AnyConnection,
    lease: &Lease,
    packed: &[u8],
    is_final: bool,
) -> Result<(), sqlx::Error> {
    let sql = "INSERT INTO job_results (job_id, is_final, body) VALUES ($1, $2, $3)
               ON CONFLICT (job_id) DO UPDATE SET is_final = excluded.is_final, body = excluded.body";
    query(sql).bind(&lease.id).bind(i64::from(is_final)).bind(packed).execute(connection).await.map(drop)
}

fn to_json(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("the wire types have only string keys")
}

impl Store {
    /// Extends the lease, and stores the progress and, if given, the best so far.
    pub(in crate::jobs) async fn renew(
        &self,
        lease: &Lease,
        duration: Duration,
        history: &[Progress],
        best: Option<&[u8]>,
    ) -> Result<Renewal, StoreError> {
        let sql = "UPDATE jobs SET lease_until = {now} + $3, progress = $4, history = $5
                   WHERE id = $1 AND claims = $2 AND status = 'running' RETURNING cancel_requested";
        in_time(best.map_or(0, <[u8]>::len), async {
            let mut transaction = self.writers.begin().await?;
            let update =
                query(self.dialect.sql(sql)).bind(&lease.id).bind(lease.claim).bind(duration.as_millis() as i64);
            let update = update.bind(history.last().map(to_json)).bind(to_json(&history));
            let Some(row) = update.fetch_all(&mut *transaction).await?.pop() else { return Ok(Renewal::Lost) };
            if let Some(best) = best {
                save_result(&mut transaction, lease, best, false).await?;
            }
            transaction.commit().await?;
            Ok(if row.try_get::<i64, _>(0)? == 0 { Renewal::Held } else { Renewal::CancelRequested })
        })
        .await
    }

    /// Ends a queued job at once, and asks a running one's worker to stop. Returns whether it ended one.
    pub async fn cancel(&self, tenant: &str, id: &str) -> Result<bool, StoreError> {
        let sql = "UPDATE jobs SET cancel_requested = 1,
                       finished_at = CASE status WHEN 'queued' THEN {now} END,
                       status = CASE status WHEN 'queued' THEN 'cancelled' ELSE status END
                   WHERE id = $1 AND tenant = $2 AND status IN ('queued', 'running') RETURNING finished_at";
        let rows = in_time(0, query(self.dialect.sql(sql)).bind(id).bind(tenant).fetch_all(&self.writers)).await?;
        Ok(rows.iter().any(|row| row.try_get::<Option<i64>, _>(0).is_ok_and(|finished| finished.is_some())))
    }

    /// Returns whether there was such a job. Its worker finds the lease gone and stops.
    pub async fn delete(&self, tenant: &str, id: &str) -> Result<bool, StoreError> {
        let delete = query("DELETE FROM jobs WHERE id = $1 AND tenant = $2").bind(id).bind(tenant);
        Ok(in_time(0, delete.execute(&self.writers)).await?.rows_affected() == 1)
    }

    /// Requeues the jobs whose workers went silent, or ends those that were cancelled or have crashed too often.
    pub(in crate::jobs) async fn reap_expired(&self) -> Result<Vec<Job>, StoreError> {
        let sql = "UPDATE jobs SET lease_until = NULL,
                       status = CASE WHEN cancel_requested = 1 THEN 'cancelled' WHEN attempts >= $1 THEN 'failed' ELSE 'queued' END,
                       finished_at = CASE WHEN cancel_requested = 1 OR attempts >= $1 THEN {now} END,
                       error = CASE WHEN cancel_requested = 0 AND attempts >= $1 THEN $2 END
                   WHERE id IN (SELECT id FROM jobs WHERE status = 'running' AND lease_until < {now} {skip_locked})
                   RETURNING *";
        let detail = format!(
            "the worker died or went silent in each of {MOST_ATTEMPTS} attempts; check the service's memory limit"
        );
        let reap =
            query(self.dialect.sql(sql)).bind(MOST_ATTEMPTS).bind(to_json(&JobError::new("too_many_crashes", detail)));
        in_time(0, async { reap.fetch_all(&self.writers).await?.iter().map(to_job).collect() }).await
    }

    /// Forgets some of the jobs that ended more than `age` ago, few enough not to hold up other writers.
    pub(in crate::jobs) async fn forget_ended(&self, age: Duration) -> Result<u64, StoreError> {
        let sql =
            "DELETE FROM jobs WHERE id IN (SELECT id FROM jobs WHERE finished_at < {now} - $1 LIMIT 100 {skip_locked})";
        let delete = query(self.dialect.sql(sql)).bind(age.as_millis() as i64);
        Ok(in_time(0, delete.execute(&self.writers)).await?.rows_affected())
    }
}
