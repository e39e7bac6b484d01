//! Builds a [`Graph`] from a [`Problem`].

use rayon::prelude::*;

use super::cost::{Cost, spend};
use super::feasible::Amounts;
use super::graph::{Appearance, Graph};
use super::parallel::{balanced_runs, both};
use super::sets::{self, Keep, Variable};
use crate::gauss::{DENSITY_AT_ZERO, larger};
use crate::model::{Interrupted, Problem, Stop, compensated_sum};
use crate::schedule::{Pace, Schedule, Size};

/// Fewer do not repay waking a thread.
const VARIABLES_PER_TASK: usize = 8192;

/// What one variable may get, and at what cost.
#[derive(Clone, Copy)]
pub(crate) struct Supply {
    pub least: f64,
    pub most: f64,
    /// The cost of a unit of its amount. Above 0.
    pub cost: f64,
}

impl Graph {
    /// The graph to search on: without whatever cannot change the objective, and with identical sets merged.
    pub fn for_search(problem: &Problem, pace: Pace, stop: Stop) -> Result<Self, Interrupted> {
        let spare = problem.spare_budget();
        let supply =
            |i: usize| Supply { least: problem.floor(i), most: problem.affordable(i, spare), cost: problem.cost(i) };
        // The least amounts may pass a budget of zero by an underflow, and the units must not vanish with it.
        let root_budget = problem.budget().max(f64::MIN_POSITIVE).sqrt();
        let graph = Self::of_supplies(problem, supply, root_budget, pace, stop)?;
        // Rounded up, so that no feasible allocation lies outside the ball.
        let least_spend = compensated_sum(graph.lower.iter().copied().map(spend)) * (1.0 + 16.0 * f64::EPSILON);
        let amounts = if problem.learning().is_some() { Amounts::Whole } else { Amounts::Divisible };
        Ok(Self { budget: least_spend + spare / spend(root_budget), amounts, ..graph })
    }

    /// The same for divisible amounts that are paid for out of the objective, and that no budget limits.
    ///
    /// The costs are in the objective's units, and a spend of 1 stands for `outlay` of them.
    pub fn at_fixed_costs(
        problem: &Problem,
        supplies: &[Supply],
        outlay: f64,
        pace: Pace,
        stop: Stop,
    ) -> Result<Self, Interrupted> {
        let graph = Self::of_supplies(problem, |i| supplies[i], outlay.sqrt(), pace, stop)?;
        Ok(Self { budget: 1.0, fixed_price: Some(outlay / graph.scale), ..graph })
    }

    /// A spend of 1 stands for the square of `root_budget`.
    fn of_supplies(
        problem: &Problem,
        supply: impl Fn(usize) -> Supply + Sync,
        root_budget: f64,
        pace: Pace,
        stop: Stop,
    ) -> Result<Self, Interrupted> {
        let variable = |i: usize| {
            // The first observation buys more variance than any later one.
            let first_sd =
                problem.learning().map_or(1.0, |learning| (learning.uncertainties[i] / learning.evidence[i]).sqrt());
            let Supply { most, cost, .. } = supply(i);
            Variable {
                mean: problem.mean(i),
                largest_sd: problem.variance(i, most).sqrt(),
                unit_sd: root_budget / cost.sqrt() * first_sd,
            }
        };
        let variables: Vec<Variable> =
            (0..problem.variable_count()).into_par_iter().with_min_len(VARIABLES_PER_TASK).map(variable).collect();
        let mut graph = sets::read(problem, &variables, Keep::Contenders, stop)?;
        drop(variables);
        let counts = graph.keep_used_variables(problem.variable_count(), stop)?;
        let originals = std::mem::take(&mut graph.originals);
        let (limits, graph) = both(
            &Schedule::new(pace, problem.size()),
            || Self::of_variables(problem, originals, &supply, root_budget),
            || graph.index(problem, counts, pace, stop),
        );
        let Self { originals, units, cost, lower, upper, .. } = limits;
        Ok(Self { originals, units, cost, lower, upper, ..graph? })
    }

    /// The problem set for set and member for member, such that the point of all ones buys these amounts.
    pub fn for_scoring(problem: &Problem, amounts: &[f64], stop: Stop) -> Result<Self, Interrupted> {
        Self::with_variances(problem, &problem.variances(amounts), stop)
    }

    /// The same, such that it has these variances.
    pub fn with_variances(problem: &Problem, variances: &[f64], stop: Stop) -> Result<Self, Interrupted> {
        let sds: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let variable = |(i, &sd): (usize, &f64)| Variable { mean: problem.mean(i), largest_sd: sd, unit_sd: sd };
        let graph = sets::read(problem, &sds.iter().enumerate().map(variable).collect::<Vec<_>>(), Keep::All, stop)?;
        let counts = graph.count_appearances(sds.len());
        Self { originals: (0..sds.len() as u32).collect(), units: sds, ..graph }.index(
            problem,
            counts,
            Pace::USUAL,
            stop,
        )
    }

    fn count_appearances(&self, variables: usize) -> Vec<u32> {
        let mut counts = vec![0; variables];
        self.members.iter().for_each(|&variable| counts[variable as usize] += 1);
        counts
    }

    /// Numbers the variables that are in some set, and returns how many sets each is in.
    fn keep_used_variables(&mut self, variables: usize, stop: Stop) -> Result<Vec<u32>, Interrupted> {
        let mut counts = self.count_appearances(variables);
        stop.check()?;
        self.originals = (0..variables as u32).filter(|&original| counts[original as usize] > 0).collect();
        if self.originals.len() < variables {
            let mut numbers = vec![0; variables];
            self.originals.iter().zip(0..).for_each(|(&original, number)| numbers[original as usize] = number);
            self.members.iter_mut().for_each(|variable| *variable = numbers[*variable as usize]);
            counts.retain(|&count| count > 0);
        }
        stop.check().map(|()| counts)
    }

    /// A graph that has only its variables, with their units and limits.
    fn of_variables(
        problem: &Problem,
        originals: Vec<u32>,
        supply: impl Fn(usize) -> Supply,
        root_budget: f64,
    ) -> Self {
        let units: Vec<f64> = originals.iter().map(|&i| root_budget / supply(i as usize).cost.sqrt()).collect();
        let each = || originals.iter().zip(&units).map(|(&original, &unit)| (original as usize, unit));
        let lower = each().map(|(i, unit)| supply(i).least.sqrt() / unit).collect();
        let upper = each().map(|(i, unit)| supply(i).most.sqrt() / unit).collect();
        let cost = problem.learning().map_or(Cost::Quadratic, |learning| Cost::Learning {
            saturations: each().map(|(i, unit)| spend(unit) / learning.evidence[i]).collect(),
        });
        Self { originals, units, cost, lower, upper, ..Self::default() }
    }

    /// Adds the index by variable, given how many sets each is in, and what follows from the sets.
    fn index(mut self, problem: &Problem, counts: Vec<u32>, pace: Pace, stop: Stop) -> Result<Self, Interrupted> {
        let size =
            Size { variables: counts.len(), sets: self.set_count(), memberships: self.members.len(), ..problem.size() };
        self.schedule = Schedule::new(pace, size);
        self.set_runs = balanced_runs(&self.set_starts, self.schedule.run_length);
        self.scale = self.weights.iter().fold(f64::MIN_POSITIVE, |scale, &weight| larger(scale, weight));
        self.weights.iter_mut().for_each(|weight| *weight /= self.scale);
        let ends = counts.iter().scan(0, |end, count| {
            *end += count;
            Some(*end)
        });
        self.variable_starts = std::iter::once(0).chain(ends).collect();
        let (appearances, steepest) = both(&self.schedule, || self.list_appearances(stop), || self.sum_slopes(stop));
        (self.appearances, self.steepest) = (appearances?, steepest?);
        (self.constant, self.rounding) = (problem.totals().value_without_variance, problem.totals().rounding);
        self.variable_runs = balanced_runs(&self.variable_starts, self.schedule.run_length);
        Ok(self)
    }

    /// Each variable's steepest slope.
    fn sum_slopes(&self, stop: Stop) -> Result<Vec<f64>, Interrupted> {
        let mut steepest = vec![0.0; self.variable_starts.len() - 1];
        for (set, weight) in self.weights.iter().enumerate() {
            self.check_before(set, stop)?;
            for (&variable, slope) in self.members[self.span(set)].iter().zip(&self.slopes[self.span(set)]) {
                steepest[variable as usize] += DENSITY_AT_ZERO * weight * slope;
            }
        }
        Ok(steepest)
    }

    fn list_appearances(&self, stop: Stop) -> Result<Vec<Appearance>, Interrupted> {
        // Finding the places first keeps each store's address from waiting on the one before.
        let mut next = self.variable_starts.clone();
        let (mut places, mut appearances) = (Vec::new(), vec![Appearance::default(); self.members.len()]);
        for sets in self.set_runs.iter().cloned() {
            stop.check()?;
            let span = self.run_span(&sets);
            places.clear();
            places.extend(self.members[span.clone()].iter().map(|&variable| {
                next[variable as usize] += 1;
                next[variable as usize] - 1
            }));
            for set in sets {
                for membership in self.span(set) {
                    let appearance = Appearance { set: set as u32, membership: membership as u32 };
                    appearances[places[membership - span.start] as usize] = appearance;
                }
            }
        }
        Ok(appearances)
    }

    #[inline]
    fn check_before(&self, set: usize, stop: Stop) -> Result<(), Interrupted> {
        if self.span(set).len() > 256 { stop.check() } else { stop.check_at(set) }
    }
}
