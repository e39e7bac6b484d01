//! Searches the independent allocations: ascent, sweeps of priced moves, then random kicks.

mod ascent;
mod moves;
mod screen;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::ball::first_guess;
use super::session::Session;
use crate::bound::Relaxation;
use crate::gauss::Rule;
use crate::model::{Interrupted, Phase};
use ascent::{Climb, Position};
use moves::{Kicks, confirm};
use screen::{Proposal, screen};

/// The most work that the kicks of a default solve may take.
const KICK_WORK: u64 = 30_000_000;
/// Work between posts of a long climb, so that a cancel loses little.
const WORK_BETWEEN_POSTS: u64 = 40_000_000;
const MOST_SWEEPS: usize = 40;

pub(super) struct Search {
    best: Position,
    trial: Position,
    rule: Rule,
    random: Xoshiro256PlusPlus,
    /// The value of the latest point posted, and the work done by then.
    posted: (f64, u64),
}

impl Search {
    pub fn new(session: &Session) -> Self {
        let nowhere = Position { value: f64::NEG_INFINITY, ..Position::default() };
        let random = Xoshiro256PlusPlus::seed_from_u64(session.options.seed);
        Self { best: nowhere.clone(), trial: nowhere, rule: Rule::ROUGH, random, posted: (f64::NEG_INFINITY, 0) }
    }

    pub fn best_point(&self) -> &[f64] {
        &self.best.point
    }

    /// Finds a good local maximum quickly, from the caller's start if there is one.
    pub fn start(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        let graph = session.graph;
        self.rule = rule_for(session);
        match &session.options.start {
            Some(start) => self.restart(session, &graph.to_point(&start.variances))?,
            None => self.restart(session, &first_guess(graph))?,
        }
        self.polish(session)
    }

    /// Tries other starts and kicks, until they have long found nothing or their work is spent.
    pub fn explore(&mut self, session: &mut Session, bound: Option<&Relaxation>) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        let graph = session.graph;
        let most_work = session.work() + KICK_WORK;
        let mut starts = vec![vec![1.0; graph.variable_count()]];
        starts.extend(session.options.start.as_ref().map(|_| first_guess(graph)));
        starts.extend(bound.map(Relaxation::typical_sds));
        for start in starts {
            if session.work() + 200 * graph.members.len() as u64 <= most_work {
                self.restart(session, &start)?;
            }
        }
        self.kick(session, bound, most_work)?;
        self.polish(session)
    }

    /// A short further effort from a fresh start, for a solve that has not met its target gap.
    pub fn try_again(&mut self, session: &mut Session, bound: Option<&Relaxation>) -> Result<(), Interrupted> {
        session.board.enter(Phase::Searching);
        let value = self.best.value;
        let sds = bound.map_or_else(|| session.graph.steepest.clone(), Relaxation::typical_sds);
        let shaken: Vec<f64> = sds.iter().map(|sd| sd * self.random.random::<f64>()).collect();
        self.restart(session, &shaken)?;
        self.kick(session, bound, session.work() + KICK_WORK / 50)?;
        if self.best.value > value { self.polish(session) } else { Ok(()) }
    }

    /// Offers the highest point in hand, unless it was offered before.
    pub fn post(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        let highest = if self.trial.value > self.best.value { &self.trial } else { &self.best };
        if highest.value > self.posted.0 {
            session.offer(&highest.point)?;
        }
        self.posted = (highest.value.max(self.posted.0), session.work());
        Ok(())
    }

    fn climb(&self, most_steps: usize, tolerance: f64) -> Climb<'static> {
        Climb { rule: self.rule, most_steps, tolerance, to_beat: None }
    }

    fn post_if_due(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        let interval = WORK_BETWEEN_POSTS.max(20 * session.graph.members.len() as u64);
        if session.work() > self.posted.1 + interval { self.post(session) } else { Ok(()) }
    }

    /// Climbs and sweeps from `direction`, and keeps the result if it is the best.
    fn restart(&mut self, session: &mut Session, direction: &[f64]) -> Result<(), Interrupted> {
        self.trial.place(session, direction, self.rule)?;
        let mut tolerance = 1e-3;
        let mut spare = Position::default();
        for _ in 0..MOST_SWEEPS {
            self.trial.climb(session, self.climb(30, tolerance))?;
            self.post_if_due(session)?;
            let before = self.trial.value;
            self.sweep(session, &mut spare, tolerance)?;
            let gained = (self.trial.value - before) / (self.trial.value - session.baseline);
            if !(gained > 1e-5 || tolerance > 1e-6) {
                break;
            }
            tolerance = (0.01 * gained).min(0.3 * tolerance).max(1e-6);
        }
        self.keep_trial_if_better(session);
        Ok(())
    }

    /// Makes every move that pays at the current price. If together they lose, tries fewer.
    fn sweep(&mut self, session: &mut Session, spare: &mut Position, tolerance: f64) -> Result<(), Interrupted> {
        let proposals = propose(session, &self.trial)?;
        let mut moves = confirm(session, &self.trial, &proposals, self.rule)?;
        while !moves.is_empty() {
            let mut direction = self.trial.point.clone();
            moves.iter().for_each(|proposal| direction[proposal.variable as usize] = proposal.sd);
            spare.place(session, &direction, self.rule)?;
            if spare.value <= self.trial.value {
                spare.climb(session, Climb { to_beat: Some(&self.trial), ..self.climb(30, 0.1 * tolerance) })?;
            }
            if spare.value > self.trial.value {
                std::mem::swap(spare, &mut self.trial);
                break;
            }
            moves.truncate(moves.len() / 3 + usize::from(moves.len() == 2));
        }
        Ok(())
    }

    fn kick(&mut self, session: &mut Session, bound: Option<&Relaxation>, most_work: u64) -> Result<(), Interrupted> {
        let graph = session.graph;
        let named = bound.map(|bound| bound.maximisers());
        let mut kicks = self.kicks(session, named.as_ref())?;
        let mut failures = 0;
        while failures < 24 + 6 * kicks.variety() && session.work() < most_work {
            let mut direction = self.best.point.clone();
            if failures % 8 == 7 {
                // Breaks the ties that hold like variables at one sd.
                direction.iter_mut().for_each(|sd| *sd *= self.random.random_range(0.4..1.6));
            }
            for _ in 0..[1, 1, 2, 3][self.random.random_range(0..4)] {
                kicks.apply(graph, &mut direction, &mut self.random);
            }
            self.trial.place(session, &direction, self.rule)?;
            self.trial.climb(session, Climb { to_beat: Some(&self.best), ..self.climb(60, 1e-6) })?;
            failures += 1;
            if self.keep_trial_if_better(session) {
                (kicks, failures) = (self.kicks(session, named.as_ref())?, 0);
                self.post_if_due(session)?;
            }
        }
        Ok(())
    }

    /// Kicks around the best point. The variables that the bound would wake come first.
    fn kicks(&self, session: &mut Session, named: Option<&[Vec<f64>; 2]>) -> Result<Kicks, Interrupted> {
        let mut proposals = propose(session, &self.best)?;
        for sds in named.into_iter().flatten() {
            for ((proposal, &sd), &now) in proposals.iter_mut().zip(sds).zip(&self.best.point) {
                if sd > 2.0 * now && sd > 0.5 * proposal.wake_sd {
                    (proposal.wake_sd, proposal.wake_yield) = (sd.max(proposal.wake_sd), proposal.wake_yield + 0.1);
                }
            }
        }
        Ok(Kicks::around(session.graph, &self.best.point, proposals))
    }

    /// Returns whether the trial was better by more than the rule's noise.
    fn keep_trial_if_better(&mut self, session: &Session) -> bool {
        let gain = self.trial.value - self.best.value;
        if gain > 0.0 {
            std::mem::swap(&mut self.best, &mut self.trial);
        }
        gain > 2e-5 * (self.best.value - session.baseline).abs()
    }

    /// Finishes the climb, with the exact rule where that is cheap, and posts the result.
    fn polish(&mut self, session: &mut Session) -> Result<(), Interrupted> {
        let memberships = session.graph.members.len();
        if memberships > 20_000 {
            let climb = self.climb(30, 1e-7);
            self.best.climb(session, climb)?;
            return self.post(session);
        }
        let rule = if self.rule == Rule::ROUGH { Rule::EXACT } else { self.rule };
        let mut exact = Position::default();
        // A sleeper that ties for a lead gains from its first bit of variance, which a gradient at 0 does not show.
        let nudge = 2e-3 * (session.graph.budget / self.best.point.len() as f64).sqrt();
        let nudged: Vec<f64> = self.best.point.iter().map(|sd| sd.max(nudge)).collect();
        exact.place(session, &nudged, rule)?;
        exact.climb(session, Climb { rule, ..self.climb(200, 1e-11) })?;
        session.offer(&exact.point)?;
        self.posted = (self.best.value, session.work());
        Ok(())
    }
}

fn propose(session: &mut Session, from: &Position) -> Result<Vec<Proposal>, Interrupted> {
    session.other_work += 50 + 6 * session.graph.members.len() as u64;
    screen(session.graph, &from.point, from.price.max(1e-200), session.search_stop())
}

/// The rough rule, unless all the lift lies in tails that it would cut.
fn rule_for(session: &Session) -> Rule {
    let graph = session.graph;
    let distance = |set: usize| {
        let (mut first, mut second, mut widest) = (graph.reserves[set], f64::NEG_INFINITY, 0f64);
        for (mean, sd) in graph.gaussians(set, &graph.upper) {
            (first, second, widest) = (first.max(mean), second.max(first.min(mean)), widest.max(sd));
        }
        (first - second) / widest
    };
    let mut nearest = f64::INFINITY;
    for set in 0..graph.set_count() {
        nearest = nearest.min(distance(set));
        if nearest < 1.5 {
            return Rule::ROUGH;
        }
    }
    Rule::exact((nearest + 4.0).clamp(7.0, 30.0))
}
