//! What callers and workers ask of the store, beside reading.

use std::time::Duration;

use tokio::sync::{Notify, oneshot};

use super::Store;
use super::error::StoreError;
use super::queue::admit::{Admission, NewJob, answer_known_keys};
use super::queue::batch::{Pending, Write};
use super::queue::claim::{Claims, Demand};
use super::queue::lease::{Ending, Lease, MOST_ATTEMPTS, Renewal, save_results};
use super::queue::wake;
use super::sql::rows::{JOB_COLUMNS, JobRow, row, to_json};
use super::sql::statement::sql;
use crate::jobs::job::{Job, JobError};
use crate::model::Progress;

const REAPED_AT_ONCE: i64 = 500;

row! {
    struct Renewed {
        cancel_requested: i64,
    }
}

impl Store {
    /// Stores the job durably, unless its key is known or there is no room.
    pub async fn submit(&self, job: NewJob) -> Result<Admission, StoreError> {
        self.write(job, Write::Submit).await
    }

    /// Succeeds only if a job could be stored.
    pub async fn probe(&self) -> Result<(), StoreError> {
        self.write((), Write::Probe).await
    }

    pub(in crate::jobs) async fn claim(&self, demand: Demand) -> Result<Claims, StoreError> {
        self.write(demand, Write::Claim).await
    }

    /// Ends the job or hands it back. Gives `None` if the lease is no longer the latest.
    pub(in crate::jobs) async fn finish(&self, lease: &Lease, ending: Ending) -> Result<Option<Job>, StoreError> {
        self.write((lease.clone(), ending), Write::Finish).await
    }

    async fn write<I, O>(&self, input: I, wrap: fn(Pending<I, O>) -> Write) -> Result<O, StoreError> {
        let (reply, answer) = oneshot::channel();
        _ = self.batches.send(wrap(Pending { input, reply }));
        answer.await.unwrap_or_else(|_| Err(StoreError::passing("the store is closed")))
    }

    /// Whether a job with the idempotency key of `job` is stored.
    pub async fn knows_key(&self, job: &NewJob) -> Result<bool, StoreError> {
        let (mut transaction, mut outcome) = (self.readers.begin(0).await?, [None]);
        answer_known_keys(&mut transaction, &[job], &mut outcome).await?;
        transaction.commit().await.map(|()| outcome[0].is_some())
    }

    /// Extends the lease, and stores the progress and, if given, the best so far.
    pub(in crate::jobs) async fn renew(
        &self,
        lease: &Lease,
        duration: Duration,
        history: &[Progress],
        best: Option<&[u8]>,
    ) -> Result<Renewal, StoreError> {
        let (progress, history) = (history.last().map(to_json), to_json(&history));
        let mut transaction = self.writers.begin_impatiently(best.map_or(0, <[u8]>::len)).await?;
        let update = sql("UPDATE jobs SET lease_until = $3, progress = $4, history = $5
             WHERE id = $1 AND claims = $2 AND status = 'running' RETURNING cancel_requested");
        let update = update.bind(&lease.id).bind(lease.claim).bind(transaction.now + duration.as_millis() as i64);
        let renewed: Option<Renewed> = transaction.fetch(update.bind(progress.as_deref()).bind(&history)).await?.pop();
        if let Some(best) = best.filter(|_| renewed.is_some())
            && transaction.room(best.len()).await?.take_for_request(best.len())
        {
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

    pub(in crate::jobs) async fn has_expired_leases(&self) -> Result<bool, StoreError> {
        let mut transaction = self.writers.begin(0).await?;
        let expired =
            sql("SELECT id FROM jobs WHERE status = 'running' AND lease_until < $1 LIMIT 1").bind(transaction.now);
        let found: Vec<()> = transaction.fetch(expired).await?;
        transaction.commit().await.map(|()| !found.is_empty())
    }

    /// Requeues the jobs whose workers went silent, or ends those that were cancelled or have crashed too often.
    pub(in crate::jobs) async fn reap_expired(&self) -> Result<Vec<Job>, StoreError> {
        let detail = format!(
            "the worker died in each of {MOST_ATTEMPTS} attempts, the last with no other job; check the service's memory limit"
        );
        let error = to_json(&JobError::new("too_many_crashes", detail));
        let mut transaction = self.writers.begin(0).await?;
        let expired = sql(
            "WITH expired AS MATERIALIZED (SELECT id FROM jobs WHERE status = 'running' AND lease_until < $1 LIMIT $4",
        )
        .skip_locked();
        let update = expired.then(
            ") UPDATE jobs SET lease_until = NULL,
                 status = CASE WHEN cancel_requested = 1 THEN 'cancelled' WHEN attempts >= $2 THEN 'failed' ELSE 'queued' END,
                 finished_at = CASE WHEN cancel_requested = 1 OR attempts >= $2 THEN $1 END,
                 error = CASE WHEN cancel_requested = 0 AND attempts >= $2 THEN $3 END
             WHERE id IN (SELECT id FROM expired) RETURNING",
        );
        let update =
            update.then(JOB_COLUMNS).bind(transaction.now).bind(MOST_ATTEMPTS).bind(&error).bind(REAPED_AT_ONCE);
        let reaped: Vec<JobRow> = transaction.fetch(update).await?;
        transaction.commit().await?;
        reaped.iter().map(JobRow::to_job).collect()
    }

    pub(in crate::jobs) async fn listen(&self, work_arrived: &Notify) {
        wake::listen(&self.target, work_arrived).await;
    }
}
