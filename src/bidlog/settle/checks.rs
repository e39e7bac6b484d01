//! Counts that cannot be what their columns say.

use super::totals::Rows;
use crate::beliefs::Outcomes;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::tally::ClicksSeen;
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
