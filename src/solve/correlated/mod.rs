//! Searches low-rank factors of the covariance matrix, from several starts and ranks.

mod ascent;
mod shape;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::ball::{Ball, first_guess};
use super::session::Session;
use crate::bound::Relaxation;
use crate::gauss::{Normals, SAMPLES_PER_GROUP};
use crate::model::{Interrupted, Phase};
use crate::objective::Factor;
use ascent::{Climb, climb, drift, spend};

const FIRST_RANK: usize = 8;
const MOST_RANK: usize = 16;
/// Entries of a factor. A climb holds five, so this keeps them under 400 MB.
const MOST_ENTRIES: usize = 8_000_000;
/// The most work that the further starts of a default solve may take.
const EXPLORING_WORK: u64 = 150_000_000;

pub(super) struct Search {
    best: Option<Factor>,
    /// The value of `best` on the referee's sample, which nothing is fitted to.
    best_score: f64,
    is_posted: bool,
    /// The best posted value that did not come from a factor.
    rival: f64,
    posted_value: f64,
    most_rank: usize,
    /// Groups of samples for each set in a first climb.
    groups: usize,
    training: Normals,
    referee: Option<Normals>,
    rounds: usize,
    random: Xoshiro256PlusPlus,
}

impl Search {
    pub fn new(session: &Session) -> Self {
        let (graph, seed) = (session.graph, session.options.seed);
        let most_rank = (MOST_ENTRIES / graph.variable_count()).clamp(2, MOST_RANK).min(graph.variable_count());
        let groups = 1 << (30_000 / graph.members.len()).clamp(1, 16).ilog2();
        Self {
            best: None,
            best_score: f64::NEG_INFINITY,
            is_posted: true,
            rival: session.best_value,
            posted_value: session.best_value,
            most_rank,
            groups,
            training: Normals::new(most_rank, 64 * SAMPLES_PER_GROUP, !seed),
            referee: None,
            rounds: 0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Finds a good factor quickly, from the caller's start if there is one.
    pub fn start(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        session.expect_sampling();
        let graph = session.graph;
        let rank = FIRST_RANK.min(self.most_rank);
        let mut factor = match &session.options.start {
            Some(start) => {
                let rank = start.factor.as_ref().map_or(rank, |rows| rows[0].len().min(self.most_rank));
                shape::from_allocation(graph, start, rank, &mut self.random)
            }
            None => shape::with_sds(&Ball::of(graph).along(&first_guess(graph)), rank, &mut self.random),
        };
        make_feasible(session, &mut factor);
        if session.options.start.as_ref().is_some_and(|start| start.factor.is_some()) {
            // A climb on a small sample could lose what the start already has.
            (self.best, self.is_posted) = (Some(factor), false);
            self.post(session)?;
            return self.polish(session);
        }
        self.is_posted = false;
        // Steps on few samples come first, since they gain most for their time.
        let mut climbed = if self.groups < 16 { drift(session, &mut factor, &self.training, 1, 24) } else { Ok(()) };
        if self.groups > 1 {
            climbed = climbed.and_then(|()| self.ascend(session, &mut factor, 20));
        }
        self.best = Some(factor);
        climbed?;
        self.post(session)
    }

    /// Tries other starts and ranks, until they have long found nothing or their work is spent.
    pub fn explore(
        &mut self,
        session: &mut Session,
        independent: &[f64],
        bound: Option<&Relaxation>,
    ) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        session.expect_sampling();
        let most_work = session.work() + EXPLORING_WORK;
        let Some(best) = self.best.clone() else { return Ok(()) };
        self.best_score = self.score(session, &best)?;
        for sds in [Some(independent.to_vec()), bound.map(Relaxation::typical_sds)].into_iter().flatten() {
            if session.work() < most_work {
                let factor = shape::with_sds(&sds, FIRST_RANK.min(self.most_rank), &mut self.random);
                self.attempt(session, factor, 24)?;
            }
        }
        let wider = shape::with_rank(self.best.as_ref().unwrap_or(&best), self.most_rank, &mut self.random);
        self.attempt(session, wider, 72)?;
        let mut failures = 0;
        while failures < (4 * independent.len()).min(60) && session.work() < most_work {
            let factor = self.shake(session, bound);
            failures = if self.attempt(session, factor, 36)? { 0 } else { failures + 1 };
        }
        self.polish(session)
    }

    /// A short further effort, for a solve that has not met its target gap.
    pub fn try_again(&mut self, session: &mut Session, bound: Option<&Relaxation>) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        let factor = self.shake(session, bound);
        if self.attempt(session, factor, 36)? { self.polish(session) } else { Ok(()) }
    }

    /// Offers the best factor on a quick estimate, unless it was offered before.
    pub fn post(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        self.post_to_precision(session, 8e-4)
    }

    fn post_to_precision(&mut self, session: &mut Session, precision: f64) -> Result<(), Interrupted> {
        if let Some(best) = self.best.as_ref().filter(|_| !self.is_posted) {
            if session.best_value != self.posted_value {
                self.rival = session.best_value;
            }
            self.is_posted = true;
            session.offer_factor(best, self.rival, precision)?;
            self.posted_value = session.best_value;
        }
        Ok(())
    }

    /// A new start: the best factor at another rank or with a few rows changed, or fresh directions.
    fn shake(&mut self, session: &Session, bound: Option<&Relaxation>) -> Factor {
        let (graph, random) = (session.graph, &mut self.random);
        let typical = bound.map_or_else(|| session.best_sds.clone(), Relaxation::typical_sds);
        let rank = [2, 3, 4, 6, 8, 12][random.random_range(0..6)].min(self.most_rank);
        let (Some(best), 1..) = (&self.best, random.random_range(0..4)) else {
            let sds: Vec<f64> = typical.iter().map(|sd| sd * random.random::<f64>()).collect();
            return shape::with_sds(&sds, rank, random);
        };
        let mut factor = shape::principal(best, 1e-3);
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
    fn attempt(&mut self, session: &mut Session, mut factor: Factor, steps: usize) -> Result<bool, Interrupted> {
        make_feasible(session, &mut factor);
        self.ascend(session, &mut factor, steps)?;
        let factor = shape::principal(&factor, -1.0);
        let score = self.score(session, &factor)?;
        let gain = score - self.best_score;
        if gain > 0.0 {
            (self.best, self.best_score, self.is_posted) = (Some(factor), score, false);
        }
        Ok(gain > 3e-4 * (score - session.baseline).abs())
    }

    fn ascend(&mut self, session: &mut Session, factor: &mut Factor, steps: usize) -> Result<(), Interrupted> {
        if self.groups == 1 {
            return drift(session, factor, &self.training, 1, steps);
        }
        for (groups, most_steps, tolerance) in [(self.groups, steps.min(30), 3e-5), (4 * self.groups, 15, 1e-5)] {
            self.rounds += 1;
            climb(
                session,
                factor,
                Climb { normals: &self.training, groups, round: self.rounds, most_steps, tolerance },
            )?;
        }
        Ok(())
    }

    fn score(&mut self, session: &mut Session, factor: &Factor) -> Result<f64, Interrupted> {
        let seed = !session.options.seed ^ 1;
        let referee = self.referee.get_or_insert_with(|| Normals::new(self.most_rank, 256 * SAMPLES_PER_GROUP, seed));
        session.sampler.sample(factor, referee, (16 * self.groups, 0), None, session.search_stop())
    }

    /// Drops the axes that hold next to nothing, climbs on a large sample, and posts the result.
    fn polish(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        let Some(best) = &self.best else { return Ok(()) };
        let mut factor = shape::principal(best, 1e-3);
        make_feasible(session, &mut factor);
        self.rounds += 1;
        let normals =
            Normals::new(factor.rank, 512 * SAMPLES_PER_GROUP, !session.options.seed ^ (2 * self.rounds as u64));
        let (memberships, best) = (session.graph.members.len(), self.best.insert(factor));
        self.is_posted = false;
        if self.groups == 1 {
            drift(session, best, &normals, if memberships > 1_000_000 { 2 } else { 8 }, 18)?;
        } else {
            let sampled =
                Climb { normals: &normals, groups: 32 * self.groups, round: 0, most_steps: 30, tolerance: 1e-6 };
            climb(session, best, sampled)?;
            // Closed forms have no noise to stop at.
            if !session.sampler.has_sampled() && memberships < 1000 {
                climb(session, best, Climb { most_steps: 300, tolerance: 1e-14, ..sampled })?;
            }
        }
        self.post_to_precision(session, 1e-4)?;
        let best = self.best.clone();
        self.best_score = best.map_or(Ok(self.best_score), |best| self.score(session, &best))?;
        Ok(())
    }
}

fn make_feasible(session: &Session, factor: &mut Factor) {
    let old = factor.clone();
    spend(Ball::of(session.graph), factor, &old);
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
