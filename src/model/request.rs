use serde::{Deserialize, Serialize};

use super::json::{self, object, object_or_default};
use super::{Allocation, Error, Instance, Limits, Lists, Options, Problem};

/// An instance and how to solve it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = JobRequest))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Request {
    /// What to solve.
    #[serde(deserialize_with = "object")]
    pub instance: Instance,
    /// How to solve it.
    #[serde(default, deserialize_with = "object_or_default")]
    pub options: Options,
    /// Up to 200 characters, shown on the job. Lists can be filtered by it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(max_length = 200))]
    pub label: Option<String>,
}

const LONGEST_LABEL: usize = 200;

impl Request {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        json::read(bytes, limits)
    }

    /// Checks the instance, then the options against it.
    pub fn check(self) -> Result<(Problem, Options), Error> {
        // PostgreSQL's text cannot hold a NUL.
        if self.label.is_some_and(|label| label.chars().count() > LONGEST_LABEL || label.contains('\0')) {
            return Err(Error::invalid(
                "/label",
                format!("must be at most {LONGEST_LABEL} characters, none of them NUL"),
            ));
        }
        let problem = Problem::new(self.instance)?;
        self.options.check(&problem)?;
        Ok((problem, self.options))
    }
}

impl Instance {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        json::read(bytes, limits)
    }
}

/// An instance and an allocation to score on it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EvaluationRequest {
    /// The instance to score on.
    #[serde(deserialize_with = "object")]
    pub instance: Instance,
    /// The variance of each variable. They need not be feasible.
    pub variances: Vec<f64>,
    /// One row for each variable, whose squared length is at most its variance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
}

impl EvaluationRequest {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        json::read(bytes, limits)
    }

    /// Checks the instance.
    pub fn check(self) -> Result<(Problem, Allocation), Error> {
        Ok((Problem::new(self.instance)?, Allocation { variances: self.variances, factor: self.factor }))
    }
}
