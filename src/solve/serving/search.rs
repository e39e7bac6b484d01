//! Jumps that the ascent cannot make: waking a member that has no traffic, and dropping one that has too little to pay.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::ascent::{Ascent, Climb, Position};
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::Flow;
use crate::schedule::ServingSchedule;
use crate::solve::independent::{Kicks, Proposal, Terms, confirm, propose_at};

/// The first steps on a sketch. Its errors would stall later ones.
const SKETCHED_STEPS: usize = 6;
const SKETCHED_TOLERANCE: f64 = 5e-3;
/// The share of its coordinate at the even split that a member has at least, in the first tangent of a warm start.
const WAKING_SHARE: f64 = 0.9;
/// The sketch must show this share of the most that the members could add, or its errors would swamp the lift.
const SKETCHED_SHARE: f64 = 0.02;
/// The tolerance of a climb that is only to be compared with the best, and the share of the gain that counts as more.
const TRIAL_TOLERANCE: f64 = 1e-4;
const NOISE: f64 = 2e-5;
/// Kicks end after this many failures in a row: a fixed number, and some for each different kick.
const PATIENCE: usize = 8;
const PATIENCE_PER_KICK: usize = 3;

pub(super) struct Search<'a> {
    pub ascent: Ascent<'a>,
    pub best: Position,
    climb: Climb,
}

impl<'a> Search<'a> {
    /// `lift` is that of `flow`, or minus infinity.
    pub fn new(mut ascent: Ascent<'a>, schedule: &ServingSchedule, flow: Flow, lift: f64) -> Self {
        let known = lift.max(ascent.leaders_lift) / ascent.worth;
        let rule = if schedule.is_rough { ascent.oracle.steering_rule(known) } else { QuadratureRule::EXACT };
        let climb =
            Climb { rule, most_steps: schedule.most_steps, tolerance: schedule.tolerance, to_beat: f64::NEG_INFINITY };
        Self { ascent, best: Position { flow, lift }, climb }
    }

    /// Takes the quickest steps to a good plan.
    pub fn start(&mut self, is_warm: bool) -> Result<(), Interrupted> {
        let Ascent { oracle, worth, leaders_lift, .. } = &self.ascent;
        if !(self.is_rough()
            && oracle.graph.schedule.sketches
            && *leaders_lift >= SKETCHED_SHARE * worth * oracle.linear_bound)
        {
            return self.settle();
        }
        // A member without traffic has no slope, so the first tangent of a warm start is taken with all of them awake.
        let awake = || {
            let [given, even] =
                [&self.best.flow, &self.ascent.market.even_split()].map(|flow| self.ascent.point_of(flow));
            given.into_iter().zip(even).map(|(given, even)| given.max(WAKING_SHARE * even)).collect()
        };
        let (guess, rule) = (is_warm.then(awake), QuadratureRule::SKETCH);
        self.ascent.climb(
            &mut self.best,
            guess,
            Climb { rule, most_steps: SKETCHED_STEPS, tolerance: SKETCHED_TOLERANCE, ..self.climb },
        )
    }

    fn is_rough(&self) -> bool {
        !self.climb.rule.is_exact()
    }

    /// Finishes the climb.
    pub fn settle(&mut self) -> Result<(), Interrupted> {
        self.ascent.climb(&mut self.best, None, self.climb)
    }

    /// Makes every move that pays at the sets' prices. If together they lose, tries fewer. Returns whether it gained.
    pub fn make_moves(&mut self) -> Result<bool, Interrupted> {
        let (point, prices) = (self.ascent.point_of(&self.best.flow), self.prices());
        let terms = Terms { price: &|variable| prices[variable], reach: self.climb.rule.reach };
        let (stake, oracle) = (self.ascent.stake(self.best.lift) / self.ascent.worth, &mut self.ascent.oracle);
        let proposals = propose_at(oracle, &point, terms)?;
        let mut moves = confirm(oracle, &point, stake, terms, &proposals, self.climb.rule)?;
        while !moves.is_empty() {
            let mut guess = point.clone();
            moves.iter().for_each(|proposal| guess[proposal.variable as usize] = proposal.coordinate);
            if self.try_from(guess)? {
                return Ok(true);
            }
            moves.truncate(moves.len() / 3 + usize::from(moves.len() == 2));
        }
        Ok(false)
    }

    /// Tries random changes, until they have long found nothing or their work is spent.
    pub fn kick(&mut self, work: u64, seed: u64) -> Result<(), Interrupted> {
        let (graph, most_work) = (self.ascent.oracle.graph, self.ascent.oracle.work() + work);
        let (mut random, mut failures) = (Xoshiro256PlusPlus::seed_from_u64(seed), 0);
        let mut kicks = None;
        while self.ascent.oracle.work() < most_work {
            let mut guess = self.ascent.point_of(&self.best.flow);
            let around = match &mut kicks {
                Some(kicks) => kicks,
                none => none.insert(Kicks::around(graph, &guess, self.proposals(&guess)?)),
            };
            if failures >= PATIENCE + PATIENCE_PER_KICK * around.variety() {
                break;
            }
            let before = guess.clone();
            (0..[1, 1, 2, 3][random.random_range(0..4)]).for_each(|_| around.apply(graph, &mut guess, &mut random));
            // A member that is only lowered would climb back, since its traffic has nowhere better to go at once.
            let bounded =
                |i: usize| if guess[i] < 0.2 * before[i] { graph.lower[i] } else { guess[i].min(graph.upper[i]) };
            failures += 1;
            if self.try_from((0..guess.len()).map(bounded).collect())? {
                (kicks, failures) = (None, 0);
            }
        }
        Ok(())
    }

    /// Climbs from `guess` while it may beat the best. Returns whether it did, by more than the rule's noise.
    pub fn try_from(&mut self, guess: Vec<f64>) -> Result<bool, Interrupted> {
        let (mut trial, tolerance) = (self.best.clone(), self.climb.tolerance.max(TRIAL_TOLERANCE));
        self.ascent.climb(&mut trial, Some(guess), Climb { to_beat: self.best.lift, tolerance, ..self.climb })?;
        let has_gained = trial.lift - self.best.lift > NOISE * self.ascent.stake(self.best.lift);
        if has_gained {
            self.best = trial;
            if tolerance > self.climb.tolerance {
                self.settle()?;
            }
        }
        Ok(has_gained)
    }

    fn proposals(&mut self, point: &[f64]) -> Result<Vec<Proposal>, Interrupted> {
        let prices = self.prices();
        propose_at(
            &mut self.ascent.oracle,
            point,
            Terms { price: &|variable| prices[variable], reach: self.climb.rule.reach },
        )
    }

    /// What a unit of spend costs each of the graph's variables, in the graph's units.
    fn prices(&self) -> Vec<f64> {
        let (graph, costs) = (self.ascent.oracle.graph, self.ascent.market.costs(&self.best.flow.prices));
        let price = |(&original, unit): (&u32, &f64)| {
            (costs[original as usize] * unit * unit / self.ascent.worth).clamp(1e-200, 1e200)
        };
        graph.originals.iter().zip(&graph.units).map(price).collect()
    }
}
