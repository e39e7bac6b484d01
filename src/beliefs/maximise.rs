//! The peak of a likelihood in one variable.

use std::ops::Range;

/// A likelihood may be flat over much of its range, so a grid comes first. Golden sections then narrow its best cell.
const GRID_CELLS: usize = 8;
const SECTIONS: usize = 10;
const GOLDEN_PART: f64 = 0.381_966;

#[derive(Clone, Copy)]
pub(super) struct Peak {
    pub at: f64,
    pub value: f64,
}

pub(super) fn maximise(range: Range<f64>, function: impl Fn(f64) -> f64) -> Peak {
    let (cell, try_at) = ((range.end - range.start) / GRID_CELLS as f64, |at| Peak { at, value: function(at) });
    let grid = (1..=GRID_CELLS).map(|point| try_at(range.start + cell * point as f64));
    let mut best = grid.fold(try_at(range.start), |best, point| if point.value > best.value { point } else { best });
    let (mut low, mut high) = ((best.at - cell).max(range.start), (best.at + cell).min(range.end));
    for _ in 0..SECTIONS {
        let farther = if high - best.at > best.at - low { high } else { low };
        let mut other = try_at(best.at + GOLDEN_PART * (farther - best.at));
        if other.value > best.value {
            std::mem::swap(&mut best, &mut other);
        }
        *(if other.at > best.at { &mut high } else { &mut low }) = other.at;
    }
    best
}
