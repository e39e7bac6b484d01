//! Reading campaigns, their counts and their plans.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::jobs::store::Store;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::rows::row;
use crate::jobs::store::sql::statement::{Statement, sql};

/// A campaign's counts, or its plan, may be many megabytes.
const BODIES_PATIENCE: Duration = Duration::from_secs(120);
/// A page of the history ends once its shares take this much as they are stored.
const MOST_HISTORY_BYTES: i64 = 8 << 20;

row! {
    /// A campaign, with what is known of its latest plan.
    pub(crate) struct CampaignRow {
        pub id: String,
        pub name: String,
        pub version: i64,
        pub state: String,
        pub planned: i64,
        pub published: Option<i64>,
        pub error: Option<String>,
        pub planned_at: Option<i64>,
        pub job: Option<String>,
        pub summary: Option<String>,
        pub last_period: Option<i64>,
    }
}

row! {
    /// Changes whenever what a campaign serves may have.
    #[derive(Clone, PartialEq)]
    pub(crate) struct Revision {
        id: String,
        version: i64,
        published: Option<i64>,
    }
}

row! {
    pub(crate) struct PlanRow {
        pub version: i64,
        pub planned_at: i64,
        pub summary: String,
        /// Its rows, or in the history its shares.
        pub body: Vec<u8>,
    }
}

row! {
    pub(crate) struct KeyRow {
        pub digest: String,
        pub version: i64,
    }
}

row! {
    pub(crate) struct CampaignHealth {
        pub tenant: String,
        pub name: String,
        /// Of the latest plan, in milliseconds.
        pub age: Option<i64>,
        pub unpublished: i64,
        pub failures: i64,
    }
}

row! {
    struct CountsRow {
        period: Option<i64>,
        version: Option<i64>,
        state: Option<String>,
        body: Option<Vec<u8>>,
    }
}

/// All of one version.
pub(crate) struct StoredCounts {
    pub version: i64,
    pub state: String,
    pub roster: Option<Vec<u8>>,
    pub periods: Vec<(i64, Vec<u8>)>,
}

pub(crate) enum PlanChoice {
    Version(i64),
    /// The latest whose counts end before this period.
    Before(i64),
}

fn select<'a>() -> Statement<'a> {
    sql("SELECT c.id, c.name, c.version, c.state, c.planned, c.published, c.error, p.planned_at, p.job, p.summary,
             (SELECT max(period) FROM campaign_counts WHERE campaign_id = c.id) AS last_period
         FROM campaigns c LEFT JOIN campaign_plans p ON p.campaign_id = c.id AND p.version = c.published
         WHERE c.tenant = $1 AND ")
}

impl Revision {
    pub fn is_behind(&self, other: &Self) -> bool {
        self.id == other.id && (self.version < other.version || self.published < other.published)
    }
}

impl CampaignRow {
    pub fn revision(&self) -> Revision {
        Revision { id: self.id.clone(), version: self.version, published: self.published }
    }
}

impl Store {
    pub async fn campaign(&self, tenant: &str, name: &str) -> Result<Option<CampaignRow>, StoreError> {
        Ok(self.readers.fetch(0, select().then("c.name = $2").bind(tenant).bind(name)).await?.pop())
    }

    /// By name, from the one after `after`.
    pub async fn campaigns(&self, tenant: &str, after: &str, limit: u32) -> Result<Vec<CampaignRow>, StoreError> {
        let page = select().then("c.name > $2 ORDER BY c.name LIMIT $3");
        self.readers.fetch(0, page.bind(tenant).bind(after).bind(i64::from(limit))).await
    }

    pub async fn campaign_revision(&self, tenant: &str, name: &str) -> Result<Option<Revision>, StoreError> {
        let select = sql("SELECT id, version, published FROM campaigns WHERE tenant = $1 AND name = $2");
        Ok(self.readers.fetch(0, select.bind(tenant).bind(name)).await?.pop())
    }

    pub async fn campaign_key(&self, id: &str, key: &str) -> Result<Option<KeyRow>, StoreError> {
        let select = sql("SELECT digest, version FROM campaign_keys WHERE campaign_id = $1 AND idempotency_key = $2");
        Ok(self.readers.fetch(0, select.bind(id).bind(key)).await?.pop())
    }

    /// It is one statement, so that a change cannot come between its parts.
    pub async fn campaign_counts(
        &self,
        tenant: &str,
        id: &str,
        periods: RangeInclusive<i64>,
    ) -> Result<Option<StoredCounts>, StoreError> {
        let select = sql("SELECT CAST(NULL AS BIGINT) AS period, version, state, body
                 FROM campaigns LEFT JOIN campaign_rosters ON campaign_id = id WHERE id = $1 AND tenant = $2
             UNION ALL
             SELECT period, NULL, NULL, body FROM campaign_counts WHERE campaign_id = $1 AND period BETWEEN $3 AND $4");
        let mut rows: Vec<CountsRow> =
            self.fetch_bodies(select.bind(id).bind(tenant).bind(*periods.start()).bind(*periods.end())).await?;
        let head = rows.iter().position(|row| row.period.is_none()).map(|place| rows.swap_remove(place));
        let periods = rows.into_iter().filter_map(|row| row.period.zip(row.body)).collect();
        Ok(head.and_then(|head| {
            Some(StoredCounts { version: head.version?, state: head.state?, roster: head.body, periods })
        }))
    }

    pub async fn campaign_plan(&self, id: &str, choice: PlanChoice) -> Result<Option<PlanRow>, StoreError> {
        let (test, value) = match choice {
            PlanChoice::Version(version) => ("version = $2", version),
            PlanChoice::Before(period) => ("period < $2 ORDER BY version DESC LIMIT 1", period),
        };
        let select = sql("SELECT version, planned_at, summary, body FROM campaign_plans WHERE campaign_id = $1 AND ");
        Ok(self.fetch_bodies(select.then(test).bind(id).bind(value)).await?.pop())
    }

    /// Newest first, with the shares for bodies. A page of large plans ends early.
    pub async fn campaign_history(&self, id: &str, before: i64, limit: u32) -> Result<Vec<PlanRow>, StoreError> {
        let select = sql(
            "WITH page AS (SELECT version, sum(length(shares)) OVER (ORDER BY version DESC) - length(shares) AS earlier
                 FROM campaign_plans WHERE campaign_id = $1 AND version < $2 ORDER BY version DESC LIMIT $3)
             SELECT version, planned_at, summary, shares AS body FROM campaign_plans
             WHERE campaign_id = $1 AND version IN (SELECT version FROM page WHERE earlier < $4) ORDER BY version DESC",
        );
        self.fetch_bodies(select.bind(id).bind(before).bind(i64::from(limit)).bind(MOST_HISTORY_BYTES)).await
    }

    pub async fn has_campaign_plan(&self, id: &str, versions: RangeInclusive<i64>) -> Result<bool, StoreError> {
        let select =
            sql("SELECT version FROM campaign_plans WHERE campaign_id = $1 AND version BETWEEN $2 AND $3 LIMIT 1");
        Ok(!self
            .readers
            .fetch::<()>(0, select.bind(id).bind(*versions.start()).bind(*versions.end()))
            .await?
            .is_empty())
    }

    pub async fn campaigns_health(&self) -> Result<Vec<CampaignHealth>, StoreError> {
        let mut transaction = self.readers.begin(0).await?;
        let select = sql("SELECT tenant, name, $1 - p.planned_at AS age, failures,
                 CASE WHEN planned < c.version OR error IS NOT NULL THEN c.version - coalesce(published, 0) ELSE 0 END AS unpublished
             FROM campaigns c LEFT JOIN campaign_plans p ON p.campaign_id = c.id AND p.version = c.published");
        let rows = transaction.fetch(select.bind(transaction.now)).await?;
        transaction.commit().await.map(|()| rows)
    }

    async fn fetch_bodies<R: crate::jobs::store::sql::rows::Row>(
        &self,
        statement: Statement<'_>,
    ) -> Result<Vec<R>, StoreError> {
        let mut transaction = self.readers.begin(0).await?;
        transaction.allow(BODIES_PATIENCE);
        let rows = transaction.fetch(statement).await?;
        transaction.commit().await.map(|()| rows)
    }
}
