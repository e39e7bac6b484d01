//! Which of two scored allocations is kept.

use crate::model::Solution;

/// The standard errors by which a factor must beat an independent allocation.
const SIGNIFICANCE: f64 = 3.0;
/// And the share of the lift. A factor that gains less only burdens the caller.
const LEAST_FACTOR_GAIN: f64 = 1e-4;

#[derive(Clone, Copy)]
pub(crate) struct Score {
    pub value: f64,
    /// Present for a factor, whose value is sampled.
    pub standard_error: Option<f64>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Choice {
    Held,
    Offered,
}

impl Score {
    pub fn exact(value: f64) -> Self {
        Self { value, standard_error: None }
    }

    /// What it counts for against an independent allocation.
    fn assured(self, baseline: f64) -> f64 {
        let doubt = |error: f64| (SIGNIFICANCE * error).max(LEAST_FACTOR_GAIN * (self.value - baseline));
        self.value - self.standard_error.map_or(0.0, doubt)
    }
}

/// A tie stays with what is held. A factor replaces another unless it is clearly worse, since keeping the higher would
/// keep the luckier.
pub(crate) fn better_of(held: Score, offered: Score, baseline: f64) -> Choice {
    let is_better = match held.standard_error.zip(offered.standard_error) {
        Some((first, second)) => offered.value + SIGNIFICANCE * second.hypot(first) >= held.value,
        None => offered.assured(baseline) > held.assured(baseline),
    };
    if is_better { Choice::Offered } else { Choice::Held }
}

impl Solution {
    /// For a choice between finished solves, in which the higher stands. One that was cut short may be very rough.
    pub(crate) fn score(&self) -> Score {
        Score::exact(self.objective - self.objective_error)
    }
}
