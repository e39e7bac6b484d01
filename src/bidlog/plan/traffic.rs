//! What each set counts for: its traffic in a round, or its weight.

use super::served::{Served, pick};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::Role;
use crate::counts::{Calendar, Counts, Term};
use crate::model::{Concern, MOST_OBSERVATIONS, Warning, counted, median};

/// A week of days.
const RECENT_PERIODS: usize = 7;
/// The last period is still running if it has less than this share of the usual impressions.
const PARTIAL_SHARE: f64 = 0.8;

/// What a set is supposed to have, before any set has had an impression.
const ASSUMED_TRAFFIC: f64 = 1000.0;

/// For a serving plan, each served set's traffic. Otherwise its weight, where it has one.
pub(super) fn of_sets(
    (counts, served): (&Counts, &Served),
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Option<Vec<f64>>, BidLogError> {
    let is_serving = options.rounds.is_some();
    let (term, column) = if is_serving { (Term::Traffic, &options.traffic) } else { (Term::Weight, &options.weight) };
    let is_recent = is_serving && counts.calendar != Calendar::Undated;
    let (fallback, what) = match options.has_counts() {
        false if column.is_none() => return Ok(None),
        false => (vec![1.0; counts.roster.sets.len()], "with no weight got a weight of 1"),
        true if is_serving => (
            if is_recent { usual(counts) } else { in_all(counts) },
            "with no traffic given got it from its impressions",
        ),
        true => (in_all(counts), "with no weight got its impressions as its weight"),
    };
    let (given, mut traffic) = (pick(&counts.latest(term), &served.sets), pick(&fallback, &served.sets));
    let lacking: Vec<usize> = (0..given.len())
        .filter(|&set| if column.is_some() { given[set].is_none() } else { traffic[set] == 0.0 })
        .collect();
    if let Some(&first) = lacking.first() {
        let (name, flag) = (counts.roster.sets.quoted(served.sets[first] as u32), Role::of(term).flag());
        warnings.push(match column {
            Some(_) => Concern::MissingValues.says(format!("{} {what}, such as {name}", counted(lacking.len(), "set"))),
            None => Concern::NoTraffic.says(format!(
                "{} of {} sets have no {}impressions, such as {name}, so {}; give what they will have with {}",
                lacking.len(),
                given.len(),
                if is_recent { "recent " } else { "" },
                if is_serving {
                    "they get the traffic of a usual set"
                } else {
                    "they get no weight and nothing is explored for them"
                },
                options.flag(flag)
            )),
        });
    }
    if is_serving {
        let known = traffic.iter().zip(&given).map(|(own, given)| given.unwrap_or(*own));
        let usual = median(&mut known.filter(|&own| own > 0.0).collect::<Vec<_>>()).unwrap_or(ASSUMED_TRAFFIC);
        traffic.iter_mut().filter(|own| **own == 0.0).for_each(|own| *own = usual);
    }
    traffic.iter_mut().zip(given).for_each(|(own, given)| *own = given.unwrap_or(*own));
    if let Some(total) = options.total_traffic {
        let (sum, count) = (traffic.iter().sum::<f64>(), traffic.len() as f64);
        traffic.iter_mut().for_each(|own| *own = if sum > 0.0 { total * (*own / sum) } else { total / count });
    }
    if is_serving && traffic.iter().any(|&own| own > MOST_OBSERVATIONS) {
        return Err(BidLogError::new(format!(
            "a set has over 1e15 impressions in a round; check {}",
            options.flag("traffic")
        )));
    }
    Ok(Some(traffic))
}

fn in_all(counts: &Counts) -> Vec<f64> {
    let mut sums = vec![0.0; counts.roster.sets.len()];
    for (pair, total) in counts.roster.memberships.iter().zip(counts.totals()) {
        sums[pair.set as usize] += total.impressions;
    }
    sums
}

/// Each set's median over the recent periods since its first row, or its mean if it is mostly idle.
fn usual(counts: &Counts) -> Vec<f64> {
    let (sets, periods) = (counts.roster.sets.len(), counts.periods.len());
    let skipped = periods.saturating_sub(RECENT_PERIODS + 1);
    // Counted from the first recent period, as each set's first one is.
    let (mut recent, mut firsts) = (vec![[0.0; RECENT_PERIODS + 1]; sets], vec![periods - skipped; sets]);
    for (place, period) in counts.periods.values().enumerate() {
        for cell in &period.cells {
            let set = counts.roster.memberships[cell.membership as usize].set as usize;
            firsts[set] = firsts[set].min(place.saturating_sub(skipped));
            if place >= skipped {
                recent[set][place - skipped] += cell.sums.impressions;
            }
        }
    }
    let mut totals: Vec<f64> = (0..periods - skipped).map(|place| recent.iter().map(|own| own[place]).sum()).collect();
    let (of_last, last) = (totals.pop().unwrap_or(0.0), totals.len());
    let is_partial = of_last < PARTIAL_SHARE * median(&mut totals).unwrap_or(0.0);
    let of_set = |(own, first): (&mut [f64; RECENT_PERIODS + 1], usize)| {
        let end = if is_partial && first < last { last } else { last + 1 };
        let own = &mut own[first.max(end.saturating_sub(RECENT_PERIODS)).min(end)..end];
        let mean = own.iter().sum::<f64>() / own.len().max(1) as f64;
        median(own).filter(|&median| median > 0.0).unwrap_or(mean)
    };
    recent.iter_mut().zip(firsts).map(of_set).collect()
}
