use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::json::{self, object, object_or_default};
use super::misplaced::{self, INSTANCE_FIELDS};
use super::{Allocation, Error, Instance, Limits, Lists, Options, Problem, Serving, Warning, whole};

/// An instance and how to solve it. A bare instance, and the reply of a conversion, are read as one too.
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
    /// The warnings of the conversion that made the instance. The result repeats them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[cfg_attr(feature = "server", schema(max_items = 1000))]
    pub notices: Vec<Warning>,
    /// Passed over, so that the reply of a conversion can be sent as it is.
    #[serde(default, skip_serializing)]
    warnings: IgnoredAny,
    #[serde(default, skip_serializing)]
    fit: IgnoredAny,
    /// Whether the text was a bare instance, in which pointers do not start with `/instance`.
    #[serde(skip)]
    is_bare: bool,
}

const MOST_NOTICES: usize = 1000;
const LONGEST_LABEL: usize = 200;

/// A budget of one observation is never meant, so a learning instance may not leave it to the default. A serving one
/// may not give it.
fn check_budget_is_meant(instance: &Instance, bytes: &[u8], parent: &str) -> Result<(), Error> {
    #[derive(Deserialize)]
    struct Given {
        budget: Option<IgnoredAny>,
        instance: Option<Box<Given>>,
    }
    if instance.learning.is_none() || instance.budget != 1.0 {
        return Ok(());
    }
    let given: Given = json::read(bytes, Limits::NONE)?;
    let detail = match (given.instance.map_or(given.budget, |inner| inner.budget), &instance.serving) {
        (None, None) => {
            "is required with learning; give the number of observations to spend, or their cost, or give serving"
        }
        (Some(_), Some(_)) => Serving::NO_BUDGET,
        _ => return Ok(()),
    };
    Err(Error::invalid(format!("{parent}/budget"), detail))
}

impl Request {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        Self::from_json_with_budget(bytes, limits, None)
    }

    /// As [`Self::from_json`], with a `budget` that replaces the text's own.
    pub(crate) fn from_json_with_budget(bytes: &[u8], limits: Limits, budget: Option<f64>) -> Result<Self, Error> {
        let is_bare = json::first_field(bytes).is_some_and(|field| INSTANCE_FIELDS.contains(&&*field));
        let read = if is_bare {
            json::read(bytes, limits).map(|instance| Self { is_bare, ..Self::new(instance) })
        } else {
            json::read(bytes, limits)
        };
        let mut request = read.map_err(|error| misplaced::explain_in_request(error, is_bare))?;
        match budget {
            Some(_) if request.instance.serving.is_some() => return Err(Error::invalid("/budget", Serving::NO_BUDGET)),
            Some(budget) => request.instance.budget = budget,
            None => check_budget_is_meant(&request.instance, bytes, if is_bare { "" } else { "/instance" })?,
        }
        Ok(request)
    }

    /// A request with the default options.
    pub fn new(instance: Instance) -> Self {
        Self {
            instance,
            options: Options::default(),
            label: None,
            notices: Vec::new(),
            warnings: IgnoredAny,
            fit: IgnoredAny,
            is_bare: false,
        }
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
        if self.notices.len() > MOST_NOTICES {
            return Err(Error::invalid("/notices", format!("give at most {MOST_NOTICES}")));
        }
        let problem = Problem::new(self.instance).map_err(|error| match error.pointer.strip_prefix("/instance") {
            Some(pointer) if self.is_bare => Error::invalid(pointer, &error.detail),
            _ => error,
        })?;
        self.options.check(&problem)?;
        Ok((problem.with_notices(self.notices), self.options))
    }
}

impl Instance {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        let instance = json::read(bytes, limits)?;
        check_budget_is_meant(&instance, bytes, "").map(|()| instance)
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
    #[serde(default)]
    pub variances: Vec<f64>,
    /// For a learning instance, in place of `variances`: each variable's new observations.
    #[serde(default, deserialize_with = "whole::counts", skip_serializing_if = "Option::is_none")]
    pub observations: Option<Vec<u64>>,
    /// For a serving instance, in place of `variances`: each member's share of its set, shaped like `sets`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub shares: Option<Lists<f64>>,
    /// One row for each variable, whose squared length is at most its variance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub factor: Option<Lists<f64>>,
}

impl EvaluationRequest {
    /// Reads JSON in UTF-8 or UTF-16, with or without a byte-order mark.
    pub fn from_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        let request: Self = json::read(bytes, limits).map_err(misplaced::explain_in_evaluation)?;
        check_budget_is_meant(&request.instance, bytes, "/instance").map(|()| request)
    }

    /// Checks the instance.
    pub fn check(self) -> Result<(Problem, Allocation), Error> {
        let Self { instance, variances, factor, observations, shares } = self;
        Ok((Problem::new(instance)?, Allocation { variances, factor, observations, shares, ..Allocation::default() }))
    }
}
