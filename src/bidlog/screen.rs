//! Looks counts over before they are fitted, for dates and totals that are not what they seem.

use super::options::BidLogOptions;
use crate::counts::{Calendar, Counts, Period, Sums};
use crate::model::{Concern, Warning, counted, median};

/// Periods lie apart if the gap is this many usual ones. If they have only a few rows, that makes them stray.
const FAR_GAPS: f64 = 20.0;
/// Whole periods are stray only if they are few, and lie this many days off, as a mistyped year puts them.
const MOST_STRAY_PERIODS: usize = 3;
const MISTYPED_DAYS: f64 = 300.0;
const MOST_STRAY_SHARE: f64 = 0.25;
/// Running totals show in at least so many steps from one row to the next, nearly none of which falls.
const LEAST_STEPS: usize = 8;
const MOST_FALLING_SHARE: f64 = 0.02;

pub(crate) fn screen(counts: &mut Counts, options: &BidLogOptions, warnings: &mut Vec<Warning>) {
    if counts.calendar != Calendar::Undated {
        warnings.extend(drop_stray_periods(counts));
        warnings.extend(if options.cumulative { take_differences(counts) } else { running_totals(counts, options) });
    }
}

fn drop_stray_periods(counts: &mut Counts) -> Option<Warning> {
    let sizes: Vec<(i64, usize)> = counts.periods.iter().map(|(place, period)| (*place, period.cells.len())).collect();
    let places_per_day = if counts.calendar == Calendar::Every(Period::Hour) { 24.0 } else { 1.0 };
    let mut gaps: Vec<f64> = sizes.windows(2).map(|pair| (pair[1].0 - pair[0].0) as f64).collect();
    gaps.sort_by(f64::total_cmp);
    // Of two gaps, the shorter is the usual one.
    let usual_gap = gaps.get(gaps.len().checked_sub(1)? / 2)?.max(places_per_day);
    let far = match counts.calendar {
        // Numbers such as 202552 and 202601 have gaps that mean nothing.
        Calendar::Numbers => 50.0 * FAR_GAPS * usual_gap,
        _ => (FAR_GAPS * usual_gap).min(MISTYPED_DAYS * places_per_day).max(if gaps.len() > 1 {
            1.5 * usual_gap
        } else {
            0.0
        }),
    };
    let runs: Vec<&[(i64, usize)]> = sizes.chunk_by(|a, b| (b.0 - a.0) as f64 <= far).collect();
    let cells = |run: &[(i64, usize)]| run.iter().map(|(_, size)| *size).sum::<usize>() as f64;
    let main = *runs.iter().max_by(|a, b| cells(a).total_cmp(&cells(b)))?;
    let usual_size = median(&mut main.iter().map(|(_, size)| *size as f64).collect::<Vec<_>>())?;
    let is_stray = |run: &&&[(i64, usize)]| {
        let distance = (run[0].0 - main[main.len() - 1].0).max(main[0].0 - run[run.len() - 1].0) as f64;
        let is_mistyped = run.len() <= MOST_STRAY_PERIODS && distance >= MISTYPED_DAYS * places_per_day;
        distance > 0.0 && (cells(run) < 0.5 * usual_size || is_mistyped && cells(run) <= MOST_STRAY_SHARE * cells(main))
    };
    let strays: Vec<(i64, usize)> = runs.iter().filter(is_stray).flat_map(|run| run.iter().copied()).collect();
    let (first, count) = (strays.first()?.0, cells(&strays) as usize);
    if count as f64 > 0.5 * cells(main) {
        return None;
    }
    let whom = counts.roster.quoted(counts.periods[&first].cells.first()?.membership as usize);
    strays.iter().for_each(|(place, _)| _ = counts.periods.remove(place));
    counts.retain_counted();
    let [date, from, to] = [first, main[0].0, main[main.len() - 1].0].map(|place| counts.calendar.label(place));
    Some(Concern::StrayDates.says(format!(
        "{} far from the others in time, which run from {from} to {to}, left out, such as {whom} on {date}; correct the date",
        counted(count, "row")
    )))
}

fn running_totals(counts: &Counts, options: &BidLogOptions) -> Option<Warning> {
    let (mut latest, mut steps, mut falling) = (vec![None::<Sums>; counts.roster.memberships.len()], 0, 0);
    for cell in counts.cells() {
        let Some(before) = latest[cell.membership as usize].replace(cell.sums).filter(|before| *before != cell.sums)
        else {
            continue;
        };
        let [before, now] = [before, cell.sums].map(|sums| options.outcome().of(&sums));
        steps += usize::from(before.successes > 0.0 || now.trials() < before.trials());
        falling += usize::from(now.successes < before.successes || now.failures < before.failures);
    }
    (steps >= LEAST_STEPS && falling as f64 <= MOST_FALLING_SHARE * steps as f64).then(|| {
        Concern::RunningTotals.says(format!(
            "the counts only ever rise from one period to the next, and were read as each period's own; if they are running totals, say so with {}",
            options.flag("cumulative")
        ))
    })
}

/// A total that falls by half has started again. One that falls by less was corrected, and adds nothing until it recovers.
fn take_differences(counts: &mut Counts) -> Option<Warning> {
    let (mut highest, mut falls) = (vec![Sums::default(); counts.roster.memberships.len()], Vec::new());
    for (place, period) in &mut counts.periods {
        for cell in &mut period.cells {
            let (before, now) = (&mut highest[cell.membership as usize], cell.sums);
            if now.impressions < before.impressions {
                falls.push((*place, cell.membership));
                if now.impressions >= 0.5 * before.impressions {
                    cell.sums = Sums::default();
                    continue;
                }
                *before = Sums::default();
            }
            cell.sums = Sums {
                impressions: now.impressions - before.impressions,
                clicks: now.clicks - before.clicks,
                revenue: now.revenue - before.revenue,
                squares: now.squares - before.squares,
            };
            *before = now;
        }
    }
    let &(place, membership) = falls.first()?;
    Some(Concern::DoubtfulCounts.says(format!(
        "a running total falls in {}, such as {} on {}. A fall by half was read as a new start, and a smaller one as a correction; if the counts are each period's own, do not call them cumulative",
        counted(falls.len(), "row"),
        counts.roster.quoted(membership as usize),
        counts.calendar.label(place)
    )))
}
