use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::checks::{LARGEST, each_within, expect_length};
use super::whole::{self, MOST_OBSERVATIONS};
use super::{Error, Lists, Problem};

/// What each variable gets: a variance, with a factor when they are correlated, a number of observations, or shares.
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
    /// For a serving instance: each member's share of its set, shaped like `sets`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub shares: Option<Lists<f64>>,
    /// As a start: the members that `shares` belong to, as places in `names`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<u32>>>))]
    pub sets: Option<Lists<u32>>,
    /// As a start: the sets' names, by which they are matched if the instance has them too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set_names: Option<Vec<String>>,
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

    /// These shares, for a serving instance.
    pub fn of_shares(shares: Lists<f64>) -> Self {
        Self { shares: Some(shares), ..Self::default() }
    }

    /// The independent allocation of these amounts, which are whole if `problem` counts observations.
    pub(crate) fn of_amounts(problem: &Problem, amounts: Vec<f64>) -> Self {
        if problem.learning().is_none() {
            return Self::new(amounts);
        }
        let variances = problem.variances(&amounts);
        Self { variances, ..Self::of_observations(amounts.into_iter().map(|count| count as u64).collect()) }
    }

    /// What the budget, or the traffic, buys of each variable.
    pub(crate) fn amounts(&self, problem: &Problem) -> Cow<'_, [f64]> {
        if let Some((serving, shares)) = problem.serving().zip(self.shares.as_ref()) {
            return Cow::Owned(serving.impressions(problem, shares));
        }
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

    /// Checks that it has a share for each member of `sets`, or without them that it has shares.
    pub(super) fn check_shares(&self, sets: Option<&Lists<u32>>) -> Result<(), Error> {
        let missing =
            || Error::invalid("/shares", "a serving instance takes shares in place of variances or observations");
        let shares = self.shares.as_ref().ok_or_else(missing)?;
        sets.map_or(Ok(()), |sets| expect_length("/shares", shares.len(), sets.len(), "set"))?;
        shares.iter().enumerate().try_for_each(|(set, row)| {
            sets.map_or(Ok(()), |sets| expect_length("", row.len(), sets[set].len(), "member of the set"))
                .and_then(|()| each_within("", row.iter().copied().map(Some), 0.0..=1.0))
                .map_err(|error| error.under(&format!("/shares/{set}")))
        })
    }

    /// Checks that this can be scored on `problem`.
    pub(crate) fn check(&self, problem: &Problem) -> Result<(), Error> {
        match (problem.serving(), &self.shares) {
            (Some(_), _) if self.factor.is_some() => {
                return Err(Error::invalid(
                    "/factor",
                    "the variables of a serving instance are independent; leave it out",
                ));
            }
            (Some(_), _) => return self.check_shares(Some(problem.sets())),
            (None, Some(_)) => return Err(Error::invalid("/shares", "only an instance with serving takes shares")),
            (None, None) => {}
        }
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
