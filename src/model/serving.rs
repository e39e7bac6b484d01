//! Serving: each set's traffic is shared among its members, round after round.

use serde::{Deserialize, Serialize};

use super::checks::{each_within, expect_length, within};
use super::whole::{self, MOST_OBSERVATIONS};
use super::{Error, Instance, Lists};

/// By default the shares are supposed to stand for one part in this many of the rounds. A few impressions teach next to nothing, so
/// a plan for one round alone would explore too little.
const LOOKAHEAD_DIVISOR: f64 = 5.0;
const MOST_ROUNDS: f64 = 1e9;

/// Makes the decision each member's share of its sets' traffic. It needs `learning`, and takes no budget.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Serving {
    /// Each set's impressions in one round. At least 0.
    pub traffic: Vec<f64>,
    /// The rounds left, this one included.
    #[serde(deserialize_with = "whole::count")]
    #[cfg_attr(feature = "server", schema(minimum = 1))]
    pub rounds: u64,
    /// For how many rounds the plan supposes that these shares stand: from 1 to `rounds`, and a fifth of them by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 1))]
    pub lookahead: Option<f64>,
    /// Every member's least share; 0 by default. A set with too many members for it is split evenly.
    #[serde(default)]
    #[cfg_attr(feature = "server", schema(minimum = 0, maximum = 1))]
    pub min_share: f64,
    /// Each membership's own least share, shaped like `sets`, where that is above `min_share`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub min_shares: Option<Lists<f64>>,
    /// Each membership's greatest share, shaped like `sets`. The leaders' shares fill the best members first, each to its cap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub max_shares: Option<Lists<f64>>,
}

impl Serving {
    /// With the default lookahead and no least share.
    pub fn new(traffic: Vec<f64>, rounds: u64) -> Self {
        Self { traffic, rounds, lookahead: None, min_share: 0.0, min_shares: None, max_shares: None }
    }

    pub(crate) fn rounds_ahead(&self) -> f64 {
        self.lookahead.unwrap_or((self.rounds as f64 / LOOKAHEAD_DIVISOR).max(1.0))
    }

    /// The rounds that earn from what the lookahead has taught.
    pub(crate) fn later_rounds(&self) -> f64 {
        self.rounds as f64 - self.rounds_ahead()
    }

    /// Gives at least an even share to each member of a set that `is_raised`.
    pub(crate) fn raise_to_even(&mut self, sets: &Lists<u32>, is_raised: impl Fn(usize, u32) -> bool) {
        let held = self.min_shares.iter().flat_map(Lists::items).copied().chain(std::iter::repeat(0.0));
        let even = sets.iter().enumerate().flat_map(|(set, members)| {
            members
                .iter()
                .map(|&member| if is_raised(set, member) { 1.0 / members.len() as f64 } else { 0.0 })
                .collect::<Vec<_>>()
        });
        let raised: Vec<f64> = even.zip(held).map(|(even, held)| even.max(held)).collect();
        self.min_shares = raised.iter().any(|&least| least > 0.0).then(|| sets.filled_with(raised));
    }

    pub(super) fn check(&self, instance: &Instance, sets: usize) -> Result<(), Error> {
        let Some(learning) = &instance.learning else {
            return Err(Error::invalid(
                "/learning",
                "is required with serving; give each variable's uncertainty and evidence",
            ));
        };
        let refusals = [
            ("/budget", instance.budget != 1.0, Self::NO_BUDGET),
            (
                "/weights",
                instance.weights.is_some(),
                "with serving each set counts by its traffic; use serving.traffic",
            ),
            (
                "/costs",
                instance.costs.is_some(),
                "with serving an impression costs what the leader would have earned from it; leave it out",
            ),
            (
                "/learning/min_observations",
                learning.min_observations.is_some(),
                "with serving the limits are shares; use serving.min_share",
            ),
            (
                "/learning/max_observations",
                learning.max_observations.is_some(),
                "with serving only the traffic limits a member; leave it out",
            ),
        ];
        if let Some((pointer, _, detail)) = refusals.into_iter().find(|(_, is_given, _)| *is_given) {
            return Err(Error::invalid(pointer, detail));
        }
        expect_length("/serving/traffic", self.traffic.len(), sets, "set")?;
        each_within("/serving/traffic", self.traffic.iter().copied().map(Some), 0.0..=MOST_OBSERVATIONS)?;
        if !(1.0..=MOST_ROUNDS).contains(&(self.rounds as f64)) {
            return Err(Error::invalid("/serving/rounds", "must be from 1 to 1e9: the rounds left, this one included"));
        }
        within("/serving/lookahead", self.rounds_ahead(), 1.0..=self.rounds as f64)?;
        within("/serving/min_share", self.min_share, 0.0..=1.0)
    }

    pub(super) const NO_BUDGET: &str =
        "a serving plan has no budget, since it weighs what exploring costs against what it earns; leave it out";
}
