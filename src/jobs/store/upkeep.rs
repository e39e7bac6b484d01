//! Cancelling and deleting jobs, and counting what is kept.

use std::sync::atomic::Ordering;
use std::time::Duration;

use super::Store;
use super::error::StoreError;
use super::sql::rows::row;
use super::sql::statement::sql;

/// The count reads a row of every job.
const COUNT_PATIENCE: Duration = Duration::from_secs(120);

row! {
    struct Changed {
        finished_at: Option<i64>,
    }
}

row! {
    struct Stored {
        bytes: i64,
    }
}

impl Store {
    /// Ends a queued job at once, and asks a running one's worker to stop. Returns whether it ended one.
    pub async fn cancel(&self, tenant: &str, id: &str) -> Result<bool, StoreError> {
        let update = "UPDATE jobs SET cancel_requested = 1, finished_at = CASE status WHEN 'queued' THEN $3 END,
                 status = CASE status WHEN 'queued' THEN 'cancelled' ELSE status END
             WHERE id = $1 AND tenant = $2 AND status IN ('queued', 'running') RETURNING finished_at";
        let changed: Vec<Changed> =
            self.writers.fetch_in_turn(|now| sql(update).bind(id).bind(tenant).bind(now)).await?;
        Ok(changed.iter().any(|row| row.finished_at.is_some()))
    }

    /// Returns whether there was such a job. Its worker finds the lease gone and stops.
    pub async fn delete(&self, tenant: &str, id: &str) -> Result<bool, StoreError> {
        let delete =
            |_| sql("DELETE FROM jobs WHERE id = $1 AND tenant = $2 RETURNING finished_at").bind(id).bind(tenant);
        Ok(!self.writers.fetch_in_turn::<Changed>(delete).await?.is_empty())
    }

    /// The bytes of the stored requests and results. They are counted only when they are limited.
    pub fn stored_bytes(&self) -> Option<u64> {
        self.limits.stored_bytes.map(|_| self.stored_bytes.load(Ordering::Relaxed))
    }

    pub(in crate::jobs) async fn count_stored_bytes(&self) -> Result<(), StoreError> {
        let Some(before) = self.stored_bytes() else { return Ok(()) };
        let mut transaction = self.readers.begin(0).await?;
        transaction.allow(COUNT_PATIENCE);
        // Neither engine reads a body to find its length.
        let select = sql("SELECT CAST((SELECT coalesce(sum(length(body)), 0) FROM job_requests)
             + (SELECT coalesce(sum(length(body)), 0) FROM job_results)
             + (SELECT coalesce(sum(length(body)), 0) FROM job_starts) AS BIGINT) AS bytes");
        let counted = transaction.fetch::<Stored>(select).await?.first().map_or(0, |row| row.bytes as u64);
        // What was stored meanwhile stays on top.
        self.stored_bytes.fetch_add(counted.wrapping_sub(before), Ordering::Relaxed);
        transaction.commit().await
    }
}
