//! Follows each member's rate through the periods: a level for each period, and a drift for each member.
//!
//! A *level* multiplies the odds of every member in one period. Without it, an ad that had its traffic on a good day
//! would beat a better one. *Drift* is how far a member's own rate moves in a period, as a relative sd.

use rayon::prelude::*;

use super::belief::{Belief, Outcomes};
use super::maximise::maximise;
use super::spread;
use crate::counts::{Counts, Sums};
use crate::model::Lists;

/// The range of drifts that are tried, and what one must gain over none, in log likelihood.
const LEAST_DRIFT: f64 = 2e-3;
const MOST_DRIFT: f64 = 1.0;
const DRIFT_SUPPORT: f64 = 3.0;
/// A larger log is sampled by member, for its levels and for its drift.
const MOST_FOR_LEVELS: usize = 1_000_000;
const MOST_FOR_DRIFT: usize = 100_000;
/// A level is judged against earlier ones, which are uncertain too, so its prior is this much wider than their spread.
const LEVEL_WIDENING: f64 = 2.0;
/// Towards the next period's level, each period counts this much of the one after it.
const LEVEL_MEMORY: f64 = 0.5;
const MEMBERS_PER_TASK: usize = 64;

/// One member's outcomes in one period. Late clicks or refunds may make either count negative.
#[derive(Clone, Copy)]
pub(crate) struct Observed {
    /// A place in [`History::ticks`].
    pub period: u32,
    pub outcomes: Outcomes,
}

pub(crate) struct History {
    /// The number of each period that has rows, in rising order. Missing periods leave gaps.
    pub ticks: Vec<i64>,
    /// Each member's periods, in order.
    pub members: Lists<Observed>,
}

/// How rates move, beside what sets the members apart.
pub(super) struct Motion {
    pub levels: Vec<f64>,
    pub drift: f64,
}

/// A belief at the usual level, as of a tick.
#[derive(Clone, Copy)]
struct Tracked {
    belief: Belief,
    tick: Option<i64>,
    /// No member is known less than a new one is, a period on.
    least_evidence: f64,
}

impl Tracked {
    fn new(prior: Belief, drift: f64) -> Self {
        Self { belief: prior, tick: None, least_evidence: prior.faded(drift * drift, 1.0).evidence() }
    }

    fn advance(&mut self, tick: i64, drift: f64) {
        if let Some(last) = self.tick.replace(tick).filter(|_| drift > 0.0) {
            self.belief = self.belief.faded((tick - last) as f64 * drift * drift, self.least_evidence);
        }
    }

    /// A negative count takes back at most half of what is believed.
    fn observe(&mut self, seen: Outcomes) {
        let Belief { successes, failures, .. } = self.belief;
        self.belief = self.belief.after(Outcomes {
            successes: seen.successes.max(-0.5 * successes),
            failures: seen.failures.max(-0.5 * failures),
        });
    }
}

impl History {
    pub fn of(counts: &Counts, outcomes: impl Fn(&Sums) -> Outcomes) -> Self {
        let mut members: Vec<Vec<Observed>> = vec![Vec::new(); counts.roster.members.len()];
        for (period, cell) in (0..)
            .zip(counts.periods.values())
            .flat_map(|(period, own)| own.cells.iter().map(move |cell| (period, cell)))
        {
            let own = &mut members[counts.roster.memberships[cell.membership as usize].member as usize];
            match own.last_mut().filter(|last| last.period == period) {
                Some(last) => last.outcomes = last.outcomes + outcomes(&cell.sums),
                None => own.push(Observed { period, outcomes: outcomes(&cell.sums) }),
            }
        }
        Self { ticks: counts.ticks(), members: members.into_iter().collect() }
    }

    /// Each member's outcomes over all periods, at the usual level.
    pub(super) fn totals(&self, levels: &[f64]) -> Vec<Outcomes> {
        let total = |periods: &[Observed]| {
            periods.iter().map(|seen| seen.outcomes.levelled(levels[seen.period as usize])).sum::<Outcomes>().possible()
        };
        self.members.iter().map(total).collect()
    }

    fn sample(&self, most: usize) -> Vec<usize> {
        (0..self.members.len()).step_by(self.members.items().len().div_ceil(most).max(1)).collect()
    }

    /// How far the periods differ, if they clearly do, given the members' `rates` at the usual level.
    pub(super) fn spread_of_levels(&self, rates: &[f64]) -> Option<f64> {
        let mut periods = vec![Outcomes::default(); self.ticks.len()];
        let usual = rates.iter().sum::<f64>() / rates.len() as f64;
        for (seen, rate) in
            self.members.iter().zip(rates).flat_map(|(periods, &rate)| periods.iter().map(move |seen| (seen, rate)))
        {
            // As if every member had the same odds, at which the period's own clicks are as noisy as they really are.
            let Outcomes { successes, failures } = seen.outcomes.possible();
            let alike =
                Outcomes { successes: successes * (1.0 - rate) / (1.0 - usual), failures: failures * rate / usual };
            periods[seen.period as usize] = periods[seen.period as usize] + alike;
        }
        Some(spread::fit(&[&periods], Belief::IGNORANCE))
            .filter(|spread| spread.is_supported)
            .map(|spread| spread.value)
    }

    /// Each period's level, from how its members did against what the earlier periods say of them.
    pub(super) fn fit_levels(&self, priors: &[Belief], spread: f64, drift: f64) -> Vec<f64> {
        let (sample, mut by_period) = (self.sample(MOST_FOR_LEVELS), vec![Vec::new(); self.ticks.len()]);
        for (place, &member) in sample.iter().enumerate() {
            self.members[member].iter().for_each(|seen| by_period[seen.period as usize].push((place, seen.outcomes)));
        }
        let mut tracked: Vec<Tracked> = sample.iter().map(|&member| Tracked::new(priors[member], drift)).collect();
        let pull = (LEVEL_WIDENING * spread).powi(-2);
        let level_of = |(members, &tick): (&Vec<(usize, Outcomes)>, &i64)| {
            members.iter().for_each(|&(place, _)| tracked[place].advance(tick, drift));
            // Mantel and Haenszel's ratio, in which a member counts for no more than its own rate is known.
            let refined = |level: f64, _| {
                let (above, below) = members.iter().fold((pull, pull), |(above, below), &(place, seen)| {
                    let (belief, seen) = (tracked[place].belief, seen.possible());
                    let weight = 1.0 / (belief.evidence() + seen.levelled(level).trials());
                    (
                        above + weight * seen.successes * belief.failures,
                        below + weight * seen.failures * belief.successes,
                    )
                });
                above / below
            };
            let level = (0..3).fold(1.0, refined);
            members.iter().for_each(|&(place, seen)| tracked[place].observe(seen.levelled(level)));
            level
        };
        by_period.iter().zip(&self.ticks).map(level_of).collect()
    }

    /// The drift under which each period is likeliest given those before it, or 0 if that is not clearly more likely.
    pub(super) fn fit_drift(&self, priors: &[Belief], levels: &[f64]) -> f64 {
        let sample = self.sample(MOST_FOR_DRIFT);
        let likelihood = |drift: f64| {
            let of_members = |members: &[usize]| {
                let mut sum = 0.0;
                for &member in members {
                    self.follow(member, priors[member], levels, drift, |expected, seen| {
                        sum += expected.log_chance_of(seen.possible())
                    });
                }
                sum
            };
            sample.par_chunks(MEMBERS_PER_TASK).map(of_members).collect::<Vec<f64>>().iter().sum::<f64>()
        };
        let best = maximise(LEAST_DRIFT.ln()..MOST_DRIFT.ln(), |log_drift| likelihood(log_drift.exp()));
        if best.value - likelihood(0.0) > DRIFT_SUPPORT { best.at.exp() } else { 0.0 }
    }

    /// Each member's belief for the period after the last, at the level of the latest ones.
    pub(super) fn forecast(&self, priors: &[Belief], Motion { levels, drift }: &Motion) -> Vec<Belief> {
        let mut impressions = vec![0.0; levels.len()];
        self.members.items().iter().for_each(|seen| impressions[seen.period as usize] += seen.outcomes.trials());
        // A partial period counts for as little as it has.
        let (sum, weight) = levels.iter().zip(impressions).fold((0.0, 0.0), |(sum, weight), (level, impressions)| {
            (LEVEL_MEMORY * sum + level * impressions, LEVEL_MEMORY * weight + impressions)
        });
        let (level, next) =
            (if weight > 0.0 { sum / weight } else { 1.0 }, self.ticks.last().map_or(0, |last| last + 1));
        let forecast = |member: usize| {
            let mut tracked = self.follow(member, priors[member], levels, *drift, |_, _| {});
            tracked.advance(next, *drift);
            tracked.belief.at_level(level)
        };
        (0..priors.len()).into_par_iter().with_min_len(MEMBERS_PER_TASK).map(forecast).collect()
    }

    /// Shows `visit` what was expected of the member in each period, and what came.
    fn follow(
        &self,
        member: usize,
        prior: Belief,
        levels: &[f64],
        drift: f64,
        mut visit: impl FnMut(Belief, Outcomes),
    ) -> Tracked {
        let mut tracked = Tracked::new(prior, drift);
        for &Observed { period, outcomes } in &self.members[member] {
            tracked.advance(self.ticks[period as usize], drift);
            visit(tracked.belief.at_level(levels[period as usize]), outcomes);
            tracked.observe(outcomes.levelled(levels[period as usize]));
        }
        tracked
    }
}
