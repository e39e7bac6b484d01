//! Takes back claims whose commit went unanswered. If it happened, nobody runs those jobs, and no crash is to blame.

use std::sync::Arc;
use std::time::Duration;

use super::claim::Claim;
use crate::jobs::store::connection::pool::Pool;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::statement::sql;

const RETRY: Duration = Duration::from_millis(500);

/// `lease_until` is what the claims wrote, which no worker has renewed.
pub(in crate::jobs::store) fn in_case_committed(pool: &Arc<Pool>, claims: Vec<Claim>, lease_until: i64) {
    if claims.is_empty() {
        return;
    }
    let pool = pool.clone();
    tokio::spawn(async move {
        while let Err(error) = refund(&pool, &claims, lease_until).await {
            tracing::warn!(%error, "cannot take back a claim that went unanswered");
            tokio::time::sleep(RETRY).await;
        }
    });
}

/// Safe to repeat: a refund changes the difference between a job's claims and its attempts, by which it is found.
async fn refund(pool: &Pool, claims: &[Claim], lease_until: i64) -> Result<(), StoreError> {
    let mut transaction = pool.begin_impatiently(0).await?;
    // This waits for the claim's own transaction, should it still be open.
    let ids = claims.iter().map(|claim| [(&claim.lease.id).into()]);
    transaction.execute(sql("UPDATE jobs SET claims = claims WHERE id IN (").values(ids).then(")")).await?;
    let rows = claims.iter().map(|claim| [(&claim.lease.id).into(), claim.lease.claim.into(), claim.attempt.into()]);
    let update = sql("WITH lost (job, claim, attempt) AS (").bind(lease_until).bind(transaction.now).values(rows).then(
        ") UPDATE jobs SET attempts = attempts - 1,
             status = CASE WHEN claims > claim THEN status WHEN cancel_requested = 1 THEN 'cancelled' ELSE 'queued' END,
             finished_at = CASE WHEN claims > claim THEN finished_at WHEN cancel_requested = 1 THEN coalesce(finished_at, $2) END,
             started_at = CASE WHEN claims > claim OR progress IS NOT NULL THEN started_at END,
             lease_until = CASE WHEN claims > claim THEN lease_until END
         FROM lost WHERE id = job AND claims - attempts = claim - attempt
             AND (claims > claim OR claims = claim AND (status = 'queued' OR lease_until = $1))",
    );
    transaction.execute(update).await?;
    transaction.commit().await
}
