//! How to read a log, and what its messages call each option.

use serde::Deserialize;

use super::error::BidLogError;
use crate::model::{Correlation, LARGEST, MOST_OBSERVATIONS};

/// The character between a number's whole part and its fraction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Decimal {
    /// As in 1,234.5
    Point,
    /// As in 1.234,5
    Comma,
}

/// The character between cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Delimiter {
    /// `,`
    Comma,
    /// `;`
    Semicolon,
    /// A tab.
    Tab,
    /// `|`
    Pipe,
}

/// How to read a bid log. A column is named by its header, or by its number from 1.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::IntoParams, clap::Args), into_params(parameter_in = Query))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct BidLogOptions {
    /// The column that names the auction. Required. Give it several times for a key of several columns.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL", action = clap::ArgAction::Append), param(value_type = Vec<String>, required = true))]
    pub set: Option<String>,
    /// The column that names the bidder. Required. Give it several times for a key of several columns.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL", action = clap::ArgAction::Append), param(value_type = Vec<String>, required = true))]
    pub member: Option<String>,
    /// The further columns of the key that `set` starts.
    #[cfg_attr(feature = "server", arg(skip), param(ignore))]
    #[serde(default)]
    pub more_sets: Vec<String>,
    /// The further columns of the key that `member` starts.
    #[cfg_attr(feature = "server", arg(skip), param(ignore))]
    #[serde(default)]
    pub more_members: Vec<String>,
    /// The column of clicks, sales or other successes. It makes the budget one of impressions.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub clicks: Option<String>,
    /// The column of impressions or other trials. Without it each row is one trial.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub impressions: Option<String>,
    /// The column that says which bidders have like rates. Without it all are alike. It may be given several times.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    #[serde(default)]
    pub group: Vec<String>,
    /// The column of each bidder's cost for one impression. Without it every cost is 1.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub cost: Option<String>,
    /// The column of bids. Without it every bid is 1.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub bid: Option<String>,
    /// The column of each bidder's mean. Without it every mean is 1.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub mean: Option<String>,
    /// The column of each auction's weight. Without it, that is 1, or with clicks the auction's impressions.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub weight: Option<String>,
    /// The column of each auction's reserve, in the unit of bid times mean.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub reserve: Option<String>,
    /// With clicks, the impressions to spend, or their cost, which is required. Otherwise the variance budget; 1 by default.
    #[cfg_attr(feature = "server", arg(long, value_name = "X", allow_negative_numbers = true))]
    pub budget: Option<f64>,
    /// A cap on every bidder's variance.
    #[cfg_attr(feature = "server", arg(long, value_name = "X", allow_negative_numbers = true))]
    #[serde(alias = "max-variance")]
    pub max_variance: Option<f64>,
    /// The least new impressions for every bidder.
    #[cfg_attr(feature = "server", arg(long, value_name = "N"))]
    #[serde(alias = "min-observations")]
    pub min_observations: Option<u64>,
    /// The most new impressions for every bidder.
    #[cfg_attr(feature = "server", arg(long, value_name = "N"))]
    #[serde(alias = "max-observations")]
    pub max_observations: Option<u64>,
    /// Whether the bidders' predictions may be correlated.
    #[cfg_attr(feature = "server", arg(long), param(inline))]
    pub correlation: Option<Correlation>,
    /// The decimal mark, where the numbers do not show it.
    #[cfg_attr(feature = "server", arg(long), param(inline))]
    pub decimal: Option<Decimal>,
    /// The character between cells, where the file does not show it.
    #[cfg_attr(feature = "server", arg(long), param(inline))]
    pub delimiter: Option<Delimiter>,
    /// With columns given by number: whether the first row is a header.
    #[cfg_attr(feature = "server", arg(long, value_name = "true|false", hide_possible_values = true))]
    pub header: Option<bool>,
    /// A workbook's sheet, by its name or its number from 1. The first by default.
    #[cfg_attr(feature = "server", arg(long, value_name = "NAME"))]
    pub sheet: Option<String>,
    /// A real name that would be taken for no value or for a total, such as NA. It may be given several times.
    #[cfg_attr(feature = "server", arg(long, value_name = "NAME", allow_hyphen_values = true))]
    #[serde(default)]
    pub keep: Vec<String>,
    /// Whether messages name query parameters instead of flags.
    #[cfg_attr(feature = "server", arg(skip))]
    #[serde(skip)]
    pub(crate) is_over_http: bool,
}

impl BidLogOptions {
    /// What the caller calls an option: `--max-variance`, or over HTTP `max_variance`.
    pub(super) fn flag(&self, name: &str) -> String {
        if self.is_over_http { format!("the parameter {}", name.replace('-', "_")) } else { format!("--{name}") }
    }

    /// How the caller gives an option this value.
    pub(super) fn setting(&self, name: &str, value: &str) -> String {
        if self.is_over_http { format!("{}={value}", name.replace('-', "_")) } else { format!("--{name} {value}") }
    }

    /// Refuses what no file could make right.
    pub(super) fn check(&self) -> Result<(), BidLogError> {
        let (clicks, refuse) =
            (self.flag("clicks"), |flag, why: &str| Err(BidLogError::new(format!("{} {why}", self.flag(flag)))));
        for (flag, value) in [("budget", self.budget), ("max-variance", self.max_variance)] {
            if value.is_some_and(|value| !(0.0..=LARGEST).contains(&value)) {
                return refuse(flag, "must be a number from 0 to 1e60");
            }
        }
        let of_counts = [
            ("impressions", self.impressions.is_some()),
            ("group", !self.group.is_empty()),
            ("cost", self.cost.is_some()),
            ("min-observations", self.min_observations.is_some()),
            ("max-observations", self.max_observations.is_some()),
        ];
        if self.clicks.is_none() {
            let stray = of_counts.into_iter().find(|(_, is_given)| *is_given);
            return stray.map_or(Ok(()), |(flag, _)| {
                refuse(flag, &format!("is for a log of counts; name the column of clicks with {clicks}"))
            });
        }
        match self {
            Self { mean: Some(_), .. } => {
                refuse("mean", &format!("cannot go with {clicks}, from which the rates are fitted; give one of them"))
            }
            Self { max_variance: Some(_), .. } => refuse(
                "max-variance",
                &format!("cannot go with {clicks}; cap the observations with {}", self.flag("max-observations")),
            ),
            Self { correlation: Some(Correlation::Free), .. } => refuse(
                "correlation",
                &format!("cannot be free with {clicks}: observations of one member say nothing of another"),
            ),
            Self { min_observations: Some(least), .. }
                if *least > self.max_observations.unwrap_or(MOST_OBSERVATIONS as u64) =>
            {
                refuse(
                    "min-observations",
                    &format!("must be at most {}, and at most 1e15", self.flag("max-observations")),
                )
            }
            _ => Ok(()),
        }
    }
}
