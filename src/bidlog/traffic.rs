//! A set's usual impressions in a period.

use crate::beliefs::Observed;

/// A week of days.
const RECENT_PERIODS: usize = 7;
/// The last period is still running if it has less than this share of the usual impressions.
const PARTIAL_SHARE: f64 = 0.8;

/// Each set's median over the recent periods since its first row, or its mean if it is mostly idle.
///
/// `sets` have their periods in order, out of `periods` that the log has rows in.
pub(super) fn usual(sets: &[Vec<Observed>], periods: usize) -> Vec<f64> {
    let mut totals = vec![0.0; periods];
    sets.iter().flatten().for_each(|seen| totals[seen.period as usize] += seen.outcomes.trials());
    let (last, earlier) = (periods - 1, &mut totals.clone()[periods.saturating_sub(RECENT_PERIODS + 1)..periods - 1]);
    let is_partial = totals[last] < PARTIAL_SHARE * median(earlier);
    let of_set = |seen: &Vec<Observed>| {
        let first = seen.first().map_or(0, |seen| seen.period as usize);
        let end = if is_partial && first < last { last } else { periods };
        let start = first.max(end.saturating_sub(RECENT_PERIODS));
        let mut recent = vec![0.0; end - start];
        for seen in
            seen.iter().rev().take(RECENT_PERIODS + 1).filter(|seen| (start..end).contains(&(seen.period as usize)))
        {
            recent[seen.period as usize - start] = seen.outcomes.trials();
        }
        let mean = recent.iter().sum::<f64>() / recent.len() as f64;
        Some(median(&mut recent)).filter(|&median| median > 0.0).unwrap_or(mean)
    };
    sets.iter().map(of_set).collect()
}

fn median(values: &mut [f64]) -> f64 {
    values.sort_by(f64::total_cmp);
    if values.is_empty() { 0.0 } else { 0.5 * (values[values.len() / 2] + values[(values.len() - 1) / 2]) }
}
