//! Turns a log of bids, or of impressions and clicks, into an instance. `docs/logs.md` lists the forms it reads.
//!
//! A log streams through `unpack`, `text` and `rows`. `layout` finds the columns of its `roles`, and `shape` checks each
//! row's form. `tally` sums the rows by `keys` and by the periods of the `calendar`. `assemble` then leaves out `totals`
//! and makes the instance, with beliefs fitted to any counts.

mod assemble;
mod calendar;
mod column;
mod conflicts;
mod counted;
mod date;
mod doubts;
mod error;
mod given;
mod head;
mod keys;
mod layout;
mod memberships;
mod number;
mod of_counts;
mod options;
mod pooling;
mod roles;
mod rows;
mod series;
mod shape;
mod tally;
mod text;
mod totals;
mod traffic;
mod unpack;
#[cfg(feature = "packed-logs")]
mod workbook;

use std::io::Read;

pub use assemble::Conversion;
pub use error::BidLogError;
pub use options::{BidLogOptions, DateOrder, Decimal, Delimiter, Period};
#[cfg(feature = "server")]
pub(crate) use unpack::is_packed;

use crate::model::Limits;

/// Reads a table in which each row is one bid, or with `clicks` one impression or one count of them.
///
/// # Errors
///
/// A column is missing, a cell is not a number, values conflict, or the numbers could be read in two ways.
pub fn convert_bid_log(bytes: &[u8], options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    read_bid_log(bytes, options, limits)
}

/// As [`convert_bid_log`], from a stream. Its memory follows the memberships and the members' periods, not the rows.
///
/// # Errors
///
/// Also when the stream fails.
pub fn read_bid_log(log: impl Read, options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    read(Box::new(log), options, limits)
}

fn read(log: Box<dyn Read + '_>, options: &BidLogOptions, limits: Limits) -> Result<Conversion, BidLogError> {
    options.check()?;
    let mut warnings = Vec::new();
    let mut text = text::Text::open(unpack::table(log, options, limits, &mut warnings)?.bytes, options)?;
    let layout = layout::find(text.ahead(), options, &mut warnings)?;
    options.check_kind_of_plan()?;
    let tally = tally::Tally::of(&mut text, layout, options, limits)?;
    warnings.splice(0..0, text.finish(options)?);
    assemble::conversion(tally, options, warnings)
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
    let mut rows = head::top_rows(text::Text::open(bytes, options)?.ahead(), options)?;
    Ok(Preview { columns: rows.remove(0), rows, sheets })
}
