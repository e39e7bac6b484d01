use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::{Correlation, Error, Instance, Learning, Lists, Parts, Serving, Warning, compensated_sum};
use crate::schedule::Size;

/// Rounding that whole observations may carry past the budget, as when three at 0.1 meet a budget of 0.3. It never buys one more at a cost of 1.
const WHOLE_SLACK: f64 = 4.0 * f64::EPSILON;

/// An [`Instance`] that passed every check. It is cheap to clone.
//
// A variable's *amount* is what the budget buys of it: its variance or, under `learning`, its new observations.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(super) instance: Arc<Instance>,
    sets: Arc<Lists<u32>>,
    budget: f64,
    names: Option<Arc<Vec<String>>>,
    set_names: Option<Arc<Vec<String>>>,
    totals: Arc<OnceLock<Totals>>,
    /// What reading its log gave.
    notices: Arc<[Warning]>,
}

/// Weighted sums over the sets, which no budget changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Totals {
    /// The objective when every variance is 0, and a bound on its rounding.
    pub value_without_variance: f64,
    pub rounding: f64,
    pub bids: f64,
}

impl Problem {
    /// Checks `instance`. An error's pointer starts with `/instance`.
    pub fn new(instance: Instance) -> Result<Self, Error> {
        let problem = Self::unchecked(instance);
        problem.check().map(|()| problem).map_err(|error| error.under("/instance"))
    }

    fn unchecked(mut instance: Instance) -> Self {
        let sets = instance.sets.take().unwrap_or_else(|| std::iter::once(0..instance.means.len() as u32).collect());
        let (names, set_names) = (instance.names.take().map(Arc::new), instance.set_names.take().map(Arc::new));
        Self {
            budget: instance.budget,
            instance: Arc::new(instance),
            sets: Arc::new(sets),
            names,
            set_names,
            totals: Arc::default(),
            notices: Arc::default(),
        }
    }

    pub(super) fn with_notices(self, notices: Vec<Warning>) -> Self {
        Self { notices: notices.into(), ..self }
    }

    /// The warnings of its log and of its fit, each once.
    pub(crate) fn notices(&self) -> impl Iterator<Item = &Warning> {
        let of_fit = self.learning().map_or(&[][..], |learning| &learning.warnings);
        self.notices.iter().filter(|notice| !of_fit.contains(notice)).chain(of_fit)
    }

    /// The number of variables.
    pub fn variable_count(&self) -> usize {
        self.instance.means.len()
    }

    /// The number of sets.
    pub fn set_count(&self) -> usize {
        self.sets.len()
    }

    /// Members summed over the sets.
    pub fn membership_count(&self) -> usize {
        self.sets.items().len()
    }

    pub(crate) fn size(&self) -> Size {
        Size {
            variables: self.variable_count(),
            sets: self.set_count(),
            memberships: self.membership_count(),
            buys_observations: self.learning().is_some() && self.serving().is_none(),
        }
    }

    pub(crate) fn parts(&self) -> Parts {
        Parts::of(self.variable_count(), self.sets.iter())
    }

    /// The instance that was checked.
    pub(crate) fn to_instance(&self) -> Instance {
        let (sets, names) = (Some(Lists::clone(&self.sets)), self.names().cloned());
        Instance {
            sets,
            names,
            set_names: self.set_names().cloned(),
            budget: self.budget,
            ..Instance::clone(&self.instance)
        }
    }

    pub(crate) fn names(&self) -> Option<&Vec<String>> {
        self.names.as_deref()
    }

    pub(crate) fn set_names(&self) -> Option<&Vec<String>> {
        self.set_names.as_deref()
    }

    #[inline]
    pub(crate) fn sets(&self) -> &Lists<u32> {
        &self.sets
    }

    #[inline]
    pub(crate) fn serving(&self) -> Option<&Serving> {
        self.instance.serving.as_ref()
    }

    /// The same serving problem with other beliefs, and with `rounds` left. Memberships' own least shares are for a start, and lapse.
    pub(crate) fn later(&self, means: Vec<f64>, learning: Learning, rounds: u64) -> Self {
        let (bids, reserves) = (self.instance.bids.clone(), self.instance.reserves.clone());
        let serving = self.serving().map(|serving| Serving {
            rounds,
            lookahead: serving.lookahead.map(|ahead| ahead.min(rounds as f64)),
            min_shares: None,
            ..serving.clone()
        });
        let instance = Arc::new(Instance { bids, reserves, serving, learning: Some(learning), ..Instance::new(means) });
        Self { instance, names: None, set_names: None, totals: Arc::default(), ..self.clone() }
    }

    /// The serving problem of these `sets` alone. `variables` are their members, and `places` gives each its place there.
    pub(crate) fn restricted_to(&self, sets: &[u32], variables: &[u32], places: &[u32]) -> Self {
        let pick = |values: &[f64], wanted: &[u32]| wanted.iter().map(|&index| values[index as usize]).collect();
        let (whole, sets_here) = (&*self.instance, || sets.iter().map(|&set| set as usize));
        let rows = |lists: &Option<Lists<f64>>| {
            lists.as_ref().map(|lists| sets_here().map(|set| lists[set].iter().copied()).collect())
        };
        Self::unchecked(Instance {
            sets: Some(sets_here().map(|set| self.sets[set].iter().map(|&member| places[member as usize])).collect()),
            bids: rows(&whole.bids),
            reserves: whole.reserves.as_ref().map(|reserves| sets_here().map(|set| reserves[set]).collect()),
            learning: self
                .learning()
                .map(|known| Learning::new(pick(&known.uncertainties, variables), pick(&known.evidence, variables))),
            serving: self.serving().map(|serving| Serving {
                traffic: pick(&serving.traffic, sets),
                min_shares: rows(&serving.min_shares),
                max_shares: rows(&serving.max_shares),
                ..*serving
            }),
            ..Instance::new(pick(&whole.means, variables))
        })
    }

    pub(crate) fn may_correlate(&self) -> bool {
        self.instance.correlation == Correlation::Free
    }

    pub(crate) fn budget(&self) -> f64 {
        self.budget
    }

    /// The same problem with another budget. An error's pointer is that of the instance's own field.
    pub(crate) fn with_budget(&self, budget: f64) -> Result<Self, Error> {
        let problem = Self { budget, ..self.clone() };
        problem.check_budget().map(|()| problem)
    }

    #[inline]
    pub(crate) fn learning(&self) -> Option<&Learning> {
        self.instance.learning.as_ref()
    }

    pub(crate) fn has_reserves(&self) -> bool {
        self.instance.reserves.is_some()
    }

    #[inline]
    pub(crate) fn mean(&self, variable: usize) -> f64 {
        self.instance.means[variable]
    }

    #[inline]
    pub(crate) fn cost(&self, variable: usize) -> f64 {
        self.instance.costs.as_ref().map_or(1.0, |costs| costs[variable])
    }

    /// The least amount.
    #[inline]
    pub(crate) fn floor(&self, variable: usize) -> f64 {
        match self.learning() {
            Some(learning) => learning.floor(variable),
            None => self.instance.min_variances.as_ref().map_or(0.0, |floors| floors[variable]),
        }
    }

    /// The greatest amount, or infinity.
    #[inline]
    pub(crate) fn cap(&self, variable: usize) -> f64 {
        match self.learning() {
            Some(learning) => learning.cap(variable),
            None => self.instance.max_variances.as_ref().and_then(|caps| caps[variable]).unwrap_or(f64::INFINITY),
        }
    }

    /// The greatest amount that the [spare budget](Self::spare_budget) buys.
    #[inline]
    pub(crate) fn affordable(&self, variable: usize, spare: f64) -> f64 {
        let more = spare / self.cost(variable);
        self.cap(variable).min(self.floor(variable) + if self.learning().is_some() { more.floor() } else { more })
    }

    pub(crate) fn floors(&self) -> Vec<f64> {
        (0..self.variable_count()).map(|variable| self.floor(variable)).collect()
    }

    #[inline]
    pub(crate) fn variance(&self, variable: usize, amount: f64) -> f64 {
        self.learning().map_or(amount, |learning| learning.variance(variable, amount))
    }

    pub(crate) fn variances(&self, amounts: &[f64]) -> Vec<f64> {
        amounts.iter().enumerate().map(|(variable, &amount)| self.variance(variable, amount)).collect()
    }

    #[inline]
    pub(crate) fn weight(&self, set: usize) -> f64 {
        self.serving()
            .map(|serving| &serving.traffic)
            .or(self.instance.weights.as_ref())
            .map_or(1.0, |weights| weights[set])
    }

    /// Minus infinity when the set has no reserve.
    #[inline]
    pub(crate) fn reserve(&self, set: usize) -> f64 {
        self.instance.reserves.as_ref().and_then(|reserves| reserves[set]).unwrap_or(f64::NEG_INFINITY)
    }

    /// Each member of `set` with its bid.
    #[inline]
    pub(crate) fn members(&self, set: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let bids = self.instance.bids.as_ref().map(|bids| &bids[set]);
        let members = self.sets[set].iter().enumerate();
        members.map(move |(place, &variable)| (variable as usize, bids.map_or(1.0, |bids| bids[place])))
    }

    /// The bid at this place among all memberships.
    #[cfg(feature = "server")]
    pub(crate) fn bid(&self, membership: usize) -> f64 {
        self.instance.bids.as_ref().map_or(1.0, |bids| bids.items()[membership])
    }

    /// The highest of the set's reserve and its members' bids times means.
    #[inline]
    pub(crate) fn top(&self, set: usize) -> f64 {
        self.members(set).map(|(variable, bid)| bid * self.mean(variable)).fold(self.reserve(set), f64::max)
    }

    /// The places of these sets' members among all memberships.
    #[inline]
    pub(crate) fn memberships_of(&self, sets: Range<usize>) -> Range<usize> {
        self.sets.span(sets.start).start..self.sets.span(sets.end - 1).end
    }

    pub(crate) fn totals(&self) -> Totals {
        const SETS_PER_TASK: usize = 2048;
        if let Some(totals) = self.totals.get() {
            return *totals;
        }
        let of_part = |first: usize| {
            let (mut magnitude, mut bids) = (0.0, 0.0);
            let value = compensated_sum((first..self.set_count().min(first + SETS_PER_TASK)).map(|set| {
                let (top, sum) = self.members(set).fold((self.reserve(set), 0.0), |(top, sum), (variable, bid)| {
                    let mean = bid * self.mean(variable);
                    (if mean > top { mean } else { top }, sum + bid)
                });
                (magnitude, bids) = (magnitude + (self.weight(set) * top).abs(), bids + self.weight(set) * sum);
                self.weight(set) * top
            }));
            Totals { value_without_variance: value, rounding: 4.0 * f64::EPSILON * magnitude, bids }
        };
        // Outside the lock, since a thread that waits for the others may take up another solve of this problem.
        let parts: Vec<Totals> = (0..self.set_count()).into_par_iter().step_by(SETS_PER_TASK).map(of_part).collect();
        let sum = |figure: fn(&Totals) -> f64| compensated_sum(parts.iter().map(figure));
        *self.totals.get_or_init(|| Totals {
            value_without_variance: sum(|part| part.value_without_variance),
            rounding: sum(|part| part.rounding),
            bids: sum(|part| part.bids),
        })
    }

    pub(crate) fn spent(&self, amounts: &[f64]) -> f64 {
        compensated_sum(amounts.iter().enumerate().map(|(variable, amount)| self.cost(variable) * amount))
    }

    pub(crate) fn least_spend(&self) -> f64 {
        if self.has_floors() { self.spent(&self.floors()) } else { 0.0 }
    }

    pub(crate) fn has_floors(&self) -> bool {
        self.instance.min_variances.is_some()
            || self.learning().is_some_and(|learning| learning.min_observations.is_some())
    }

    /// The most that an allocation may cost.
    pub(crate) fn spendable(&self) -> f64 {
        self.budget * if self.learning().is_some() { 1.0 + WHOLE_SLACK } else { 1.0 }
    }

    /// What the floors leave of the budget, rounded up.
    ///
    /// A variable that costs next to nothing can buy much with the last bit, so the sum keeps every rounding error.
    pub(crate) fn spare_budget(&self) -> f64 {
        let floors = if self.has_floors() { self.floors() } else { Vec::new() };
        let (mut left, mut errors, mut magnitude) = (self.spendable(), 0.0, 0.0);
        for (variable, floor) in floors.iter().enumerate() {
            let spend = self.cost(variable) * floor;
            let next = left - spend;
            let taken = left - next;
            let lost = [(left - (next + taken)) + (taken - spend), -self.cost(variable).mul_add(*floor, -spend)];
            (left, errors, magnitude) = (next, errors + lost[0] + lost[1], magnitude + lost[0].abs() + lost[1].abs());
        }
        let spare = left + errors;
        let unknown =
            if magnitude > 0.0 { f64::EPSILON * (2.0 * floors.len() as f64 * magnitude + spare.abs()) } else { 0.0 };
        // A plan is judged by its rounded cost, which may be less than its true one.
        let forgiven = if self.learning().is_some() { WHOLE_SLACK * self.budget } else { 0.0 };
        let (spare, cost) = ((spare + unknown + forgiven).max(0.0), self.cost(0));
        // Observations that all cost the same cannot use what is left of the last one.
        let is_lumpy = self.learning().is_some() && self.instance.costs.iter().flatten().all(|&other| other == cost);
        if is_lumpy { spare.min(((spare / cost).floor() * cost).next_up()) } else { spare }
    }

    pub(crate) fn has_costs_or_limits(&self) -> bool {
        (0..self.variable_count()).any(|i| self.cost(i) != 1.0 || self.floor(i) > 0.0 || self.cap(i).is_finite())
    }
}
