use serde::{Deserialize, Serialize};

use super::Warning;

/// How to try plans on a log's own clicks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BacktestOptions {
    /// The impressions of each member that a plan sees; a fifth of the median member's by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 1))]
    pub pilot: Option<u64>,
    /// Seeds the shuffles.
    #[serde(default)]
    pub seed: u64,
}

/// What plans realised on clicks of the log that they had not seen. It ignores when those clicks came.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Backtest {
    /// The most impressions of a member that a plan sees. None gives more than a third of its own.
    pub pilot: u64,
    /// The budget of each plan.
    pub budget: f64,
    /// The lift that varalloc promised, on average over the pilots.
    pub promised_lift: f64,
    /// `varalloc`, `thompson` and `even`.
    pub rules: Vec<Realised>,
    /// Whether the promised lift is large enough to be told from none.
    pub is_conclusive: bool,
    /// Reasons to doubt these figures.
    pub warnings: Vec<Warning>,
}

/// What one rule realised in a backtest.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Realised {
    /// The rule's name.
    pub rule: String,
    /// Its mean lift over the pilots.
    pub realised_lift: f64,
    /// It covers the luck of the log itself, and errs on the wide side.
    pub standard_error: f64,
}
