use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

use super::json::optional_object;
use super::{Learning, Lists, Serving, whole};

/// Whether the variables may be correlated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Correlation {
    /// Only the variances are chosen.
    #[default]
    Independent,
    /// Any covariance matrix may be chosen.
    Free,
}

/// Gaussian variables, the sets they compete in, and a budget of variance or of observations, or traffic to serve.
///
/// The objective is the sum over sets of `weight * E max(reserve, max of bid * X)`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Instance {
    /// The mean of each variable, of any sign.
    #[cfg_attr(feature = "server", schema(min_items = 1))]
    pub means: Vec<f64>,
    /// A distinct label for each variable, repeated in the result.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    /// The members of each set, as indices from 0. By default one set holds every variable.
    #[serde(default, deserialize_with = "whole::indices", skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<u32>>>))]
    pub sets: Option<Lists<u32>>,
    /// A distinct label for each set, repeated in the result.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub set_names: Option<Vec<String>>,
    /// Each member's multiplier, shaped like `sets`. At least 0; 1 by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<Vec<f64>>>))]
    pub bids: Option<Lists<f64>>,
    /// How often each set runs. At least 0; 1 by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub weights: Option<Vec<f64>>,
    /// What each set is worth when no member beats it, or null for no reserve.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reserves: Option<Vec<Option<f64>>>,
    /// The most that costs times variances may sum to; 1 by default. With `learning` it is required, and limits costs
    /// times observations. With `serving` there is none.
    #[serde(default = "default_budget")]
    #[cfg_attr(feature = "server", schema(minimum = 0))]
    pub budget: f64,
    /// The price of a unit of each variable's variance, or of one observation. Above 0; 1 by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub costs: Option<Vec<f64>>,
    /// Each variable's least variance; 0 by default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_variances: Option<Vec<f64>>,
    /// Each variable's greatest variance, or null for no cap.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_variances: Option<Vec<Option<f64>>>,
    /// Whether the variables may be correlated.
    #[serde(default)]
    pub correlation: Correlation,
    /// Makes the decision how many more observations each variable gets.
    #[serde(default, deserialize_with = "optional_object", skip_serializing_if = "Option::is_none")]
    pub learning: Option<Learning>,
    /// With `learning`, makes the decision each member's share of its sets' traffic.
    #[serde(default, deserialize_with = "optional_object", skip_serializing_if = "Option::is_none")]
    pub serving: Option<Serving>,
}

/// By hand, since whether `budget` is written depends on another field.
impl Serialize for Instance {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self {
            means,
            names,
            sets,
            set_names,
            bids,
            weights,
            reserves,
            budget,
            costs,
            min_variances,
            max_variances,
            correlation,
            learning,
            serving,
        } = self;
        let (means, budget, correlation) = (Some(means), serving.is_none().then_some(budget), Some(correlation));
        let mut map = serializer.serialize_map(None)?;
        macro_rules! write_present {
            ($($field:ident)*) => {$($field.iter().try_for_each(|value| map.serialize_entry(stringify!($field), value))?;)*};
        }
        write_present!(means names sets set_names bids weights reserves budget costs min_variances max_variances correlation learning serving);
        map.end()
    }
}

fn default_budget() -> f64 {
    1.0
}

impl Instance {
    /// One set of independent variables with these means, and a budget of 1.
    pub fn new(means: Vec<f64>) -> Self {
        Self {
            means,
            names: None,
            sets: None,
            set_names: None,
            bids: None,
            weights: None,
            reserves: None,
            budget: default_budget(),
            costs: None,
            min_variances: None,
            max_variances: None,
            correlation: Correlation::default(),
            learning: None,
            serving: None,
        }
    }
}
