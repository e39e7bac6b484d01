//! A campaign's job, on a worker's thread: from the latest counts to a request, and from its solution to a published plan.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::runtime::Handle;

use super::cache::ShareCache;
use super::error::CampaignError;
use super::measured;
use super::published::{BySet, Published, Row, Summary};
use super::state::State;
use super::steps;
use super::stored::unpack_counts;
use crate::bidlog::{BidLogOptions, Fitted, screen};
use crate::counts::{Calendar, Counts, Membership, Term};
use crate::jobs::{
    CampaignRequest, Commission, Commissioner, JobError, Lease, NewPlan, PlanChoice, Replica, RequestIds, StoredCounts,
    pack_json,
};
use crate::model::{Concern, Problem, Request, Solution, Warning};
use crate::plan::{Plan, Reason};

const REQUEUE_PAUSE: Duration = Duration::from_millis(500);
/// The period of a plan that has seen no counts.
const BEFORE_ALL: i64 = i64::MIN;

pub(crate) async fn keep_requeueing(replica: Arc<Replica>, cache: Arc<ShareCache>) {
    loop {
        match replica.store.requeue_campaigns().await {
            Ok(true) => replica.signals.work_arrived.notify_one(),
            Ok(false) => {}
            Err(error) => tracing::warn!(%error, "cannot look for campaigns without a job"),
        }
        cache.forget_idle();
        tokio::time::sleep(REQUEUE_PAUSE).await;
    }
}

#[derive(Clone)]
pub(crate) struct Planner {
    pub replica: Arc<Replica>,
    pub runtime: Handle,
}

/// All of a plan that is known before it is solved.
struct Draft {
    version: i64,
    period: i64,
    pinned: Option<i64>,
    summary: Summary,
    paused_rows: Vec<Row>,
}

impl Commissioner for Planner {
    fn commission(&self, lease: &Lease, request: &[u8], ids: &RequestIds) -> Option<Result<Commission, JobError>> {
        let CampaignRequest { campaign_id: id, .. } = serde_json::from_slice(request).ok()?;
        let (planner, job) = (self.clone(), lease.id.clone());
        Some(self.open(&id, lease, ids).map(|(request, draft)| Commission {
            request,
            deliver: Box::new(move |problem, solution| {
                planner.publish(&id, &job, draft, problem, solution).map_err(passing)
            }),
        }))
    }
}

/// Another job will try again.
fn passing(error: CampaignError) -> JobError {
    JobError::new("not_published", error.to_string())
}

impl Planner {
    fn open(&self, id: &str, lease: &Lease, ids: &RequestIds) -> Result<(Request, Draft), JobError> {
        let Replica { store, signals, .. } = &*self.replica;
        let stored = self.runtime.block_on(store.campaign_counts(&lease.tenant, id, i64::MIN..=i64::MAX));
        let stored = stored
            .map_err(CampaignError::from)
            .and_then(|stored| stored.ok_or(CampaignError::NotFound))
            .map_err(passing)?;
        let version = stored.version;
        match self.draft(id, stored) {
            Ok((request, draft)) => {
                let json = serde_json::to_vec(&request).expect("the wire types have only string keys");
                self.runtime
                    .block_on(store.replace_request(&lease.id, &ids.pack_request(&json), json.len()))
                    .map_err(|error| passing(error.into()))?;
                Ok((request, draft))
            }
            Err(error @ (CampaignError::Store(_) | CampaignError::Unreadable(_))) => Err(passing(error)),
            Err(error) => {
                let error = JobError::new("cannot_plan", error.to_string());
                self.runtime
                    .block_on(store.give_up_planning(id, version, &lease.id, &error))
                    .map_err(|error| passing(error.into()))?;
                signals.job_changed(id);
                signals.work_arrived.notify_one();
                Err(error)
            }
        }
    }

    fn draft(&self, id: &str, stored: StoredCounts) -> Result<(Request, Draft), CampaignError> {
        let (State { members, calendar, mut notices, .. }, settings) = State::from_json(&stored.state)?;
        let (version, mut counts) = (stored.version, unpack_counts(&stored, calendar)?);
        drop(stored);
        counts.retain_counted();
        screen(&mut counts, &settings.log, &mut notices);
        let (last, rounds) = (counts.periods.keys().next_back().copied(), settings.rounds_left(&counts)?);
        notices.extend((rounds == 0).then(|| {
            Warning::new(
                "campaign_ended",
                "the campaign's last period has passed, so its leaders are served; move ends to go on exploring",
            )
        }));
        let log = BidLogOptions {
            rounds: Some(rounds.max(1)),
            lookahead: settings.log.lookahead.map(|ahead| ahead.min(rounds.max(1) as f64)),
            bid: settings.log.bid.clone().or(members.has_bids().then(String::new)),
            ..settings.log.clone()
        };
        members.enter_into(&mut counts, &log);
        if counts.roster.memberships.is_empty() {
            return Err(CampaignError::NoSuchPart("the campaign has no members".to_owned()));
        }
        let log = BidLogOptions {
            bid: log.bid.clone().filter(|_| counts.latest(Term::Bid).iter().any(Option::is_some)),
            ..log
        };
        let (fitted, paused) = (Fitted::of(counts, &log)?, members.paused());
        let roster = &fitted.counts.roster;
        let is_paused = |pair: &Membership| {
            !paused.is_empty() && paused.contains(&(&*roster.sets.name(pair.set), &*roster.members.name(pair.member)))
        };
        let is_paused: Vec<bool> = roster.memberships.iter().map(is_paused).collect();
        notices.extend(unseen_pauses(&fitted.counts, &is_paused));
        let delay = fitted.beliefs.as_ref().and_then(|beliefs| beliefs.fit.delay);
        let (conversion, measured) = rayon::join(
            || fitted.plan(&log, &is_paused, notices),
            || measured::of(&fitted.counts, &log, delay, &is_paused),
        );
        let (mut request, period) = (Request::new(conversion?.instance), last.unwrap_or(BEFORE_ALL));
        if let Some(max_step) = settings.max_step
            && let Some(earlier) =
                self.runtime.block_on(self.replica.store.campaign_plan(id, PlanChoice::Before(period)))?
        {
            steps::limit(&mut request.instance, &Published::of(&earlier)?.rows, max_step);
        }
        // A fault of the instance is lasting, and is recorded as such.
        request.clone().check()?;
        let summary = Summary {
            period: last.filter(|_| calendar != Calendar::Undated).map(|last| calendar.label(last)),
            warnings: Vec::new(),
            measured_reason: measured.as_ref().err().cloned(),
            measured: measured.ok(),
        };
        Ok((
            request,
            Draft { version, period, pinned: settings.pinned, summary, paused_rows: paused_rows(&fitted, &is_paused) },
        ))
    }

    fn publish(
        &self,
        id: &str,
        job: &str,
        draft: Draft,
        problem: &Problem,
        solution: &Solution,
    ) -> Result<(), CampaignError> {
        let Draft { version, period, pinned, summary, paused_rows } = draft;
        let table = serde_json::to_vec(&Plan::of(problem, solution)).map_err(CampaignError::unreadable)?;
        let mut rows: Vec<Row> = serde_json::from_slice(&table).map_err(CampaignError::unreadable)?;
        for set in (0..problem.set_count()).filter(|&set| problem.reserve(set).is_finite()) {
            rows[problem.sets().span(set)].iter_mut().for_each(|row| row.reserve = Some(problem.reserve(set)));
        }
        let rows = with_paused(rows, paused_rows);
        let summary = serde_json::to_string(&Summary { warnings: solution.warnings.clone(), ..summary })
            .map_err(CampaignError::unreadable)?;
        let (shares, rows) = rayon::join(|| pack_json(&BySet(&rows)), || pack_json(&rows));
        let Replica { store, signals, .. } = &*self.replica;
        self.runtime.block_on(store.publish(id, &NewPlan { version, period, summary, shares, rows, job, pinned }))?;
        metrics::counter!("varalloc_campaign_plans_total").increment(1);
        signals.job_changed(id);
        signals.work_arrived.notify_one();
        Ok(())
    }
}

/// A pause under a mistyped name adds a member, and leaves the real one served.
fn unseen_pauses(counts: &Counts, is_paused: &[bool]) -> Option<Warning> {
    let mut is_unseen = is_paused.contains(&true).then(|| is_paused.to_vec())?;
    counts
        .cells()
        .filter(|cell| cell.sums.impressions > 0.0)
        .for_each(|cell| is_unseen[cell.membership as usize] = false);
    let name = counts.roster.quoted(is_unseen.iter().rposition(|&is_unseen| is_unseen)?);
    Some(Concern::DoubtfulNames.says(format!(
        "{name} is paused, but has never had an impression; if another was meant, that one is still served"
    )))
}

fn paused_rows(Fitted { counts, beliefs }: &Fitted, is_paused: &[bool]) -> Vec<Row> {
    let Some(beliefs) = beliefs.as_ref().filter(|_| is_paused.contains(&true)) else { return Vec::new() };
    let (bids, known) = (beliefs.worths.clone().unwrap_or_else(|| counts.latest(Term::Bid)), &beliefs.learning);
    let row = |(k, pair): (usize, &Membership)| {
        let (i, bid) = (pair.member as usize, bids[k].unwrap_or(1.0));
        let (rate, rate_sd) = (beliefs.means[i], known.uncertainties[i].sqrt());
        Row {
            set: counts.roster.sets.name(pair.set),
            name: counts.roster.members.name(pair.member),
            share: 0.0,
            bid,
            impressions: known.impressions.as_ref().map(|counts| counts[i]),
            clicks: known.clicks.as_ref().map(|counts| counts[i]),
            rate,
            rate_sd,
            value: bid * rate,
            value_sd: bid * rate_sd,
            chance_best: 0.0,
            reason: Reason::Paused.name().to_owned(),
            reserve: None,
        }
    };
    counts.roster.memberships.iter().enumerate().filter(|(k, _)| is_paused[*k]).map(row).collect()
}

/// Puts each paused row at the end of its set. Where all are paused, all were planned for, and are replaced.
fn with_paused(mut rows: Vec<Row>, paused: Vec<Row>) -> Vec<Row> {
    if !paused.is_empty() {
        let names: std::collections::HashSet<(&str, &str)> = paused.iter().map(|row| (&*row.set, &*row.name)).collect();
        rows.retain(|row| !names.contains(&(&*row.set, &*row.name)));
        rows.extend(paused);
        let mut places = HashMap::new();
        rows.iter().enumerate().for_each(|(place, row)| _ = places.entry(row.set.clone()).or_insert(place));
        rows.sort_by_key(|row| places[&row.set]);
    }
    rows
}
