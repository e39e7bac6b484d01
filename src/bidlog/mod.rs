//! Turns a log of bids, or of impressions and clicks, into an instance.
//! `docs/reference/log-files.md` lists the forms that it reads.
//!
//! It takes three steps, and a campaign keeps the counts between the first two.
//!
//! 1. [`read_counts`] streams a `table`, reads its `cells`, sums them in a `tally`, and `settle`s that into counts.
//! 2. `screen` looks the counts over, and [`Beliefs::fit`] fits beliefs to them.
//! 3. `plan` makes the instance from both.

mod cells;
mod error;
mod options;
mod plan;
mod screen;
mod settle;
mod table;
mod tally;
#[cfg(test)]
mod tests;

use std::io::Read;

use serde::Serialize;

pub use error::BidLogError;
pub(crate) use options::Conventions;
pub use options::{BidLogOptions, DateOrder, Decimal, Delimiter};
pub(crate) use screen::screen;
pub(crate) use settle::Reading;
use table::{layout, text, unpack};
#[cfg(feature = "server")]
pub(crate) use {cells::number::unmistakable, table::unpack::is_packed};
#[cfg(feature = "server")]
pub(crate) use {cells::times::MOST_PERIODS, tally::keys::normalised_name};

use crate::beliefs::{Beliefs, Fit, FitSettings};
use crate::counts::Counts;
use crate::model::{Instance, Limits, Warning};

/// An instance made from a bid log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Conversion {
    /// Bidders and auctions, in the order in which they first bid.
    pub instance: Instance,
    /// What was left out or settled by a rule, and what the log cannot support.
    pub warnings: Vec<String>,
    /// The same warnings, each with its code.
    pub notices: Vec<Warning>,
    /// For a log of counts: what was fitted to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fit: Option<Fit>,
}

/// Reads a table in which each row is one bid, or with `clicks` one impression or one count of them.
///
/// # Errors
///
/// A column is missing, a cell is not a number, values conflict, or the numbers could be read in two ways.
pub fn convert_bid_log(bytes: &[u8], options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    read_bid_log(bytes, options, limits)
}

/// As [`convert_bid_log`], from a stream. Its memory follows the memberships' periods, not the rows.
///
/// # Errors
///
/// Also when the stream fails.
pub fn read_bid_log(log: impl Read, options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    let Reading { counts, warnings, .. } = read_counts(Box::new(log), options, Conventions::default(), limits)?;
    convert_counts(counts, options, warnings)
}

/// The `earlier` conventions stand where the file does not show its own.
pub(crate) fn read_counts(
    log: Box<dyn Read + '_>,
    options: &BidLogOptions,
    earlier: Conventions,
    limits: Limits,
) -> Result<Reading, BidLogError> {
    options.check()?;
    let mut warnings = Vec::new();
    let mut text = text::Text::open(unpack::table(log, options, limits, &mut warnings)?.bytes, options)?;
    let options = &with_exported_sums(options, text.ahead());
    let layout = layout::find(text.ahead(), options, &mut warnings)?;
    options.check_kind_of_plan()?;
    let tally = tally::Tally::of(&mut text, layout, options, limits)?;
    warnings.splice(0..0, text.finish(options)?);
    settle::settle(tally, earlier, warnings)
}

/// A campaign whose logs have a row for each impression gives its counts back with these columns.
pub(crate) const SUMMED_IMPRESSIONS: &str = "varalloc_impressions";
pub(crate) const SUMMED_SQUARES: &str = "varalloc_squares";

/// Such an export reads under the flags of those logs.
fn with_exported_sums(options: &BidLogOptions, text: &str) -> BidLogOptions {
    let titles = text.lines().next().unwrap_or("").split([',', ';', '\t', '|']);
    let found =
        |title: &str| (options.has_counts() && titles.clone().any(|own| own == title)).then(|| title.to_owned());
    BidLogOptions {
        impressions: options.impressions.clone().or_else(|| found(SUMMED_IMPRESSIONS)),
        squares: options.squares.clone().or_else(|| found(SUMMED_SQUARES).filter(|_| options.counts_money())),
        ..options.clone()
    }
}

/// `notices` are those of reading the counts.
fn convert_counts(
    mut counts: Counts,
    options: &BidLogOptions,
    mut notices: Vec<Warning>,
) -> Result<Conversion, BidLogError> {
    screen(&mut counts, options, &mut notices);
    let is_withheld = vec![false; counts.roster.memberships.len()];
    Fitted::of(counts, options)?.plan(options, &is_withheld, notices)
}

/// Screened counts, and what they show. A log of bids has no beliefs.
pub(crate) struct Fitted {
    pub counts: Counts,
    pub beliefs: Option<Beliefs>,
}

impl Fitted {
    pub fn of(counts: Counts, options: &BidLogOptions) -> Result<Self, BidLogError> {
        let too_small = |_| {
            let squares = options.flag("squares");
            BidLogError::new(format!(
                "{squares} is too small for the revenue beside it; it takes the sum of each amount's square"
            ))
        };
        let BidLogOptions { drift, delay, lower_is_better, .. } = *options;
        let settings = FitSettings { outcome: options.outcome(), drift, delay, lower_is_better };
        let beliefs = options.has_counts().then(|| Beliefs::fit(&counts, &settings)).transpose().map_err(too_small)?;
        Ok(Self { counts, beliefs })
    }

    /// The memberships that are withheld are left out, unless no other is left.
    pub fn plan(
        &self,
        options: &BidLogOptions,
        is_withheld: &[bool],
        mut notices: Vec<Warning>,
    ) -> Result<Conversion, BidLogError> {
        let mut instance = plan::instance(&self.counts, self.beliefs.as_ref(), is_withheld, options, &mut notices)?;
        notices.extend(self.beliefs.iter().flat_map(|beliefs| &beliefs.learning.warnings).cloned());
        // There they reach the result of whoever sends the instance alone.
        instance.learning.iter_mut().for_each(|learning| learning.warnings = notices.clone());
        let warnings = notices.iter().map(|notice| notice.detail.clone()).collect();
        Ok(Conversion { instance, warnings, notices, fit: self.beliefs.as_ref().map(|beliefs| beliefs.fit) })
    }
}

/// The calendar and the place of one period, written as a log with these options would have it.
#[cfg(feature = "server")]
pub(crate) fn read_period(
    text: &str,
    options: &BidLogOptions,
    order: Option<DateOrder>,
) -> Result<(crate::counts::Calendar, i64), BidLogError> {
    let mut times = cells::times::Times::default();
    let dating = times.read(text.trim(), 1, options).and_then(|_| times.settle(options, order, &mut Vec::new()));
    let dating = dating.map_err(|error| BidLogError::new(error.detail.replace(" on line 1", "")))?;
    Ok((dating.calendar, dating.calendar.place_of(dating.moments[0])))
}

/// The top of a log, for choosing its columns.
#[cfg(feature = "server")]
#[derive(serde::Serialize, utoipa::ToSchema)]
pub(crate) struct Preview {
    /// The cells of the first row that is not a title.
    columns: Vec<String>,
    /// Up to 100 of the rows after it, with long cells cut short.
    rows: Vec<Vec<String>>,
    /// A workbook's sheets, with the default one first; empty for any other file.
    sheets: Vec<String>,
}

#[cfg(feature = "server")]
pub(crate) fn preview(log: &[u8], options: &BidLogOptions, limits: Limits) -> Result<Preview, BidLogError> {
    let unpack::Table { bytes, sheets } = unpack::table(Box::new(log), options, limits, &mut Vec::new())?;
    let mut rows = table::head::top_rows(text::Text::open(bytes, options)?.ahead(), options)?;
    Ok(Preview { columns: rows.remove(0), rows, sheets })
}
