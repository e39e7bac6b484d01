//! Forgets the jobs that ended long ago, in pieces that are bounded by count, bytes and time.

use std::time::Duration;

use super::Store;
use super::error::StoreError;
use super::sql::statement::sql;

/// Little enough not to hold up other writers. One job goes whatever its size.
const MOST_JOBS: i64 = 100;
const MOST_BYTES: i64 = 4 << 20;

/// How the next piece is chosen. After a failure it is one job, and if that fails too, the one after it.
pub(in crate::jobs) struct Sweep {
    age: Duration,
    jobs: i64,
    passed_over: i64,
}

impl Sweep {
    pub fn of_jobs_older_than(age: Duration) -> Self {
        Self { age, jobs: MOST_JOBS, passed_over: 0 }
    }

    /// Returns how many were forgotten.
    pub async fn forget_some(&mut self, store: &Store) -> Result<u64, StoreError> {
        let outcome = self.delete(store).await;
        (self.jobs, self.passed_over) = match outcome {
            Ok(0) => (MOST_JOBS, 0),
            Ok(_) => (MOST_JOBS.min(2 * self.jobs), self.passed_over),
            Err(_) => (1, self.passed_over + i64::from(self.jobs == 1)),
        };
        outcome
    }

    async fn delete(&self, store: &Store) -> Result<u64, StoreError> {
        let mut transaction = store.writers.begin_impatiently(0).await?;
        if self.jobs == 1 && transaction.is_postgres() {
            // No piece is smaller, so a shorter limit on the role would keep this job for ever.
            transaction.script("SET LOCAL statement_timeout = '9s'").await?;
        }
        let old = sql("WITH old AS MATERIALIZED (
             SELECT id, finished_at FROM jobs WHERE finished_at < $1 ORDER BY finished_at LIMIT $2 OFFSET $3");
        // Neither engine reads a body to find its length.
        let delete = old.skip_locked().then(
            "), sized AS (SELECT id, sum(coalesce((SELECT length(body) FROM job_requests WHERE job_id = old.id), 0)
                     + CAST(coalesce((SELECT length(body) FROM job_results WHERE job_id = old.id), 0) AS BIGINT)
                     + coalesce((SELECT length(body) FROM job_starts WHERE job_id = old.id), 0)) OVER by_age AS bytes,
                 row_number() OVER by_age AS place FROM old WINDOW by_age AS (ORDER BY finished_at, id))
             DELETE FROM jobs WHERE id IN (SELECT id FROM sized WHERE place = 1 OR bytes <= $4)",
        );
        let before = transaction.now - self.age.as_millis() as i64;
        let count =
            transaction.execute(delete.bind(before).bind(self.jobs).bind(self.passed_over).bind(MOST_BYTES)).await?;
        transaction.commit().await.map(|()| count)
    }
}
