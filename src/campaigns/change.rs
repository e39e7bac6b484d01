//! Changing a campaign. Each change is made from the version that it read, and made anew if another came first.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::error::CampaignError;
use super::members::Declaration;
use super::settings::Settings;
use super::state::State;
use super::stored::{pack_period, pack_roster, unpack_counts};
use crate::bidlog::{BidLogError, Decimal, Delimiter, Reading, read_counts, read_period};
use crate::counts::{Calendar, Counts, Merge, Period};
use crate::jobs::{
    CampaignChange, CampaignLimits, CampaignRow, ChangeOutcome, RequestIds, Signals, Store, StoredCounts, off_thread,
};
use crate::model::{Error, Limits, Warning, excerpt};

/// A file that replaces more than this many times its own impressions is hardly a restatement.
const MOST_RESTATED: f64 = 1.25;
/// Only other replicas can overtake a change, and each time one of them has succeeded.
const MOST_TRIES: usize = 50;
/// They are read with the campaign, so they have a limit of their own.
const MOST_DECLARED: usize = 200_000;

type Turn = tokio::sync::Mutex<()>;

pub(crate) struct Campaigns {
    pub store: Store,
    signals: Arc<Signals>,
    limits: CampaignLimits,
    sizes: Limits,
    /// Changes through one replica wait for each other.
    turns: Mutex<HashMap<(String, String), Weak<Turn>>>,
}

/// A log that was read under a campaign's settings.
pub(crate) struct Upload {
    reading: Reading,
    settings: Settings,
}

impl Upload {
    /// What reads a log for this campaign. That may take long. A form that is given holds for this log alone.
    pub fn reader(
        campaign: &CampaignRow,
        (delimiter, decimal): (Option<Delimiter>, Option<Decimal>),
    ) -> impl FnOnce(&[u8], Limits) -> Result<Self, CampaignError> + use<> {
        let state = campaign.state.clone();
        move |log, limits| {
            let (state, mut settings) = State::from_json(&state)?;
            let options = &mut settings.log;
            (options.delimiter, options.decimal) = (delimiter.or(options.delimiter), decimal.or(options.decimal));
            let mut reading = read_counts(Box::new(log), options, state.conventions, limits)?;
            if decimal.is_some() {
                reading.conventions.decimal = state.conventions.decimal;
            }
            Ok(Self { reading, settings })
        }
    }
}

/// What comes of one try.
enum Step {
    Store(Box<State>, CampaignChange),
    /// It was made before, and got this version.
    Known(i64),
}

impl Campaigns {
    pub fn new(store: Store, signals: Arc<Signals>, limits: CampaignLimits, sizes: Limits) -> Self {
        Self { store, signals, limits, sizes, turns: Mutex::default() }
    }

    pub async fn find(&self, tenant: &str, name: &str) -> Result<CampaignRow, CampaignError> {
        self.store.campaign(tenant, name).await?.ok_or(CampaignError::NotFound)
    }

    /// Each change gives the version that it got.
    pub async fn put(
        &self,
        tenant: &str,
        name: &str,
        settings: &Settings,
        ids: &RequestIds,
    ) -> Result<i64, CampaignError> {
        let step = |campaign: Option<CampaignRow>| async move {
            let pinned = settings.pinned.zip(campaign.as_ref());
            let has_plan = match pinned {
                Some((version, campaign)) => self.store.has_campaign_plan(&campaign.id, version..=version).await?,
                None => settings.pinned.is_none(),
            };
            if !has_plan {
                return Err(Error::invalid(
                    "/pinned",
                    "no plan of this version is kept; the history lists those that are",
                )
                .into());
            }
            let mut state = State::default();
            if let Some(campaign) = &campaign {
                let earlier;
                (state, earlier) = read_state(campaign).await?;
                if let Some(pointer) = settings.reinterprets(&earlier).filter(|_| campaign.last_period.is_some()) {
                    let detail =
                        "the stored counts would mean something else; take them out, and send them to a new campaign";
                    return Err(Error::invalid(pointer, detail).into());
                }
            }
            Ok(Step::Store(Box::new(State { settings: settings.given.clone(), ..state }), CampaignChange::default()))
        };
        self.change(tenant, name, ids, step).await
    }

    pub async fn declare(
        &self,
        tenant: &str,
        name: &str,
        list: &Arc<Vec<Declaration>>,
        ids: &RequestIds,
    ) -> Result<i64, CampaignError> {
        let step = |campaign: Option<CampaignRow>| async move {
            let (campaign, list) = (campaign.ok_or(CampaignError::NotFound)?, list.clone());
            let declare = move || {
                let (mut state, settings) = State::from_json(&campaign.state)?;
                state.members.declare(&list, campaign.last_period, &settings.log)?;
                if state.members.len() > MOST_DECLARED {
                    return Err(CampaignError::TooLarge(format!(
                        "a campaign takes {MOST_DECLARED} members this way; send others as rows without impressions"
                    )));
                }
                Ok(Step::Store(Box::new(state), CampaignChange::default()))
            };
            off_thread(usize::MAX, declare).await
        };
        self.change(tenant, name, ids, step).await
    }

    pub async fn drop_period(
        &self,
        tenant: &str,
        name: &str,
        period: &str,
        ids: &RequestIds,
    ) -> Result<i64, CampaignError> {
        let step = |campaign: Option<CampaignRow>| async move {
            let campaign = campaign.ok_or(CampaignError::NotFound)?;
            let (state, settings) = read_state(&campaign).await?;
            let (calendar, place) = read_period(period, &settings.log, state.conventions.date_order)
                .map_err(|error| CampaignError::Parameter(format!("period: {}", error.detail)))?;
            let stored = self.counts(tenant, &campaign, place..=place).await?;
            if stored.periods.is_empty() || state.calendar.joined_with(calendar).is_none() {
                return Err(CampaignError::NoSuchPart(format!(
                    "the campaign has no counts of {}",
                    excerpt(period, 40)
                )));
            }
            Ok(Step::Store(
                Box::new(state),
                CampaignChange { dropped_period: Some(place), ..CampaignChange::default() },
            ))
        };
        self.change(tenant, name, ids, step).await
    }

    /// `key` is an idempotency key, with the digest of what was sent.
    pub async fn upload(
        &self,
        (tenant, name): (&str, &str),
        upload: &Arc<Upload>,
        how: Merge,
        key: Option<&(String, String)>,
        ids: &RequestIds,
    ) -> Result<i64, CampaignError> {
        let periods = &upload.reading.counts.periods;
        let places = || periods.keys().next().copied().unwrap_or(0)..=periods.keys().next_back().copied().unwrap_or(0);
        let step = |campaign: Option<CampaignRow>| async move {
            let campaign = campaign.ok_or(CampaignError::NotFound)?;
            if let Some((key, digest)) = key
                && let Some(known) = self.store.campaign_key(&campaign.id, key).await?
            {
                return if known.digest == *digest {
                    Ok(Step::Known(known.version))
                } else {
                    Err(CampaignError::KeyReused)
                };
            }
            let (stored, upload, sizes) = (self.counts(tenant, &campaign, places()).await?, upload.clone(), self.sizes);
            let has_counts = campaign.last_period.is_some();
            let (state, change) =
                off_thread(usize::MAX, move || merged(stored, has_counts, &upload, how, sizes)).await?;
            Ok(Step::Store(Box::new(state), CampaignChange { key: key.cloned(), ..change }))
        };
        self.change(tenant, name, ids, step).await
    }

    pub(super) async fn counts(
        &self,
        tenant: &str,
        campaign: &CampaignRow,
        places: std::ops::RangeInclusive<i64>,
    ) -> Result<StoredCounts, CampaignError> {
        self.store.campaign_counts(tenant, &campaign.id, places).await?.ok_or(CampaignError::NotFound)
    }

    async fn change<F>(
        &self,
        tenant: &str,
        name: &str,
        ids: &RequestIds,
        step: impl Fn(Option<CampaignRow>) -> F,
    ) -> Result<i64, CampaignError>
    where
        F: Future<Output = Result<Step, CampaignError>>,
    {
        let turn = self.turn(tenant, name);
        let _turn = turn.lock().await;
        for _ in 0..MOST_TRIES {
            let campaign = self.store.campaign(tenant, name).await?;
            let (id, version) = campaign
                .as_ref()
                .map_or_else(|| (uuid::Uuid::now_v7().to_string(), 0), |found| (found.id.clone(), found.version));
            let (state, change) = match step(campaign).await? {
                Step::Known(version) => return Ok(version),
                Step::Store(state, change) => (state, change),
            };
            let has_declared_members = state.members.len() > 0;
            let text = off_thread(100 * state.members.len(), move || serde_json::to_string(&state)).await;
            let change = CampaignChange {
                state: text.map_err(CampaignError::unreadable)?,
                has_declared_members,
                ids: ids.clone(),
                ..change
            };
            let CampaignLimits { campaigns, cells, periods } = self.limits;
            let too_large = match self.store.change_campaign((tenant, name, &id), version, &change, self.limits).await?
            {
                ChangeOutcome::Stored => {
                    self.signals.work_arrived.notify_one();
                    return Ok(version + 1);
                }
                ChangeOutcome::Overtaken => continue,
                ChangeOutcome::TooManyCampaigns => {
                    format!("a tenant may have {campaigns} campaigns; delete one, or raise max_campaigns")
                }
                ChangeOutcome::TooManyCounts => format!(
                    "a campaign may hold {cells} cells in {periods} periods; drop old periods, or raise max_campaign_cells"
                ),
            };
            return Err(CampaignError::TooLarge(too_large));
        }
        Err(CampaignError::Contended)
    }

    fn turn(&self, tenant: &str, name: &str) -> Arc<Turn> {
        let mut turns = self.turns.lock().unwrap_or_else(PoisonError::into_inner);
        turns.retain(|_, turn| turn.strong_count() > 0);
        let held = turns.entry((tenant.to_owned(), name.to_owned())).or_default();
        let turn = held.upgrade().unwrap_or_default();
        *held = Arc::downgrade(&turn);
        turn
    }
}

pub(super) async fn read_state(campaign: &CampaignRow) -> Result<(State, Settings), CampaignError> {
    let text = campaign.state.clone();
    off_thread(text.len(), move || State::from_json(&text)).await
}

fn merged(
    mut stored: StoredCounts,
    has_counts: bool,
    upload: &Upload,
    how: Merge,
    sizes: Limits,
) -> Result<(State, CampaignChange), CampaignError> {
    let (Reading { counts: new, conventions, warnings }, (state, settings)) =
        (&upload.reading, State::from_json(&stored.state)?);
    if settings.reinterprets(&upload.settings).is_some() {
        return Err(CampaignError::Contended);
    }
    let calendar = if has_counts { state.calendar.joined_with(new.calendar) } else { Some(new.calendar) };
    let calendar = calendar.ok_or_else(|| {
        BidLogError::new(
            "the campaign's periods are dates and these are numbers, or the other way round; write them alike",
        )
    })?;
    stored.periods.retain(|(place, _)| new.periods.contains_key(place));
    stored.roster.take_if(|_| !has_counts);
    let mut counts = unpack_counts(&stored, calendar)?;
    let before = counts.roster.clone();
    let impressions = |counts: &Counts| counts.cells().map(|cell| cell.sums.impressions).sum::<f64>();
    let (held, sent) = (impressions(&counts), impressions(new));
    counts.merge(new.clone(), how);
    let replaced = held + sent - impressions(&counts);
    // Several files may each hold a part of one long period.
    let may_be_a_part = matches!(calendar, Calendar::Undated | Calendar::Every(Period::Week | Period::Month));
    let overwriting = (replaced >= 0.5 && (may_be_a_part || replaced > MOST_RESTATED * sent)).then(|| {
        Warning::new("counts_replaced", format!(
            "this upload's {sent:.0} impressions replaced {replaced:.0} of the same periods; if it holds only a part of them, send the earlier file again, and then this one with add=true"
        ))
    });
    if counts.roster.members.len() > sizes.variables || counts.roster.memberships.len() > sizes.memberships {
        let Limits { variables, memberships, .. } = sizes;
        return Err(CampaignError::TooLarge(format!(
            "a campaign may have {variables} members in {memberships} memberships; split it"
        )));
    }
    let change = CampaignChange {
        roster: (counts.roster != before).then(|| pack_roster(&counts.roster)),
        periods: counts.periods.iter().map(|(&place, period)| pack_period(place, period)).collect(),
        ..CampaignChange::default()
    };
    Ok((
        State {
            calendar,
            conventions: *conventions,
            notices: warnings.iter().cloned().chain(overwriting).collect(),
            ..state
        },
        change,
    ))
}
