//! Counts by owner and by stamp, in memory that does not grow with repeated rows.

use super::calendar::Periods;
use super::column::Both;
use crate::beliefs::{Observed, Outcomes};

#[derive(Clone, Copy)]
struct Cell {
    stamp: u32,
    impressions: Both,
    successes: Both,
}

/// Each owner's cells, by rising stamp. Stamps are numbered as they come, so most rows go at the end.
#[derive(Default)]
pub(super) struct Series(Vec<Vec<Cell>>);

impl Series {
    #[inline]
    pub fn add(&mut self, owner: u32, stamp: u32, impressions: Both, successes: Both) {
        self.0.resize_with(self.0.len().max(owner as usize + 1), Vec::new);
        let cells = &mut self.0[owner as usize];
        let found = match cells.last() {
            Some(last) if last.stamp > stamp => cells.binary_search_by_key(&stamp, |cell| cell.stamp),
            Some(last) if last.stamp == stamp => Ok(cells.len() - 1),
            _ => Err(cells.len()),
        };
        match found.map(|place| &mut cells[place]) {
            Ok(cell) => {
                (cell.impressions, cell.successes) =
                    (plus(cell.impressions, impressions), plus(cell.successes, successes))
            }
            Err(place) => cells.insert(place, Cell { stamp, impressions, successes }),
        }
    }

    /// Takes out the owner's periods in order, with `outcomes_of` its impressions and successes in each.
    pub fn take(
        &mut self,
        owner: usize,
        periods: &Periods,
        outcomes_of: impl Fn(Both, Both) -> Outcomes,
    ) -> Vec<Observed> {
        let observed = |cell: Cell| Observed {
            period: periods.of_stamps[cell.stamp as usize],
            outcomes: outcomes_of(cell.impressions, cell.successes),
        };
        let mut all: Vec<Observed> = std::mem::take(&mut self.0[owner]).into_iter().map(observed).collect();
        all.sort_by_key(|seen| seen.period);
        all.dedup_by(|later, kept| {
            let is_same = later.period == kept.period;
            kept.outcomes = if is_same { kept.outcomes + later.outcomes } else { kept.outcomes };
            is_same
        });
        all
    }
}

#[inline]
pub(super) fn plus(a: Both, b: Both) -> Both {
    [a[0] + b[0], a[1] + b[1]]
}
