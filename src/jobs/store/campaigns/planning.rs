//! A campaign's one job: queueing it, publishing its plan, and replacing it when it ends without one.

use serde::{Deserialize, Serialize};

use crate::jobs::job::JobError;
use crate::jobs::request_ids::RequestIds;
use crate::jobs::store::Store;
use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::queue::admit::{self, NewJob};
use crate::jobs::store::queue::wake;
use crate::jobs::store::sql::rows::{row, to_json};
use crate::jobs::store::sql::statement::sql;

/// The plans that are kept of a campaign, beside a pinned one.
const KEPT_PLANS: i64 = 500;
/// The pause after a job without a plan doubles, from the first to the longest, in milliseconds.
const FIRST_PAUSE: i64 = 250;
const LONGEST_PAUSE: i64 = 300_000;
const MOST_AT_ONCE: i64 = 100;

/// A campaign's job has this for its request until a worker has made the instance from the latest counts.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CampaignRequest {
    pub campaign: String,
    pub campaign_id: String,
}

pub(crate) struct NewPlan<'a> {
    pub version: i64,
    pub period: i64,
    pub summary: String,
    pub shares: Vec<u8>,
    pub rows: Vec<u8>,
    pub job: &'a str,
    pub pinned: Option<i64>,
}

row! {
    struct Due {
        tenant: String,
        name: String,
    }
}

row! {
    struct Stranded {
        id: String,
        job: Option<String>,
        failures: i64,
        error: Option<String>,
    }
}

/// A campaign has one job at most, so the queue's limits need not hold it back.
///
/// `ids` are those of the HTTP request whose change calls for the job, if one does.
pub(super) async fn queue_if_due(
    transaction: &mut Transaction<'_>,
    id: &str,
    ids: &RequestIds,
) -> Result<bool, StoreError> {
    let job = uuid::Uuid::now_v7().to_string();
    let take = sql(
        "UPDATE campaigns SET job = $2 WHERE id = $1 AND job IS NULL AND planned < version AND retry_at <= $3 RETURNING tenant, name",
    );
    let Some(Due { tenant, name }) = transaction.fetch(take.bind(id).bind(&job).bind(transaction.now)).await?.pop()
    else {
        return Ok(false);
    };
    let label = Some(format!("campaign {name}"));
    let request = to_json(&CampaignRequest { campaign: name, campaign_id: id.to_owned() });
    admit::insert(transaction, vec![&NewJob { id: job, label, ..NewJob::new(tenant, request.as_bytes(), ids) }])
        .await?;
    wake::announce(transaction).await.map(|()| true)
}

impl Store {
    /// Gives a running job the request that it really solves.
    pub async fn replace_request(&self, job: &str, packed: &[u8], bytes: usize) -> Result<(), StoreError> {
        let mut transaction = self.writers.begin(packed.len()).await?;
        transaction
            .execute(sql("UPDATE jobs SET request_bytes = $2 WHERE id = $1").bind(job).bind(bytes as i64))
            .await?;
        transaction.execute(sql("UPDATE job_requests SET body = $2 WHERE job_id = $1").bind(job).bind(packed)).await?;
        transaction.commit().await
    }

    /// Unless a later version's plan is published already. A later change gets its job at once.
    pub async fn publish(&self, id: &str, plan: &NewPlan<'_>) -> Result<(), StoreError> {
        let bytes = plan.shares.len() + plan.rows.len();
        let mut transaction = self.writers.begin(bytes).await?;
        if !transaction.room(bytes).await?.take_for_result(bytes) {
            return Err(StoreError::disk_full());
        }
        let update =
            sql("UPDATE campaigns SET published = $2, planned = CASE WHEN planned > $2 THEN planned ELSE $2 END,
                 error = NULL, failures = 0, retry_at = 0 WHERE id = $1 AND coalesce(published, 0) < $2");
        if transaction.execute(update.bind(id).bind(plan.version)).await? > 0 {
            let NewPlan { version, period, summary, shares, rows, job, pinned } = plan;
            let row = [
                id.into(),
                (*version).into(),
                transaction.now.into(),
                (*period).into(),
                (*job).into(),
                summary.into(),
                shares[..].into(),
                rows[..].into(),
            ];
            transaction.execute(sql("INSERT INTO campaign_plans (campaign_id, version, planned_at, period, job, summary, shares, body)").values([row])).await?;
            // After a later change, what is pinned may be another version than this plan knew.
            let prune = sql("DELETE FROM campaign_plans WHERE campaign_id = $1 AND version <> $2
                 AND version < (SELECT version FROM campaign_plans WHERE campaign_id = $1 ORDER BY version DESC LIMIT 1 OFFSET $3)
                 AND $4 = (SELECT version FROM campaigns WHERE id = $1)");
            transaction.execute(prune.bind(id).bind(pinned.unwrap_or(0)).bind(KEPT_PLANS - 1).bind(*version)).await?;
        }
        release(transaction, id, plan.job).await
    }

    /// Records that `version` cannot be planned, whoever tries.
    pub async fn give_up_planning(
        &self,
        id: &str,
        version: i64,
        job: &str,
        error: &JobError,
    ) -> Result<(), StoreError> {
        let (mut transaction, error) = (self.writers.begin(0).await?, to_json(error));
        let update = sql(
            "UPDATE campaigns SET planned = $2, error = $3, failures = failures + 1 WHERE id = $1 AND planned < $2",
        );
        transaction.execute(update.bind(id).bind(version).bind(&error)).await?;
        release(transaction, id, job).await
    }

    /// Finds the campaigns whose job ended without a plan, as it does at a replica that knows no campaigns, and queues
    /// another after a pause. Returns whether it queued any.
    pub async fn requeue_campaigns(&self) -> Result<bool, StoreError> {
        let mut transaction = self.readers.begin(0).await?;
        let select = sql("SELECT c.id, c.job, c.failures, j.error FROM campaigns c LEFT JOIN jobs j ON j.id = c.job
             WHERE c.planned < c.version AND c.retry_at <= $1 AND coalesce(j.status, '') NOT IN ('queued', 'running') LIMIT $2");
        let stranded: Vec<Stranded> = transaction.fetch(select.bind(transaction.now).bind(MOST_AT_ONCE)).await?;
        transaction.commit().await?;
        let mut has_queued = false;
        for Stranded { id, job, failures, error } in stranded {
            let mut transaction = self.writers.begin_impatiently(0).await?;
            if let Some(job) = &job {
                let error = error.unwrap_or_else(|| {
                    to_json(&JobError::new(
                        "not_published",
                        "its job was cancelled, deleted or interrupted; another follows",
                    ))
                });
                let retry_at = transaction.now + LONGEST_PAUSE.min(FIRST_PAUSE << failures.min(20));
                let update = sql(
                    "UPDATE campaigns SET job = NULL, error = $3, failures = failures + 1, retry_at = $4 WHERE id = $1 AND job = $2",
                );
                transaction.execute(update.bind(&id).bind(job).bind(&error).bind(retry_at)).await?;
            }
            has_queued |= queue_if_due(&mut transaction, &id, &RequestIds::default()).await?;
            transaction.commit().await?;
        }
        Ok(has_queued)
    }
}

async fn release(mut transaction: Transaction<'_>, id: &str, job: &str) -> Result<(), StoreError> {
    transaction.execute(sql("UPDATE campaigns SET job = NULL WHERE id = $1 AND job = $2").bind(id).bind(job)).await?;
    queue_if_due(&mut transaction, id, &RequestIds::default()).await?;
    transaction.commit().await
}
