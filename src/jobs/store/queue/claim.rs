//! Takes queued jobs: suspects first, then the tenants in turn.
//!
//! A queued job with attempts behind it was running when a process died, so it is a *suspect*. Its second attempt runs
//! apart from other suspects, and its last runs alone, so that only a job that crashes by itself can fail for it.

use std::time::Duration;

use super::backlog::Backlog;
use super::lease::{Lease, MOST_ATTEMPTS};
use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::rows::{from_json, row};
use crate::jobs::store::sql::statement::{Statement, sql};
use crate::model::Progress;

/// Requests up to this size come with their claim.
const SMALL_REQUEST: i64 = 16 << 10;

/// The company that an attempt may have on its replica.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::jobs) enum Isolation {
    None,
    FromSuspects,
    Alone,
}

impl Isolation {
    fn of_attempt(attempt: i64) -> Self {
        match attempt {
            ..=1 => Self::None,
            MOST_ATTEMPTS.. => Self::Alone,
            _ => Self::FromSuspects,
        }
    }
}

/// What a replica asks for.
#[derive(Clone, Copy)]
pub(in crate::jobs) struct Demand {
    pub count: usize,
    pub lease: Duration,
    /// The most isolation that it can give at the moment.
    pub offers: Isolation,
}

#[derive(Default)]
pub(in crate::jobs) struct Claims {
    pub jobs: Vec<Claim>,
    /// A suspect waits for a replica with nothing running, so no other job was taken.
    pub must_empty: bool,
}

pub(in crate::jobs) struct Claim {
    pub lease: Lease,
    pub attempt: i64,
    /// Whether an earlier claim may have saved a best.
    pub is_repeat: bool,
    pub request_bytes: usize,
    /// The packed request, when it is small enough to come with the claim.
    pub small_request: Option<Vec<u8>>,
    pub has_start: bool,
    pub history: Vec<Progress>,
}

impl Claim {
    pub fn isolation(&self) -> Isolation {
        Isolation::of_attempt(self.attempt)
    }
}

row! {
    struct ClaimRow {
        id: String,
        tenant: String,
        claims: i64,
        attempts: i64,
        request_bytes: i64,
        history: Option<String>,
        body: Option<Vec<u8>>,
        starts: i64,
    }
}

pub(in crate::jobs::store) async fn claim(
    transaction: &mut Transaction<'_>,
    demand: Demand,
    backlog: &mut Backlog,
) -> Result<Claims, StoreError> {
    let needed = Isolation::of_attempt(backlog.most_attempts() + 1);
    if needed == Isolation::Alone && demand.offers < needed {
        return Ok(Claims { jobs: Vec::new(), must_empty: true });
    }
    let mut jobs = Vec::new();
    if needed > Isolation::None && demand.offers > Isolation::None {
        let most_attempts = if demand.offers == Isolation::Alone { i64::MAX } else { MOST_ATTEMPTS - 2 };
        let suspect =
            picking("attempts BETWEEN 1 AND $1 ORDER BY attempts DESC, id LIMIT $2").bind(most_attempts).bind(1);
        jobs = take(transaction, suspect, demand.lease, backlog).await?;
        backlog.distrust();
        if jobs.iter().any(|job| job.isolation() == Isolation::Alone) {
            return Ok(Claims { jobs, must_empty: false });
        }
    }
    let mut by_tenant = Vec::new();
    for (tenant, share) in backlog.take_turns(demand.count - jobs.len()) {
        let oldest = picking("attempts = 0 AND tenant = $1 ORDER BY id LIMIT $2").bind(&tenant).bind(share);
        let taken = take(transaction, oldest, demand.lease, backlog).await?;
        if (taken.len() as i64) < share {
            backlog.distrust();
        }
        by_tenant.extend(taken.into_iter().enumerate());
    }
    by_tenant.sort_by_key(|(turn, _)| *turn);
    jobs.extend(by_tenant.into_iter().map(|(_, job)| job));
    Ok(Claims { jobs, must_empty: false })
}

/// The start of a claim, for the queued jobs that meet a `condition` with two parameters.
fn picking<'a>(condition: &'static str) -> Statement<'a> {
    sql("WITH picked AS MATERIALIZED (SELECT id FROM jobs WHERE status = 'queued' AND ").then(condition).skip_locked()
}

async fn take(
    transaction: &mut Transaction<'_>,
    picked: Statement<'_>,
    lease: Duration,
    backlog: &mut Backlog,
) -> Result<Vec<Claim>, StoreError> {
    let update = picked.then(
        ") UPDATE jobs SET status = 'running', attempts = attempts + 1, claims = claims + 1,
             started_at = coalesce(started_at, CASE WHEN created_at > $3 THEN created_at ELSE $3 END), lease_until = $3 + $4
         WHERE id IN (SELECT id FROM picked)
         RETURNING id, tenant, claims, attempts, request_bytes, history,
             (SELECT body FROM job_requests WHERE job_id = jobs.id AND jobs.request_bytes < $5) AS body,
             (SELECT count(*) FROM job_starts WHERE job_id = jobs.id) AS starts",
    );
    let update = update.bind(transaction.now).bind(lease.as_millis() as i64).bind(SMALL_REQUEST);
    let mut rows: Vec<ClaimRow> = transaction.fetch(update).await?;
    rows.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    let to_claim = |row: ClaimRow| {
        backlog.note_claimed(&row.tenant, row.request_bytes as usize);
        Claim {
            is_repeat: row.claims > 1,
            attempt: row.attempts,
            request_bytes: row.request_bytes as usize,
            small_request: row.body,
            has_start: row.starts > 0,
            // One unreadable history must not stop the queue.
            history: from_json(row.history.as_deref()).ok().flatten().unwrap_or_default(),
            lease: Lease { id: row.id, tenant: row.tenant, claim: row.claims },
        }
    };
    Ok(rows.into_iter().map(to_claim).collect())
}
