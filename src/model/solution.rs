use serde::{Deserialize, Serialize};

use super::{Algorithm, Allocation, Lists};

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Termination {
    /// The usual effort is spent. This does not claim optimality; only the gap does.
    Converged,
    /// The gap is at most `target_gap`.
    GapReached,
    /// Time ran out.
    TimeLimit,
    /// The caller stopped it.
    Cancelled,
}

/// A feasible allocation, its value, and a bound on every other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Solution {
    /// The value of exactly this allocation.
    pub objective: f64,
    /// An error bound without a factor; a standard error with one.
    pub objective_error: f64,
    /// The value at `min_variances`, independent. Lift is the objective minus this.
    pub baseline: f64,
    /// The value of spreading the budget evenly. Absent if the solve stopped before it was known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uniform_objective: Option<f64>,
    /// No feasible allocation is worth more.
    pub upper_bound: f64,
    /// `(upper_bound - objective) / (upper_bound - baseline)`: the share of the possible lift that may be left.
    pub gap: f64,
    /// The budget used.
    pub spent: f64,
    /// Why the solve ended. Absent from the best so far of a solve that is still running.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub termination: Option<Termination>,
    /// The algorithm that ran.
    pub algorithm: Algorithm,
    /// Wall time of the solve.
    pub solve_seconds: f64,
    /// The instance's names, if it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    /// The variance of each variable.
    pub variances: Vec<f64>,
    /// Present when the variables are correlated. Off the diagonal, covariance is `factor * factor^T`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
}

impl Solution {
    /// The allocation alone, to evaluate or to start another solve from.
    pub fn allocation(&self) -> Allocation {
        Allocation { variances: self.variances.clone(), factor: self.factor.clone() }
    }
}

/// The value of a given allocation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Evaluation {
    /// The value of the allocation.
    pub objective: f64,
    /// An error bound without a factor; a standard error with one.
    pub objective_error: f64,
    /// The value at `min_variances`, independent.
    pub baseline: f64,
    /// The budget used.
    pub spent: f64,
    /// Whether the allocation keeps to the budget, the limits and the instance's `correlation`.
    pub feasible: bool,
    /// Each variable's expected share of the weighted sets. Tied members split a set evenly;
    /// a set in which nobody beats the reserve goes to nobody.
    pub win_shares: Vec<f64>,
}

/// What a solve is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Phase {
    /// Scoring the baseline and the even split.
    Preparing,
    /// Looking for a better allocation.
    Searching,
    /// Tightening the upper bound.
    Bounding,
    /// Ended.
    Done,
}

/// The figures of the best allocation so far.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Progress {
    /// What the solve is doing.
    pub phase: Phase,
    /// The value of the best allocation so far.
    pub objective: f64,
    /// The tightest bound so far.
    pub upper_bound: f64,
    /// The gap between them, as a share of the possible lift.
    pub gap: f64,
    /// Time since the solve started.
    pub seconds: f64,
}

pub(crate) fn gap(objective: f64, upper_bound: f64, baseline: f64) -> f64 {
    if upper_bound > baseline { (upper_bound - objective) / (upper_bound - baseline) } else { 0.0 }
}
