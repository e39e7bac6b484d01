//! Stores new jobs, unless their keys are known or there is no room.

use std::sync::atomic::{AtomicU64, Ordering};

use sha2::{Digest, Sha256};

use super::backlog::{Backlog, QueueLimits};
use crate::jobs::idempotency::IdempotencyKey;
use crate::jobs::job::{Job, Status};
use crate::jobs::request_ids::RequestIds;
use crate::jobs::store::connection::disk::Room;
use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::rows::{JOB_COLUMNS, JobRow, row, timestamp};
use crate::jobs::store::sql::statement::sql;

pub(crate) struct NewJob {
    pub id: String,
    pub tenant: String,
    pub label: Option<String>,
    /// The caller's key, and a digest of the body.
    pub idempotency: Option<(IdempotencyKey, String)>,
    pub request_bytes: usize,
    pub packed: Vec<u8>,
    /// The result of the job that the request names as its start.
    pub packed_start: Option<Vec<u8>>,
}

impl NewJob {
    /// A job with a new id and nothing optional. `ids` are those of the HTTP request that queues it.
    pub fn new(tenant: String, request: &[u8], ids: &RequestIds) -> Self {
        let id = uuid::Uuid::now_v7().to_string();
        let packed = ids.pack_request(request);
        Self { id, tenant, label: None, idempotency: None, request_bytes: request.len(), packed, packed_start: None }
    }

    pub(in crate::jobs::store) fn stored_bytes(&self) -> usize {
        self.packed.len() + self.packed_start.as_ref().map_or(0, Vec::len)
    }

    fn key(&self) -> Option<&IdempotencyKey> {
        self.idempotency.as_ref().map(|(key, _)| key)
    }

    fn shares_key_with(&self, other: &Self) -> bool {
        self.tenant == other.tenant && self.key().zip(other.key()).is_some_and(|(a, b)| a.bare() == b.bare())
    }

    fn as_queued(&self, now: i64) -> Job {
        Job {
            id: self.id.clone(),
            label: self.label.clone(),
            status: Status::Queued,
            created_at: timestamp(now),
            started_at: None,
            finished_at: None,
            attempts: 0,
            progress: None,
            error: None,
            result: None,
        }
    }
}

#[derive(Debug)]
pub(crate) enum Admission {
    Stored(Job),
    /// The key and the body were seen before.
    Repeated(Job),
    KeyReused,
    QueueFull,
    StorageFull,
    DiskFull,
}

row! {
    struct Inserted {
        id: String,
    }
}

pub(in crate::jobs::store) async fn admit(
    transaction: &mut Transaction<'_>,
    jobs: &[&NewJob],
    backlog: &mut Backlog,
    (limits, stored_bytes): (QueueLimits, &AtomicU64),
    room: &mut Room,
) -> Result<Vec<Admission>, StoreError> {
    lock_keys(transaction, jobs).await?;
    let mut outcomes: Vec<Option<Admission>> = jobs.iter().map(|_| None).collect();
    answer_known_keys(transaction, jobs, &mut outcomes).await?;

    let mut admitted: Vec<&NewJob> = Vec::new();
    for (job, outcome) in jobs.iter().zip(&mut outcomes).filter(|(_, outcome)| outcome.is_none()) {
        if admitted.iter().any(|earlier| earlier.shares_key_with(job)) {
            continue;
        }
        let bytes = job.stored_bytes() as u64;
        if limits.stored_bytes.is_some_and(|most| stored_bytes.load(Ordering::Relaxed) + bytes > most) {
            *outcome = Some(Admission::StorageFull);
        } else if !room.take_for_request(job.stored_bytes()) {
            *outcome = Some(Admission::DiskFull);
        } else if backlog.has_room(limits, &job.tenant, job.request_bytes) {
            backlog.note_queued(&job.tenant, job.request_bytes);
            stored_bytes.fetch_add(bytes, Ordering::Relaxed);
            admitted.push(job);
        } else {
            *outcome = Some(Admission::QueueFull);
        }
    }
    let stored = insert(transaction, admitted).await?;
    for (job, outcome) in
        jobs.iter().zip(&mut outcomes).filter(|(job, _)| stored.iter().any(|other| other.id == job.id))
    {
        *outcome = Some(Admission::Stored(job.as_queued(transaction.now)));
    }
    // What is left shares its key with a job of this batch, or lost a race with a replica of format 1.
    answer_known_keys(transaction, jobs, &mut outcomes).await?;
    Ok(outcomes.into_iter().map(|outcome| outcome.unwrap_or(Admission::QueueFull)).collect())
}

/// The unique index does not know that two spellings are one key. Locks are taken in order, so replicas cannot deadlock.
async fn lock_keys(transaction: &mut Transaction<'_>, jobs: &[&NewJob]) -> Result<(), StoreError> {
    let lock = |job: &&NewJob| {
        let digest =
            Sha256::new().chain_update(&job.tenant).chain_update(":").chain_update(job.key()?.bare()).finalize();
        Some(i64::from_le_bytes(*digest.first_chunk()?))
    };
    let mut locks: Vec<i64> = jobs.iter().filter_map(lock).collect();
    if transaction.is_postgres() && !locks.is_empty() {
        locks.sort_unstable();
        let locks = locks.into_iter().map(|lock| [lock.into()]);
        transaction
            .execute(sql("SELECT pg_advisory_xact_lock(number) FROM (").values(locks).then(") AS locks (number)"))
            .await?;
    }
    Ok(())
}

pub(in crate::jobs::store) async fn answer_known_keys(
    transaction: &mut Transaction<'_>,
    jobs: &[&NewJob],
    outcomes: &mut [Option<Admission>],
) -> Result<(), StoreError> {
    let mut wanted = Vec::new();
    for (job, _) in jobs.iter().zip(&*outcomes).filter(|(_, outcome)| outcome.is_none()) {
        wanted.extend(
            job.key().into_iter().flat_map(IdempotencyKey::spellings).map(|key| [(&job.tenant).into(), key.into()]),
        );
    }
    if wanted.is_empty() {
        return Ok(());
    }
    let select = sql("WITH wanted (owner, spelling) AS (").values(wanted).then(") SELECT").then(JOB_COLUMNS);
    let select = select.then("FROM wanted CROSS JOIN jobs WHERE tenant = owner AND idempotency_key = spelling");
    let known: Vec<JobRow> = transaction.fetch(select).await?;
    for (job, outcome) in jobs.iter().zip(outcomes).filter(|(_, outcome)| outcome.is_none()) {
        let Some((key, digest)) = &job.idempotency else { continue };
        let stored_as = |spelling| {
            known.iter().find(|row| row.tenant == job.tenant && row.idempotency_key.as_deref() == Some(spelling))
        };
        *outcome = match key.spellings().into_iter().find_map(stored_as) {
            Some(row) if row.request_digest.as_ref() == Some(digest) => Some(Admission::Repeated(row.to_job()?)),
            Some(_) => Some(Admission::KeyReused),
            None => None,
        };
    }
    Ok(())
}

/// Returns the jobs whose keys were still free.
pub(in crate::jobs::store) async fn insert<'a>(
    transaction: &mut Transaction<'_>,
    mut jobs: Vec<&'a NewJob>,
) -> Result<Vec<&'a NewJob>, StoreError> {
    if jobs.is_empty() {
        return Ok(jobs);
    }
    // Replicas of format 1 insert in this order too.
    jobs.sort_by(|a, b| {
        (&a.tenant, a.key().map(IdempotencyKey::as_sent)).cmp(&(&b.tenant, b.key().map(IdempotencyKey::as_sent)))
    });
    let now = transaction.now;
    let insert =
        sql("INSERT INTO jobs (id, tenant, status, created_at, idempotency_key, request_digest, request_bytes)");
    let insert = insert.values(jobs.iter().map(|job| {
        let (key, digest) = job.idempotency.as_ref().map(|(key, digest)| (key.as_sent(), digest.as_str())).unzip();
        let (id, tenant, bytes) = (&job.id, &job.tenant, job.request_bytes as i64);
        [id.into(), tenant.into(), "queued".into(), now.into(), key.into(), digest.into(), bytes.into()]
    }));
    if jobs.iter().any(|job| job.key().is_some()) {
        let inserted: Vec<Inserted> = transaction.fetch(insert.then(" ON CONFLICT DO NOTHING RETURNING id")).await?;
        jobs.retain(|job| inserted.iter().any(|row| row.id == job.id));
    } else {
        transaction.execute(insert).await?;
    }
    let (mut requests, mut labels, mut starts) = (Vec::new(), Vec::new(), Vec::new());
    for job in &jobs {
        requests.push([(&job.id).into(), job.packed[..].into()]);
        labels.extend(job.label.as_ref().map(|label| [(&job.id).into(), label.into()]));
        starts.extend(job.packed_start.as_deref().map(|start| [(&job.id).into(), start.into()]));
    }
    for (insert, rows) in [
        ("INSERT INTO job_requests (job_id, body)", requests),
        ("INSERT INTO job_labels (job_id, label)", labels),
        ("INSERT INTO job_starts (job_id, body)", starts),
    ] {
        if !rows.is_empty() {
            transaction.execute(sql(insert).values(rows)).await?;
        }
    }
    Ok(jobs)
}

/// Stores a job and deletes it again. Its commit needs all that a submit needs: a writable server, rights and disk.
pub(in crate::jobs::store) async fn probe(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    let job = NewJob {
        label: Some(String::new()),
        packed_start: Some(Vec::from(b"{}")),
        ..NewJob::new(String::new(), b"{}", &RequestIds::default())
    };
    insert(transaction, vec![&job]).await?;
    transaction.execute(sql("DELETE FROM jobs WHERE id = $1").bind(&job.id)).await.map(drop)
}
