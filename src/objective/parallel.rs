//! Splits work in a way that depends on the instance alone, so that sums do not depend on the thread count.

use std::ops::Range;

use rayon::prelude::*;

use crate::model::{Interrupted, Stop};
use crate::schedule::Schedule;

/// Cuts the rows that `starts` delimits into runs of about equal size.
pub(super) fn balanced_runs(starts: &[u32], size: u32) -> Vec<Range<usize>> {
    let rows = starts.len() - 1;
    let mut runs = Vec::new();
    let mut first = 0;
    while first < rows {
        let end = starts.partition_point(|&start| start < starts[first].saturating_add(size)).min(rows);
        runs.push(first..end);
        first = end;
    }
    runs
}

/// Splits `items` into consecutive slices of the given lengths.
pub(crate) fn split_by<T>(mut items: &mut [T], lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| {
        let (head, rest) = std::mem::take(&mut items).split_at_mut(length);
        items = rest;
        head
    })
}

/// Runs `work` on every part, on other threads too when there are enough parts to repay waking them.
pub(crate) fn for_each_part<T: Send>(
    parts: impl Iterator<Item = T>,
    stop: Stop,
    work: impl Fn(T) -> Result<(), Interrupted> + Sync,
) -> Result<(), Interrupted> {
    stop.check()?;
    let mut parts = parts;
    if parts.size_hint().0 < 3 {
        return parts.try_for_each(work);
    }
    parts
        .collect::<Vec<_>>()
        .into_par_iter()
        .with_max_len(4)
        .try_for_each(|part| stop.check().and_then(|()| work(part)))
}

/// Runs two jobs of preparing, side by side if that repays waking a thread.
pub(super) fn both<A: Send, B: Send>(
    schedule: &Schedule,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if schedule.prepares_in_parallel { rayon::join(a, b) } else { (a(), b()) }
}
