//! Each tenant's part of the queue: who has room in it, and whose turn it is.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::jobs::store::connection::pool::Transaction;
use crate::jobs::store::error::StoreError;
use crate::jobs::store::sql::rows::row;
use crate::jobs::store::sql::statement::sql;

/// How long a count is trusted. Other replicas' changes are not in it.
const FRESH_FOR: Duration = Duration::from_millis(100);
/// Jobs that other replicas may have added to a trusted count.
const UNSEEN_JOBS: i64 = 100;

#[derive(Clone, Copy)]
pub(crate) struct QueueLimits {
    pub jobs: u64,
    pub bytes: u64,
    /// Requests and results as they are stored, ended jobs included.
    pub stored_bytes: Option<u64>,
}

row! {
    /// One tenant's jobs that have not ended, over all replicas.
    #[derive(Clone, Default)]
    pub(crate) struct Load {
        pub tenant: String,
        pub queued: i64,
        pub queued_bytes: i64,
        pub running: i64,
        /// When the oldest queued job came.
        pub oldest: Option<i64>,
        /// The most attempts that a queued job has lost.
        pub most_attempts: i64,
    }
}

pub(in crate::jobs::store) async fn count(transaction: &mut Transaction<'_>) -> Result<Vec<Load>, StoreError> {
    let select = sql("SELECT tenant, count(*) FILTER (WHERE status = 'queued') AS queued,
            CAST(coalesce(sum(request_bytes) FILTER (WHERE status = 'queued'), 0) AS BIGINT) AS queued_bytes,
            count(*) FILTER (WHERE status = 'running') AS running,
            min(created_at) FILTER (WHERE status = 'queued') AS oldest,
            coalesce(max(attempts) FILTER (WHERE status = 'queued'), 0) AS most_attempts
        FROM (SELECT tenant, status, request_bytes, created_at, attempts FROM jobs WHERE status = 'queued'
              UNION ALL
              SELECT tenant, status, request_bytes, created_at, attempts FROM jobs WHERE status = 'running') AS open
        GROUP BY tenant");
    transaction.fetch(select).await
}

/// The latest count, kept in step with this replica's own writes.
#[derive(Default)]
pub(in crate::jobs::store) struct Backlog {
    loads: BTreeMap<String, Load>,
    counted_at: Option<Instant>,
    /// The turn at which this replica last served each tenant.
    last_served: BTreeMap<String, u64>,
    turn: u64,
}

impl Backlog {
    pub async fn recount(&mut self, transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
        self.loads = count(transaction).await?.into_iter().map(|load| (load.tenant.clone(), load)).collect();
        self.counted_at = Some(Instant::now());
        Ok(())
    }

    pub fn distrust(&mut self) {
        self.counted_at = None;
    }

    pub fn is_stale(&self) -> bool {
        self.counted_at.is_none_or(|time| time.elapsed() > FRESH_FOR)
    }

    /// Whether `bytes` more would come so near a limit that only a fresh count can admit them.
    pub fn is_near(&self, limits: QueueLimits, bytes: usize) -> bool {
        (self.queued() + UNSEEN_JOBS) as u64 > limits.jobs / 2
            || (self.queued_bytes() as u64 + bytes as u64) > limits.bytes / 2
    }

    pub fn queued(&self) -> i64 {
        self.loads.values().map(|load| load.queued).sum()
    }

    fn queued_bytes(&self) -> i64 {
        self.loads.values().map(|load| load.queued_bytes).sum()
    }

    pub fn most_attempts(&self) -> i64 {
        self.loads.values().map(|load| load.most_attempts).max().unwrap_or(0)
    }

    /// A tenant may use whatever is free, and its even share of the limits even when others have filled them.
    pub fn has_room(&self, limits: QueueLimits, tenant: &str, bytes: usize) -> bool {
        let fits = |jobs: i64, held: i64, share: u64| {
            // An empty queue takes any one body, or a body above the byte limit could never enter.
            jobs == 0 || (jobs as u64) < limits.jobs / share && held as u64 + bytes as u64 <= limits.bytes / share
        };
        let (jobs, held) = self.loads.get(tenant).map_or((0, 0), |load| (load.queued, load.queued_bytes));
        let others = self.loads.values().filter(|load| load.queued > 0 && load.tenant != tenant).count();
        fits(self.queued(), self.queued_bytes(), 1) || fits(jobs, held, 1 + others as u64)
    }

    pub fn note_queued(&mut self, tenant: &str, bytes: usize) {
        let load = self.load(tenant);
        load.queued += 1;
        load.queued_bytes += bytes as i64;
    }

    pub fn note_claimed(&mut self, tenant: &str, bytes: usize) {
        let load = self.load(tenant);
        (load.queued, load.queued_bytes) = ((load.queued - 1).max(0), (load.queued_bytes - bytes as i64).max(0));
        load.running += 1;
    }

    pub fn note_stopped(&mut self, tenant: &str) {
        let load = self.load(tenant);
        load.running = (load.running - 1).max(0);
    }

    /// Shares out `count` claims, each to the tenant with the fewest jobs running and then to the one served least lately.
    pub fn take_turns(&mut self, count: usize) -> Vec<(String, i64)> {
        let mut shares: Vec<(&Load, i64)> =
            self.loads.values().filter(|load| load.queued > 0).map(|load| (load, 0)).collect();
        for _ in 0..count {
            let waiting = shares.iter_mut().filter(|(load, taken)| load.queued > *taken);
            let served = |load: &Load| self.last_served.get(&load.tenant).copied();
            let Some((load, taken)) =
                waiting.min_by_key(|(load, taken)| (load.running + taken, served(load), load.oldest))
            else {
                break;
            };
            *taken += 1;
            self.turn += 1;
            self.last_served.insert(load.tenant.clone(), self.turn);
        }
        shares.into_iter().filter(|(_, taken)| *taken > 0).map(|(load, taken)| (load.tenant.clone(), taken)).collect()
    }

    fn load(&mut self, tenant: &str) -> &mut Load {
        self.loads.entry(tenant.to_owned()).or_insert_with(|| Load { tenant: tenant.to_owned(), ..Load::default() })
    }
}
