//! The one transaction of a batch.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::admit::{self, Admission, NewJob};
use super::backlog::{Backlog, QueueLimits};
use super::batch::{Batch, Outcomes, Pending};
use super::{claim, lease, refund, wake};
use crate::jobs::store::connection::disk::Room;
use crate::jobs::store::connection::pool::{Pool, Transaction};
use crate::jobs::store::error::StoreError;

pub(in crate::jobs::store) struct Committer {
    pool: Arc<Pool>,
    limits: QueueLimits,
    stored_bytes: Arc<AtomicU64>,
    backlog: Backlog,
}

impl Committer {
    pub fn new(pool: Arc<Pool>, limits: QueueLimits, stored_bytes: Arc<AtomicU64>) -> Self {
        Self { pool, limits, stored_bytes, backlog: Backlog::default() }
    }

    /// Another committer, on other connections.
    pub fn on(&self, pool: Arc<Pool>) -> Self {
        Self::new(pool, self.limits, self.stored_bytes.clone())
    }

    pub async fn commit(&mut self, batch: &Batch) -> Result<Outcomes, StoreError> {
        let pool = self.pool.clone();
        self.commit_in(pool.begin(batch.bytes).await, batch).await
    }

    pub async fn commit_impatiently(&mut self, batch: &Batch) -> Result<Outcomes, StoreError> {
        let pool = self.pool.clone();
        self.commit_in(pool.begin_impatiently(batch.bytes).await, batch).await
    }

    pub async fn probe(&self) -> Result<(), StoreError> {
        let mut transaction = self.pool.begin(0).await?;
        admit::probe(&mut transaction).await?;
        transaction.commit().await
    }

    async fn commit_in(
        &mut self,
        begun: Result<Transaction<'_>, StoreError>,
        batch: &Batch,
    ) -> Result<Outcomes, StoreError> {
        let attempt = async {
            let mut transaction = begun?;
            let (outcomes, now) = (self.write(&mut transaction, batch).await?, transaction.now);
            if let Err(error) = transaction.commit().await {
                for (Pending { input, .. }, claims) in batch.claims.iter().zip(outcomes.claims) {
                    refund::in_case_committed(&self.pool, claims.jobs, now + input.lease.as_millis() as i64);
                }
                return Err(error);
            }
            Ok(outcomes)
        };
        attempt.await.inspect_err(|_| self.backlog.distrust())
    }

    async fn write(&mut self, transaction: &mut Transaction<'_>, batch: &Batch) -> Result<Outcomes, StoreError> {
        let Self { limits, stored_bytes, backlog, .. } = self;
        let submits: Vec<&NewJob> = batch.submits.iter().map(|pending| &pending.input).collect();
        let needs_count = match submits.iter().map(|job| job.request_bytes).sum() {
            0 => !batch.claims.is_empty() && (backlog.is_stale() || backlog.queued() == 0),
            bytes => backlog.is_stale() || backlog.is_near(*limits, bytes),
        };
        if needs_count {
            backlog.recount(transaction).await?;
        }
        let adds_bodies = batch.bytes > 0 || !batch.probes.is_empty();
        let mut room = if adds_bodies { transaction.room(batch.bytes).await? } else { Room::AMPLE };
        let mut outcomes = Outcomes { is_disk_full: room.for_requests.is_none(), ..Outcomes::default() };
        // Submits go first, so that a claim can take them.
        if !submits.is_empty() {
            outcomes.submits = admit::admit(transaction, &submits, backlog, (*limits, stored_bytes), &mut room).await?;
        }
        if !batch.finishes.is_empty() {
            let endings: Vec<_> = batch.finishes.iter().map(|pending| &pending.input).collect();
            outcomes.finishes = lease::finish(transaction, &endings, room).await?;
            for ((lease, ending), _) in endings.into_iter().zip(&outcomes.finishes).filter(|(_, stored)| stored.is_ok())
            {
                backlog.note_stopped(&lease.tenant);
                stored_bytes.fetch_add(ending.bytes() as u64, Ordering::Relaxed);
                if !ending.status.has_ended() {
                    backlog.distrust();
                }
            }
        }
        for Pending { input, .. } in &batch.claims {
            outcomes.claims.push(claim::claim(transaction, *input, backlog).await?);
        }
        // A repeated job's own commit may never have reached a synchronous standby. A later write waits for both.
        let has_repeat = transaction.is_postgres()
            && outcomes.submits.iter().any(|outcome| matches!(outcome, Admission::Repeated(_)));
        if has_repeat || !batch.probes.is_empty() && !outcomes.is_disk_full {
            admit::probe(transaction).await?;
        }
        // While older jobs wait too, the other replicas are busy or awake already.
        if (1..=submits.len() as i64).contains(&backlog.queued()) {
            wake::announce(transaction).await?;
        }
        Ok(outcomes)
    }
}
