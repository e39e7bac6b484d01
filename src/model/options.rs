use serde::{Deserialize, Serialize};

use super::json::optional_object;
use super::problem::{LARGEST, each_within, expect_length, within};
use super::{Error, Lists, Problem};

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

/// Variances and, when they are correlated, a factor of the covariance matrix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Allocation {
    /// The variance of each variable.
    pub variances: Vec<f64>,
    /// One row for each variable. Two variables' covariance is the dot product of their rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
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
    /// For `ptas`: at most `ceil(1 / epsilon^2)` variables get variance.
    #[serde(default = "default_epsilon")]
    #[cfg_attr(feature = "server", schema(default = 0.5, minimum = 0.001, maximum = 1))]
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
    /// Seeds the random moves and the samples.
    #[serde(default)]
    pub seed: u64,
    /// An earlier answer for `auto` to start from. It is made feasible if the instance changed.
    #[serde(default, deserialize_with = "optional_object", skip_serializing_if = "Option::is_none")]
    pub start: Option<Allocation>,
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
            seed: 0,
            start: None,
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

    fn check_fields(&self, problem: &Problem) -> Result<(), Error> {
        within("/epsilon", self.epsilon, 1e-3..=1.0)?;
        self.grid_step.map_or(Ok(()), |step| within("/grid_step", step, 1e-9..=1.0))?;
        self.target_gap.map_or(Ok(()), |gap| within("/target_gap", gap, 0.0..=1.0))?;
        if !(self.time_limit() > 0.0 && self.time_limit().is_finite()) {
            return Err(Error::invalid("/time_limit_seconds", "must be a finite number above 0"));
        }
        if let Some(start) = &self.start {
            start.check_shape(problem.variable_count()).map_err(|error| error.under("/start"))?;
        }
        let refuse = |reason: &str| Err(Error::invalid("/algorithm", reason));
        match self.algorithm {
            Algorithm::Ptas if problem.has_costs_or_limits() => refuse("ptas takes no costs or limits; use auto"),
            Algorithm::Greedy if problem.has_costs_or_limits() => refuse("greedy takes no costs or limits; use auto"),
            Algorithm::Ptas if problem.set_count() > 1 => refuse("ptas solves one set only; use auto or greedy"),
            _ => Ok(()),
        }
    }
}

impl Allocation {
    /// Each column of a factor is a dimension to sample.
    const MAX_RANK: usize = 1024;

    /// Independent variables with these variances.
    pub fn new(variances: Vec<f64>) -> Self {
        Self { variances, factor: None }
    }

    fn check_shape(&self, variables: usize) -> Result<(), Error> {
        expect_length("/variances", self.variances.len(), variables, "mean")?;
        each_within("/variances", self.variances.iter().copied().map(Some), 0.0..=LARGEST * LARGEST)?;
        let Some(factor) = &self.factor else { return Ok(()) };
        expect_length("/factor", factor.len(), variables, "mean")?;
        let rank = factor[0].len();
        if !(1..=Self::MAX_RANK).contains(&rank) {
            return Err(Error::invalid("/factor/0", format!("a row must have 1 to {} numbers", Self::MAX_RANK)));
        }
        for (index, row) in factor.iter().enumerate() {
            expect_length("", row.len(), rank, "column of the first row")
                .and_then(|()| each_within("", row.iter().copied().map(Some), -2.0 * LARGEST..=2.0 * LARGEST))
                .map_err(|error| error.under(&format!("/factor/{index}")))?;
        }
        Ok(())
    }

    /// Checks that this is a covariance matrix over `variables` variables.
    pub(crate) fn check_covariance(&self, variables: usize) -> Result<(), Error> {
        self.check_shape(variables)?;
        for (index, row) in self.factor.iter().flat_map(Lists::iter).enumerate() {
            let (squared, variance) = (row.iter().map(|x| x * x).sum::<f64>(), self.variances[index]);
            if squared > variance * (1.0 + 1e-9) {
                let detail = format!("the row's squared length {squared} is above its variance {variance}; shorten it");
                return Err(Error::invalid(format!("/factor/{index}"), detail));
            }
        }
        Ok(())
    }
}
