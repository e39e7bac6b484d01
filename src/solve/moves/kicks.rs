//! Random changes to a local maximum, for a budget and for a serving plan alike.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::screen::Proposal;
use crate::model::Interrupted;
use crate::objective::Graph;
use crate::solve::oracle::Oracle;

/// A variable is awake above this multiple of its floor plus this share of the largest coordinate.
const AWAKE_OVER_LEAST: f64 = 1.5;
const AWAKE_OF_LARGEST: f64 = 0.02;
/// Wakes that return this share of their price earn more kicks. A lower one searches longer.
const PROMISING_YIELD: f64 = 0.6;
/// How often a kick wakes a variable, and drops one. The rest are swaps.
const WAKE_CHANCE: f64 = 0.5;
const DROP_CHANCE: f64 = 0.2;

/// A search whose best point can be kicked.
pub(in crate::solve) trait Kickable<'g> {
    /// Kicks end after this many failures in a row: a fixed number, and some for each different kick.
    const PATIENCE: usize;
    const PATIENCE_PER_KICK: usize;
    /// One kick in this many first shakes every coordinate, which breaks the ties that hold like variables at one sd.
    const SHAKES_EVERY: Option<usize>;

    fn oracle(&self) -> &Oracle<'g>;

    fn best_point(&self) -> Vec<f64>;

    fn proposals(&mut self) -> Result<Vec<Proposal>, Interrupted>;

    /// Climbs from there, and returns whether that beat the best by more than the rule's noise.
    fn try_kicked(&mut self, point: Vec<f64>) -> Result<bool, Interrupted>;
}

/// Tries kicks until they have long found nothing, or the oracle has done `most_work`.
pub(in crate::solve) fn kick<'g, S: Kickable<'g>>(
    search: &mut S,
    most_work: u64,
    random: &mut Xoshiro256PlusPlus,
) -> Result<(), Interrupted> {
    let graph = search.oracle().graph;
    let around = |search: &mut S| Ok(Kicks::around(graph, &search.best_point(), search.proposals()?));
    let (mut kicks, mut failures) = (around(search)?, 0);
    while failures < S::PATIENCE + S::PATIENCE_PER_KICK * kicks.variety() && search.oracle().work() < most_work {
        let mut point = search.best_point();
        failures += 1;
        if S::SHAKES_EVERY.is_some_and(|every| failures % every == 0) {
            point.iter_mut().for_each(|coordinate| *coordinate *= random.random_range(0.4..1.6));
        }
        for _ in 0..[1, 1, 2, 3][random.random_range(0..4)] {
            kicks.apply(graph, &mut point, random);
        }
        if search.try_kicked(point)? {
            (kicks, failures) = (around(search)?, 0);
        }
    }
    Ok(())
}

/// The changes that suit one point. Most of them lose.
struct Kicks {
    /// By descending yield.
    wakes: Vec<Proposal>,
    /// The variables above their floors.
    awake: Vec<usize>,
}

impl Kicks {
    fn around(graph: &Graph, point: &[f64], mut proposals: Vec<Proposal>) -> Self {
        proposals.retain(|proposal| proposal.wake_yield > 0.0);
        proposals.sort_by(|a, b| b.wake_yield.total_cmp(&a.wake_yield));
        let largest = point.iter().fold(0f64, |largest, &coordinate| largest.max(coordinate));
        let is_awake =
            |&variable: &usize| point[variable] > AWAKE_OVER_LEAST * graph.lower[variable] + AWAKE_OF_LARGEST * largest;
        Self { wakes: proposals, awake: (0..point.len()).filter(is_awake).collect() }
    }

    /// How many different kicks are worth trying.
    fn variety(&self) -> usize {
        self.awake.len()
            + self
                .wakes
                .iter()
                .take_while(|wake| wake.wake_yield > PROMISING_YIELD)
                .count()
                .min(4 * self.awake.len() + 8)
    }

    /// Wakes a variable, drops one, or has one trade places with a rival.
    fn apply(&self, graph: &Graph, point: &mut [f64], random: &mut Xoshiro256PlusPlus) {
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
