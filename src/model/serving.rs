//! Serving: each set's traffic is shared among its members, round after round.

use serde::{Deserialize, Serialize};

use super::checks::{each_within, expect_length, within};
use super::whole::{self, MOST_OBSERVATIONS};
use super::{Error, Instance, Lists, Problem, compensated_sum};

/// By default the shares are supposed to stand for one part in this many of the rounds. A few impressions teach next to nothing, so
/// a plan for one round alone would explore too little.
const LOOKAHEAD_DIVISOR: f64 = 5.0;
const MOST_ROUNDS: f64 = 1e9;
/// Shares that sum this near to 1 fill their set.
const FULL: f64 = 1e-12;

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
}

impl Serving {
    /// With the default lookahead and no least share.
    pub fn new(traffic: Vec<f64>, rounds: u64) -> Self {
        Self { traffic, rounds, lookahead: None, min_share: 0.0 }
    }

    pub(crate) fn rounds_ahead(&self) -> f64 {
        self.lookahead.unwrap_or((self.rounds as f64 / LOOKAHEAD_DIVISOR).max(1.0))
    }

    /// The rounds that earn from what the lookahead has taught.
    pub(crate) fn later_rounds(&self) -> f64 {
        self.rounds as f64 - self.rounds_ahead()
    }

    pub(crate) fn least_share(&self, members: usize) -> f64 {
        self.min_share.min(1.0 / members as f64)
    }

    /// What the least shares leave of a set.
    pub(crate) fn free_share(&self, members: usize) -> f64 {
        (1.0 - self.min_share * members as f64).max(0.0)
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

    /// The set's least share for everyone, and the rest to whoever leads it now.
    pub(crate) fn leaders_shares_of<'a>(
        &self,
        problem: &'a Problem,
        set: usize,
    ) -> impl Iterator<Item = f64> + use<'a> {
        let (size, regrets) = (problem.sets()[set].len(), problem.regrets(set));
        let each = self.free_share(size) / regrets.clone().filter(|&regret| regret == 0.0).count() as f64;
        let least = self.least_share(size);
        regrets.map(move |regret| if regret == 0.0 { least + each } else { least })
    }

    pub(crate) fn leaders_shares(&self, problem: &Problem) -> Lists<f64> {
        (0..problem.set_count()).map(|set| self.leaders_shares_of(problem, set)).collect()
    }

    /// Each variable's impressions over the lookahead.
    pub(crate) fn impressions(&self, problem: &Problem, shares: &Lists<f64>) -> Vec<f64> {
        let (mut impressions, ahead) = (vec![0.0; problem.variable_count()], self.rounds_ahead());
        for ((members, shares), traffic) in problem.sets().iter().zip(shares.iter()).zip(&self.traffic) {
            members
                .iter()
                .zip(shares)
                .for_each(|(&member, share)| impressions[member as usize] += ahead * traffic * share);
        }
        impressions
    }

    /// The revenue that one round of these shares gives up against the leaders' shares.
    pub(crate) fn given_up(&self, problem: &Problem, shares: &Lists<f64>) -> f64 {
        compensated_sum(shares.iter().enumerate().map(|(set, shares)| {
            let (least, unsold, reserve) =
                (self.least_share(shares.len()), 1.0 - shares.iter().sum::<f64>(), problem.reserve(set));
            let shown: f64 = problem.regrets(set).zip(shares).map(|(regret, share)| regret * (share - least)).sum();
            let withheld = || unsold * (problem.top(set) - if reserve.is_finite() { reserve } else { 0.0 });
            self.traffic[set] * (shown + if unsold.abs() > FULL { withheld() } else { 0.0 })
        }))
    }

    /// What the least shares give up over the lookahead, which no plan can avoid.
    pub(crate) fn cost_of_least_shares(&self, problem: &Problem) -> f64 {
        let of_set = |set: usize| {
            self.traffic[set] * self.least_share(problem.sets()[set].len()) * compensated_sum(problem.regrets(set))
        };
        if self.min_share > 0.0 {
            self.rounds_ahead() * compensated_sum((0..problem.set_count()).map(of_set))
        } else {
            0.0
        }
    }

    /// Whether every set's shares keep to the least share, and fill it unless it has a reserve.
    pub(crate) fn allows(&self, problem: &Problem, shares: &Lists<f64>, slack: f64) -> bool {
        shares.iter().enumerate().all(|(set, shares)| {
            let (sum, least) = (shares.iter().sum::<f64>(), self.least_share(shares.len()) * (1.0 - slack));
            sum <= 1.0 + slack
                && (sum >= 1.0 - slack || problem.reserve(set).is_finite())
                && shares.iter().all(|&share| share >= least)
        })
    }
}
