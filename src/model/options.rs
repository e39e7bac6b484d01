use serde::{Deserialize, Serialize};

use super::checks::within;
use super::{Allocation, BacktestOptions, Error, Problem, start, whole};

/// Each costs a part of a solve.
const MOST_BUDGETS: usize = 64;
/// A standard error takes two futures. The result lists every round.
const SIMULATIONS: std::ops::RangeInclusive<f64> = 2.0..=100_000.0;
const MOST_SIMULATED_ROUNDS: u64 = 10_000;

/// How to search.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Ascent with moves that wake and drop variables. Covers every instance.
    #[default]
    Auto,
    /// The paper's Algorithm 3. Takes no costs or limits.
    Greedy,
    /// The paper's grid searches, Algorithms 1 and 2. Takes one set, and no costs or limits.
    Ptas,
    /// An equal share of the budget for every variable, within its limits.
    Uniform,
}

/// Settings of one solve.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Options {
    /// How to search.
    #[serde(default)]
    pub algorithm: Algorithm,
    /// For `ptas`: at most `ceil(1 / epsilon^2)` variables get variance. 0.5 by default.
    #[serde(default = "default_epsilon")]
    #[cfg_attr(feature = "server", schema(minimum = 0.001, maximum = 1))]
    pub epsilon: f64,
    /// For `ptas`: the grid's step at a budget of 1. `epsilon^3` by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(exclusive_minimum = 0, maximum = 1))]
    pub grid_step: Option<f64>,
    /// Covers every phase of the solve. 60 by default, or the server's maximum if that is less.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(exclusive_minimum = 0))]
    pub time_limit_seconds: Option<f64>,
    /// After the usual effort, go on until `gap` is this small or time runs out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 0, maximum = 1))]
    pub target_gap: Option<f64>,
    /// For a serving instance: the same for `gain_gap`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 0, maximum = 1))]
    pub target_gain_gap: Option<f64>,
    /// Seeds the random moves and the samples.
    #[serde(default)]
    pub seed: u64,
    /// An earlier answer for `auto` to start from: an allocation, a whole saved result or, over HTTP, `{"job": ID}`. It
    /// is made feasible if the instance changed.
    #[serde(default, deserialize_with = "start::optional", skip_serializing_if = "Option::is_none")]
    pub start: Option<Allocation>,
    /// Up to 64 other budgets. The result's `curve` shows what each would reach.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(max_items = 64))]
    pub budgets: Option<Vec<f64>>,
    /// Adds `win_shares` and `baseline_win_shares` to the result.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub win_shares: bool,
    /// For a serving instance: how many futures to draw from the beliefs. The result then has `simulation`.
    #[serde(default, deserialize_with = "whole::optional_count", skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 2, maximum = 100_000))]
    pub simulations: Option<u64>,
    /// For a budget's instance with counts: tries plans on those counts. The result then has `backtest`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backtest: Option<BacktestOptions>,
}

fn default_epsilon() -> f64 {
    0.5
}

impl Default for Options {
    fn default() -> Self {
        Self {
            algorithm: Algorithm::default(),
            epsilon: default_epsilon(),
            grid_step: None,
            time_limit_seconds: None,
            target_gap: None,
            target_gain_gap: None,
            seed: 0,
            start: None,
            budgets: None,
            win_shares: false,
            simulations: None,
            backtest: None,
        }
    }
}

impl Options {
    pub(crate) fn time_limit(&self) -> f64 {
        self.time_limit_seconds.unwrap_or(60.0)
    }

    /// Checks the options, and that their algorithm covers `problem`.
    pub fn check(&self, problem: &Problem) -> Result<(), Error> {
        self.check_fields(problem).map_err(|error| error.under("/options"))
    }

    fn check_trials(&self, problem: &Problem) -> Result<(), Error> {
        if let Some(count) = self.simulations {
            within("/simulations", count as f64, SIMULATIONS)?;
            let refuse = |detail: &str| Err(Error::invalid("/simulations", detail));
            match problem.serving() {
                None => {
                    return refuse(
                        "only a serving plan has rounds to play; give it rounds, or backtest a plan for a budget",
                    );
                }
                Some(serving) if serving.rounds > MOST_SIMULATED_ROUNDS => {
                    return refuse(&format!("at most {MOST_SIMULATED_ROUNDS} rounds can be played; use longer rounds"));
                }
                Some(_) => {}
            }
        }
        let has_counts = problem.learning().is_some_and(|known| known.impressions.is_some() && known.clicks.is_some());
        match self.backtest {
            Some(_) if problem.serving().is_some() => {
                Err(Error::invalid("/backtest", "tries plans for a budget; for a serving plan, use simulations"))
            }
            Some(_) if !has_counts => Err(Error::invalid(
                "/backtest",
                "needs learning.impressions and learning.clicks, which a log of clicks gives",
            )),
            Some(BacktestOptions { pilot: Some(0), .. }) => {
                Err(Error::invalid("/backtest/pilot", "must be at least 1"))
            }
            _ => Ok(()),
        }
    }

    fn check_fields(&self, problem: &Problem) -> Result<(), Error> {
        within("/epsilon", self.epsilon, 1e-3..=1.0)?;
        self.grid_step.map_or(Ok(()), |step| within("/grid_step", step, 1e-9..=1.0))?;
        self.target_gap.map_or(Ok(()), |gap| within("/target_gap", gap, 0.0..=1.0))?;
        self.target_gain_gap.map_or(Ok(()), |gap| within("/target_gain_gap", gap, 0.0..=1.0))?;
        if self.target_gain_gap.is_some() && problem.serving().is_none() {
            return Err(Error::invalid(
                "/target_gain_gap",
                "only a serving plan has a gain over the leaders; use target_gap",
            ));
        }
        if !(self.time_limit() > 0.0 && self.time_limit().is_finite()) {
            return Err(Error::invalid("/time_limit_seconds", "must be a finite number above 0"));
        }
        if let Some(start) = &self.start {
            start.check_start(problem).map_err(|error| error.under("/start"))?;
        }
        self.check_trials(problem)?;
        if problem.serving().is_some() && self.budgets.is_some() {
            return Err(Error::invalid("/budgets", "a serving plan has no budget to vary; leave it out"));
        }
        for (index, &budget) in self.budgets.iter().flatten().enumerate() {
            if index == MOST_BUDGETS {
                return Err(Error::invalid("/budgets", format!("give at most {MOST_BUDGETS}")));
            }
            problem.with_budget(budget).map_err(|error| {
                let cause = if error.pointer == "/budget" { "" } else { "it does not buy the least amounts: " };
                Error::invalid(format!("/budgets/{index}"), format!("{cause}{}", error.detail))
            })?;
        }
        let refuse = |reason: &str| Err(Error::invalid("/algorithm", reason));
        match self.algorithm {
            Algorithm::Ptas | Algorithm::Greedy if problem.learning().is_some() => {
                refuse("the paper's algorithms buy variance at a fixed price, which observations do not; use auto")
            }
            Algorithm::Uniform if problem.serving().is_some() => refuse(
                "a serving plan is never worse than serving the leaders, as even shares may be; use auto, which reports their value too",
            ),
            Algorithm::Ptas | Algorithm::Greedy if problem.has_costs_or_limits() => refuse(
                "the paper's algorithms take no costs, min_variances or max_variances; leave those out, or use auto",
            ),
            Algorithm::Ptas if problem.set_count() > 1 => refuse("ptas solves one set only; use auto or greedy"),
            _ => Ok(()),
        }
    }
}
