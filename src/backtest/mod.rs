//! Tries plans on a log's own clicks, which they have not seen.
//!
//! Each member's impressions are shuffled. A plan sees a pilot, and buys some of the rest. Each set then names its
//! winner, whose true rate is read from the impressions that were neither shown nor bought.

mod draws;
mod rules;
mod split;

use std::sync::atomic::{AtomicU64, Ordering};

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rayon::prelude::*;

use crate::model::{Backtest, BacktestOptions, Error, Instance, Lists, Parts, Problem, Realised, Stop, Warning};
use crate::schedule::{Pace, Schedule};
use crate::solve::settled;
use rules::RULES;
use split::{Split, Trial};

/// The default pilot as a share of the median member's impressions, and the default budget as a share of the pilots.
const PILOT_SHARE: f64 = 0.2;
const BUDGET_SHARE: f64 = 0.5;
/// With a budget above this share of what the log can sell, every rule buys much the same.
const MOST_BOUGHT: f64 = 0.8;
/// With this many separate parts that have a lift, their scatter gives a standard error.
const LEAST_PARTS: usize = 20;
/// A member with less than this share of an even part of its sets' traffic is left out. Its rate would be read from so
/// few impressions, and count for so many, that its noise would swamp the rest.
const LEAST_EXPOSURE: f64 = 0.05;

/// Without a `budget`, half the pilots' impressions are bought again. Gives `None` if `stop` fires first.
/// `report` is told how many trials have ended, and of how many.
pub(crate) fn run(
    problem: &Problem,
    options: BacktestOptions,
    budget: Option<f64>,
    stop: Stop,
    report: impl Fn(u64, u64) + Sync,
) -> Result<Option<Backtest>, Error> {
    let counted = problem
        .learning()
        .and_then(|learning| Some((learning, learning.impressions.as_ref()?, learning.clicks.as_ref()?)));
    let (learning, impressions, clicks) =
        counted.ok_or_else(|| Error::invalid("", "a backtest needs counts of impressions and clicks"))?;
    let mut impressions: Vec<f64> = impressions.iter().map(|&count| count as f64).collect();
    let mut sorted = impressions.clone();
    sorted.sort_by(f64::total_cmp);
    let pilot = options.pilot.unwrap_or((PILOT_SHARE * sorted[sorted.len() / 2]).ceil() as u64);
    let is_thin = thin_members(problem, &impressions);
    impressions.iter_mut().zip(&is_thin).filter(|(_, is_thin)| **is_thin).for_each(|(count, _)| *count = 0.0);
    let clicks = clicks.iter().zip(&impressions).map(|(&clicks, &shown)| shown.min(clicks as f64)).collect();
    let pilots: Vec<f64> = impressions.iter().map(|all| (all / 3.0).floor().min(pilot as f64)).collect();
    // As many impressions as the pilot has are never for sale.
    let cap = |i: usize| (impressions[i] - pilots[i] - pilots[i].max(1.0)).clamp(0.0, problem.cap(i)) as u64;
    let caps: Vec<u64> = (0..pilots.len()).map(cap).collect();
    let budget = budget.unwrap_or_else(|| (BUDGET_SHARE * problem.spent(&pilots)).round());
    let for_sale: f64 = (0..caps.len()).map(|i| problem.cost(i) * caps[i] as f64).sum();

    let instance = Instance { budget, ..without(problem, &is_thin) };
    let parts = Parts::of(pilots.len(), instance.sets.iter().flat_map(Lists::iter));
    let groups = learning.groups.clone().unwrap_or_else(|| vec![0; pilots.len()]);
    let split = Split { instance, impressions, clicks, groups, pilots, caps, parts };
    let count = Schedule::new(Pace::USUAL, problem.size()).pilots;
    let ended = AtomicU64::new(0);
    let trial = |number: u64| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(options.seed.wrapping_mul(count).wrapping_add(number));
        let trial = stop.check().ok().map(|()| split.trial(&mut random, stop));
        trial.inspect(|_| report(ended.fetch_add(1, Ordering::Relaxed) + 1, count))
    };
    let mut trials = (0..count).into_par_iter().filter_map(trial).collect::<Result<Vec<Trial>, Error>>()?;
    if stop.check().is_err() {
        return Ok(None);
    }
    let promised_lift = mean(&trials, |trial| trial.promised);
    let rules: Vec<Realised> = (0..RULES.len()).map(|rule| realised(&trials, rule)).collect();
    let is_conclusive = promised_lift > 2.0 * rules[0].standard_error && rules[0].standard_error > 0.0;

    let too_thin = "this log is too thin to tell: the promised lift is within two standard errors of none. Try a larger budget, or gather more impressions or more sets";
    let verdict = settled(problem, f64::INFINITY).or((!is_conclusive).then(|| Warning::new("too_thin", too_thin)));
    let of_pilot = trials.swap_remove(0).warnings.into_iter().filter(|warning| warning.code != "settled");
    let mut warnings: Vec<Warning> = verdict.into_iter().chain(of_pilot).collect();
    if budget > MOST_BOUGHT * for_sale {
        let detail = format!(
            "the log has only {for_sale} to sell beside the pilot and the unseen part, so every rule buys much the same; lower the budget"
        );
        warnings.push(Warning::new("budget_exhausts_log", detail));
    }
    if let count @ 1.. = is_thin.iter().filter(|&&is_thin| is_thin).count() {
        let detail = format!(
            "{count} of {} members had too few impressions beside their rivals to judge a winner by, and were left out",
            is_thin.len()
        );
        warnings.push(Warning::new("thin_members", detail));
    }
    Ok(Some(Backtest { pilot, budget, promised_lift, rules, is_conclusive, warnings }))
}

/// A set is never emptied: its member with the most impressions stays.
fn thin_members(problem: &Problem, impressions: &[f64]) -> Vec<bool> {
    let sets = || (0..problem.set_count()).map(|set| problem.members(set).map(|(member, _)| member));
    let mut appearances = vec![0.0; impressions.len()];
    sets().flatten().for_each(|member| appearances[member] += 1.0);
    let (mut even_parts, mut is_needed) = (vec![0.0; impressions.len()], vec![false; impressions.len()]);
    for members in sets() {
        let traffic: f64 = members.clone().map(|member| impressions[member] / appearances[member]).sum();
        let part = traffic / members.clone().count() as f64;
        members.clone().for_each(|member| even_parts[member] += part);
        members.max_by(|&a, &b| impressions[a].total_cmp(&impressions[b])).inspect(|&most| is_needed[most] = true);
    }
    (0..impressions.len()).map(|i| !is_needed[i] && impressions[i] < LEAST_EXPOSURE * even_parts[i]).collect()
}

/// The instance with these members taken out of their sets.
fn without(problem: &Problem, is_left_out: &[bool]) -> Instance {
    let sets = || (0..problem.set_count()).map(|set| problem.members(set).filter(|&(member, _)| !is_left_out[member]));
    Instance {
        sets: Some(sets().map(|members| members.map(|(member, _)| member as u32)).collect()),
        bids: Some(sets().map(|members| members.map(|(_, bid)| bid)).collect()),
        ..problem.to_instance()
    }
}

fn mean(trials: &[Trial], figure: impl Fn(&Trial) -> f64) -> f64 {
    trials.iter().map(figure).sum::<f64>() / trials.len() as f64
}

fn realised(trials: &[Trial], rule: usize) -> Realised {
    let total = |trial: &Trial| trial.outcomes[rule].lifts.iter().sum::<f64>();
    let (realised_lift, parts) = (mean(trials, total), trials[0].outcomes[rule].lifts.len());
    let of_pilots = mean(trials, |trial| (total(trial) - realised_lift).powi(2)) / (trials.len() - 1) as f64;
    // Both overstate it: one shuffle varies more than the mean of many, and parts differ by more than luck.
    let of_one_shuffle = mean(trials, |trial| trial.outcomes[rule].variance) + of_pilots;
    let by_part: Vec<f64> = (0..parts).map(|part| mean(trials, |trial| trial.outcomes[rule].lifts[part])).collect();
    let scatter: f64 = by_part.iter().map(|lift| (lift - realised_lift / parts as f64).powi(2)).sum();
    let of_parts = scatter * parts as f64 / (parts - 1) as f64;
    let has_parts = by_part.iter().filter(|&&lift| lift != 0.0).count() >= LEAST_PARTS;
    let variance = if has_parts { of_parts.max(of_pilots).min(of_one_shuffle) } else { of_one_shuffle };
    Realised { rule: RULES[rule].to_owned(), realised_lift, standard_error: variance.sqrt() }
}
