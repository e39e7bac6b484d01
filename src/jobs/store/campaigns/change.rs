//! Storing one change of a campaign, wholly or not at all.

use super::planning;
use crate::jobs::request_ids::RequestIds;
use crate::jobs::store::Store;
use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::rows::row;
use crate::jobs::store::sql::statement::sql;

const PERIODS_PER_STATEMENT: usize = 100;
/// An upload's key is known for 30 days.
const KEY_MILLISECONDS: i64 = 30 * 86_400_000;

#[derive(Clone, Copy)]
pub(crate) struct CampaignLimits {
    /// Of one tenant.
    pub campaigns: u64,
    /// Of one campaign.
    pub cells: u64,
    pub periods: u64,
}

pub(crate) struct StoredPeriod {
    pub place: i64,
    pub cells: usize,
    pub body: Vec<u8>,
}

#[derive(Default)]
pub(crate) struct CampaignChange {
    pub state: String,
    /// Whether it has members also without counts.
    pub has_declared_members: bool,
    pub roster: Option<Vec<u8>>,
    pub periods: Vec<StoredPeriod>,
    pub dropped_period: Option<i64>,
    /// An idempotency key, and the digest of its upload.
    pub key: Option<(String, String)>,
    /// The ids of the HTTP request that makes the change, for the log lines of the job that it queues.
    pub ids: RequestIds,
}

#[derive(PartialEq)]
pub(crate) enum ChangeOutcome {
    Stored,
    /// Another change came first, so this one must be made anew.
    Overtaken,
    TooManyCampaigns,
    TooManyCounts,
}

row! {
    struct Size {
        cells: i64,
        count: i64,
    }
}

impl Store {
    /// Makes the version after `version`. After 0, it creates the campaign.
    pub async fn change_campaign(
        &self,
        (tenant, name, id): (&str, &str, &str),
        version: i64,
        change: &CampaignChange,
        limits: CampaignLimits,
    ) -> Result<ChangeOutcome, StoreError> {
        let bytes = change.state.len()
            + change.roster.iter().chain(change.periods.iter().map(|period| &period.body)).map(Vec::len).sum::<usize>();
        let mut transaction = self.writers.begin(bytes).await?;
        // A pause must work on a disk that is nearly full.
        if !change.periods.is_empty() && !transaction.room(bytes).await?.take_for_request(bytes) {
            return Err(StoreError::disk_full());
        }
        let write = match version {
            0 => sql(
                "INSERT INTO campaigns (id, state, changed_at, version, tenant, name) VALUES ($1, $2, $3, $4 + 1, $5, $6) ON CONFLICT DO NOTHING",
            ),
            _ => sql("UPDATE campaigns SET state = $2, changed_at = $3, version = version + 1, retry_at = 0
                 WHERE id = $1 AND version = $4 AND tenant = $5 AND name = $6"),
        };
        let write = write.bind(id).bind(&change.state).bind(transaction.now).bind(version).bind(tenant).bind(name);
        if transaction.execute(write).await? == 0 {
            return transaction.commit().await.map(|()| ChangeOutcome::Overtaken);
        }
        if version == 0 {
            let count =
                sql("SELECT count(*) AS cells, count(*) AS count FROM campaigns WHERE tenant = $1").bind(tenant);
            if transaction.fetch::<Size>(count).await?.iter().any(|size| size.count as u64 > limits.campaigns) {
                return Ok(ChangeOutcome::TooManyCampaigns);
            }
        }
        write_counts(&mut transaction, id, change).await?;
        let size = sql(
            "SELECT CAST(coalesce(sum(cells), 0) AS BIGINT) AS cells, count(*) AS count FROM campaign_counts WHERE campaign_id = $1",
        );
        let Size { cells, count } = transaction.fetch(size.bind(id)).await?.pop().ok_or(sqlx::Error::RowNotFound)?;
        if !change.periods.is_empty() && (cells as u64 > limits.cells || count as u64 > limits.periods) {
            return Ok(ChangeOutcome::TooManyCounts);
        }
        if let Some((key, digest)) = &change.key {
            let (now, forget) =
                (transaction.now, sql("DELETE FROM campaign_keys WHERE campaign_id = $1 AND created_at < $2"));
            transaction.execute(forget.bind(id).bind(now - KEY_MILLISECONDS)).await?;
            let insert = sql("INSERT INTO campaign_keys (campaign_id, idempotency_key, digest, version, created_at)");
            transaction
                .execute(insert.values([[id.into(), key.into(), digest.into(), (version + 1).into(), now.into()]]))
                .await?;
        }
        if cells == 0 && !change.has_declared_members {
            transaction
                .execute(sql("UPDATE campaigns SET planned = version, job = NULL WHERE id = $1").bind(id))
                .await?;
        }
        planning::queue_if_due(&mut transaction, id, &change.ids).await?;
        transaction.commit().await.map(|()| ChangeOutcome::Stored)
    }

    /// Its jobs go with it. Returns whether there was such a campaign.
    pub async fn delete_campaign(&self, tenant: &str, name: &str) -> Result<bool, StoreError> {
        let mut transaction = self.writers.begin(0).await?;
        let lock = sql("UPDATE campaigns SET job = job WHERE tenant = $1 AND name = $2");
        let is_found = transaction.execute(lock.bind(tenant).bind(name)).await? > 0;
        let jobs = sql("DELETE FROM jobs WHERE id IN (SELECT job FROM campaigns WHERE tenant = $1 AND name = $2
             UNION SELECT p.job FROM campaign_plans p JOIN campaigns c ON c.id = p.campaign_id WHERE c.tenant = $1 AND c.name = $2)");
        transaction.execute(jobs.bind(tenant).bind(name)).await?;
        transaction
            .execute(sql("DELETE FROM campaigns WHERE tenant = $1 AND name = $2").bind(tenant).bind(name))
            .await?;
        transaction.commit().await.map(|()| is_found)
    }
}

async fn write_counts(transaction: &mut Transaction<'_>, id: &str, change: &CampaignChange) -> Result<(), StoreError> {
    if let Some(roster) = &change.roster {
        let insert = sql("INSERT INTO campaign_rosters (campaign_id, body)").values([[id.into(), roster[..].into()]]);
        transaction.execute(insert.then(" ON CONFLICT (campaign_id) DO UPDATE SET body = excluded.body")).await?;
    }
    for periods in change.periods.chunks(PERIODS_PER_STATEMENT) {
        let rows = periods
            .iter()
            .map(|period| [id.into(), period.place.into(), (period.cells as i64).into(), period.body[..].into()]);
        let insert = sql("INSERT INTO campaign_counts (campaign_id, period, cells, body)").values(rows);
        transaction
            .execute(
                insert.then(
                    " ON CONFLICT (campaign_id, period) DO UPDATE SET cells = excluded.cells, body = excluded.body",
                ),
            )
            .await?;
    }
    if let Some(period) = change.dropped_period {
        transaction
            .execute(sql("DELETE FROM campaign_counts WHERE campaign_id = $1 AND period = $2").bind(id).bind(period))
            .await?;
    }
    Ok(())
}
