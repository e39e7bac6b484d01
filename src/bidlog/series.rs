//! Counts by owner and by stamp, in memory that does not grow with repeated rows.

use std::hint::black_box;

use super::calendar::Periods;
use super::column::Both;
use crate::beliefs::{Observed, Outcomes};

#[derive(Clone, Copy)]
struct Cell {
    stamp: u32,
    impressions: Both,
    successes: Both,
}

/// Rows are added this many at a time, so that their misses of the cache overlap.
const BATCH: usize = 512;

#[derive(Default)]
pub(super) struct Series {
    /// Each owner's cells, by rising stamp. Stamps are numbered as they come, so most new cells go at the end.
    cells: Vec<Vec<Cell>>,
    waiting: Vec<(u32, Cell)>,
}

impl Series {
    #[inline]
    pub fn add(&mut self, owner: u32, stamp: u32, impressions: Both, successes: Both) {
        self.waiting.push((owner, Cell { stamp, impressions, successes }));
        if self.waiting.len() == BATCH {
            self.add_waiting();
        }
    }

    fn add_waiting(&mut self) {
        let owners = self.waiting.iter().map(|(owner, _)| *owner as usize + 1).fold(self.cells.len(), usize::max);
        self.cells.resize_with(owners, Vec::new);
        // Only a loop this short has many loads under way at once. It brings the likely cells into the cache.
        let likely = self.waiting.iter().filter_map(|(owner, new)| self.cells[*owner as usize].get(new.stamp as usize));
        black_box(likely.fold(0, |bits, cell| bits ^ cell.impressions[0].to_bits() ^ u64::from(cell.stamp)));
        for (owner, new) in self.waiting.drain(..) {
            let cells = &mut self.cells[owner as usize];
            // An owner that has every stamp needs no search.
            let found = match cells.get(new.stamp as usize).or(cells.last()) {
                Some(cell) if cell.stamp == new.stamp => Ok((new.stamp as usize).min(cells.len() - 1)),
                Some(cell) if cell.stamp > new.stamp => cells.binary_search_by_key(&new.stamp, |cell| cell.stamp),
                _ => Err(cells.len()),
            };
            match found.map(|place| &mut cells[place]) {
                Ok(cell) => {
                    (cell.impressions, cell.successes) =
                        (plus(cell.impressions, new.impressions), plus(cell.successes, new.successes));
                }
                Err(place) => cells.insert(place, new),
            }
        }
    }

    /// Takes out the owner's periods in order, with `outcomes_of` its impressions and successes in each.
    pub fn take(
        &mut self,
        owner: usize,
        periods: &Periods,
        outcomes_of: impl Fn(Both, Both) -> Outcomes,
    ) -> Vec<Observed> {
        self.add_waiting();
        let observed = |cell: Cell| Observed {
            period: periods.of_stamps[cell.stamp as usize],
            outcomes: outcomes_of(cell.impressions, cell.successes),
        };
        let mut all: Vec<Observed> = std::mem::take(&mut self.cells[owner]).into_iter().map(observed).collect();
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
