//! Turns a table of bids into an instance. `docs/bid-logs.md` lists the forms it reads.

mod assemble;
mod column;
mod doubts;
mod layout;
mod number;
mod text;

use serde::{Deserialize, Serialize};

use crate::model::{Correlation, ErrorKind, Instance, Limits};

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
    /// The column that names the auction. Required.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub set: Option<String>,
    /// The column that names the bidder. Required.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub member: Option<String>,
    /// The column of bids. Without it every bid is 1.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub bid: Option<String>,
    /// The column of each bidder's mean. Without it every mean is 1.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub mean: Option<String>,
    /// The column of each auction's weight.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub weight: Option<String>,
    /// The column of each auction's reserve.
    #[cfg_attr(feature = "server", arg(long, value_name = "COL"))]
    pub reserve: Option<String>,
    /// The variance budget; 1 by default.
    #[cfg_attr(feature = "server", arg(long, value_name = "X", allow_negative_numbers = true))]
    pub budget: Option<f64>,
    /// A cap on every bidder's variance.
    #[cfg_attr(feature = "server", arg(long, value_name = "X", allow_negative_numbers = true))]
    #[serde(alias = "max-variance")]
    pub max_variance: Option<f64>,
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
}

/// An instance made from a bid log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Conversion {
    /// Bidders and auctions, in the order in which they first bid.
    pub instance: Instance,
    /// What was left out or settled by a rule.
    pub warnings: Vec<String>,
}

/// A refused bid log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
#[non_exhaustive]
pub struct BidLogError {
    /// The class of the fault.
    pub kind: ErrorKind,
    /// What to change, with line numbers where they apply.
    pub detail: String,
    /// The columns found, when the fault is in naming them.
    pub columns: Vec<String>,
}

impl BidLogError {
    fn new(detail: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, detail: detail.into(), columns: Vec::new() }
    }
}

/// Reads a table in which each row is one bid.
///
/// # Errors
///
/// A column is missing, a cell is not a number, values conflict, or the numbers could be read in two ways.
pub fn convert_bid_log(bytes: &[u8], options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    let mut warnings = Vec::new();
    let text = text::decode(bytes, &mut warnings)?;
    text::check_line_lengths(&text)?;
    let layout = layout::find(&text, options, &mut warnings)?;
    let instance = assemble::read(&text, &layout, options, limits, &mut warnings)?;
    Ok(Conversion { instance, warnings })
}
