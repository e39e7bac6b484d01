//! The best allocation and the tightest bound so far. Every allocation is scored in full before it is kept.

use std::sync::Arc;
use std::time::Instant;

use super::better::{Choice, Score, better_of};
use super::clock::Clock;
use super::oracle::Oracle;
use super::snapshot::{Observer, Snapshot};
use super::{allocation, uniform};
use crate::bound::crude_bound;
use crate::model::{Algorithm, Allocation, Interrupted, Phase, Problem, Solution};
use crate::objective::{Estimate, Factor, Graph, Sampled};

#[derive(Clone)]
pub(super) struct Incumbent<'a> {
    problem: &'a Problem,
    observer: &'a dyn Observer,
    started: Instant,
    /// In the problem's units.
    best: Snapshot,
    /// The same allocation and its value in the graph's units.
    point: Vec<f64>,
    value: f64,
    error: f64,
    /// The best value that did not come from a factor.
    independent_value: f64,
    /// Factors scored so far. Each gets samples of its own.
    estimates: u64,
}

impl<'a> Incumbent<'a> {
    /// Starts with the floors, which are feasible, so that there is an answer whenever the solve stops.
    pub fn at_the_floors(
        problem: &'a Problem,
        baseline: Estimate,
        algorithm: Algorithm,
        observer: &'a dyn Observer,
        clock: &Clock,
    ) -> Self {
        let best = Snapshot {
            spent: problem.least_spend(),
            allocation: Arc::new(Allocation::of_amounts(problem, problem.floors())),
            problem: problem.clone(),
            price: 0.0,
            objective: baseline,
            baseline: baseline.value,
            leaders_objective: None,
            uniform_objective: None,
            upper_bound: crude_bound(problem, baseline),
            algorithm,
            phase: Phase::Preparing,
            seconds: 0.0,
            simulations: None,
        };
        let (started, point) = (clock.started(), Vec::new());
        let mut incumbent = Self {
            problem,
            observer,
            started,
            best,
            point,
            value: 0.0,
            error: 0.0,
            independent_value: 0.0,
            estimates: 0,
        };
        incumbent.publish();
        incumbent
    }

    /// Takes on the graph's units, and returns the baseline in them.
    pub fn enter_graph(&mut self, graph: &Graph) -> f64 {
        let baseline = ((self.best.baseline - graph.constant) / graph.scale).max(0.0);
        (self.point, self.value, self.independent_value) = (graph.lower.clone(), baseline, baseline);
        baseline
    }

    /// A copy that tells nobody.
    pub fn unobserved(&self) -> Self {
        Self { observer: &(), ..self.clone() }
    }

    pub fn point(&self) -> &[f64] {
        &self.point
    }

    pub fn value(&self) -> f64 {
        self.value
    }

    pub fn gap(&self) -> f64 {
        self.best.progress().gap
    }

    /// Whether there is no target gap, or it is met.
    pub fn meets(&self, target_gap: Option<f64>) -> bool {
        target_gap.is_none_or(|target| self.gap() <= target)
    }

    pub fn enter(&mut self, phase: Phase) {
        if std::mem::replace(&mut self.best.phase, phase) != phase {
            self.publish();
        }
    }

    /// Scores the even split once, and keeps it for the algorithms that may answer with it.
    pub fn score_even_split(&mut self, oracle: &mut Oracle) -> Result<(), Interrupted> {
        if self.best.uniform_objective.is_some() {
            return Ok(());
        }
        let (graph, algorithm, even) = (oracle.graph, self.best.algorithm, uniform::even_split(self.problem));
        let point = graph.to_point(&even.amounts(self.problem));
        let (estimate, gradient) = oracle.certify(&point)?;
        self.best.uniform_objective = Some(graph.to_objective(estimate).value);
        let holds = better_of(Score::exact(estimate.value), self.score(), oracle.baseline) == Choice::Held;
        if algorithm == Algorithm::Uniform || algorithm == Algorithm::Auto && holds {
            self.keep(graph, point, even, estimate, &gradient);
        }
        Ok(())
    }

    /// Keeps the independent allocation at `point`, rounded if it must be whole, if it is the best so far.
    pub fn offer(&mut self, oracle: &mut Oracle, point: &[f64]) -> Result<(), Interrupted> {
        let (graph, allocation) = (oracle.graph, allocation::of_point(self.problem, oracle.graph, point));
        let point = if graph.feasible_set().has_whole_amounts() {
            graph.to_point(&allocation.amounts(self.problem))
        } else {
            point.to_vec()
        };
        let (estimate, gradient) = oracle.certify(&point)?;
        self.independent_value = self.independent_value.max(estimate.value);
        if self.prefers(Score::exact(estimate.value), oracle.baseline) {
            self.keep(graph, point, allocation, estimate, &gradient);
        }
        Ok(())
    }

    /// Keeps `factor` if fresh samples put it clearly above every independent allocation.
    pub fn offer_factor(
        &mut self,
        oracle: &mut Oracle,
        factor: &Factor,
        precision: f64,
        seed: u64,
    ) -> Result<(), Interrupted> {
        self.estimates += 1;
        let Sampled { estimate, is_cut_short, .. } =
            oracle.estimate(factor, precision, seed.wrapping_add(self.estimates << 32))?;
        let score = Score { value: estimate.value, standard_error: Some(estimate.error) };
        let beats_independent =
            better_of(Score::exact(self.independent_value), score, oracle.baseline) == Choice::Offered;
        if beats_independent && self.prefers(score, oracle.baseline) {
            let sds = factor.sds();
            let allocation = allocation::of_factor(self.problem, oracle.graph, factor, &sds);
            let gradient = oracle.sampled_slopes(factor, &sds, seed)?;
            self.keep(oracle.graph, sds, allocation, estimate, &gradient);
        }
        if is_cut_short { Err(Interrupted) } else { Ok(()) }
    }

    /// Takes the independent allocation of a solve that ran apart.
    pub fn adopt_if_better(&mut self, other: &Incumbent, baseline: f64) {
        self.independent_value = self.independent_value.max(other.value);
        if self.prefers(other.score(), baseline) {
            (self.point, self.value, self.error) = (other.point.clone(), other.value, other.error);
            (self.best.allocation, self.best.objective, self.best.spent) =
                (other.best.allocation.clone(), other.best.objective, other.best.spent);
            self.best.price = other.best.price;
            self.publish();
        }
    }

    /// Whether the value is too uncertain for its gap to be trusted.
    pub fn is_roughly_scored(&self, baseline: f64) -> bool {
        self.error > super::correlated::FIRST_PRECISION * (self.value - baseline)
    }

    /// The next offer is kept, whatever its value.
    pub fn forget_value(&mut self) {
        (self.value, self.independent_value) = (f64::NEG_INFINITY, f64::NEG_INFINITY);
    }

    /// Keeps `bound`, which is in the graph's units, if it is the tightest so far.
    pub fn offer_bound(&mut self, graph: &Graph, bound: f64) {
        let Estimate { value, error } = graph.to_objective(Estimate { value: bound, error: 0.0 });
        if value + error < self.best.upper_bound {
            self.best.upper_bound = value + error;
            self.publish();
        }
    }

    /// For a problem in which every feasible allocation is worth the baseline.
    pub fn settle_without_lift(&mut self) {
        let baseline = self.best.baseline;
        (self.best.objective.value, self.best.upper_bound) = (baseline, baseline);
        self.best.uniform_objective = Some(baseline);
    }

    pub fn report(mut self) -> Solution {
        self.enter(Phase::Done);
        self.best.solution()
    }

    fn score(&self) -> Score {
        Score { value: self.value, standard_error: self.best.allocation.factor.as_ref().map(|_| self.error) }
    }

    fn prefers(&self, offered: Score, baseline: f64) -> bool {
        better_of(self.score(), offered, baseline) == Choice::Offered
    }

    fn keep(&mut self, graph: &Graph, point: Vec<f64>, allocation: Allocation, estimate: Estimate, gradient: &[f64]) {
        let amounts = allocation.amounts(self.problem);
        (self.best.spent, self.best.price) =
            (self.problem.spent(&amounts), allocation::price(self.problem, graph, &amounts, gradient));
        if allocation.factor.is_none() {
            self.independent_value = estimate.value;
        }
        (self.point, self.value, self.error) = (point, estimate.value, estimate.error);
        self.best.objective = graph.to_objective(estimate);
        self.best.allocation = Arc::new(allocation);
        self.publish();
    }

    fn publish(&mut self) {
        self.best.seconds = self.started.elapsed().as_secs_f64();
        self.observer.report(&self.best);
    }
}
