//! Each served membership's bid.

use super::served::{Served, pick};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::counts::{Counts, Membership};
use crate::model::{Concern, Lists, Warning, counted};

/// An ad without clicks has no cost per click. It gets the mean of its own elsewhere, of its set's, or of all.
pub(super) fn completed(
    bids: &[Option<f64>],
    (counts, served): (&Counts, &Served),
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Lists<f64>, BidLogError> {
    let (roster, numbers) = (&counts.roster, served.memberships.items());
    let mut warn = |what: &str, applies: &dyn Fn(usize) -> bool| {
        let mut found = numbers.iter().copied().filter(|&k| applies(k));
        warnings.extend(found.next().map(|first| {
            let count = counted(1 + found.count(), "membership");
            Concern::MissingValues.says(format!("{count} {what}, such as {}", roster.quoted(first)))
        }));
    };
    if options.has_counts() && options.bid.is_some() && numbers.iter().any(|&k| bids[k] == Some(0.0)) {
        let totals = counts.totals();
        warn(
            "with no clicks and a bid of 0 can earn nothing (give its bid, or leave the cell empty for an average one)",
            &|k| bids[k] == Some(0.0) && totals[k].earned_nothing(),
        );
    }
    if let Some(all) = pick(bids, numbers).into_iter().collect() {
        return Ok(served.memberships.filled_with(all));
    }
    warn("with no bid or worth of its own got an average one, from the same member or set if possible", &|k| {
        bids[k].is_none()
    });
    // The members' sums and counts, then the sets', then the log's.
    let (first_set, of_all) = (roster.members.len(), roster.members.len() + roster.sets.len());
    let pools_of = |k: usize| {
        let Membership { set, member } = roster.memberships[k];
        [member as usize, first_set + set as usize, of_all]
    };
    let mut pools = vec![(0.0, 0.0); of_all + 1];
    for (k, bid) in numbers.iter().filter_map(|&k| Some((k, bids[k]?))) {
        pools_of(k).into_iter().for_each(|pool| pools[pool] = (pools[pool].0 + bid, pools[pool].1 + 1.0));
    }
    let average = |k: usize| {
        pools_of(k).into_iter().map(|pool| pools[pool]).find(|(_, count)| *count > 0.0).map(|(sum, count)| sum / count)
    };
    let all = numbers.iter().map(|&k| bids[k].or_else(|| average(k))).collect::<Option<Vec<f64>>>();
    all.map(|all| served.memberships.filled_with(all)).ok_or_else(|| {
        let flag = options.flag(if options.bid.is_some() { "bid" } else { "revenue" });
        BidLogError::new(format!("no row shows what a click is worth; check {flag}, or leave it out"))
    })
}
