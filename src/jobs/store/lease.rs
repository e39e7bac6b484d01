//! What a worker writes under its lease, and what happens when a lease expires.
//!
//! A claim raises the job's `claims`, and each later write by that worker names the number. So a worker that lost its
//! lease cannot write, and no lock is held while a job is solved.

use std::time::Duration;

use axum::body::Bytes;

use super::pool::Transaction;
use super::rows::{JOB_COLUMNS, JobRow, row, to_json};
use super::statement::{Parameter, sql};
use super::{Store, StoreError};
use crate::jobs::job::{Job, JobError, Status};
use crate::model::Progress;

pub(super) const MOST_ATTEMPTS: i64 = 3;

/// The right to write to a running job.
#[derive(Clone, Debug)]
pub(in crate::jobs) struct Lease {
    pub id: String,
    pub tenant: String,
    pub(super) claim: i64,
}

#[derive(Clone)]
pub(in crate::jobs) struct Ending {
    /// `Queued` hands the job back without using up an attempt.
    pub status: Status,
    pub result: Option<Bytes>,
    pub error: Option<JobError>,
    pub history: Vec<Progress>,
}

#[derive(Debug, PartialEq, Eq)]
pub(in crate::jobs) enum Renewal {
    Held,
    CancelRequested,
    Lost,
}

row! {
    struct Renewed {
        cancel_requested: i64,
    }
}

/// Ends each job or hands it back. Gives the job as it then stands, or `None` if its lease is no longer the latest.
pub(super) async fn finish(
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
    let update = update.then(
        ") UPDATE jobs SET status = CASE WHEN outcome = 'queued' AND cancel_requested = 1 THEN 'cancelled' ELSE outcome END,
             finished_at = CASE WHEN outcome <> 'queued' OR cancel_requested = 1 THEN $1 END,
             attempts = CASE outcome WHEN 'queued' THEN attempts - 1 ELSE attempts END,
             started_at = CASE WHEN outcome <> 'queued' OR last_progress IS NOT NULL THEN started_at END,
             lease_until = NULL, progress = last_progress, history = whole_history, error = failure
         FROM ended WHERE id = job AND claims = claim AND status = 'running' RETURNING",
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
async fn save_results(transaction: &mut Transaction<'_>, rows: Vec<[Parameter<'_>; 3]>) -> Result<(), StoreError> {
    if !rows.is_empty() {
        let insert = sql("INSERT INTO job_results (job_id, is_final, body)").values(rows);
        let upsert =
            insert.then(" ON CONFLICT (job_id) DO UPDATE SET is_final = excluded.is_final, body = excluded.body");
        transaction.execute(upsert).await?;
    }
    Ok(())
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
        let (progress, history) = (history.last().map(to_json), to_json(&history));
        let mut transaction = self.writers.begin(best.map_or(0, <[u8]>::len)).await?;
        let update = sql("UPDATE jobs SET lease_until = $3, progress = $4, history = $5
             WHERE id = $1 AND claims = $2 AND status = 'running' RETURNING cancel_requested");
        let update = update.bind(&lease.id).bind(lease.claim).bind(transaction.now + duration.as_millis() as i64);
        let renewed: Option<Renewed> = transaction.fetch(update.bind(progress.as_deref()).bind(&history)).await?.pop();
        if let Some(best) = best.filter(|_| renewed.is_some()) {
            save_results(&mut transaction, vec![[(&lease.id).into(), 0.into(), best.into()]]).await?;
        }
        transaction.commit().await?;
        Ok(match renewed {
            None => Renewal::Lost,
            Some(Renewed { cancel_requested: 0 }) => Renewal::Held,
            Some(_) => Renewal::CancelRequested,
        })
    }

    /// Takes back the attempt of a lease that expired. Its worker is alive to say so, so the job crashed nothing.
    pub(in crate::jobs) async fn excuse(&self, lease: &Lease) -> Result<(), StoreError> {
        let update = sql("UPDATE jobs SET attempts = attempts - 1
             WHERE id = $1 AND (status = 'queued' AND attempts > 0 OR status = 'running' AND attempts > 1 AND claims > $2)");
        self.writers.fetch::<()>(0, update.bind(&lease.id).bind(lease.claim)).await.map(drop)
    }

    /// Requeues the jobs whose workers went silent, or ends those that were cancelled or have crashed too often.
    pub(in crate::jobs) async fn reap_expired(&self) -> Result<Vec<Job>, StoreError> {
        let detail = format!(
            "the worker died in each of {MOST_ATTEMPTS} attempts, the last with no other job; check the service's memory limit"
        );
        let error = to_json(&JobError::new("too_many_crashes", detail));
        let mut transaction = self.writers.begin(0).await?;
        let expired =
            sql("WITH expired AS MATERIALIZED (SELECT id FROM jobs WHERE status = 'running' AND lease_until < $1")
                .skip_locked();
        let update = expired.then(
            ") UPDATE jobs SET lease_until = NULL,
                 status = CASE WHEN cancel_requested = 1 THEN 'cancelled' WHEN attempts >= $2 THEN 'failed' ELSE 'queued' END,
                 finished_at = CASE WHEN cancel_requested = 1 OR attempts >= $2 THEN $1 END,
                 error = CASE WHEN cancel_requested = 0 AND attempts >= $2 THEN $3 END
             WHERE id IN (SELECT id FROM expired) RETURNING",
        );
        let update = update.then(JOB_COLUMNS).bind(transaction.now).bind(MOST_ATTEMPTS).bind(&error);
        let reaped: Vec<JobRow> = transaction.fetch(update).await?;
        transaction.commit().await?;
        reaped.iter().map(JobRow::to_job).collect()
    }
}
