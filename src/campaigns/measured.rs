//! What a campaign really earned over an even split, from its counts alone.
//!
//! In each period and set, an even split would have earned the set's impressions times the mean of its members' observed
//! values. Shares are fixed before a period's clicks, so the difference is unbiased however the shares adapt.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::beliefs::{Delay, Outcome};
use crate::bidlog::BidLogOptions;
use crate::counts::{Counts, Sums, Term};

/// A set's period is left out if one of its members went unserved. That is honest while it is rare.
const MOST_LEFT_OUT: f64 = 0.1;
/// Where only a row's total revenue is known, its orders are taken to have an sd of their mean.
const SQUARE_OF_ORDER: f64 = 2.0;

/// What the campaign really earned, over the periods in which every member of a set was served.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
pub(crate) struct Measured {
    revenue: f64,
    /// What an even split of the same impressions would have earned.
    even_split_revenue: f64,
    gain: f64,
    /// Of `gain`.
    standard_error: f64,
    periods: usize,
}

/// One member's period.
struct Observed {
    impressions: f64,
    /// Of one impression, and the variance of that estimate.
    value: f64,
    variance: f64,
}

/// Gives the reason if there is no honest estimate. A member that `is_withheld` now is not missed after its last row.
pub(super) fn of(
    counts: &Counts,
    log: &BidLogOptions,
    delay: Option<Delay>,
    is_withheld: &[bool],
) -> Result<Measured, String> {
    let (all, ticks, periods) =
        (&counts.roster.memberships, counts.ticks(), counts.periods.values().collect::<Vec<_>>());
    let (mut spans, mut bids) = (vec![None::<(usize, usize)>; all.len()], counts.latest(Term::Bid));
    for (place, period) in periods.iter().enumerate() {
        for cell in period.cells.iter().filter(|cell| cell.sums.impressions > 0.0) {
            spans[cell.membership as usize].get_or_insert((place, place)).1 = place;
        }
    }
    // By period: the sets that gain a member, and those that lose one.
    let mut turnover = vec![Vec::new(); periods.len() + 1];
    for (k, (first, last)) in spans.iter().enumerate().filter_map(|(k, span)| Some((k, (*span)?))) {
        let is_gone =
            is_withheld[k] || log.active.is_some_and(|active| ticks[ticks.len() - 1].abs_diff(ticks[last]) >= active);
        turnover[first].push((all[k].set as usize, 1));
        turnover[if is_gone { last + 1 } else { periods.len() }].push((all[k].set as usize, -1));
    }
    let (mut measured, mut sizes, mut counted, mut left_out) =
        (Measured::default(), vec![0; counts.roster.sets.len()], 0.0, 0.0);
    for (place, period) in periods.iter().enumerate() {
        turnover[place].iter().for_each(|&(set, change)| sizes[set] += change);
        for &(k, bid) in period.terms[Term::Bid as usize].iter().filter(|(_, bid)| *bid > 0.0) {
            bids[k as usize] = Some(bid);
        }
        let mut rows: Vec<(u32, Observed)> = Vec::new();
        for cell in period.cells.iter().filter(|cell| cell.sums.impressions > 0.0) {
            // Late outcomes belong to the impressions of earlier periods too.
            let arriving = |earlier: usize| {
                let share = delay.as_ref()?.shares().get((ticks[place] - ticks[earlier]) as usize)?;
                Some(share * periods[earlier].sums(cell.membership).map_or(0.0, |sums| sums.impressions))
            };
            let at_once = delay.map_or(1.0, |delay| delay.shares()[0]) * cell.sums.impressions;
            let exposure = (at_once + (0..place).rev().map_while(arriving).sum::<f64>()).max(1.0);
            let bid =
                bids[cell.membership as usize].filter(|_| log.outcome() != Outcome::ClicksWithRevenue).unwrap_or(1.0);
            rows.push((all[cell.membership as usize].set, observe(cell.sums, exposure, bid, log)));
        }
        rows.sort_by_key(|(set, _)| *set);
        let before = counted;
        for rows in rows.chunk_by(|a, b| a.0 == b.0) {
            let impressions: f64 = rows.iter().map(|(_, row)| row.impressions).sum();
            if (rows.len() as i64) < sizes[rows[0].0 as usize] {
                left_out += impressions;
                continue;
            }
            counted += impressions;
            let even = impressions / rows.len() as f64;
            for (_, row) in rows {
                measured.revenue += row.impressions * row.value;
                measured.even_split_revenue += even * row.value;
                measured.standard_error += (row.impressions - even).powi(2) * row.variance;
            }
        }
        measured.periods += usize::from(counted > before);
    }
    if counted + left_out == 0.0 {
        return Err("there are no counts yet".to_owned());
    }
    if left_out > MOST_LEFT_OUT * (counted + left_out) {
        let percent = 100.0 * left_out / (counted + left_out);
        return Err(format!(
            "{percent:.0}% of the impressions fell in periods when a member of their set went unserved, so nothing shows what an even split would have earned; set min_share"
        ));
    }
    Ok(Measured {
        gain: measured.revenue - measured.even_split_revenue,
        standard_error: measured.standard_error.sqrt(),
        ..measured
    })
}

fn observe(
    Sums { impressions, clicks, revenue, squares }: Sums,
    exposure: f64,
    bid: f64,
    log: &BidLogOptions,
) -> Observed {
    let (mean, of_one) = match log.outcome() {
        Outcome::Clicks => {
            let rate = ((clicks + 0.25) / (exposure + 0.5)).clamp(0.0, 1.0);
            (clicks / exposure, rate * (1.0 - rate))
        }
        Outcome::ClicksWithRevenue => {
            (revenue / exposure, SQUARE_OF_ORDER * revenue * revenue / clicks.max(1.0) / exposure)
        }
        Outcome::Money => (revenue / exposure, (squares / exposure - (revenue / exposure).powi(2)).max(0.0)),
    };
    let value = match (log.lower_is_better, log.outcome()) {
        (false, _) => mean,
        (true, Outcome::Clicks) => 1.0 - mean,
        (true, _) => -mean,
    };
    Observed { impressions, value: bid * value, variance: bid * bid * of_one / exposure }
}
