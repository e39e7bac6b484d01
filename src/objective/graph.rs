use std::ops::Range;

use super::cost::{Cost, spend};
use super::feasible::{Amounts, FeasibleSet};
use crate::gauss::DENSITY_AT_ZERO;
use crate::model::Problem;
use crate::schedule::Schedule;

/// A value in a [`Graph`]'s units, with an error bound or a standard error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    pub value: f64,
    pub error: f64,
}

/// A problem in the form that every algorithm works on.
///
/// The unknown is a *point*, whose squares are the variables' spends and whose [`Cost`] gives their sds. Member `k` of
/// a set is `offsets[k] + slopes[k] * sds[members[k]] * Z`, in units where the set's top mean is 0 and no sd can pass
/// 1. The objective is `constant + scale * sum of weight * E max(reserve, members)`.
#[derive(Default)]
pub(crate) struct Graph {
    /// Where each set's memberships start, and where the last ends.
    pub set_starts: Vec<u32>,
    pub members: Vec<u32>,
    pub offsets: Vec<f64>,
    pub slopes: Vec<f64>,
    pub weights: Vec<f64>,
    /// Minus infinity where there is none.
    pub reserves: Vec<f64>,

    /// Where each variable's `appearances` start, and where the last ends.
    pub variable_starts: Vec<u32>,
    pub appearances: Vec<Appearance>,
    /// Each variable's index in the problem. Variables that cannot change the objective are left out.
    pub originals: Vec<u32>,
    /// The root of the amount that a coordinate of 1 buys. Under a quadratic cost that is an sd.
    pub units: Vec<f64>,
    pub cost: Cost,
    pub amounts: Amounts,
    /// The limits of a point.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The fastest that the value can grow with each variable's sd.
    pub steepest: Vec<f64>,
    /// The most that a point's squares may sum to.
    pub budget: f64,
    /// Present if the budget binds nothing, and a point is instead worth its value plus this price times the budget that
    /// it leaves, which may be negative.
    pub(super) fixed_price: Option<f64>,

    pub constant: f64,
    pub scale: f64,
    /// A bound on the rounding in `constant` and `offsets`, in the problem's units.
    pub rounding: f64,

    pub schedule: Schedule,
    /// Runs of sets, and of variables, that one thread takes at a time.
    pub set_runs: Vec<Range<usize>>,
    pub variable_runs: Vec<Range<usize>>,
}

/// A variable's place in one set.
#[derive(Clone, Copy, Default)]
pub(crate) struct Appearance {
    pub set: u32,
    pub membership: u32,
}

impl Graph {
    pub fn variable_count(&self) -> usize {
        self.originals.len()
    }

    #[inline(always)]
    pub fn feasible_set(&self) -> FeasibleSet<'_> {
        let Self { lower, upper, budget, cost, amounts, .. } = self;
        FeasibleSet { lower, upper, budget: *budget, cost, amounts: *amounts, fixed_price: self.fixed_price }
    }

    pub fn set_count(&self) -> usize {
        self.weights.len()
    }

    #[inline(always)]
    pub fn span(&self, set: usize) -> Range<usize> {
        self.run_span(&(set..set + 1))
    }

    #[inline(always)]
    pub fn run_span(&self, sets: &Range<usize>) -> Range<usize> {
        self.set_starts[sets.start] as usize..self.set_starts[sets.end] as usize
    }

    /// Each appearance of `variable`, as its set and its membership.
    #[inline(always)]
    pub fn sets_of(&self, variable: usize) -> impl ExactSizeIterator<Item = (usize, usize)> + Clone {
        let span = self.variable_starts[variable] as usize..self.variable_starts[variable + 1] as usize;
        self.appearances[span].iter().map(|place| (place.set as usize, place.membership as usize))
    }

    /// The mean and sd of each member of `set`, given the variables' `sds`.
    #[inline(always)]
    pub fn gaussians(&self, set: usize, sds: &[f64]) -> impl ExactSizeIterator<Item = (f64, f64)> + Clone {
        let span = self.span(set);
        let scaled = self.members[span.clone()].iter().zip(&self.slopes[span.clone()]);
        let sds = scaled.map(|(&variable, slope)| slope * sds[variable as usize]);
        self.offsets[span].iter().copied().zip(sds)
    }

    /// Every member's sd, summed with its set's weight.
    pub fn summed_sds(&self, sds: &[f64]) -> f64 {
        self.steepest.iter().zip(sds).map(|(slope, sd)| slope * sd).sum::<f64>() / DENSITY_AT_ZERO
    }

    /// An estimate in the problem's units.
    pub fn to_objective(&self, estimate: Estimate) -> Estimate {
        let value = self.constant + self.scale * estimate.value;
        Estimate { value, error: self.scale * estimate.error + self.rounding + f64::EPSILON * value.abs() }
    }

    #[inline]
    pub fn coordinate(&self, variable: usize, amount: f64) -> f64 {
        amount.sqrt() / self.units[variable]
    }

    #[inline]
    pub fn amount(&self, variable: usize, coordinate: f64) -> f64 {
        spend(coordinate * self.units[variable])
    }

    /// The point that buys these amounts of the problem's variables.
    pub fn to_point(&self, amounts: &[f64]) -> Vec<f64> {
        self.originals
            .iter()
            .enumerate()
            .map(|(variable, &original)| self.coordinate(variable, amounts[original as usize]))
            .collect()
    }

    /// The amounts that `point` buys, not yet whole. Variables outside the graph get their floors.
    pub fn to_amounts(&self, problem: &Problem, point: &[f64]) -> Vec<f64> {
        let mut amounts = problem.floors();
        for (variable, &original) in self.originals.iter().enumerate().filter(|(i, _)| point[*i] > self.lower[*i]) {
            let original = original as usize;
            amounts[original] = self.amount(variable, point[variable]).clamp(amounts[original], problem.cap(original));
        }
        amounts
    }
}
