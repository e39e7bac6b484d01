//! A row's impressions, clicks and money.

use super::doubts::{Doubt, Doubts};
use crate::bidlog::cells::column::{Both, Column};
use crate::bidlog::cells::number::truth;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::{ByRole, Role};
use crate::bidlog::table::layout::Layout;
use crate::bidlog::table::rows::Row;
use crate::model::{MOST_OBSERVATIONS, excerpt};

#[derive(Clone, Copy)]
pub(super) struct Counted {
    pub impressions: Both,
    pub clicks: Both,
    pub revenue: Both,
    pub squares: Both,
}

/// What the whole column of clicks shows, under each decimal mark.
#[derive(Default)]
pub(in crate::bidlog) struct ClicksSeen {
    pub highest: Both,
    /// The first line with a fraction.
    pub fraction: [Option<usize>; 2],
    /// Whether any cell of impressions had a value.
    pub has_impressions: bool,
}

impl ClicksSeen {
    #[inline]
    pub(super) fn read_counts(
        &mut self,
        row: &Row,
        (layout, options): (&Layout, &BidLogOptions),
        columns: &mut ByRole<Column>,
        doubts: &mut Doubts,
    ) -> Result<Counted, BidLogError> {
        let line = row.line;
        let cell = |role: Role| layout.columns(role).first().map(|&column| row.cell(column));
        let mut read = |role: Role, shared: Role| {
            let Some(cell) = cell(role) else { return Ok(None) };
            let value = match truth(cell).filter(|_| shared == Role::Clicks) {
                Some(count) => Some([count; 2]),
                None => columns[shared as usize].read(role, cell, line)?,
            };
            if value.is_none() {
                doubts.note(Doubt::NoCount, line);
            }
            self.has_impressions |= role == Role::Impressions && value.is_some();
            Ok(Some(value.unwrap_or_default()))
        };
        let clicks = read(Role::Clicks, Role::Clicks)?.unwrap_or_default();
        let impressions = read(Role::Impressions, Role::Clicks)?.unwrap_or([1.0; 2]);
        let revenue = read(Role::Revenue, Role::Revenue)?.unwrap_or_default();
        let squares = read(Role::Squares, Role::Squares)?.unwrap_or(revenue.map(|amount| amount * amount));
        for (mark, clicks) in clicks.into_iter().enumerate() {
            self.highest[mark] = self.highest[mark].max(clicks);
            self.fraction[mark] = self.fraction[mark].or((clicks > clicks.floor()).then_some(line));
        }
        let shown = |role: Role| excerpt(cell(role).unwrap_or("1"), 40);
        let is_rate = |role: Role| cell(role).is_some_and(|cell| cell.ends_with('%'));
        columns[Role::Clicks as usize].check(|mark| {
            let (shows, clicks) = (impressions[mark], clicks[mark]);
            let not_a_count = |role: Role| format!("the {} \"{}\" on line {line} is not a whole number; {} takes counts, not rates", role.flag(), shown(role), options.flag(role.flag()));
            match () {
                () if shows > shows.floor() || shows > MOST_OBSERVATIONS || is_rate(Role::Impressions) => Some(not_a_count(Role::Impressions)),
                () if clicks > MOST_OBSERVATIONS || is_rate(Role::Clicks) => Some(not_a_count(Role::Clicks)),
                () if clicks > 1.0 && options.impressions.is_none() => Some(format!(
                    "line {line} has {} clicks, but each row is one impression; name the column of impressions with {}",
                    shown(Role::Clicks),
                    options.flag("impressions")
                )),
                () if shows > 1.0 && options.counts_money() && options.squares.is_none() => Some(format!(
                    "line {line} sums the money of {} impressions, which does not show how much the amounts vary; name the column of their summed \
                     squares with {}, give a row for each impression, or name the column of orders with {}",
                    shown(Role::Impressions),
                    options.flag("squares"),
                    options.flag("clicks")
                )),
                () => None,
            }
        })?;
        Ok(Counted { impressions, clicks, revenue, squares })
    }
}
