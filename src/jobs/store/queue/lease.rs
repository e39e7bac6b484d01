//! What a worker writes under its lease.
//!
//! A claim raises the job's `claims`, and each later write by that worker names the number. So a worker that lost its
//! lease cannot write, and no lock is held while a job is solved.

use axum::body::Bytes;

use crate::jobs::job::{Job, JobError, Status};
use crate::jobs::store::connection::disk::Room;
use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::{Cause, StoreError};
use crate::jobs::store::sql::rows::{JOB_COLUMNS, JobRow, row, to_json};
use crate::jobs::store::sql::statement::{Parameter, sql};
use crate::model::Progress;

pub(in crate::jobs::store) const MOST_ATTEMPTS: i64 = 3;

/// The right to write to a running job.
#[derive(Clone, Debug)]
pub(crate) struct Lease {
    pub id: String,
    pub tenant: String,
    pub(in crate::jobs::store) claim: i64,
}

#[derive(Clone)]
pub(in crate::jobs) struct Ending {
    /// `Queued` hands the job back without using up an attempt.
    pub status: Status,
    pub result: Option<Bytes>,
    pub error: Option<JobError>,
    pub history: Vec<Progress>,
}

impl Ending {
    pub(in crate::jobs::store) fn bytes(&self) -> usize {
        self.result.as_ref().map_or(0, Bytes::len)
    }
}

row! {
    struct Running {
        id: String,
        claims: i64,
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::jobs) enum Renewal {
    Held,
    CancelRequested,
    Lost,
}

/// Ends each job or hands it back. Gives the job as it then stands, or `None` if its lease is no longer the latest.
///
/// An ending whose result has no room, or whose row is locked, fails alone.
pub(in crate::jobs::store) async fn finish(
    transaction: &mut Transaction<'_>,
    endings: &[&(Lease, Ending)],
    mut room: Room,
) -> Result<Vec<Result<Option<Job>, StoreError>>, StoreError> {
    let fits: Vec<bool> =
        endings.iter().map(|(_, ending)| ending.result.is_none() || room.take_for_result(ending.bytes())).collect();
    let fitting: Vec<_> = endings.iter().zip(&fits).filter_map(|(ending, fits)| fits.then_some(*ending)).collect();
    let stored = if fitting.is_empty() { Vec::new() } else { store_endings(transaction, &fitting).await? };
    let mut passed_over: Vec<Running> = Vec::new();
    if stored.iter().any(Option::is_none) {
        let ids = fitting.iter().map(|(lease, _)| [(&lease.id).into()]);
        let running = sql("SELECT id, claims FROM jobs WHERE status = 'running' AND id IN (").values(ids).then(")");
        passed_over = transaction.fetch(running).await?;
    }
    let mut stored = stored.into_iter();
    let outcome = |((lease, _), fits): (&&(Lease, Ending), bool)| match fits.then(|| stored.next().flatten()) {
        None => Err(StoreError::disk_full()),
        Some(None) if passed_over.iter().any(|job| job.id == lease.id && job.claims == lease.claim) => {
            Err(StoreError::new(Cause::Locked, "another transaction has locked the job's row"))
        }
        Some(job) => Ok(job),
    };
    Ok(endings.iter().zip(fits).map(outcome).collect())
}

async fn store_endings(
    transaction: &mut Transaction<'_>,
    endings: &[&(Lease, Ending)],
) -> Result<Vec<Option<Job>>, StoreError> {
    let texts = |Ending { history, error, .. }: &Ending| {
        [history.last().map(to_json), Some(to_json(history)), error.as_ref().map(to_json)]
    };
    let texts: Vec<[Option<String>; 3]> = endings.iter().map(|(_, ending)| texts(ending)).collect();
    let mut rows: Vec<[Parameter; 6]> = Vec::new();
    for ((lease, ending), texts) in endings.iter().zip(&texts) {
        let [progress, history, error] = texts.each_ref().map(|text| text.as_deref().into());
        rows.push([(&lease.id).into(), lease.claim.into(), ending.status.name().into(), progress, history, error]);
    }
    let update = sql("WITH ended (job, claim, outcome, last_progress, whole_history, failure) AS (")
        .bind(transaction.now)
        .values(rows);
    let update =
        update.then("), free AS MATERIALIZED (SELECT id FROM jobs WHERE id IN (SELECT job FROM ended)").skip_locked();
    let update = update.then(
        ") UPDATE jobs SET status = CASE WHEN outcome = 'queued' AND cancel_requested = 1 THEN 'cancelled' ELSE outcome END,
             finished_at = CASE WHEN outcome <> 'queued' OR cancel_requested = 1 THEN $1 END,
             attempts = CASE outcome WHEN 'queued' THEN attempts - 1 ELSE attempts END,
             started_at = CASE WHEN outcome <> 'queued' OR last_progress IS NOT NULL THEN started_at END,
             lease_until = NULL, progress = last_progress, history = whole_history, error = failure
         FROM ended WHERE id = job AND id IN (SELECT id FROM free) AND claims = claim AND status = 'running' RETURNING",
    );
    let held: Vec<JobRow> = transaction.fetch(update.then(JOB_COLUMNS)).await?;
    let (mut jobs, mut results) = (Vec::new(), Vec::new());
    for (lease, ending) in endings {
        // Of two claims of one job in a batch, only the later can hold.
        let is_latest = endings.iter().all(|(other, _)| other.id != lease.id || other.claim <= lease.claim);
        let row = held.iter().find(|row| row.id == lease.id && is_latest);
        let result = row.and(ending.result.as_deref());
        results.extend(
            result.map(|packed| [(&lease.id).into(), i64::from(ending.status.has_ended()).into(), packed.into()]),
        );
        jobs.push(row.map(JobRow::to_job).transpose()?);
    }
    save_results(transaction, results).await.map(|()| jobs)
}

/// Each row has a job's id, whether the result is final, and its body.
pub(in crate::jobs::store) async fn save_results(
    transaction: &mut Transaction<'_>,
    rows: Vec<[Parameter<'_>; 3]>,
) -> Result<(), StoreError> {
    if !rows.is_empty() {
        let insert = sql("INSERT INTO job_results (job_id, is_final, body)").values(rows);
        let upsert =
            insert.then(" ON CONFLICT (job_id) DO UPDATE SET is_final = excluded.is_final, body = excluded.body");
        transaction.execute(upsert).await?;
    }
    Ok(())
}
