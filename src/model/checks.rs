//! Checks of numbers and lengths, with messages that name the field.

use std::ops::RangeInclusive;

use super::error::Error;

/// The largest magnitude of an input. Weight times bid times sd stays finite, also summed over sets.
pub(crate) const LARGEST: f64 = 1e60;

pub(super) fn within(pointer: &str, value: f64, range: RangeInclusive<f64>) -> Result<(), Error> {
    let detail = if range.contains(&value) {
        return Ok(());
    } else if !value.is_finite() {
        "must be a finite number".to_owned()
    } else if value.abs() > LARGEST && range.contains(&value.signum()) && *range.end() >= LARGEST {
        format!("{value:?} could overflow; change the units so that it is within {:?}", range.end())
    } else if value < *range.start() {
        format!("must be at least {:?}, not {value:?}", range.start())
    } else {
        format!("must be at most {:?}, not {value:?}", range.end())
    };
    Err(Error::invalid(pointer, detail))
}

pub(super) fn each_within(
    pointer: &str,
    values: impl Iterator<Item = Option<f64>>,
    range: RangeInclusive<f64>,
) -> Result<(), Error> {
    let fault = values.enumerate().find_map(|(index, value)| Some((index, value.filter(|v| !range.contains(v))?)));
    fault.map_or(Ok(()), |(index, value)| within(&format!("{pointer}/{index}"), value, range))
}

pub(super) fn expect_length(pointer: &str, found: usize, wanted: usize, per: &str) -> Result<(), Error> {
    if found == wanted {
        return Ok(());
    }
    Err(Error::invalid(pointer, format!("has {found} entries; give {wanted}, one for each {per}")))
}
