//! Tries plans on a log's own clicks, which they have not seen.
//!
//! Each member's impressions are shuffled. A plan sees a pilot, and buys some of the rest. Each set then names its
//! winner, whose true rate is read from the impressions that were neither shown nor bought.

mod draws;
mod parts;
mod rules;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rayon::prelude::*;
use serde::Serialize;

use crate::beliefs::{Counts, fit_priors};
use crate::model::{Error, Instance, Problem, Warning};
use draws::clicks_among;
use rules::RULES;

/// Shuffles that each get a plan of their own, and the outcomes drawn for each plan. More take longer, and soon add
/// little, since the log's own noise stays.
const PILOTS: u64 = 6;
const DRAWS: usize = 40;
/// The default pilot as a share of the median member's impressions, and the default budget as a share of the pilots.
const PILOT_SHARE: f64 = 0.2;
const BUDGET_SHARE: f64 = 0.5;
/// With a budget above this share of what the log can sell, every rule buys much the same.
const MOST_BOUGHT: f64 = 0.8;
/// With this many separate parts that have a lift, their scatter gives a standard error.
const LEAST_PARTS: usize = 20;

#[derive(Serialize)]
pub(crate) struct Backtest {
    /// The most impressions of a member that a plan sees. None gives more than a third of its own.
    pub pilot: u64,
    pub budget: f64,
    /// The lift that varalloc promised, on average over the pilots.
    pub promised_lift: f64,
    pub rules: Vec<Realised>,
    /// Whether the promised lift is large enough to be told from none.
    pub is_conclusive: bool,
    pub warnings: Vec<Warning>,
}

#[derive(Serialize)]
pub(crate) struct Realised {
    pub rule: &'static str,
    pub realised_lift: f64,
    /// It covers the luck of the log itself, and errs on the wide side.
    pub standard_error: f64,
}

/// A rule's mean lift in each separate part of the graph, and the variance that the unseen clicks give one draw.
struct Outcome {
    lifts: Vec<f64>,
    variance: f64,
}

/// What came of one pilot.
struct Trial {
    promised: f64,
    outcomes: [Outcome; RULES.len()],
    warnings: Vec<Warning>,
}

/// `instance` was made from `counts`. Without a `budget`, half the pilots' impressions are bought again.
pub(crate) fn run(
    instance: &Instance,
    counts: &Counts,
    pilot: Option<u64>,
    budget: Option<f64>,
    seed: u64,
) -> Result<Backtest, Error> {
    let mut sorted = counts.impressions.clone();
    sorted.sort_by(f64::total_cmp);
    let pilot = pilot.unwrap_or((PILOT_SHARE * sorted[sorted.len() / 2]).ceil() as u64);
    let pilots: Vec<f64> = counts.impressions.iter().map(|all| (all / 3.0).floor().min(pilot as f64)).collect();
    let cost = |i: usize| instance.costs.as_ref().map_or(1.0, |costs| costs[i]);
    let limit = |i: usize| {
        instance.learning.as_ref().and_then(|learning| learning.max_observations.as_ref()?[i]).unwrap_or(u64::MAX)
    };
    // As many impressions as the pilot has are never for sale.
    let caps: Vec<u64> = (0..pilots.len())
        .map(|i| ((counts.impressions[i] - pilots[i] - pilots[i].max(1.0)).max(0.0) as u64).min(limit(i)))
        .collect();
    let budget =
        budget.unwrap_or_else(|| (BUDGET_SHARE * (0..pilots.len()).map(|i| cost(i) * pilots[i]).sum::<f64>()).round());
    let for_sale: f64 = (0..caps.len()).map(|i| cost(i) * caps[i] as f64).sum();

    let split = Split { instance, counts, pilots, caps, budget, parts: parts::of_members(instance) };
    let trial = |number: u64| {
        split.trial(&mut Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_mul(PILOTS).wrapping_add(number)))
    };
    let mut trials = (0..PILOTS).into_par_iter().map(trial).collect::<Result<Vec<Trial>, Error>>()?;
    let mean = |figure: &dyn Fn(&Trial) -> f64| trials.iter().map(figure).sum::<f64>() / PILOTS as f64;
    let realised = |(index, rule): (usize, &'static str)| {
        let total = |trial: &Trial| trial.outcomes[index].lifts.iter().sum::<f64>();
        let (realised_lift, parts) = (mean(&total), trials[0].outcomes[index].lifts.len());
        let of_pilots = mean(&|trial| (total(trial) - realised_lift).powi(2)) / (PILOTS - 1) as f64;
        // Both overstate it: one shuffle varies more than the mean of many, and parts differ by more than luck.
        let of_one_shuffle = mean(&|trial| trial.outcomes[index].variance) + of_pilots;
        let by_part: Vec<f64> = (0..parts).map(|part| mean(&|trial| trial.outcomes[index].lifts[part])).collect();
        let of_parts = by_part.iter().map(|lift| (lift - realised_lift / parts as f64).powi(2)).sum::<f64>()
            * parts as f64
            / (parts - 1) as f64;
        let has_parts = by_part.iter().filter(|&&lift| lift != 0.0).count() >= LEAST_PARTS;
        Realised {
            rule,
            realised_lift,
            standard_error: if has_parts { of_parts.min(of_one_shuffle) } else { of_one_shuffle }.sqrt(),
        }
    };
    let (promised_lift, rules): (f64, Vec<Realised>) =
        (mean(&|trial| trial.promised), RULES.into_iter().enumerate().map(realised).collect());

    let mut warnings = std::mem::take(&mut trials[0].warnings);
    let is_conclusive = promised_lift > 2.0 * rules[0].standard_error && rules[0].standard_error > 0.0;
    if !is_conclusive {
        let detail = "this log is too thin to tell: the promised lift is within two standard errors of none. Try a larger budget, or gather more impressions or more sets";
        warnings.push(Warning::new("too_thin", detail));
    }
    if budget > MOST_BOUGHT * for_sale {
        let detail = format!(
            "the log has only {for_sale} to sell beside the pilot and the unseen part, so every rule buys much the same; lower the budget"
        );
        warnings.push(Warning::new("budget_exhausts_log", detail));
    }
    Ok(Backtest { pilot, budget, promised_lift, rules, is_conclusive, warnings })
}

struct Split<'a> {
    instance: &'a Instance,
    counts: &'a Counts,
    pilots: Vec<f64>,
    caps: Vec<u64>,
    budget: f64,
    parts: Vec<usize>,
}

impl Split<'_> {
    fn trial(&self, random: &mut Xoshiro256PlusPlus) -> Result<Trial, Error> {
        let Counts { impressions, clicks, groups } = self.counts;
        let seen = (0..clicks.len()).map(|i| clicks_among(self.pilots[i], impressions[i], clicks[i], random)).collect();
        let pilot = Counts { impressions: self.pilots.clone(), clicks: seen, groups: groups.clone() };
        let (means, mut learning, _) = fit_priors(&pilot);
        let floors = self.instance.learning.as_ref().and_then(|learning| learning.min_observations.as_ref());
        learning.min_observations =
            floors.map(|floors| floors.iter().zip(&self.caps).map(|(&floor, &cap)| floor.min(cap)).collect());
        learning.max_observations = Some(self.caps.iter().copied().map(Some).collect());
        let problem =
            Problem::new(Instance { means, learning: Some(learning), budget: self.budget, ..self.instance.clone() })?;
        let (solution, plans) = rules::plans(&problem, random)?;
        // The promise counts from the floors, and so must what is realised.
        let floors = problem.floors();
        let outcomes = plans.map(|plan| self.outcome(&problem, &pilot, [&floors, &plan], random));
        Ok(Trial { promised: solution.objective - solution.baseline, outcomes, warnings: solution.warnings })
    }

    /// What buying `plan` realises over buying only `floors`.
    fn outcome(
        &self,
        problem: &Problem,
        pilot: &Counts,
        [floors, plan]: [&[f64]; 2],
        random: &mut Xoshiro256PlusPlus,
    ) -> Outcome {
        let Counts { impressions, clicks, .. } = self.counts;
        let (count, evidence) = (plan.len(), problem.learning().map_or(&[][..], |learning| &learning.evidence));
        let (mut lifts, mut variance) = (vec![0.0; self.parts.iter().max().map_or(0, |last| last + 1)], 0.0);
        let [mut before, mut after, mut truths] = [(); 3].map(|()| vec![0.0; count]);
        for _ in 0..DRAWS {
            for i in 0..count {
                let (left, clicks_left) = (impressions[i] - pilot.impressions[i], clicks[i] - pilot.clicks[i]);
                let bought = clicks_among(plan[i], left, clicks_left, random);
                let updated = |shown: f64, clicked: f64| {
                    if shown > 0.0 {
                        (problem.mean(i) * evidence[i] + clicked) / (evidence[i] + shown)
                    } else {
                        problem.mean(i)
                    }
                };
                (before[i], after[i]) =
                    (updated(floors[i], clicks_among(floors[i], plan[i], bought, random)), updated(plan[i], bought));
                truths[i] = if left > plan[i] { (clicks_left - bought) / (left - plan[i]) } else { problem.mean(i) };
            }
            let mut stakes = vec![0.0; count];
            for (rates, sign) in [(&after, 1.0), (&before, -1.0)] {
                add_winners(problem, rates, sign, &mut stakes, |member, reserve| {
                    lifts[self.parts[member]] += reserve / DRAWS as f64
                });
            }
            for (i, stake) in stakes.into_iter().enumerate() {
                let (unseen, rate) = ((impressions[i] - pilot.impressions[i] - plan[i]).max(1.0), after[i]);
                lifts[self.parts[i]] += stake * truths[i] / DRAWS as f64;
                variance += stake * stake * rate * (1.0 - rate) / unseen / DRAWS as f64;
            }
        }
        Outcome { lifts, variance }
    }
}

/// Adds `sign` times what each member's true rate earns when sets go by `rates`. For a set that nobody wins, `unsold`
/// gets one of its members and the same for its reserve.
fn add_winners(problem: &Problem, rates: &[f64], sign: f64, stakes: &mut [f64], mut unsold: impl FnMut(usize, f64)) {
    for set in 0..problem.set_count() {
        let (weight, winners) = (sign * problem.weight(set), rules::winners(problem, set, rates));
        let tied = winners.clone().count();
        problem
            .members(set)
            .take(usize::from(tied == 0))
            .for_each(|(member, _)| unsold(member, weight * problem.reserve(set)));
        winners.for_each(|(member, bid)| stakes[member] += weight * bid / tied as f64);
    }
}
