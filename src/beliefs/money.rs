//! Money as the outcome. It counts as clicks of one typical size, so that the same fit serves.

use super::belief::Outcomes;
use crate::counts::{Calendar, Counts};
use crate::model::median;

/// In a dated log, no row's amounts count as larger than this many times the median row's. One wholesale order would
/// otherwise make every other row look like luck.
const MOST_TIMES_MEDIAN: f64 = 20.0;

#[derive(Clone, Copy)]
pub(crate) struct Money {
    /// What one success stands for.
    pub(super) size: f64,
    /// The trials that one impression stands for. It is 1 while most impressions earn nothing.
    pub(super) trials: f64,
}

impl Money {
    /// `totals` has each member's revenue as its successes. Gives `None` if the squares are too small to be theirs.
    pub fn of(totals: &[Outcomes], counts: &Counts) -> Option<Self> {
        let earning = counts.cells().filter(|cell| cell.sums.revenue > 0.0 && counts.calendar != Calendar::Undated);
        let usual = median(&mut earning.map(|cell| cell.sums.squares / cell.sums.revenue).collect::<Vec<_>>());
        let capped = |sums: &crate::counts::Sums| {
            usual.map_or(sums.squares, |usual| sums.squares.min(MOST_TIMES_MEDIAN * usual * sums.revenue.abs()))
        };
        let (squares, uncapped) =
            counts.cells().fold((0.0, 0.0), |(a, b), cell| (a + capped(&cell.sums), b + cell.sums.squares));
        let tried = || totals.iter().filter(|total| total.trials() > 0.0);
        let mean = |total: &Outcomes| total.successes.max(0.0) / total.trials();
        let revenue: f64 = tried().map(|total| total.successes.max(0.0)).sum();
        let of_means: f64 = tried().map(|total| total.trials() * mean(total).powi(2)).sum();
        if revenue == 0.0 {
            return Some(Self { size: 1.0, trials: 1.0 });
        }
        // Where every impression earns about the same, a larger size keeps the rates under 1, and more trials keep their noise.
        let squares = if squares < 2.0 * of_means { uncapped } else { squares };
        let size = (squares / revenue).max(4.0 * of_means / revenue);
        let noise = (squares - of_means).max(1e-6 * squares);
        (squares >= 0.99 * of_means).then(|| Self { size, trials: (size * revenue - of_means) / noise })
    }

    /// Clicks are counted as they are.
    pub(super) fn counted(money: Option<Self>, seen: Outcomes) -> Outcomes {
        money.map_or(seen, |Self { size, trials }| Outcomes::of(seen.trials(), seen.successes / size).times(trials))
    }
}
