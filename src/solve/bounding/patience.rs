//! When a bound has had enough: the rules that a budget and each piece of a serving plan share.

/// Without a target, the bound's effort ends at this gap. Below it boxes multiply, and the answer seldom changes.
pub(in crate::solve) const USUAL_GAP: f64 = 0.004;
/// The most entries of a table towards a target. Larger tables take more sets away from the bands.
pub(in crate::solve) const MOST_ENTRIES: usize = 30_000;
/// About what a pass of tables takes for each entry.
pub(in crate::solve) const WORK_PER_ENTRY: u64 = 3;

/// The latter half of at least `rounds` rounds closed less than `share` of the gap.
pub(in crate::solve) struct Stall {
    pub rounds: usize,
    pub share: f64,
}

impl Stall {
    /// Whether it has come in this `history` of bounds, above a plan of this `value`.
    pub fn shows_in(&self, history: &[f64], value: f64) -> bool {
        let Some(&bound) = history.last().filter(|_| history.len() >= self.rounds) else { return false };
        history[history.len() / 2] - bound <= self.share * (bound - value)
    }
}

/// A target is out of reach once twice the work, from at least this much, closes less than this share of the way to it.
const LEAST_WORK_TO_GIVE_UP: u64 = 100_000_000;
const LEAST_PROGRESS: f64 = 0.01;

/// Where the gap stood when the work towards a target last doubled.
pub(in crate::solve) struct Pursuit {
    work: u64,
    gap: f64,
}

impl Pursuit {
    /// It judges nothing before `least_work`.
    pub fn new(least_work: u64) -> Self {
        Self { work: least_work.max(LEAST_WORK_TO_GIVE_UP).div_ceil(2), gap: f64::INFINITY }
    }

    pub fn is_hopeless(&mut self, work: u64, gap: f64, target: f64) -> bool {
        if work / 2 < self.work {
            return false;
        }
        let before = std::mem::replace(self, Self { work, gap }).gap;
        before - gap < LEAST_PROGRESS * (before - target)
    }
}
