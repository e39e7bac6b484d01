//! Counts that cannot be what their columns say.

use std::collections::BTreeMap;

use super::totals::Rows;
use crate::beliefs::Outcomes;
use crate::bidlog::cells::times::Dating;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::tally::{ClicksSeen, Tally};
use crate::counts::{Calendar, PeriodCounts};
use crate::model::{Concern, MOST_OBSERVATIONS, Warning};

/// Late clicks may pass the impressions of a row, or of a small member. Exchanged columns pass them all over.
///
/// `kept` are the memberships that are no totals, and `lines` where each member first came.
pub(super) fn of_members(
    rows: &Rows,
    kept: &[usize],
    lines: &[usize],
    options: &BidLogOptions,
) -> Result<Option<Warning>, BidLogError> {
    let mut totals = vec![Outcomes::default(); lines.len()];
    for &k in kept {
        let total = &mut totals[rows.roster.memberships[k].member as usize];
        *total = *total + rows.counts[k];
    }
    let all: Outcomes = totals.iter().copied().sum();
    if all.trials() > MOST_OBSERVATIONS {
        return Err(BidLogError::new("the log has more than 1e15 impressions; check the column that you named"));
    }
    let is_off = |total: &Outcomes| if options.counts_money() { total.successes < 0.0 } else { total.failures < 0.0 };
    let Some(first) = totals.iter().position(is_off) else { return Ok(None) };
    let count = totals.iter().filter(|total| is_off(total)).count();
    let fault = if options.counts_money() { "a negative revenue" } else { "more clicks than impressions" };
    let (members, name, line) = (totals.len(), rows.roster.members.quoted(first as u32), lines[first]);
    let found = format!("{count} of {members} members have {fault} in all, such as {name} from line {line}");
    if !options.counts_money() && (is_off(&all) || 2 * count > members) {
        let (clicks, impressions) = (options.flag("clicks"), options.flag("impressions"));
        return Err(BidLogError::new(format!("{found}; check that {clicks} and {impressions} are not exchanged")));
    }
    Ok(Some(Concern::DoubtfulCounts.says(format!("{found}; the excess was not counted"))))
}

/// `mark` is the decimal mark that holds.
pub(super) fn of_columns(
    seen: &ClicksSeen,
    mark: usize,
    options: &BidLogOptions,
) -> Result<Option<Warning>, BidLogError> {
    let clicks = options.flag("clicks");
    if options.impressions.is_some() && !seen.has_impressions && seen.highest[mark] > 0.0 {
        return Err(BidLogError::new(format!(
            "the column that {} names is empty on every row; export the impressions too, or name the column that has them",
            options.flag("impressions")
        )));
    }
    match seen.fraction[mark] {
        Some(line) if seen.highest[mark] < 1.0 && options.impressions.is_some() => Err(BidLogError::new(format!(
            "the clicks on line {line} are not a whole number, and none reaches 1; {clicks} takes counts, not rates"
        ))),
        line => Ok(line.map(|line| {
            Concern::DoubtfulCounts.says(format!(
                "the clicks on line {line} are not whole, and were read as shared credit; if they are a rate, give counts with {clicks}"
            ))
        })),
    }
}

/// Finds periods whose rows come twice: word for word, or restated where other periods have one row for each cell.
pub(super) fn of_repeats(tally: &Tally, dating: &Dating, periods: &BTreeMap<i64, PeriodCounts>) -> Option<Warning> {
    let stamps = || (0..).zip(&dating.moments).map(|(stamp, &moment)| (stamp, dating.calendar.place_of(moment)));
    let mut rows = BTreeMap::<i64, usize>::new();
    stamps().for_each(|(stamp, place)| *rows.entry(place).or_default() += tally.repeats.rows(stamp));
    let with_rows_per_cell = |wanted: std::ops::RangeInclusive<f64>| {
        let fits = move |place: &i64| wanted.contains(&(rows[place] as f64 / periods[place].cells.len() as f64));
        periods.keys().copied().filter(fits).collect::<Vec<i64>>()
    };
    let (single, doubled) = (with_rows_per_cell.clone()(1.0..=1.0), with_rows_per_cell(1.8..=2.0));
    let verbatim: Vec<(usize, i64)> =
        stamps().filter_map(|(stamp, place)| Some((tally.repeats.repeating_line(stamp)?, place))).collect();
    let is_restated = tally.options.impressions.is_some()
        && periods.len() == dating.moments.len()
        && single.len() >= 2
        && single.len() + doubled.len() == periods.len();
    let mut places = verbatim
        .iter()
        .map(|(_, place)| *place)
        .chain(doubled.into_iter().filter(|place| is_restated && periods[place].cells.len() > 1));
    let first = places.next()?;
    let (first, last) = places.fold((first, first), |(first, last), place| (first.min(place), last.max(place)));
    let when = match dating.calendar {
        Calendar::Undated => String::new(),
        calendar if first == last => format!(" of {}", calendar.label(first)),
        calendar => format!(" from {} to {}", calendar.label(first), calendar.label(last)),
    };
    let example = verbatim.iter().min().map(|(line, _)| format!(", such as line {line}")).unwrap_or_default();
    Some(Concern::RepeatedRows.says(format!(
        "rows{when} come twice{example}, and were counted twice; if two exports overlap, keep each period from one of them"
    )))
}
