//! One solve's state in the graph's units. Every allocation is scored here in full before it is posted.

use std::time::{Duration, Instant};

use super::board::Board;
use crate::gauss::{Normals, Rule};
use crate::model::{Algorithm, Allocation, Correlation, Interrupted, Lists, Options, Problem, Stop, Termination};
use crate::objective::{Correlated, Estimate, Factor, Graph, Independent, Sampled};

/// How long scoring may go on after a cancel or the deadline, to save the latest point.
pub(super) const GRACE: Duration = Duration::from_millis(60);

pub(super) struct Session<'a, 'b> {
    pub problem: &'a Problem,
    pub options: &'a Options,
    pub graph: &'a Graph,
    pub board: &'a mut Board<'b>,
    /// The value at the least variances.
    pub baseline: f64,
    /// The sds of the posted allocation, and its value.
    pub best_sds: Vec<f64>,
    pub best_value: f64,
    /// Work that the algorithm reports beside that of the scorers.
    pub other_work: u64,
    pub stop: Stop<'a>,
    pub scorer: Independent<'a>,
    pub sampler: Correlated<'a>,
    /// How long scoring the point in hand would take.
    scoring_time: Duration,
    /// How long the latest factor took to get a first estimate.
    sampling_time: Option<Duration>,
    estimates: u64,
}

impl<'a, 'b> Session<'a, 'b> {
    pub fn new(
        problem: &'a Problem,
        options: &'a Options,
        graph: &'a Graph,
        board: &'a mut Board<'b>,
        stop: Stop<'a>,
    ) -> Self {
        let baseline = ((board.baseline() - graph.constant) / graph.scale).max(0.0);
        Self {
            problem,
            options,
            graph,
            board,
            baseline,
            best_sds: graph.lower.clone(),
            best_value: baseline,
            other_work: 0,
            stop,
            scorer: Independent::new(graph),
            sampler: Correlated::new(graph),
            scoring_time: Duration::ZERO,
            sampling_time: None,
            estimates: 0,
        }
    }

    pub fn may_correlate(&self) -> bool {
        self.problem.correlation() == Correlation::Free
    }

    /// Whether the time limit is too short to spend any of it on the even split before the search.
    pub fn is_rushed(&self) -> bool {
        let memberships = self.graph.members.len();
        let is_short = self.options.time_limit() < 2.5e-7 * memberships as f64;
        is_short && memberships > 20_000 && self.options.algorithm == Algorithm::Auto
    }

    /// The work of the search so far, in units of about ten nanoseconds on one core.
    pub fn work(&self) -> u64 {
        self.scorer.work() + 3 * self.sampler.work() + self.other_work
    }

    /// Fires early enough to score the point in hand before the deadline.
    pub fn search_stop(&self) -> Stop<'a> {
        self.stop.reserving(self.scoring_time.mul_f64(1.2))
    }

    /// Scoring a factor takes several times as long as the quadrature that was timed last.
    pub fn expect_sampling(&mut self) {
        self.scoring_time = self.sampling_time.unwrap_or(3 * self.scoring_time);
    }

    /// One step of an independent search, which also foretells how long scoring will take.
    pub fn value_and_gradient(&mut self, point: &[f64], rule: Rule, gradient: &mut [f64]) -> Result<f64, Interrupted> {
        let started = Instant::now();
        let value = self.scorer.value_and_gradient(point, rule, gradient, self.search_stop())?;
        self.scoring_time = started.elapsed().mul_f64(if rule == Rule::ROUGH { 1.5 } else { 1.0 });
        Ok(value)
    }

    /// The same for a correlated search, on some groups of the points in some round.
    pub fn sampled_value_and_gradient(
        &mut self,
        factor: &Factor,
        normals: &Normals,
        (groups, round): (usize, usize),
        gradient: &mut Factor,
    ) -> Result<f64, Interrupted> {
        let started = Instant::now();
        let value = self.sampler.sample(factor, normals, (groups, round), Some(gradient), self.search_stop())?;
        self.scoring_time = self.sampling_time.unwrap_or(started.elapsed().mul_f64(6.0 / (1 + groups) as f64));
        Ok(value)
    }

    pub fn certify(&mut self, point: &[f64]) -> Result<Estimate, Interrupted> {
        let started = Instant::now();
        let estimate = self.scorer.certify(point, self.stop.with_grace(GRACE))?;
        self.scoring_time = started.elapsed();
        Ok(estimate)
    }

    /// Posts the independent allocation at `point` if it is the best so far.
    pub fn offer(&mut self, point: &[f64]) -> Result<(), Interrupted> {
        let estimate = self.certify(point)?;
        if estimate.value > self.best_value {
            let mut allocation = self.graph.to_allocation(self.problem, point);
            trim_rounding(self.problem, &mut allocation.variances);
            self.post(point.to_vec(), allocation, estimate);
        }
        Ok(())
    }

    /// Posts `factor` if fresh samples put it clearly above `rival`. They aim for an error of `precision` of the lift.
    ///
    /// It then replaces an earlier factor whatever their estimates, since keeping the higher would keep the luckier.
    pub fn offer_factor(&mut self, factor: &Factor, rival: f64, precision: f64) -> Result<(), Interrupted> {
        self.estimates += 1;
        let seed = self.options.seed.wrapping_add(self.estimates << 32);
        let Sampled { estimate, first_time, is_cut_short } =
            self.sampler.estimate(factor, self.baseline, precision, seed, self.stop, GRACE)?;
        (self.scoring_time, self.sampling_time) = (first_time, Some(first_time));
        if estimate.value - 3.0 * estimate.error > rival {
            let sds = factor.sds();
            let mut allocation = self.graph.to_allocation(self.problem, &sds);
            trim_rounding(self.problem, &mut allocation.variances);
            allocation.factor = Some(self.rows_for(factor, &sds, &allocation.variances));
            self.post(sds, allocation, estimate);
        }
        if is_cut_short { Err(Interrupted) } else { Ok(()) }
    }

    pub fn post(&mut self, sds: Vec<f64>, allocation: Allocation, estimate: Estimate) {
        (self.best_sds, self.best_value) = (sds, estimate.value);
        self.board.post_allocation(self.problem, allocation, self.graph.to_objective(estimate));
    }

    /// Posts a bound given in the graph's units.
    pub fn post_bound(&mut self, bound: f64) {
        let Estimate { value, error } = self.graph.to_objective(Estimate { value: bound, error: 0.0 });
        self.board.post_bound(value + error);
    }

    /// Ends the search when the limits leave no choice to make.
    pub fn settle_if_forced(&mut self) -> Result<bool, Interrupted> {
        let graph = self.graph;
        let independent = !self.may_correlate();
        if graph.set_count() == 0 || independent && graph.lower == graph.upper {
            self.board.post_no_lift();
            return Ok(true);
        }
        // The value never falls as an sd grows.
        let affords_every_cap = graph.upper.iter().map(|sd| sd * sd).sum::<f64>() <= graph.budget * (1.0 + 1e-14);
        if independent && affords_every_cap && self.options.algorithm == Algorithm::Auto {
            self.offer(&graph.upper)?;
            let Estimate { value, error } = self.certify(&graph.upper)?;
            self.post_bound(value + error);
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether there is no target gap, or it is met.
    pub fn is_close_enough(&self) -> bool {
        self.options.target_gap.is_none_or(|target| self.board.progress().gap <= target)
    }

    /// The reason for a solve that ends by itself.
    pub fn termination(&self) -> Termination {
        if self.options.target_gap.is_some() && self.is_close_enough() {
            Termination::GapReached
        } else {
            Termination::Converged
        }
    }

    /// One row for each of the problem's variables, never longer than its variance.
    fn rows_for(&self, factor: &Factor, sds: &[f64], variances: &[f64]) -> Lists<f64> {
        let mut in_graph = self.graph.originals.iter().enumerate().peekable();
        let row = |(original, variance): (usize, &f64)| {
            let variable = in_graph.next_if(|(_, next)| **next as usize == original).map(|(variable, _)| variable);
            // The squares of a smaller row would underflow, and could sum to more than its variance.
            let variable = variable.filter(|&variable| sds[variable] > 1e-140 && *variance > 1e-280);
            let stretch =
                variable.map_or(0.0, |variable| variance.sqrt() / sds[variable] * (1.0 - 16.0 * f64::EPSILON));
            (0..factor.rank).map(move |column| variable.map_or(0.0, |variable| stretch * factor.row(variable)[column]))
        };
        variances.iter().enumerate().map(row).collect()
    }
}

/// Takes back the last few bits by which rounding may have passed the budget.
pub(super) fn trim_rounding(problem: &Problem, variances: &mut [f64]) {
    let overspent = problem.spent(variances) - problem.budget();
    if overspent > 0.0 {
        let is_free =
            |i: usize, variance: f64| variance > problem.min_variance(i) && variance < problem.max_variance(i);
        let free_spend: f64 =
            (0..variances.len()).filter(|&i| is_free(i, variances[i])).map(|i| problem.cost(i) * variances[i]).sum();
        let shrink = 1.0 - (2.0 * overspent / free_spend).min(1e-11) - f64::EPSILON;
        for (i, variance) in variances.iter_mut().enumerate().filter(|(i, variance)| is_free(*i, **variance)) {
            *variance = (*variance * shrink).max(problem.min_variance(i));
        }
    }
}
