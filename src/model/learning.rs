use serde::{Deserialize, Serialize};

use super::checks::{LARGEST, each_within, expect_length, within};
use super::error::Error;
use super::warning::Warning;
use super::whole::{self, MOST_OBSERVATIONS};

/// What is known of each variable, for a budget in observations.
///
/// `n` more observations buy the variance `uncertainty * n / (n + evidence)`: that of the move in the estimate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Learning {
    /// The variance of each variable's true value, given what is known now. At least 0.
    pub uncertainties: Vec<f64>,
    /// How many observations that knowledge is worth. Above 0.
    pub evidence: Vec<f64>,
    /// Each variable's least new observations; 0 by default.
    #[serde(default, deserialize_with = "whole::counts", skip_serializing_if = "Option::is_none")]
    pub min_observations: Option<Vec<u64>>,
    /// Each variable's most new observations, or null for no cap.
    #[serde(default, deserialize_with = "whole::caps", skip_serializing_if = "Option::is_none")]
    pub max_observations: Option<Vec<Option<u64>>>,
    /// Each variable's trials so far. They are shown beside a plan, and do not change it.
    #[serde(default, deserialize_with = "whole::counts", skip_serializing_if = "Option::is_none")]
    pub impressions: Option<Vec<u64>>,
    /// Each variable's successes so far. They are shown beside a plan, and do not change it.
    #[serde(default, deserialize_with = "whole::counts", skip_serializing_if = "Option::is_none")]
    pub clicks: Option<Vec<u64>>,
    /// Each variable's group of like rates, as a number. A backtest fits its priors by them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<Vec<u32>>,
    /// How much one round's rate varies beyond chance without lasting, as a relative sd. `uncertainties` leaves it out,
    /// and simulations draw it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 0))]
    pub noise: Option<f64>,
    /// How far a true value moves in a round, as a relative sd. Simulations draw it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(minimum = 0))]
    pub drift: Option<f64>,
    /// Warnings from reading the log and from the fit. Each result repeats them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<Warning>,
}

impl Learning {
    /// Priors without limits on the observations.
    pub fn new(uncertainties: Vec<f64>, evidence: Vec<f64>) -> Self {
        let (min_observations, max_observations, impressions, clicks, groups, noise, drift, warnings) =
            Default::default();
        Self {
            uncertainties,
            evidence,
            min_observations,
            max_observations,
            impressions,
            clicks,
            groups,
            noise,
            drift,
            warnings,
        }
    }

    #[inline]
    pub(crate) fn variance(&self, variable: usize, observations: f64) -> f64 {
        self.uncertainties[variable] * observations / (observations + self.evidence[variable])
    }

    #[inline]
    pub(super) fn floor(&self, variable: usize) -> f64 {
        self.min_observations.as_ref().map_or(0.0, |floors| floors[variable] as f64)
    }

    #[inline]
    pub(super) fn cap(&self, variable: usize) -> f64 {
        self.max_observations.as_ref().and_then(|caps| caps[variable]).map_or(f64::INFINITY, |cap| cap as f64)
    }

    pub(super) fn check(&self, variables: usize) -> Result<(), Error> {
        for (pointer, length) in [
            ("/uncertainties", Some(self.uncertainties.len())),
            ("/evidence", Some(self.evidence.len())),
            ("/min_observations", self.min_observations.as_ref().map(Vec::len)),
            ("/max_observations", self.max_observations.as_ref().map(Vec::len)),
            ("/impressions", self.impressions.as_ref().map(Vec::len)),
            ("/groups", self.groups.as_ref().map(Vec::len)),
            ("/clicks", self.clicks.as_ref().map(Vec::len)),
        ] {
            length.map_or(Ok(()), |length| expect_length(pointer, length, variables, "mean"))?;
        }
        each_within("/uncertainties", self.uncertainties.iter().copied().map(Some), 0.0..=LARGEST)?;
        within("/noise", self.noise.unwrap_or(0.0), 0.0..=1e18)?;
        within("/drift", self.drift.unwrap_or(0.0), 0.0..=1e18)?;
        each_within("/evidence", self.evidence.iter().copied().map(Some), 1e-12..=1e18)?;
        each_within("/min_observations", (0..variables).map(|i| Some(self.floor(i))), 0.0..=MOST_OBSERVATIONS)?;
        if let Some(i) = (0..variables).find(|&i| self.cap(i) < self.floor(i)) {
            let detail = format!("must be at least the variable's min_observations entry, {}", self.floor(i));
            return Err(Error::invalid(format!("/max_observations/{i}"), detail));
        }
        Ok(())
    }
}
