use serde::{Deserialize, Serialize};

/// What varalloc and its rivals would earn in simulated futures. It supposes that the instance's beliefs are right.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Simulation {
    /// The futures that were played to their end. A time limit or a cancel may leave fewer than were asked for.
    pub simulations: u64,
    /// The rounds of each future.
    pub rounds: u64,
    /// The mean revenue of knowing the true rates, against which regret is measured.
    pub best_revenue: f64,
    /// `varalloc`, `thompson`, `leaders`, `uniform` and `sharp_thompson`, which is Thompson sampling with half its sds.
    pub rules: Vec<SimulatedRule>,
}

/// What one rule earned in a simulation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct SimulatedRule {
    /// The rule's name.
    pub rule: String,
    /// Its mean revenue over all the rounds.
    pub revenue: f64,
    /// The standard error of `revenue`. Most of it is luck that all the rules share.
    pub revenue_error: f64,
    /// The share of `best_revenue` that it lost.
    pub regret: f64,
    /// The standard error of `regret`.
    pub standard_error: f64,
    /// The standard error of this rule's regret minus varalloc's, in the same futures.
    pub difference_error: f64,
    /// The regret of each round alone. Their mean is `regret`.
    pub regret_by_round: Vec<f64>,
}
