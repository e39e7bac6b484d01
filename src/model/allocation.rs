use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::checks::{LARGEST, each_within, expect_length};
use super::whole::{self, MOST_OBSERVATIONS};
use super::{Error, Lists, Problem};

/// What each variable gets: a variance, with a factor when they are correlated, or a number of observations.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Allocation {
    /// The variance of each variable. A learning instance goes by `observations` instead.
    #[serde(default)]
    pub variances: Vec<f64>,
    /// One row for each variable. Two variables' covariance is the dot product of their rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
    /// For a learning instance: each variable's new observations.
    #[serde(default, deserialize_with = "whole::counts", skip_serializing_if = "Option::is_none")]
    pub observations: Option<Vec<u64>>,
    /// As a start: the variables' names, by which they are matched if the instance has names too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    /// As a start, over HTTP: the id of a job whose result to start from, in place of the other fields.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) job: Option<String>,
}

impl Allocation {
    /// Each column of a factor is a dimension to sample.
    const MAX_RANK: usize = 1024;

    /// Independent variables with these variances.
    pub fn new(variances: Vec<f64>) -> Self {
        Self { variances, ..Self::default() }
    }

    /// These numbers of new observations, for a learning instance.
    pub fn of_observations(observations: Vec<u64>) -> Self {
        Self { observations: Some(observations), ..Self::default() }
    }

    /// The independent allocation of these amounts, which are whole if `problem` counts observations.
    pub(crate) fn of_amounts(problem: &Problem, amounts: Vec<f64>) -> Self {
        let Some(learning) = problem.learning() else { return Self::new(amounts) };
        let variances =
            amounts.iter().enumerate().map(|(variable, &count)| learning.variance(variable, count)).collect();
        Self { variances, ..Self::of_observations(amounts.into_iter().map(|count| count as u64).collect()) }
    }

    /// What the budget buys of each variable.
    pub(crate) fn amounts(&self, problem: &Problem) -> Cow<'_, [f64]> {
        match self.observations.as_ref().filter(|_| problem.learning().is_some()) {
            Some(observations) => observations.iter().map(|&count| count as f64).collect(),
            None => Cow::Borrowed(&self.variances),
        }
    }

    /// Checks that it has what `problem` is decided in, for `variables` variables.
    pub(super) fn check_shape(&self, problem: &Problem, variables: usize) -> Result<(), Error> {
        match (problem.learning(), &self.observations) {
            (Some(_), None) => {
                return Err(Error::invalid(
                    "/observations",
                    "a learning instance takes observations in place of variances",
                ));
            }
            (Some(_), Some(_)) if self.factor.is_some() => {
                return Err(Error::invalid(
                    "/factor",
                    "the variables of a learning instance are independent; leave it out",
                ));
            }
            (Some(_), Some(observations)) => {
                expect_length("/observations", observations.len(), variables, "mean")?;
                return each_within(
                    "/observations",
                    observations.iter().map(|&count| Some(count as f64)),
                    0.0..=MOST_OBSERVATIONS,
                );
            }
            (None, Some(_)) if self.variances.is_empty() => {
                return Err(Error::invalid(
                    "/observations",
                    "only an instance with learning takes observations; give variances",
                ));
            }
            (None, _) => {}
        }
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

    /// Checks that this can be scored on `problem`.
    pub(crate) fn check(&self, problem: &Problem) -> Result<(), Error> {
        self.check_shape(problem, problem.variable_count())?;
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
