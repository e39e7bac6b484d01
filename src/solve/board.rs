//! What the caller sees of a solve: the best answer so far, in the problem's own units.

use std::sync::Arc;
use std::time::Instant;

use crate::bound::crude_bound;
use crate::model::{Algorithm, Allocation, Phase, Problem, Progress, Solution, Stop, Termination, gap};
use crate::objective::{Estimate, baseline};

/// Watches a solve. `()` is the observer that does nothing.
pub trait Observer: Sync {
    /// Polled often, from any of the solver's threads. Once it is true it must stay true.
    fn is_cancelled(&self) -> bool {
        false
    }

    /// Called at the start, and whenever the phase, the allocation or the bound changes.
    fn report(&self, _best: &Snapshot) {}
}

impl Observer for () {}

/// The best answer so far. Cheap to clone and keep.
#[derive(Clone, Debug)]
pub struct Snapshot {
    allocation: Arc<Allocation>,
    names: Option<Arc<Vec<String>>>,
    objective: Estimate,
    baseline: f64,
    uniform_objective: Option<f64>,
    upper_bound: f64,
    spent: f64,
    algorithm: Algorithm,
    phase: Phase,
    seconds: f64,
}

impl Snapshot {
    /// The figures alone.
    pub fn progress(&self) -> Progress {
        let Self { phase, upper_bound, seconds, .. } = *self;
        let objective = self.objective.value;
        Progress { phase, objective, upper_bound, gap: gap(objective, upper_bound, self.baseline), seconds }
    }

    /// The whole answer, without a termination.
    pub fn solution(&self) -> Solution {
        let Progress { objective, upper_bound, gap, seconds, .. } = self.progress();
        let Allocation { variances, factor } = Allocation::clone(&self.allocation);
        Solution {
            objective,
            objective_error: self.objective.error,
            baseline: self.baseline,
            uniform_objective: self.uniform_objective,
            upper_bound,
            gap,
            spent: self.spent,
            termination: None,
            algorithm: self.algorithm,
            solve_seconds: seconds,
            names: self.names.as_deref().cloned(),
            variances,
            factor,
        }
    }
}

pub(super) struct Board<'a> {
    observer: &'a dyn Observer,
    started: Instant,
    best: Snapshot,
}

impl<'a> Board<'a> {
    /// Posts the least variances, which are feasible, so that there is an answer whenever the solve stops.
    pub fn open(problem: &Problem, algorithm: Algorithm, observer: &'a dyn Observer, started: Instant) -> Self {
        let baseline = Stop::never(|stop| baseline(problem, stop));
        let variances = problem.min_variances();
        let best = Snapshot {
            spent: problem.least_spend(),
            allocation: Arc::new(Allocation::new(variances)),
            names: problem.names().cloned(),
            objective: baseline,
            baseline: baseline.value,
            uniform_objective: None,
            upper_bound: crude_bound(problem, baseline),
            algorithm,
            phase: Phase::Preparing,
            seconds: 0.0,
        };
        let mut board = Self { observer, started, best };
        board.publish();
        board
    }

    pub fn baseline(&self) -> f64 {
        self.best.baseline
    }

    pub fn progress(&self) -> Progress {
        self.best.progress()
    }

    pub fn enter(&mut self, phase: Phase) {
        if std::mem::replace(&mut self.best.phase, phase) != phase {
            self.publish();
        }
    }

    pub fn has_uniform_objective(&self) -> bool {
        self.best.uniform_objective.is_some()
    }

    pub fn post_uniform_objective(&mut self, objective: f64) {
        self.best.uniform_objective = Some(objective);
    }

    pub fn post_allocation(&mut self, problem: &Problem, allocation: Allocation, objective: Estimate) {
        self.best.spent = problem.spent(&allocation.variances);
        self.best.allocation = Arc::new(allocation);
        self.best.objective = objective;
        self.publish();
    }

    pub fn post_bound(&mut self, bound: f64) {
        if bound < self.best.upper_bound {
            self.best.upper_bound = bound;
            self.publish();
        }
    }

    /// For a problem in which every feasible allocation is worth the baseline.
    pub fn post_no_lift(&mut self) {
        let baseline = self.best.baseline;
        (self.best.objective.value, self.best.upper_bound) = (baseline, baseline);
        self.best.uniform_objective = Some(baseline);
    }

    pub fn close(mut self, termination: Termination) -> Solution {
        self.enter(Phase::Done);
        Solution { termination: Some(termination), ..self.best.solution() }
    }

    fn publish(&mut self) {
        self.best.seconds = self.started.elapsed().as_secs_f64();
        self.observer.report(&self.best);
    }
}
