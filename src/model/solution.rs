use serde::{Deserialize, Serialize};

use super::{Algorithm, Allocation, Backtest, Lists, Simulation, Warning};

/// Why a solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Termination {
    /// The usual effort is spent. This does not claim optimality; only the gap does.
    Converged,
    /// The gaps are at most `target_gap` and `target_gain_gap`.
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
    /// The value at `min_variances` or `min_observations`, independent. Lift is the objective minus this.
    /// For a serving instance it is the value of serving the leaders as if nothing were learned.
    pub baseline: f64,
    /// For a serving instance: the value of serving the leaders. It is never above `objective`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub leaders_objective: Option<f64>,
    /// For a serving instance: `objective - leaders_objective`. It is that of holding these shares for the lookahead,
    /// against holding the leaders as long. One who plans anew in every round gains less, as `simulation` shows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain: Option<f64>,
    /// For a serving instance: `(upper_bound - objective) / (upper_bound - leaders_objective)`, the share of the possible
    /// gain that may be left. It is 0 when no gain is to be had.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain_gap: Option<f64>,
    /// The value of spreading the budget, or the traffic, evenly. Absent if the solve stopped before it was known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uniform_objective: Option<f64>,
    /// No feasible allocation is worth more.
    pub upper_bound: f64,
    /// `(upper_bound - objective) / (upper_bound - baseline)`: the share of the possible lift that may be left.
    pub gap: f64,
    /// The budget used. For a serving instance, the revenue that one round gives up against serving the leaders.
    pub spent: f64,
    /// The lift that one more unit of budget would add, as the slope at this allocation. 0 when the caps leave some
    /// budget unspent, and for a serving instance.
    #[serde(default)]
    pub price: f64,
    /// Reasons to doubt that the instance means what its author meant.
    #[serde(default)]
    pub warnings: Vec<Warning>,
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
    /// The instance's names of sets, if it has any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set_names: Option<Vec<String>>,
    /// The variance of each variable.
    pub variances: Vec<f64>,
    /// Present when the variables are correlated. Off the diagonal, covariance is `factor * factor^T`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
    /// For a learning instance: each variable's new observations, which buy its variance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub observations: Option<Vec<u64>>,
    /// For a serving instance: each member's share of its set, shaped like `sets`. What they leave earns the reserve.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub shares: Option<Lists<f64>>,
    /// For a serving instance with names: its sets, which say whose each share is.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<u32>>>))]
    pub sets: Option<Lists<u32>>,
    /// For a serving instance: the lookahead that was used.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lookahead: Option<f64>,
    /// With `budgets`: what each would reach, in ascending order.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub curve: Option<Vec<CurvePoint>>,
    /// With `win_shares`: each variable's expected share of the weighted sets under this allocation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub win_shares: Option<Vec<f64>>,
    /// With `win_shares`: the same at the baseline.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub baseline_win_shares: Option<Vec<f64>>,
    /// With `simulations`: what this plan's rule and its rivals would earn. Absent if fewer than two futures ended in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulation: Option<Simulation>,
    /// With `backtest`: what plans realised on the instance's own counts. Absent if it did not end in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backtest: Option<Backtest>,
}

/// What another budget would reach.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct CurvePoint {
    /// The budget.
    pub budget: f64,
    /// The value of the best allocation found within it. It never falls along the curve.
    pub objective: f64,
    /// No allocation within it is worth more.
    pub upper_bound: f64,
    /// The value of spreading it evenly. Absent if the solve stopped before it was known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uniform_objective: Option<f64>,
}

impl Solution {
    /// The allocation alone, to evaluate or to start another solve from.
    pub fn allocation(&self) -> Allocation {
        let (variances, factor, observations) =
            (self.variances.clone(), self.factor.clone(), self.observations.clone());
        Allocation { variances, factor, observations, shares: self.shares.clone(), ..Allocation::default() }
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
    /// The value at `min_variances` or `min_observations`, independent.
    pub baseline: f64,
    /// The budget used. For a serving instance, the revenue that one round gives up against serving the leaders.
    pub spent: f64,
    /// For a serving instance: the value of serving the leaders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub leaders_objective: Option<f64>,
    /// For a serving instance: the variances that the shares buy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub variances: Option<Vec<f64>>,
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
    /// Playing futures, for `simulations`.
    Simulating,
    /// Trying plans on the instance's counts, for `backtest`.
    Backtesting,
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
    /// For a serving instance: the same, as a share of the possible gain over serving the leaders.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain_gap: Option<f64>,
    /// Time since the solve started.
    pub seconds: f64,
    /// While simulating: the futures that have ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub simulations: Option<u64>,
}

pub(crate) fn gap(objective: f64, upper_bound: f64, baseline: f64) -> f64 {
    if upper_bound <= baseline { 0.0 } else { (upper_bound - objective) / (upper_bound - baseline) }
}

/// A possible gain that is no more than the rounding of the figures is none.
pub(crate) fn gain_gap(objective: f64, error: f64, upper_bound: f64, leaders: f64) -> f64 {
    let rounding = (2.0 * error).min(1e-9 * upper_bound.abs());
    if upper_bound - leaders <= rounding { 0.0 } else { gap(objective, upper_bound, leaders) }
}
