use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::{Correlation, Error, Instance, Lists, excerpt};

/// The largest magnitude of an input. Weight times bid times sd stays finite, also summed over sets.
pub(crate) const LARGEST: f64 = 1e60;

/// Rounding that a sum of costs may carry past the budget, as when ten floors of 0.1 meet a budget of 1.
const BUDGET_SLACK: f64 = 1e-12;

/// An [`Instance`] that passed every check.
#[derive(Clone, Debug)]
pub struct Problem {
    instance: Instance,
    sets: Lists<u32>,
    names: Option<Arc<Vec<String>>>,
}

impl Problem {
    /// Checks `instance`. An error's pointer starts with `/instance`.
    pub fn new(mut instance: Instance) -> Result<Self, Error> {
        let sets = instance.sets.take().unwrap_or_else(|| std::iter::once(0..instance.means.len() as u32).collect());
        let names = instance.names.take().map(Arc::new);
        let problem = Self { instance, sets, names };
        problem
            .check_variables()
            .and_then(|()| problem.check_sets())
            .and_then(|()| problem.check_budget())
            .map_err(|error| error.under("/instance"))?;
        Ok(problem)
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

    pub(crate) fn names(&self) -> Option<&Arc<Vec<String>>> {
        self.names.as_ref()
    }

    pub(crate) fn may_correlate(&self) -> bool {
        self.instance.correlation == Correlation::Free
    }

    pub(crate) fn budget(&self) -> f64 {
        self.instance.budget
    }

    #[inline]
    pub(crate) fn mean(&self, variable: usize) -> f64 {
        self.instance.means[variable]
    }

    #[inline]
    pub(crate) fn cost(&self, variable: usize) -> f64 {
        self.instance.costs.as_ref().map_or(1.0, |costs| costs[variable])
    }

    #[inline]
    pub(crate) fn min_variance(&self, variable: usize) -> f64 {
        self.instance.min_variances.as_ref().map_or(0.0, |floors| floors[variable])
    }

    #[inline]
    pub(crate) fn max_variance(&self, variable: usize) -> f64 {
        self.instance.max_variances.as_ref().and_then(|caps| caps[variable]).unwrap_or(f64::INFINITY)
    }

    pub(crate) fn min_variances(&self) -> Vec<f64> {
        (0..self.variable_count()).map(|variable| self.min_variance(variable)).collect()
    }

    #[inline]
    pub(crate) fn weight(&self, set: usize) -> f64 {
        self.instance.weights.as_ref().map_or(1.0, |weights| weights[set])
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

    pub(crate) fn spent(&self, variances: &[f64]) -> f64 {
        compensated_sum(variances.iter().enumerate().map(|(variable, variance)| self.cost(variable) * variance))
    }

    pub(crate) fn least_spend(&self) -> f64 {
        self.instance.min_variances.as_ref().map_or(0.0, |floors| self.spent(floors))
    }

    /// What the floors leave of the budget, rounded up.
    ///
    /// A variable that costs next to nothing can buy much with the last bit, so the sum keeps every rounding error.
    pub(crate) fn spare_budget(&self) -> f64 {
        let Some(floors) = &self.instance.min_variances else { return self.budget() };
        let (mut left, mut errors, mut magnitude) = (self.budget(), 0.0, 0.0);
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
        (spare + unknown).max(0.0)
    }

    pub(crate) fn has_costs_or_limits(&self) -> bool {
        (0..self.variable_count())
            .any(|i| self.cost(i) != 1.0 || self.min_variance(i) > 0.0 || self.max_variance(i).is_finite())
    }

    fn check_variables(&self) -> Result<(), Error> {
        let Instance { means, costs, min_variances, max_variances, .. } = &self.instance;
        if means.is_empty() {
            return Err(Error::invalid("/means", "give at least one mean"));
        }
        each_within("/means", means.iter().copied().map(Some), -LARGEST..=LARGEST)?;
        if let Some(costs) = costs {
            expect_length("/costs", costs.len(), means.len(), "mean")?;
            each_within("/costs", costs.iter().copied().map(Some), 1e-60..=LARGEST)?;
        }
        if let Some(floors) = min_variances {
            expect_length("/min_variances", floors.len(), means.len(), "mean")?;
            each_within("/min_variances", floors.iter().copied().map(Some), 0.0..=LARGEST)?;
        }
        if let Some(caps) = max_variances {
            expect_length("/max_variances", caps.len(), means.len(), "mean")?;
            each_within("/max_variances", caps.iter().copied(), 0.0..=f64::MAX)?;
            if let Some(i) = (0..means.len()).find(|&i| self.max_variance(i) < self.min_variance(i)) {
                let detail = format!("must be at least the variable's min_variances entry, {}", self.min_variance(i));
                return Err(Error::invalid(format!("/max_variances/{i}"), detail));
            }
        }
        let Some(names) = &self.names else { return Ok(()) };
        expect_length("/names", names.len(), means.len(), "mean")?;
        let mut seen = HashMap::with_capacity(names.len());
        for (index, name) in names.iter().enumerate() {
            if let Some(first) = seen.insert(name.as_str(), index) {
                let detail = format!("\"{}\" is also name {first}; names must be distinct", excerpt(name, 60));
                return Err(Error::invalid(format!("/names/{index}"), detail));
            }
        }
        Ok(())
    }

    fn check_sets(&self) -> Result<(), Error> {
        let (variables, sets) = (self.variable_count(), self.set_count());
        if sets == 0 {
            return Err(Error::invalid("/sets", "give at least one set, or leave sets out for one set of all"));
        }
        let mut last_set_of = vec![u32::MAX; variables];
        for (set, members) in self.sets.iter().enumerate() {
            if members.is_empty() {
                return Err(Error::invalid(format!("/sets/{set}"), "a set needs at least one member"));
            }
            for (place, &member) in members.iter().enumerate() {
                let detail = match last_set_of.get_mut(member as usize) {
                    None => format!("index {member} is past the last variable; use 0 to {}", variables - 1),
                    Some(last) if *last == set as u32 => format!("index {member} is in this set twice; keep one"),
                    Some(last) => {
                        *last = set as u32;
                        continue;
                    }
                };
                return Err(Error::invalid(format!("/sets/{set}/{place}"), detail));
            }
        }
        if let Some(bids) = &self.instance.bids {
            expect_length("/bids", bids.len(), sets, "set")?;
            for (set, row) in bids.iter().enumerate() {
                expect_length("", row.len(), self.sets[set].len(), "member of the set")
                    .and_then(|()| each_within("", row.iter().copied().map(Some), 0.0..=LARGEST))
                    .map_err(|error| error.under(&format!("/bids/{set}")))?;
            }
        }
        if let Some(weights) = &self.instance.weights {
            expect_length("/weights", weights.len(), sets, "set")?;
            each_within("/weights", weights.iter().copied().map(Some), 0.0..=LARGEST)?;
        }
        if let Some(reserves) = &self.instance.reserves {
            expect_length("/reserves", reserves.len(), sets, "set")?;
            each_within("/reserves", reserves.iter().copied(), -LARGEST..=LARGEST)?;
        }
        Ok(())
    }

    fn check_budget(&self) -> Result<(), Error> {
        within("/budget", self.budget(), 0.0..=LARGEST)?;
        if self.budget() > 0.0 && self.budget() < 1e-120 {
            return Err(Error::invalid(
                "/budget",
                "it could underflow; change the units so that it is at least 1e-120",
            ));
        }
        let least = self.least_spend();
        if least > self.budget() * (1.0 + BUDGET_SLACK) {
            let detail =
                format!("they cost {least}, above the budget of {}; lower them or raise the budget", self.budget());
            return Err(Error::invalid("/min_variances", detail));
        }
        Ok(())
    }
}

/// Kahan's sum, because two million equal terms round the same way.
pub(crate) fn compensated_sum(terms: impl Iterator<Item = f64>) -> f64 {
    let (mut sum, mut lost) = (0.0, 0.0);
    for term in terms {
        let next = sum + (term - lost);
        lost = (next - sum) - (term - lost);
        sum = next;
    }
    sum
}

pub(super) fn within(pointer: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), Error> {
    let detail = if range.contains(&value) {
        return Ok(());
    } else if !value.is_finite() {
        "must be a finite number".to_owned()
    } else if value.abs() > LARGEST && range.contains(&value.signum()) && *range.end() >= LARGEST {
        format!("{value:?} could overflow; change the units so that it is within {:?}", range.end())
    } else if value < *range.start() {
        format!("must be at least {:?}, not {value:?}", range.start())
    } else {
        format!("must be at most {:?}, not {value:?}", range.end())
    };
    Err(Error::invalid(pointer, detail))
}

pub(super) fn each_within(
    pointer: &str,
    values: impl Iterator<Item = Option<f64>>,
    range: RangeInclusive<f64>,
) -> Result<(), Error> {
    let fault = values.enumerate().find_map(|(index, value)| Some((index, value.filter(|v| !range.contains(v))?)));
    fault.map_or(Ok(()), |(index, value)| within(&format!("{pointer}/{index}"), value, range))
}

pub(super) fn expect_length(pointer: &str, found: usize, wanted: usize, per: &str) -> Result<(), Error> {
    if found == wanted {
        return Ok(());
    }
    Err(Error::invalid(pointer, format!("has {found} entries; give {wanted}, one for each {per}")))
}
