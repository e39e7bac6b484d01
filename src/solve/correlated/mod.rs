//! Searches low-rank factors of the covariance matrix, from several starts and ranks.

mod ascent;
mod full_rank;
mod shape;
mod trades;

use std::sync::OnceLock;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::oracle::Oracle;
use crate::gauss::{BLOCK, Normals, SAMPLES_PER_GROUP};
use crate::model::{Allocation, Interrupted};
use crate::objective::{Draw, Factor, Graph};
use crate::schedule::Schedule;
use ascent::{Climb, climb, make_feasible, stochastic_ascent};
use shape::{MOST_RANK, widest_rank};

/// The standard error, as a share of the lift, of an early answer and of the last. Half takes up to four times as long.
pub(super) const FIRST_PRECISION: f64 = 8e-4;
pub(super) const FINAL_PRECISION: f64 = 1e-4;
/// The rank of a first factor. A step's time and its noise grow with it.
const FIRST_RANK: usize = 8;
/// The groups in each table of points. A larger one takes longer to make, and lets more sets' errors average out.
const TRAINING_GROUPS: usize = 64;
const VALIDATION_GROUPS: usize = 256;
const POLISHING_GROUPS: usize = 512;
/// The very first table has a group for this many sets, so that a small graph's first answer is quick.
const SETS_PER_FIRST_GROUP: usize = 64;
const POLISHING_STEPS: usize = 18;
/// The steps of a first climb on fixed samples.
const FIRST_STEPS: usize = 20;
/// The steps from a fresh start, from a shaken factor, and from a widened one, whose new axes grow slowly.
const FRESH_STEPS: usize = 24;
const SHAKEN_STEPS: usize = 36;
const WIDENED_STEPS: usize = 72;
/// Shakes end after this many failures in a row: some for each variable, up to a limit.
const PATIENCE_PER_VARIABLE: usize = 4;
const MOST_PATIENCE: usize = 60;
/// Where the lift lies far out in the tails, a shake takes long, and the noise of its score hides what it gains.
const PATIENCE_IN_TAILS: usize = 4;
/// A gain under this share of the lift is the validation sample's noise, and does not prolong the shakes.
const NOISE: f64 = 3e-4;
/// An axis with less than this share of the value is dropped, since it would only add noise.
const LEAST_AXIS: f64 = 1e-3;
/// Low ranks are not explored once a full rank gains this share of the lift over the first factor.
const OUT_OF_REACH: f64 = 0.04;

/// Trades between unconnected parts get this part of the work of the other starts.
const TRADING_DIVISOR: u64 = 4;

/// Each stage leaves its best factor for [`Self::take_unscored`].
pub(super) struct Search {
    best: Option<Factor>,
    /// The value of `best` on the validation sample, which nothing is fitted to.
    best_score: f64,
    is_scored: bool,
    /// What each variable adds to the value of the latest factor that was weighed.
    stakes: Vec<f64>,
    most_rank: usize,
    /// Groups of samples for each set in a first climb.
    groups: usize,
    training: OnceLock<Normals>,
    validation: Option<Normals>,
    rounds: usize,
    seed: u64,
    random: Xoshiro256PlusPlus,
}

impl Search {
    pub fn new(graph: &Graph, seed: u64) -> Self {
        let most_rank = widest_rank(graph).min(MOST_RANK);
        Self {
            best: None,
            best_score: f64::NEG_INFINITY,
            is_scored: true,
            stakes: Vec::new(),
            most_rank,
            groups: graph.schedule.factors.groups,
            training: OnceLock::new(),
            validation: None,
            rounds: 0,
            seed,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Finds a good factor quickly, from the caller's start if there is one.
    pub fn start(&mut self, oracle: &mut Oracle, start: Option<&Allocation>) -> Result<(), Interrupted> {
        let rank = FIRST_RANK.min(self.most_rank);
        let mut factor = match start {
            Some(start) => {
                let rank = start.factor.as_ref().map_or(rank, |rows| rows[0].len().min(widest_rank(oracle.graph)));
                shape::from_allocation(oracle.graph, start, rank, &mut self.random)
            }
            None => shape::with_sds(&oracle.feasible_set().spend_all(&oracle.first_guess()), rank, &mut self.random),
        };
        make_feasible(oracle, &mut factor);
        let mut climbed = Ok(());
        // A climb on a small sample could lose what a given factor already has.
        if start.is_none_or(|start| start.factor.is_none()) {
            // Steps on few samples come first, since they gain most for their time.
            if self.groups < Schedule::MOST_GROUPS {
                let groups =
                    (oracle.graph.set_count() / SETS_PER_FIRST_GROUP).next_power_of_two().clamp(8, TRAINING_GROUPS);
                let normals = Normals::new(FIRST_RANK, groups * SAMPLES_PER_GROUP, !self.seed);
                climbed = stochastic_ascent(oracle, &mut factor, &normals, 1, FRESH_STEPS);
            }
            if self.groups > 1 {
                climbed = climbed.and_then(|()| self.ascend(oracle, &mut factor, FIRST_STEPS));
            }
        }
        (self.best, self.is_scored) = (Some(factor), false);
        climbed
    }

    /// Goes on from the best factor, on more samples. On a large graph that gains more than any other start.
    pub fn deepen(&mut self, oracle: &mut Oracle) -> Result<(), Interrupted> {
        let Some(best) = &mut self.best else { return Ok(()) };
        let (dimensions, samples) = (best.rank.next_multiple_of(BLOCK), VALIDATION_GROUPS * SAMPLES_PER_GROUP);
        let normals = Normals::until(dimensions, samples, !self.seed ^ 7, oracle.clock.search_stop())?;
        self.is_scored = false;
        let stages = oracle.graph.schedule.factors.deepening;
        stages.iter().try_for_each(|&(groups, steps)| stochastic_ascent(oracle, best, &normals, groups, steps))
    }

    /// Tries other starts and ranks, until they have long found nothing or their work is spent.
    pub fn explore(&mut self, oracle: &mut Oracle, independent: &[f64], typical: &[f64]) -> Result<(), Interrupted> {
        let Some(full) = full_rank::climb(oracle, independent, self.seed, &mut self.random)? else {
            return self.explore_low_ranks(oracle, independent, typical);
        };
        let first_score = self.best.clone().map_or(Ok(f64::NEG_INFINITY), |best| self.validate(oracle, &best))?;
        let score = self.validate(oracle, &full)?;
        self.best_score = first_score;
        if score - first_score < OUT_OF_REACH * (score - oracle.baseline) {
            self.explore_low_ranks(oracle, independent, typical)?;
        }
        if score > self.best_score {
            (self.best, self.best_score, self.is_scored) = (Some(full), score, false);
        }
        Ok(())
    }

    fn explore_low_ranks(
        &mut self,
        oracle: &mut Oracle,
        independent: &[f64],
        typical: &[f64],
    ) -> Result<(), Interrupted> {
        let Some(work) = oracle.graph.schedule.factors.exploring_work else { return Ok(()) };
        let most_work = oracle.work() + work;
        let Some(best) = self.best.clone() else { return Ok(()) };
        self.best_score = self.validate(oracle, &best)?;
        self.weigh(oracle, &best)?;
        for sds in [independent, typical] {
            if oracle.work() < most_work {
                let factor = shape::with_sds(sds, FIRST_RANK.min(self.most_rank), &mut self.random);
                self.attempt(oracle, factor, FRESH_STEPS)?;
            }
        }
        let wider = shape::with_rank(self.best.as_ref().unwrap_or(&best), self.most_rank, &mut self.random);
        self.attempt(oracle, wider, WIDENED_STEPS)?;
        let (mut failures, most_failures) = (0, if oracle.follows_tails() { PATIENCE_IN_TAILS } else { MOST_PATIENCE });
        while failures < (PATIENCE_PER_VARIABLE * independent.len()).min(most_failures) && oracle.work() < most_work {
            let factor = self.shake(oracle.graph, typical);
            failures = if self.attempt(oracle, factor, SHAKEN_STEPS)? { 0 } else { failures + 1 };
        }
        let most_work = oracle.work() + work / TRADING_DIVISOR;
        while self.trade(oracle, typical, most_work)? {}
        self.polish(oracle)
    }

    /// Tries to move budget between unconnected parts, and returns whether that gained.
    fn trade(&mut self, oracle: &mut Oracle, typical: &[f64], most_work: u64) -> Result<bool, Interrupted> {
        let Some(best) = &self.best else { return Ok(false) };
        let mut has_gained = false;
        for start in trades::starts(oracle.graph, best, typical, &mut self.random) {
            has_gained |= oracle.work() < most_work && self.attempt(oracle, start, SHAKEN_STEPS)?;
        }
        Ok(has_gained)
    }

    /// A short further effort, for a solve that has not met its target gap.
    pub fn try_again(&mut self, oracle: &mut Oracle, typical: &[f64]) -> Result<(), Interrupted> {
        if let Some(best) = self.best.clone().filter(|_| self.stakes.is_empty()) {
            self.best_score = self.validate(oracle, &best)?;
            self.weigh(oracle, &best)?;
        }
        let factor = self.shake(oracle.graph, typical);
        if self.attempt(oracle, factor, SHAKEN_STEPS)? {
            return self.polish(oracle);
        }
        // A gain within the noise is not worth a scoring.
        self.is_scored = true;
        Ok(())
    }

    /// The best factor, unless it was given out before. An interrupted stage leaves one too.
    pub fn take_unscored(&mut self) -> Option<&Factor> {
        self.best.as_ref().filter(|_| !std::mem::replace(&mut self.is_scored, true))
    }

    /// A new start: the best factor at another rank or with a few rows changed, or fresh directions.
    fn shake(&mut self, graph: &Graph, typical: &[f64]) -> Factor {
        let random = &mut self.random;
        let rank = [2, 3, 4, 6, 8, 12][random.random_range(0..6)].min(self.most_rank);
        let (Some(best), 1..) = (&self.best, random.random_range(0..4)) else {
            let sds: Vec<f64> = typical.iter().map(|sd| sd * random.random::<f64>()).collect();
            return shape::with_sds(&sds, rank, random);
        };
        let mut factor = shape::principal(best, &self.stakes, LEAST_AXIS);
        let rank = (factor.rank + random.random_range(0..3)).saturating_sub(1).clamp(1, self.most_rank);
        factor = shape::with_rank(&factor, rank, random);
        let sds = factor.sds();
        // Variables that the bound would give more than they have, and variables by their spend.
        let neglect: Vec<f64> = typical.iter().zip(&sds).map(|(typical, sd)| (typical - sd).max(0.0).powi(2)).collect();
        let spends: Vec<f64> = sds.iter().map(|sd| sd * sd).collect();
        for _ in 0..random.random_range(1..3 + graph.variable_count().min(1000) / 50) {
            let drawn = draw(&spends, random);
            match random.random_range(0..3) {
                0 => factor.row_mut(drawn).fill(0.0),
                _ => {
                    let woken = draw(&neglect, random);
                    let sd = (2.0 * typical[woken]).max(sds[drawn] * random.random::<f64>());
                    shape::point_anywhere(factor.row_mut(woken), sd, random);
                }
            }
        }
        factor
    }

    /// Climbs from `factor`, and returns whether it became the best by a margin that matters.
    fn attempt(&mut self, oracle: &mut Oracle, mut factor: Factor, steps: usize) -> Result<bool, Interrupted> {
        make_feasible(oracle, &mut factor);
        self.ascend(oracle, &mut factor, steps)?;
        let factor = shape::principal(&factor, &self.stakes, shape::KEEP_ALL);
        let score = self.validate(oracle, &factor)?;
        let gain = score - self.best_score;
        if gain > 0.0 {
            (self.best, self.best_score, self.is_scored) = (Some(factor), score, false);
        }
        Ok(gain > NOISE * (score - oracle.baseline).abs())
    }

    fn ascend(&mut self, oracle: &mut Oracle, factor: &mut Factor, steps: usize) -> Result<(), Interrupted> {
        if self.groups == 1 {
            return stochastic_ascent(oracle, factor, self.training(), 1, steps);
        }
        for (groups, most_steps, tolerance) in [(self.groups, steps.min(30), 3e-5), (4 * self.groups, 15, 1e-5)] {
            self.rounds += 1;
            climb(
                oracle,
                factor,
                Climb { draw: Draw { normals: self.training(), groups, round: self.rounds }, most_steps, tolerance },
            )?;
        }
        Ok(())
    }

    fn training(&self) -> &Normals {
        let dimensions = self.most_rank.next_multiple_of(BLOCK);
        self.training.get_or_init(|| Normals::new(dimensions, TRAINING_GROUPS * SAMPLES_PER_GROUP, !self.seed))
    }

    /// The validation sample, for a factor of this rank.
    fn validation_sample(&mut self, rank: usize) -> &Normals {
        self.validation.take_if(|normals| normals.dimensions() < rank);
        self.validation.get_or_insert_with(|| {
            Normals::new(rank.max(self.most_rank), VALIDATION_GROUPS * SAMPLES_PER_GROUP, !self.seed ^ 1)
        })
    }

    fn validate(&mut self, oracle: &mut Oracle, factor: &Factor) -> Result<f64, Interrupted> {
        let groups = 16 * self.groups;
        oracle.sampled_value(factor, Draw { normals: self.validation_sample(factor.rank), groups, round: 0 })
    }

    /// Finds each variable's stake: the rate at which the value grows as its row is stretched.
    fn weigh(&mut self, oracle: &mut Oracle, factor: &Factor) -> Result<(), Interrupted> {
        let (groups, mut gradient) = (self.groups, factor.clone());
        let draw = Draw { normals: self.validation_sample(factor.rank), groups, round: 0 };
        oracle.sampled_value_and_gradient(factor, draw, &mut gradient)?;
        let stake = |i: usize| {
            factor.row(i).iter().zip(gradient.row(i)).map(|(loading, slope)| loading * slope).sum::<f64>().abs()
        };
        self.stakes = (0..oracle.graph.variable_count()).map(stake).collect();
        Ok(())
    }

    /// Drops the axes that hold next to nothing, and climbs on a large sample.
    pub fn polish(&mut self, oracle: &mut Oracle) -> Result<(), Interrupted> {
        let Some(best) = self.best.clone() else { return Ok(()) };
        self.weigh(oracle, &best)?;
        let mut factor = shape::principal(&best, &self.stakes, LEAST_AXIS);
        make_feasible(oracle, &mut factor);
        self.rounds += 1;
        let normals = Normals::new(
            factor.rank.next_multiple_of(BLOCK),
            POLISHING_GROUPS * SAMPLES_PER_GROUP,
            !self.seed ^ (2 * self.rounds as u64),
        );
        let (schedule, best) = (oracle.graph.schedule.factors, self.best.insert(factor));
        self.is_scored = false;
        if self.groups == 1 {
            stochastic_ascent(oracle, best, &normals, schedule.polishing_multiple.min(8), POLISHING_STEPS)?;
        } else {
            let sampled = Climb {
                draw: Draw { normals: &normals, groups: schedule.polishing_multiple * self.groups, round: 0 },
                most_steps: 30,
                tolerance: 1e-6,
            };
            climb(oracle, best, sampled)?;
            // Closed forms have no noise to stop at.
            if !oracle.has_sampled() && schedule.climbs_to_rounding {
                climb(oracle, best, Climb { most_steps: 300, tolerance: 1e-14, ..sampled })?;
            }
        }
        let best = self.best.clone();
        self.best_score = best.map_or(Ok(self.best_score), |best| self.validate(oracle, &best))?;
        Ok(())
    }
}

/// An index, with a chance in proportion to its weight.
fn draw(weights: &[f64], random: &mut Xoshiro256PlusPlus) -> usize {
    let mut left = random.random::<f64>() * weights.iter().sum::<f64>();
    let drawn = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    drawn.unwrap_or_else(|| random.random_range(0..weights.len()))
}
