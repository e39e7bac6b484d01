//! Builds a [`Graph`] from a [`Problem`].

use std::borrow::Cow;

use super::cost::{Cost, spend};
use super::graph::{Appearance, Graph};
use super::parallel::{balanced_runs, both, for_each_part};
use super::sets;
use crate::gauss::{DENSITY_AT_ZERO, larger};
use crate::model::{Interrupted, Problem, Stop, compensated_sum};

impl Graph {
    /// The graph to search on: without whatever cannot change the objective, and with identical sets merged.
    pub fn for_search(problem: &Problem, stop: Stop) -> Result<Self, Interrupted> {
        let spare = problem.spare_budget();
        let largest_sd = |i: usize| problem.variance(i, problem.affordable(i, spare)).sqrt();
        let mut graph =
            sets::pruned(problem, &(0..problem.variable_count()).map(largest_sd).collect::<Vec<_>>(), stop)?;
        graph.keep_used_variables(problem, spare, stop)?;
        graph.finish(problem, stop)
    }

    /// The problem set for set and member for member, such that the point of all ones buys these amounts.
    pub fn for_scoring(problem: &Problem, amounts: &[f64], stop: Stop) -> Result<Self, Interrupted> {
        let sds: Vec<f64> = amounts.iter().enumerate().map(|(i, &amount)| problem.variance(i, amount).sqrt()).collect();
        let graph = sets::whole(problem, &sds, stop)?;
        Self { originals: (0..sds.len() as u32).collect(), units: sds, ..graph }.finish(problem, stop)
    }

    fn keep_used_variables(&mut self, problem: &Problem, spare: f64, stop: Stop) -> Result<(), Interrupted> {
        const UNUSED: u32 = u32::MAX;
        let mut renumbered = vec![UNUSED; problem.variable_count()];
        self.members.iter().for_each(|&variable| renumbered[variable as usize] = 0);
        stop.check()?;
        let count = renumbered.iter().filter(|&&number| number != UNUSED).count();
        [self.units, self.lower, self.upper] = [(); 3].map(|()| Vec::with_capacity(count));
        // Floors may pass a budget of zero by an underflow, and the unit must not vanish with it.
        let unit_spend = problem.budget().max(f64::MIN_POSITIVE).sqrt();
        for (original, number) in renumbered.iter_mut().enumerate().filter(|(_, number)| **number != UNUSED) {
            *number = self.originals.len() as u32;
            let unit = unit_spend / problem.cost(original).sqrt();
            self.originals.push(original as u32);
            self.units.push(unit);
            self.lower.push(problem.floor(original).sqrt() / unit);
            self.upper.push(problem.affordable(original, spare).sqrt() / unit);
        }
        if let Some(learning) = problem.learning() {
            let saturation = |(&original, &unit): (&u32, &f64)| spend(unit) / learning.evidence[original as usize];
            self.cost =
                Cost::Learning { saturations: self.originals.iter().zip(&self.units).map(saturation).collect() };
        }
        stop.check()?;
        if count < renumbered.len() {
            self.members.iter_mut().for_each(|variable| *variable = renumbered[*variable as usize]);
        }
        // Rounded up, so that no feasible allocation lies outside the ball.
        let least_spend = compensated_sum(self.lower.iter().copied().map(spend)) * (1.0 + 16.0 * f64::EPSILON);
        self.budget = least_spend + spare / (unit_spend * unit_spend);
        stop.check()
    }

    fn finish(mut self, problem: &Problem, stop: Stop) -> Result<Self, Interrupted> {
        self.scale = self.weights.iter().fold(f64::MIN_POSITIVE, |scale, &weight| larger(scale, weight));
        self.weights.iter_mut().for_each(|weight| *weight /= self.scale);
        let mut slopes = std::mem::take(&mut self.slopes);
        let (index, scaled) = both(
            problem,
            || self.index_by_variable(stop),
            || {
                Ok((
                    self.scale_slopes(&self.unit_sds(problem), &mut slopes, stop)?,
                    Self::value_without_variance(problem, stop)?,
                ))
            },
        );
        (self.variable_starts, self.appearances) = index?;
        (self.steepest, (self.constant, self.rounding)) = scaled?;
        self.slopes = slopes;
        self.set_runs = balanced_runs(&self.set_starts);
        self.variable_runs = balanced_runs(&self.variable_starts);
        Ok(self)
    }

    /// The problem's sd that an sd of 1 here stands for.
    fn unit_sds(&self, problem: &Problem) -> Cow<'_, [f64]> {
        let Some(learning) = problem.learning().filter(|_| self.is_whole()) else { return Cow::Borrowed(&self.units) };
        let first_variance = |original: usize| learning.uncertainties[original] / learning.evidence[original];
        self.originals
            .iter()
            .zip(&self.units)
            .map(|(&original, unit)| unit * first_variance(original as usize).sqrt())
            .collect()
    }

    /// Puts the slopes in the variables' units, and returns each variable's steepest.
    fn scale_slopes(&self, unit_sds: &[f64], slopes: &mut [f64], stop: Stop) -> Result<Vec<f64>, Interrupted> {
        let mut steepest = vec![0.0; self.variable_count()];
        for (set, weight) in self.weights.iter().enumerate() {
            self.check_before(set, stop)?;
            for (&variable, slope) in self.members[self.span(set)].iter().zip(&mut slopes[self.span(set)]) {
                *slope = (*slope * unit_sds[variable as usize]).min(1e250);
                steepest[variable as usize] += DENSITY_AT_ZERO * weight * *slope;
            }
        }
        Ok(steepest)
    }

    fn index_by_variable(&self, stop: Stop) -> Result<(Vec<u32>, Vec<Appearance>), Interrupted> {
        let mut next = vec![0u32; self.variable_count() + 1];
        self.members.iter().for_each(|&variable| next[variable as usize + 1] += 1);
        for variable in 0..self.variable_count() {
            next[variable + 1] += next[variable];
        }
        stop.check()?;
        let (starts, mut appearances) = (next.clone(), vec![Appearance::default(); self.members.len()]);
        for set in 0..self.set_count() {
            self.check_before(set, stop)?;
            for (membership, &variable) in self.span(set).zip(&self.members[self.span(set)]) {
                let place = &mut next[variable as usize];
                appearances[*place as usize] = Appearance { set: set as u32, membership: membership as u32 };
                *place += 1;
            }
        }
        Ok((starts, appearances))
    }

    #[inline]
    fn check_before(&self, set: usize, stop: Stop) -> Result<(), Interrupted> {
        if self.span(set).len() > 256 { stop.check() } else { stop.check_at(set) }
    }

    /// The objective when every variance is 0, and a bound on its rounding.
    pub fn value_without_variance(problem: &Problem, stop: Stop) -> Result<(f64, f64), Interrupted> {
        const SETS_PER_PART: usize = 2048;
        let term = |set: usize| {
            let means = problem.members(set).map(|(variable, bid)| bid * problem.mean(variable));
            problem.weight(set) * means.fold(problem.reserve(set), larger)
        };
        let count = problem.set_count();
        let mut sums = vec![(0.0, 0.0); count.div_ceil(SETS_PER_PART)];
        for_each_part((0..count).step_by(SETS_PER_PART).zip(&mut sums), stop, |(first, (sum, magnitude))| {
            let terms = (first..count.min(first + SETS_PER_PART)).map(term);
            *sum = compensated_sum(terms.inspect(|term| *magnitude += term.abs()));
            Ok(())
        })?;
        let magnitude: f64 = sums.iter().map(|part| part.1).sum();
        Ok((compensated_sum(sums.iter().map(|part| part.0)), 4.0 * f64::EPSILON * magnitude))
    }
}
