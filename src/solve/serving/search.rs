//! A serving plan's climbs, and the prices at which it makes moves.

use super::ascent::{Ascent, Climb, Position};
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::Flow;
use crate::schedule::ServingSchedule;
use crate::solve::moves::{Kickable, NOISE, Proposal, SKETCHED_SHARE, Terms, confirm, propose};
use crate::solve::oracle::Oracle;

/// The first steps on a sketch. Its errors would stall later ones.
const SKETCHED_STEPS: usize = 6;
const SKETCHED_TOLERANCE: f64 = 5e-3;
/// The tolerance of a climb that is only to be compared with the best.
const TRIAL_TOLERANCE: f64 = 1e-4;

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
    pub fn start(&mut self) -> Result<(), Interrupted> {
        let Ascent { oracle, worth, leaders_lift, .. } = &self.ascent;
        if !(self.is_rough()
            && oracle.graph.schedule.sketches
            && *leaders_lift >= SKETCHED_SHARE * worth * oracle.linear_bound)
        {
            return self.settle();
        }
        let rule = QuadratureRule::SKETCH;
        self.ascent.climb(
            &mut self.best,
            None,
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
        let proposals = propose(oracle, &point, terms)?;
        confirm(oracle, &point, stake, terms, &proposals, self.climb.rule)?.make(&point, |guess| self.try_from(guess))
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

    /// What a unit of spend costs each of the graph's variables, in the graph's units.
    fn prices(&self) -> Vec<f64> {
        let (graph, costs) =
            (self.ascent.oracle.graph, self.ascent.market.costs(&self.best.flow.prices, &self.best.flow));
        let price = |(&original, unit): (&u32, &f64)| {
            (costs[original as usize] * unit * unit / self.ascent.worth).clamp(1e-200, 1e200)
        };
        graph.originals.iter().zip(&graph.units).map(price).collect()
    }
}

impl<'a> Kickable<'a> for Search<'a> {
    const PATIENCE: usize = 8;
    const PATIENCE_PER_KICK: usize = 3;
    const SHAKES_EVERY: Option<usize> = None;

    fn oracle(&self) -> &Oracle<'a> {
        &self.ascent.oracle
    }

    fn best_point(&self) -> Vec<f64> {
        self.ascent.point_of(&self.best.flow)
    }

    fn proposals(&mut self) -> Result<Vec<Proposal>, Interrupted> {
        let (point, prices) = (self.best_point(), self.prices());
        propose(
            &mut self.ascent.oracle,
            &point,
            Terms { price: &|variable| prices[variable], reach: self.climb.rule.reach },
        )
    }

    /// A member that is only lowered would climb back, since its traffic has nowhere better to go at once.
    fn try_kicked(&mut self, point: Vec<f64>) -> Result<bool, Interrupted> {
        let (graph, before) = (self.ascent.oracle.graph, self.best_point());
        let bounded = |i: usize| if point[i] < 0.2 * before[i] { graph.lower[i] } else { point[i].min(graph.upper[i]) };
        self.try_from((0..point.len()).map(bounded).collect())
    }
}
