//! What the limits let each set's shares be, which shares the leaders get, and what other shares give up against them.

use super::checks::{each_within, expect_length};
use super::{Error, Lists, Problem, Serving, compensated_sum};

/// Shares that sum this near to 1 fill their set.
const FULL: f64 = 1e-12;
/// Limits may miss each other, or 1, by this much rounding.
const LIMIT_SLACK: f64 = 1e-10;

/// The limits of one set's members, by their places in it.
#[derive(Clone, Copy)]
pub(crate) struct ShareLimits<'a> {
    for_everyone: f64,
    floors: Option<&'a [f64]>,
    caps: Option<&'a [f64]>,
    /// What the least shares leave of the set.
    pub free: f64,
}

impl ShareLimits<'_> {
    #[inline]
    pub fn least(&self, place: usize) -> f64 {
        self.floors.map_or(self.for_everyone, |floors| floors[place].max(self.for_everyone))
    }

    #[inline]
    pub fn most(&self, place: usize) -> f64 {
        self.caps.map_or(1.0, |caps| caps[place].max(self.least(place)))
    }

    /// How much of the free share it may take.
    #[inline]
    pub fn headroom(&self, place: usize) -> f64 {
        if self.caps.is_some() { (self.most(place) - self.least(place)).min(self.free) } else { self.free }
    }

    /// Whether some cap may hold a member back.
    pub fn has_caps(&self) -> bool {
        self.caps.is_some_and(|caps| (0..caps.len()).any(|place| self.headroom(place) < self.free))
    }

    /// The shares that give each member its part of the free share. What a cap holds back goes evenly to the others.
    pub fn with_parts(&self, parts: &[f64]) -> Vec<f64> {
        let mut taken: Vec<f64> =
            parts.iter().enumerate().map(|(place, part)| (self.free * part).min(self.headroom(place))).collect();
        if self.has_caps() {
            let held_back = self.free * parts.iter().sum::<f64>() - taken.iter().sum::<f64>();
            share_evenly(held_back, &mut taken, |place| Some(self.headroom(place)));
        }
        taken.iter().enumerate().map(|(place, taken)| self.least(place) + taken).collect()
    }
}

/// Adds `amount` in even parts to the places that have a `cap`, and to none past it.
pub(crate) fn share_evenly(mut amount: f64, taken: &mut [f64], cap: impl Fn(usize) -> Option<f64>) {
    let mut open: Vec<(f64, usize)> =
        (0..taken.len()).filter_map(|place| Some(((cap(place)? - taken[place]).max(0.0), place))).collect();
    open.sort_by(|a, b| a.0.total_cmp(&b.0));
    for (rank, &(spare, place)) in open.iter().enumerate() {
        let part = spare.min(amount.max(0.0) / (open.len() - rank) as f64);
        (taken[place], amount) = (taken[place] + part, amount - part);
    }
}

impl Serving {
    #[inline]
    pub(crate) fn limits(&self, set: usize, members: usize) -> ShareLimits<'_> {
        let [floors, caps] = [&self.min_shares, &self.max_shares].map(|lists| lists.as_ref().map(|lists| &lists[set]));
        let limits = ShareLimits {
            for_everyone: self.min_share.min(1.0 / members as f64),
            floors,
            caps,
            free: (1.0 - self.min_share * members as f64).max(0.0),
        };
        let left =
            || Some(1.0 - (0..members).map(|place| limits.least(place)).sum::<f64>()).filter(|&left| left > FULL);
        if floors.is_some() { ShareLimits { free: left().unwrap_or(0.0), ..limits } } else { limits }
    }

    pub(super) fn check_limits(&self, problem: &Problem) -> Result<(), Error> {
        let sets = problem.sets();
        for (pointer, lists) in [("/serving/min_shares", &self.min_shares), ("/serving/max_shares", &self.max_shares)] {
            let Some(lists) = lists else { continue };
            expect_length(pointer, lists.len(), sets.len(), "set")?;
            for (set, row) in lists.iter().enumerate() {
                expect_length("", row.len(), sets[set].len(), "member of the set")
                    .and_then(|()| each_within("", row.iter().copied().map(Some), 0.0..=1.0))
                    .map_err(|error| error.under(&format!("{pointer}/{set}")))?;
            }
        }
        for (set, members) in sets.iter().enumerate().filter(|_| self.min_shares.is_some() || self.max_shares.is_some())
        {
            let limits = self.limits(set, members.len());
            let least: f64 = (0..members.len()).map(|place| limits.least(place)).sum();
            if least > 1.0 + LIMIT_SLACK {
                return Err(Error::invalid(
                    format!("/serving/min_shares/{set}"),
                    format!("the least shares sum to {least}; lower them to 1 at most"),
                ));
            }
            let Some(caps) = limits.caps else { continue };
            if let Some(place) = (0..caps.len()).find(|&place| caps[place] < limits.least(place) - LIMIT_SLACK) {
                let detail = format!("must be at least the member's least share, {}", limits.least(place));
                return Err(Error::invalid(format!("/serving/max_shares/{set}/{place}"), detail));
            }
            if caps.iter().sum::<f64>() < 1.0 - LIMIT_SLACK && !problem.reserve(set).is_finite() {
                let detail = format!(
                    "they sum to {}, and cannot fill the set; raise them, or give it a reserve",
                    caps.iter().sum::<f64>()
                );
                return Err(Error::invalid(format!("/serving/max_shares/{set}"), detail));
            }
        }
        Ok(())
    }

    /// The value of the last impression when the best members are filled first. Without caps it is the set's top.
    fn marginal_value(&self, problem: &Problem, set: usize) -> f64 {
        let limits = self.limits(set, problem.sets()[set].len());
        if !limits.has_caps() {
            return problem.top(set);
        }
        let mut values: Vec<(f64, usize)> =
            problem.members(set).map(|(member, bid)| bid * problem.mean(member)).zip(0..).collect();
        values.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut left = limits.free;
        let last = values.iter().find(|&&(_, place)| {
            left -= limits.headroom(place);
            left <= FULL
        });
        let unfilled = if problem.reserve(set).is_finite() { f64::NEG_INFINITY } else { values[values.len() - 1].0 };
        last.map_or(unfilled, |(value, _)| *value).max(problem.reserve(set))
    }

    /// What an impression of each member gives up against the marginal one. It is negative where a cap holds a better one back.
    #[inline]
    pub(crate) fn regrets<'a>(&self, problem: &'a Problem, set: usize) -> impl Iterator<Item = f64> + Clone + use<'a> {
        let marginal = self.marginal_value(problem, set);
        problem.members(set).map(move |(variable, bid)| marginal - bid * problem.mean(variable))
    }

    /// Each member's regret, and its share among the leaders' if that regret is not 0.
    fn leaders_regrets(&self, problem: &Problem, set: usize) -> impl Iterator<Item = (f64, f64)> {
        let limits = self.limits(set, problem.sets()[set].len());
        let share = move |place: usize, regret: f64| {
            limits.least(place) + if regret < 0.0 { limits.headroom(place) } else { 0.0 }
        };
        self.regrets(problem, set).enumerate().map(move |(place, regret)| (regret, share(place, regret)))
    }

    /// The least share for everyone, and the rest to whoever leads now.
    pub(crate) fn leaders_shares_of(&self, problem: &Problem, set: usize) -> Vec<f64> {
        let (regrets, mut shares): (Vec<f64>, Vec<f64>) = self.leaders_regrets(problem, set).unzip();
        let (limits, rest) = (self.limits(set, shares.len()), 1.0 - shares.iter().sum::<f64>());
        share_evenly(rest, &mut shares, |place| (regrets[place] == 0.0).then(|| limits.most(place)));
        shares
    }

    pub(crate) fn leaders_shares(&self, problem: &Problem) -> Lists<f64> {
        (0..problem.set_count()).map(|set| self.leaders_shares_of(problem, set)).collect()
    }

    /// Each variable's impressions over the lookahead.
    pub(crate) fn impressions(&self, problem: &Problem, shares: &Lists<f64>) -> Vec<f64> {
        let (mut impressions, ahead) = (vec![0.0; problem.variable_count()], self.rounds_ahead());
        for ((members, shares), traffic) in problem.sets().iter().zip(shares.iter()).zip(&self.traffic) {
            members
                .iter()
                .zip(shares)
                .for_each(|(&member, share)| impressions[member as usize] += ahead * traffic * share);
        }
        impressions
    }

    /// The revenue that one round of these shares gives up against the leaders' shares.
    pub(crate) fn given_up(&self, problem: &Problem, shares: &Lists<f64>) -> f64 {
        compensated_sum(shares.iter().enumerate().map(|(set, shares)| {
            let (unsold, reserve) = (1.0 - shares.iter().sum::<f64>(), problem.reserve(set));
            let shown: f64 = self
                .leaders_regrets(problem, set)
                .zip(shares)
                .map(|((regret, theirs), share)| regret * (share - theirs))
                .sum();
            let withheld =
                || unsold * (self.marginal_value(problem, set) - if reserve.is_finite() { reserve } else { 0.0 });
            self.traffic[set] * (shown + if unsold.abs() > FULL { withheld() } else { 0.0 })
        }))
    }

    /// Whether any share has a least or a greatest value.
    fn has_limits(&self) -> bool {
        self.min_share != 0.0 || self.min_shares.is_some() || self.max_shares.is_some()
    }

    /// What the limits give up over the lookahead, which no plan can avoid, and the size of the terms in that.
    pub(crate) fn cost_of_limits(&self, problem: &Problem) -> (f64, f64) {
        if !self.has_limits() {
            return (0.0, 0.0);
        }
        let sum = |size: fn(f64) -> f64| {
            let of_set = |set: usize| {
                let terms = self.leaders_regrets(problem, set).map(|(regret, share)| size(regret * share));
                self.traffic[set] * (problem.top(set) - self.marginal_value(problem, set) + compensated_sum(terms))
            };
            self.rounds_ahead() * compensated_sum((0..problem.set_count()).map(of_set))
        };
        (sum(|term| term), sum(f64::abs))
    }

    /// Whether every set's shares keep to their limits, and fill it unless it has a reserve.
    pub(crate) fn allows(&self, problem: &Problem, shares: &Lists<f64>, slack: f64) -> bool {
        shares.iter().enumerate().all(|(set, shares)| {
            let (sum, limits) = (shares.iter().sum::<f64>(), self.limits(set, shares.len()));
            let is_within = |(place, &share): (usize, &f64)| {
                share >= limits.least(place) * (1.0 - slack) && share <= limits.most(place) * (1.0 + slack)
            };
            sum <= 1.0 + slack
                && (sum >= 1.0 - slack || problem.reserve(set).is_finite())
                && shares.iter().enumerate().all(is_within)
        })
    }
}
