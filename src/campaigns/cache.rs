//! The shares that this replica last knew of each campaign. They spare the database the polls, and outlast its absence.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use sha2::{Digest, Sha256};
use tokio::time::{Instant, timeout};

use super::error::CampaignError;
use super::published::Published;
use super::state::State;
use crate::jobs::{PlanChoice, Revision, Store, StoreError, off_thread};

/// While there are shares to fall back on, the database gets this long to answer, and as long a rest if it does not.
const PATIENCE: Duration = Duration::from_secs(1);
/// Shares that nobody has asked for in so long are forgotten.
const MOST_IDLE: Duration = Duration::from_secs(7 * 86_400);

#[derive(Clone)]
pub(crate) struct Shown {
    pub plan: Arc<Published>,
    /// The same for the same shares, on every replica.
    pub tag: Arc<str>,
    /// Present if the database is away: how long ago it last confirmed them.
    pub unconfirmed_for: Option<Duration>,
}

struct Known {
    shown: Shown,
    /// As it was last read, and the latest that was ever read.
    revision: Revision,
    latest: Revision,
    /// When the read that last confirmed it began.
    confirmed_at: Instant,
    failed_at: Option<Instant>,
}

type Entry = Arc<tokio::sync::Mutex<Option<Known>>>;

pub(crate) struct ShareCache {
    store: Store,
    entries: Mutex<HashMap<(String, String), Entry>>,
}

impl ShareCache {
    /// Shares are trusted for this long. A change is answered as much later, so that it shows in the next read anywhere.
    pub const TRUSTED_FOR: Duration = Duration::from_millis(20);

    pub fn new(store: Store) -> Self {
        Self { store, entries: Mutex::default() }
    }

    pub async fn get(&self, tenant: &str, name: &str) -> Result<Shown, CampaignError> {
        let (asked_at, key) = (Instant::now(), (tenant.to_owned(), name.to_owned()));
        let entry = self.entries().entry(key).or_default().clone();
        // One caller at a time reads the database, so what this replica serves never goes back.
        let mut known = entry.lock().await;
        let is_trusted = |known: &Known| {
            asked_at.duration_since(known.confirmed_at) < Self::TRUSTED_FOR
                || known.failed_at.is_some_and(|failed| failed.elapsed() < PATIENCE)
        };
        if !known.as_ref().is_some_and(is_trusted) {
            match (self.refresh(tenant, name, &mut known).await, &mut *known) {
                (Ok(()), _) => {}
                (Err(error @ (CampaignError::Store(_) | CampaignError::Unreadable(_))), Some(known)) => {
                    tracing::warn!(%error, campaign = name, "serving the last shares that are known");
                    metrics::counter!("varalloc_database_errors_total").increment(1);
                    known.failed_at = Some(Instant::now());
                }
                (Err(error), _) => {
                    *known = None;
                    return Err(error);
                }
            }
        }
        let Known { shown, confirmed_at, failed_at, .. } = known.as_ref().ok_or(CampaignError::NoPlan)?;
        Ok(Shown { unconfirmed_for: failed_at.map(|_| confirmed_at.elapsed()), ..shown.clone() })
    }

    pub(super) fn forget_idle(&self) {
        let is_wanted = |known: &Known| known.failed_at.unwrap_or(known.confirmed_at).elapsed() < MOST_IDLE;
        self.entries().retain(|_, entry| {
            Arc::strong_count(entry) > 1 || entry.try_lock().is_ok_and(|known| known.as_ref().is_some_and(is_wanted))
        });
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<(String, String), Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn refresh(&self, tenant: &str, name: &str, known: &mut Option<Known>) -> Result<(), CampaignError> {
        let confirmed_at = Instant::now();
        if let Some(known) = known {
            let revision = timeout(PATIENCE, self.store.campaign_revision(tenant, name))
                .await
                .map_err(|_| StoreError::silent())??;
            if revision.ok_or(CampaignError::NotFound)? == known.revision {
                (known.confirmed_at, known.failed_at) = (confirmed_at, None);
                return Ok(());
            }
        }
        let campaign = self.store.campaign(tenant, name).await?.ok_or(CampaignError::NotFound)?;
        let (text, revision) = (campaign.state.clone(), campaign.revision());
        let (state, settings) = off_thread(text.len(), move || State::from_json(&text)).await?;
        // A standby that lags, or one that took over and lost the last commits, can only add pauses to what was served.
        let (mut published, latest) = match known.as_ref().filter(|known| revision.is_behind(&known.latest)) {
            Some(known) => (known.shown.plan.clone(), known.latest.clone()),
            None => {
                let version = settings.pinned.or(campaign.published).ok_or(CampaignError::NoPlan)?;
                let plan = self.store.campaign_plan(&campaign.id, PlanChoice::Version(version)).await?;
                let plan = plan.ok_or(CampaignError::NoPlan)?;
                (Arc::new(off_thread(usize::MAX, move || Published::of(&plan)).await?), revision.clone())
            }
        };
        let show = move || {
            Arc::make_mut(&mut published).pause(&state.members.paused(), settings.log.max_share.unwrap_or(1.0));
            let mut digest = Sha256::new().chain_update(&campaign.id).chain_update(published.version.to_le_bytes());
            published
                .rows
                .iter()
                .for_each(|row| digest.update([&row.share.to_le_bytes(), row.reason.as_bytes()].concat()));
            let tag: String = digest.finalize().iter().take(10).map(|byte| format!("{byte:02x}")).collect();
            Shown { plan: published, tag: tag.into(), unconfirmed_for: None }
        };
        *known =
            Some(Known { shown: off_thread(usize::MAX, show).await, revision, latest, confirmed_at, failed_at: None });
        Ok(())
    }
}
