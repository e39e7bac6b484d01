//! Jumps that the ascent cannot make: an sd of 0 has no gradient, and neither has a variable far behind.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::screen::{Proposal, Terms};
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::{Graph, spend};
use crate::solve::oracle::Oracle;

/// A move must gain this share of the mean lift of a variable. Less spends the confirming work on noise.
const LEAST_GAIN: f64 = 1e-3;
/// The work for confirming one sweep's moves: a fixed part, and a part for each membership.
const CONFIRMING_WORK: u64 = 20_000;
const CONFIRMING_WORK_PER_MEMBERSHIP: u64 = 8;
/// The share of the budget that a sweep's moves may add. The price holds only for small changes.
const MOST_ADDED: f64 = 0.5;
/// A variable is awake above this multiple of its floor plus this share of the largest coordinate.
const AWAKE_OVER_LEAST: f64 = 1.5;
const AWAKE_OF_LARGEST: f64 = 0.02;
/// Wakes that return this share of their price earn more kicks. A lower one searches longer.
const PROMISING_YIELD: f64 = 0.6;
/// How often a kick wakes a variable, and drops one. The rest are swaps.
const WAKE_CHANCE: f64 = 0.5;
const DROP_CHANCE: f64 = 0.2;

/// Keeps the proposals that pay at the current price, each judged with the better ones already made.
pub(in crate::solve) fn confirm(
    oracle: &mut Oracle,
    point: &[f64],
    lift: f64,
    terms: Terms,
    proposals: &[Proposal],
    rule: QuadratureRule,
) -> Result<Vec<Proposal>, Interrupted> {
    let graph = oracle.graph;
    let noise = LEAST_GAIN * lift.max(0.0) / (graph.variable_count() + 100) as f64;
    let mut promising: Vec<Proposal> = proposals.iter().copied().filter(|proposal| proposal.gain > noise).collect();
    promising.sort_unstable_by(|a, b| b.gain.total_cmp(&a.gain).then(a.variable.cmp(&b.variable)));
    let (stop, most_work) = (
        oracle.clock.search_stop(),
        oracle.work() + CONFIRMING_WORK + CONFIRMING_WORK_PER_MEMBERSHIP * graph.members.len() as u64,
    );
    let (mut sds, mut added_spend, mut confirmed) = (graph.cost.sds(point).into_owned(), 0.0, Vec::new());
    for (count, mut proposal) in promising.into_iter().enumerate() {
        if oracle.work() > most_work {
            break;
        }
        if count % graph.schedule.moves_per_look == 0 {
            stop.check()?;
        }
        let variable = proposal.variable as usize;
        let added = spend(proposal.coordinate) - spend(point[variable]);
        if added > 0.0 && added_spend > MOST_ADDED * graph.budget {
            continue;
        }
        let before = oracle.value_around(variable, &sds, rule)?;
        let old_sd = std::mem::replace(&mut sds[variable], graph.cost.sd(variable, proposal.coordinate));
        proposal.gain = oracle.value_around(variable, &sds, rule)? - before - (terms.price)(variable) * added;
        if proposal.gain > 0.0 {
            added_spend += added;
            confirmed.push(proposal);
        } else {
            sds[variable] = old_sd;
        }
    }
    Ok(confirmed)
}

/// Random changes to a local maximum, most of which lose.
pub(in crate::solve) struct Kicks {
    /// By descending yield.
    wakes: Vec<Proposal>,
    /// The variables above their floors.
    awake: Vec<usize>,
}

impl Kicks {
    pub fn around(graph: &Graph, point: &[f64], mut proposals: Vec<Proposal>) -> Self {
        proposals.retain(|proposal| proposal.wake_yield > 0.0);
        proposals.sort_by(|a, b| b.wake_yield.total_cmp(&a.wake_yield));
        let largest = point.iter().fold(0f64, |largest, &coordinate| largest.max(coordinate));
        let is_awake =
            |&variable: &usize| point[variable] > AWAKE_OVER_LEAST * graph.lower[variable] + AWAKE_OF_LARGEST * largest;
        Self { wakes: proposals, awake: (0..point.len()).filter(is_awake).collect() }
    }

    /// How many different kicks are worth trying.
    pub fn variety(&self) -> usize {
        self.awake.len()
            + self
                .wakes
                .iter()
                .take_while(|wake| wake.wake_yield > PROMISING_YIELD)
                .count()
                .min(4 * self.awake.len() + 8)
    }

    /// Wakes a variable, drops one, or has one trade places with a rival.
    pub fn apply(&self, graph: &Graph, point: &mut [f64], random: &mut Xoshiro256PlusPlus) {
        let kind = random.random::<f64>();
        if self.awake.is_empty() || kind < WAKE_CHANCE {
            let rank = (random.random::<f64>().powi(2) * self.wakes.len().min(2 * self.variety() + 4) as f64) as usize;
            let (variable, coordinate) = match self.wakes.get(rank) {
                Some(wake) => (wake.variable as usize, wake.wake_coordinate),
                None => (random.random_range(0..point.len()), graph.budget.sqrt()),
            };
            let like_another =
                self.awake.get(random.random_range(0..2 * self.awake.len() + 1)).map(|&other| point[other]);
            point[variable] = like_another.unwrap_or(0.0).max(coordinate * random.random_range(1.0..1.5));
            return;
        }
        let variable = self.awake[random.random_range(0..self.awake.len())];
        let mut sets = graph.sets_of(variable);
        let place = random.random_range(0..sets.len());
        match sets.nth(place).filter(|_| kind > WAKE_CHANCE + DROP_CHANCE) {
            Some((set, own)) => {
                let draws = (0..3).map(|_| random.random_range(graph.span(set))).filter(|&rival| rival != own);
                if let Some(rival) = draws.max_by(|&a, &b| graph.offsets[a].total_cmp(&graph.offsets[b])) {
                    point.swap(variable, graph.members[rival] as usize);
                }
            }
            // Not to 0, from where it could not settle at a small sd.
            None => point[variable] *= 0.1,
        }
    }
}
