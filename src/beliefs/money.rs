//! Money as the outcome. It counts as clicks of one typical size, so that the same fit serves.

use super::belief::Outcomes;

#[derive(Clone, Copy)]
pub(crate) struct Money {
    /// What one success stands for.
    pub(super) size: f64,
    /// The trials that one impression stands for. It is 1 while most impressions earn nothing.
    pub(super) trials: f64,
}

impl Money {
    /// `totals` has each member's revenue as its successes. Gives `None` if the `squares` are too small to be theirs.
    pub fn of(totals: &[Outcomes], squares: f64) -> Option<Self> {
        let tried = || totals.iter().filter(|total| total.trials() > 0.0);
        let mean = |total: &Outcomes| total.successes.max(0.0) / total.trials();
        let revenue: f64 = tried().map(|total| total.successes.max(0.0)).sum();
        let of_means: f64 = tried().map(|total| total.trials() * mean(total).powi(2)).sum();
        if revenue == 0.0 {
            return Some(Self { size: 1.0, trials: 1.0 });
        }
        // Where every impression earns about the same, a larger size keeps the rates under 1, and more trials keep their noise.
        let size = (squares / revenue).max(4.0 * of_means / revenue);
        let noise = (squares - of_means).max(1e-6 * squares);
        (squares >= 0.99 * of_means).then(|| Self { size, trials: (size * revenue - of_means) / noise })
    }

    pub(super) fn counted(self, seen: Outcomes) -> Outcomes {
        Outcomes::of(seen.trials(), seen.successes / self.size).times(self.trials)
    }
}
