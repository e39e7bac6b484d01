//! What the caller sees of a solve: the best answer so far, in the problem's own units.

use std::sync::Arc;

use super::warnings;
use crate::model::{Algorithm, Allocation, Phase, Problem, Progress, Serving, Solution, Stop, gain_gap, gap};
use crate::objective::Estimate;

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

/// Cancels an inner solve when an outer stop fires.
pub(crate) struct Until<'a>(pub Stop<'a>);

impl Observer for Until<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.check().is_err()
    }
}

/// The best answer so far. Cheap to clone and keep.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub(super) allocation: Arc<Allocation>,
    pub(super) problem: Problem,
    pub(super) objective: Estimate,
    pub(super) baseline: f64,
    pub(super) leaders_objective: Option<f64>,
    pub(super) uniform_objective: Option<f64>,
    pub(super) upper_bound: f64,
    pub(super) spent: f64,
    pub(super) price: f64,
    pub(super) algorithm: Algorithm,
    pub(super) phase: Phase,
    pub(super) seconds: f64,
    pub(super) simulations: Option<u64>,
}

impl Snapshot {
    /// The figures alone.
    pub fn progress(&self) -> Progress {
        let Self { phase, upper_bound, seconds, simulations, .. } = *self;
        let objective = self.objective.value;
        Progress {
            phase,
            objective,
            upper_bound,
            gap: gap(objective, upper_bound, self.baseline),
            gain_gap: self
                .leaders_objective
                .map(|leaders| gain_gap(objective, self.objective.error, upper_bound, leaders)),
            seconds,
            simulations,
        }
    }

    /// The same answer, during work that follows its solve.
    pub(crate) fn during(&self, phase: Phase, seconds: f64, simulations: Option<u64>) -> Self {
        Self { phase, seconds, simulations, ..self.clone() }
    }

    /// The whole answer, without a termination.
    pub fn solution(&self) -> Solution {
        let Progress { objective, upper_bound, gap, gain_gap, seconds, .. } = self.progress();
        let Allocation { variances, factor, observations, shares, .. } = Allocation::clone(&self.allocation);
        Solution {
            objective,
            objective_error: self.objective.error,
            baseline: self.baseline,
            leaders_objective: self.leaders_objective,
            gain: self.leaders_objective.map(|leaders| objective - leaders),
            gain_gap,
            uniform_objective: self.uniform_objective,
            upper_bound,
            gap,
            spent: self.spent,
            price: self.price,
            warnings: warnings::of(&self.problem, &self.allocation),
            termination: None,
            algorithm: self.algorithm,
            solve_seconds: seconds,
            names: self.problem.names().cloned(),
            variances,
            factor,
            observations,
            set_names: self.problem.set_names().cloned(),
            sets: shares.as_ref().and(self.problem.names()).map(|_| self.problem.sets().clone()),
            shares,
            lookahead: self.problem.serving().map(Serving::rounds_ahead),
            curve: None,
            win_shares: None,
            baseline_win_shares: None,
            simulation: None,
            backtest: None,
        }
    }
}
