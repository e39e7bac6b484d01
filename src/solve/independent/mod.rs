//! Searches the independent allocations: ascent, sweeps of priced moves, knapsack deals, then random kicks.

mod ascent;
mod knapsack;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::moves::{self, Kickable, NOISE, Proposal, SKETCHED_SHARE, Terms, confirm};
use super::oracle::Oracle;
use crate::bound::Hints;
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use ascent::{Climb, Position};

/// A kick moves a few variables, which changes nothing that matters when the budget is spread over more than this.
const MOST_FUNDED_TO_KICK: f64 = 200.0;
/// The work of the kicks in each further try for a target gap.
const RETRY_WORK: u64 = 600_000;
/// What a restart takes for each membership. One that would pass the work of the kicks is left out.
const RESTART_WORK: u64 = 200;
/// Work between saves of a long climb. A cancel loses at most this, and each save costs an exact scoring.
const WORK_BETWEEN_SAVES: u64 = 40_000_000;
/// Later steps are as quick on the rough rule, which skips the variables that have gone to sleep.
const SKETCHED_STEPS: usize = 10;
const SKETCHED_TOLERANCE: f64 = 2e-4;
const MOST_SWEEPS: usize = 40;
/// The steps of a climb between sweeps, and after a kick. Longer climbs delay the moves, which gain more.
const STEPS_PER_SWEEP: usize = 30;
const STEPS_PER_KICK: usize = 60;
/// The share of the lift that a step must promise: before the first sweep, and at the end of a restart or a kick.
const FIRST_TOLERANCE: f64 = 1e-3;
const LAST_TOLERANCE: f64 = 1e-6;
/// The same on either side of a large graph's first sweep.
const BEFORE_FIRST_SWEEP: f64 = 1e-4;
const AFTER_FIRST_SWEEP: f64 = 3e-5;
/// Sweeps go on while one gains this share of the lift.
const LEAST_SWEEP_GAIN: f64 = 1e-5;
/// The steps and the tolerance of the last climb, on a large graph and on another.
const LARGE_POLISH_STEPS: usize = 30;
const LARGE_POLISH_TOLERANCE: f64 = 1e-7;
const POLISH_STEPS: usize = 200;
const POLISH_TOLERANCE: f64 = 1e-11;
/// The share of an even coordinate that wakes each sleeper for the last climb.
const NUDGE: f64 = 2e-3;

/// Takes a point that is worth scoring before the search goes on.
pub(super) type Save<'a> = &'a mut dyn FnMut(&mut Oracle, &[f64]) -> Result<(), Interrupted>;

pub(super) struct Context<'a, 'g> {
    pub oracle: &'a mut Oracle<'g>,
    pub save: Save<'a>,
}

/// Each stage returns a point to score, unless it found nothing new.
pub(super) struct Search {
    best: Position,
    trial: Position,
    rule: QuadratureRule,
    random: Xoshiro256PlusPlus,
    /// The value of the latest point given out, and the work done by then.
    given_value: f64,
    given_work: u64,
}

impl Search {
    pub fn new(seed: u64) -> Self {
        let nowhere = Position { value: f64::NEG_INFINITY, ..Position::default() };
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            best: nowhere.clone(),
            trial: nowhere,
            rule: QuadratureRule::ROUGH,
            random,
            given_value: f64::NEG_INFINITY,
            given_work: 0,
        }
    }

    pub fn best_value(&self) -> f64 {
        self.best.value
    }

    /// Finds a good local maximum quickly, from the caller's start if there is one. Some point is worth `known_value`.
    ///
    /// On a large graph it only finds a good point.
    pub fn start(
        &mut self,
        context: &mut Context,
        start: Option<&[f64]>,
        known_value: f64,
    ) -> Result<Option<Vec<f64>>, Interrupted> {
        let direction = start.map_or_else(|| context.oracle.first_guess(), <[f64]>::to_vec);
        let (graph, oracle) = (context.oracle.graph, &mut *context.oracle);
        let first_rule = if graph.schedule.sketches && start.is_none() { QuadratureRule::SKETCH } else { self.rule };
        self.trial.place(oracle, &direction, first_rule)?;
        let lift = self.trial.value - oracle.baseline;
        let is_sketched = first_rule.is_sketch && lift >= SKETCHED_SHARE * oracle.linear_bound.max(self.trial.value);
        if is_sketched {
            self.trial.climb(oracle, Climb { rule: first_rule, ..self.steps(SKETCHED_STEPS, SKETCHED_TOLERANCE) })?;
            if oracle.is_large() {
                (context.save)(oracle, &self.trial.point)?;
                // It need not be scored again, should time run out before it has a value.
                self.given_value = oracle.baseline;
            }
        }
        // A sketch that shows little lift may have missed all of it, or made it up.
        let seen = if first_rule.is_sketch && !is_sketched { oracle.baseline } else { self.trial.value };
        self.rule = oracle.steering_rule(seen.max(known_value));
        if self.rule != first_rule {
            let point = if is_sketched { self.trial.point.clone() } else { direction };
            self.trial.place(oracle, &point, self.rule)?;
        }
        if start.is_some() {
            // The caller has scored the start itself.
            self.given_value = self.trial.value;
        }
        if oracle.is_large() {
            return Ok(if is_sketched || start.is_some() { None } else { self.take_unscored() });
        }
        self.climb_and_sweep(context)?;
        self.polish(context.oracle)
    }

    /// On a large graph, follows [`Self::start`] with the sweep that gains most.
    pub fn sweep_once(&mut self, context: &mut Context) -> Result<Option<Vec<f64>>, Interrupted> {
        self.trial.climb(context.oracle, self.steps(STEPS_PER_SWEEP, BEFORE_FIRST_SWEEP))?;
        self.sweep(context.oracle, &mut Position::default(), AFTER_FIRST_SWEEP)?;
        self.trial.climb(context.oracle, self.steps(STEPS_PER_SWEEP, AFTER_FIRST_SWEEP))?;
        self.keep_trial_if_better(context.oracle);
        Ok(self.take_unscored())
    }

    /// Tries other starts and kicks, until they have long found nothing or their work is spent.
    pub fn explore(
        &mut self,
        context: &mut Context,
        was_warm: bool,
        hints: Option<&Hints>,
    ) -> Result<Option<Vec<f64>>, Interrupted> {
        let (graph, most_work) =
            (context.oracle.graph, context.oracle.work() + context.oracle.graph.schedule.kick_work);
        if context.oracle.is_large() {
            self.trial = self.best.clone();
            self.climb_and_sweep(context)?;
            if self.best.funded_count() > MOST_FUNDED_TO_KICK {
                return self.polish(context.oracle);
            }
        }
        let mut starts = vec![vec![1.0; graph.variable_count()]];
        starts.extend(was_warm.then(|| context.oracle.first_guess()));
        starts.extend(hints.map(|hints| hints.typical.clone()));
        for start in starts {
            if context.oracle.work() + RESTART_WORK * graph.members.len() as u64 <= most_work {
                self.restart(context, &start)?;
            }
        }
        self.deal(context.oracle)?;
        let dealt = self.best.value;
        self.kick(context, hints, most_work)?;
        if self.best.value - dealt > NOISE * (dealt - context.oracle.baseline) {
            self.deal(context.oracle)?;
        }
        self.polish(context.oracle)
    }

    /// A short further effort from a fresh start, for a solve that has not met its target gap.
    pub fn try_again(&mut self, context: &mut Context, hints: &Hints) -> Result<Option<Vec<f64>>, Interrupted> {
        let value = self.best.value;
        let shaken: Vec<f64> = hints.typical.iter().map(|typical| typical * self.random.random::<f64>()).collect();
        self.restart(context, &shaken)?;
        self.kick(context, Some(hints), context.oracle.work() + RETRY_WORK)?;
        if self.best.value > value { self.polish(context.oracle) } else { Ok(None) }
    }

    /// Climbs from the bound's own points.
    pub fn try_hints(&mut self, oracle: &mut Oracle, hints: &Hints) -> Result<Option<Vec<f64>>, Interrupted> {
        let has_gained = self.try_from(oracle, &hints.typical)? | self.try_from(oracle, &hints.maximisers[0])?;
        if has_gained { self.polish(oracle) } else { Ok(None) }
    }

    /// The highest point in hand, unless it was given out before. An interrupted stage leaves one too.
    pub fn take_unscored(&mut self) -> Option<Vec<f64>> {
        let highest = if self.trial.value > self.best.value { &self.trial } else { &self.best };
        let is_new = highest.value > self.given_value;
        self.given_value = highest.value.max(self.given_value);
        is_new.then(|| highest.point.clone())
    }

    /// Climbs and sweeps from `direction`, and keeps the result if it is the best.
    fn restart(&mut self, context: &mut Context, direction: &[f64]) -> Result<(), Interrupted> {
        self.trial.place(context.oracle, direction, self.rule)?;
        self.climb_and_sweep(context)
    }

    fn climb_and_sweep(&mut self, context: &mut Context) -> Result<(), Interrupted> {
        let (mut tolerance, mut spare) = (FIRST_TOLERANCE, Position::default());
        for _ in 0..MOST_SWEEPS {
            self.trial.climb(context.oracle, self.steps(STEPS_PER_SWEEP, tolerance))?;
            self.save_if_due(context)?;
            let before = self.trial.value;
            self.sweep(context.oracle, &mut spare, tolerance)?;
            let gained = (self.trial.value - before) / (self.trial.value - context.oracle.baseline);
            if !(gained > LEAST_SWEEP_GAIN || tolerance > LAST_TOLERANCE) {
                break;
            }
            tolerance = (0.01 * gained).min(0.3 * tolerance).max(LAST_TOLERANCE);
        }
        self.keep_trial_if_better(context.oracle);
        Ok(())
    }

    /// Makes every move that pays at the current price. If together they lose, tries fewer.
    fn sweep(&mut self, oracle: &mut Oracle, spare: &mut Position, tolerance: f64) -> Result<(), Interrupted> {
        let proposals = propose(oracle, &self.trial, self.rule)?;
        let (terms, lift) =
            (Terms { price: &|_| self.trial.price, reach: self.rule.reach }, self.trial.value - oracle.baseline);
        let moves = confirm(oracle, &self.trial.point, lift, terms, &proposals, self.rule)?;
        let has_gained = moves.make(&self.trial.point, |direction| {
            spare.place(oracle, &direction, self.rule)?;
            if spare.value <= self.trial.value {
                spare.climb(
                    oracle,
                    Climb { to_beat: Some(&self.trial), ..self.steps(STEPS_PER_SWEEP, 0.1 * tolerance) },
                )?;
            }
            Ok(spare.value > self.trial.value)
        })?;
        if has_gained {
            std::mem::swap(spare, &mut self.trial);
        }
        Ok(())
    }

    /// Climbs from each deal of the knapsack. On a large graph, a few dozen variables change nothing that matters.
    fn deal(&mut self, oracle: &mut Oracle) -> Result<(), Interrupted> {
        if !oracle.is_large() {
            let proposals = propose(oracle, &self.best, self.rule)?;
            for direction in knapsack::deals(oracle, &self.best, &proposals, self.rule)? {
                self.try_from(oracle, &direction)?;
            }
        }
        Ok(())
    }

    /// Climbs from `direction` while it may beat the best. Returns whether it did, by more than the rule's noise.
    fn try_from(&mut self, oracle: &mut Oracle, direction: &[f64]) -> Result<bool, Interrupted> {
        self.trial.place(oracle, direction, self.rule)?;
        self.trial.climb(oracle, Climb { to_beat: Some(&self.best), ..self.steps(STEPS_PER_KICK, LAST_TOLERANCE) })?;
        Ok(self.keep_trial_if_better(oracle))
    }

    fn kick(&mut self, context: &mut Context, hints: Option<&Hints>, most_work: u64) -> Result<(), Interrupted> {
        let mut random = self.random.clone();
        let outcome = moves::kick(&mut Kicked { search: self, context, hints }, most_work, &mut random);
        self.random = random;
        outcome
    }

    /// Finishes the climb, with the exact rule where that is cheap.
    fn polish(&mut self, oracle: &mut Oracle) -> Result<Option<Vec<f64>>, Interrupted> {
        if oracle.is_large() {
            self.best.climb(oracle, self.steps(LARGE_POLISH_STEPS, LARGE_POLISH_TOLERANCE))?;
            self.given_work = oracle.work();
            return Ok(self.take_unscored());
        }
        let rule = if self.rule.is_exact() { self.rule } else { QuadratureRule::exact(self.rule.reach + 3.0) };
        let mut exact = Position::default();
        // A sleeper that ties for a lead gains from its first bit of variance, which a gradient at 0 does not show.
        let nudge = NUDGE * (oracle.graph.budget / self.best.point.len() as f64).sqrt();
        let nudged: Vec<f64> = self.best.point.iter().map(|coordinate| coordinate.max(nudge)).collect();
        exact.place(oracle, &nudged, rule)?;
        exact.climb(oracle, Climb { rule, ..self.steps(POLISH_STEPS, POLISH_TOLERANCE) })?;
        (self.given_value, self.given_work) = (self.best.value, oracle.work());
        Ok(Some(exact.point))
    }

    fn steps(&self, most_steps: usize, tolerance: f64) -> Climb<'static> {
        Climb { rule: self.rule, most_steps, tolerance, to_beat: None }
    }

    /// Returns whether the trial was better by more than the rule's noise.
    fn keep_trial_if_better(&mut self, oracle: &Oracle) -> bool {
        let gain = self.trial.value - self.best.value;
        if gain > 0.0 {
            std::mem::swap(&mut self.best, &mut self.trial);
        }
        gain > NOISE * (self.best.value - oracle.baseline).abs()
    }

    fn save_if_due(&mut self, Context { oracle, save }: &mut Context) -> Result<(), Interrupted> {
        if oracle.work() > self.given_work + WORK_BETWEEN_SAVES.max(20 * oracle.graph.members.len() as u64) {
            self.take_unscored().map_or(Ok(()), |point| save(oracle, &point))?;
            self.given_work = oracle.work();
        }
        Ok(())
    }
}

struct Kicked<'s, 'a, 'g> {
    search: &'s mut Search,
    context: &'s mut Context<'a, 'g>,
    hints: Option<&'s Hints>,
}

impl<'g> Kickable<'g> for Kicked<'_, '_, 'g> {
    const PATIENCE: usize = 24;
    const PATIENCE_PER_KICK: usize = 4;
    const SHAKES_EVERY: Option<usize> = Some(8);

    fn oracle(&self) -> &Oracle<'g> {
        self.context.oracle
    }

    fn best_point(&self) -> Vec<f64> {
        self.search.best.point.clone()
    }

    /// The variables that the bound would wake come first.
    fn proposals(&mut self) -> Result<Vec<Proposal>, Interrupted> {
        let Search { best, rule, .. } = &*self.search;
        let mut proposals = propose(self.context.oracle, best, *rule)?;
        for maximiser in self.hints.iter().flat_map(|hints| &hints.maximisers) {
            for ((proposal, &named), &now) in proposals.iter_mut().zip(maximiser).zip(&best.point) {
                if named > 2.0 * now && named > 0.5 * proposal.wake_coordinate {
                    proposal.wake_coordinate = named.max(proposal.wake_coordinate);
                    proposal.wake_yield += 0.1;
                }
            }
        }
        Ok(proposals)
    }

    fn try_kicked(&mut self, point: Vec<f64>) -> Result<bool, Interrupted> {
        let has_gained = self.search.try_from(self.context.oracle, &point)?;
        if has_gained {
            self.search.save_if_due(self.context)?;
        }
        Ok(has_gained)
    }
}

fn propose(oracle: &mut Oracle, from: &Position, rule: QuadratureRule) -> Result<Vec<Proposal>, Interrupted> {
    moves::propose(oracle, &from.point, Terms { price: &|_| from.price.max(1e-200), reach: rule.reach })
}
