use std::sync::Arc;
use std::time::Duration;

use metrics_exporter_prometheus::PrometheusHandle;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::auth::Keys;
use super::reply::ReplyRoom;
use crate::campaigns::{Campaigns, ShareCache};
use crate::jobs::{Signals, Store};
use crate::model::Limits;

/// What every route shares.
pub(crate) struct Service {
    pub store: Store,
    pub campaigns: Campaigns,
    pub shares: Arc<ShareCache>,
    pub signals: Arc<Signals>,
    pub keys: Keys,
    pub metrics: PrometheusHandle,
    pub draining: CancellationToken,
    pub limits: Limits,
    pub max_body_bytes: usize,
    pub max_solve_seconds: f64,
    pub upload_timeout: Duration,
    /// Request bodies in memory, in KiB.
    pub body_room: Arc<Semaphore>,
    pub reply_room: ReplyRoom,
    /// Large bodies being parsed, each of which may take several times its size.
    pub parsers: Arc<Semaphore>,
    /// Large evaluations and conversions, from their parse until their reply has room.
    pub large_computations: Arc<Semaphore>,
    pub waiters: Arc<Semaphore>,
    pub evaluations: Arc<Semaphore>,
    pub evaluation_pool: rayon::ThreadPool,
}
