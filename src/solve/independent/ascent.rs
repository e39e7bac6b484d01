//! Climbs to a local maximum.
//!
//! The value is convex in the sds, so a step to the feasible point farthest along the gradient never goes down.
//! Momentum shortens the long straight stretches, and is dropped whenever it overshoots.

use crate::gauss::{QuadratureRule, larger};
use crate::model::Interrupted;
use crate::objective::{FeasibleSet, spend};
use crate::solve::oracle::Oracle;

/// A shrinking coordinate under this share of an even one goes to 0, which spares its sets their integrals.
const NEGLIGIBLE_SHARE: f64 = 1e-3;
/// On a sketch, so does one under this share that a step takes below this share of itself.
const FADING_SIZE: f64 = 0.2;
const FADING_RATE: f64 = 0.6;
/// Momentum leaves a coordinate at least this share of its target. Less is quicker, but drops variables for good.
const LEAST_KEPT: f64 = 0.2;
/// A climb gives up on a rival that is this many of its steps ahead. More finds slow winners, at a cost to every kick.
const MOST_STEPS_AHEAD: f64 = 40.0;
/// A climb is back at its rival when each coordinate is within these shares of the rival's and of a typical one.
const NEAR_OWN: f64 = 0.15;
const NEAR_TYPICAL: f64 = 0.02;

/// A feasible point with its value and gradient.
#[derive(Clone, Default)]
pub(super) struct Position {
    pub point: Vec<f64>,
    pub gradient: Vec<f64>,
    pub value: f64,
    /// What a little more budget would gain, per unit.
    pub price: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Climb<'a> {
    pub rule: QuadratureRule,
    pub most_steps: usize,
    /// Stop when a step promises less than this share of the lift.
    pub tolerance: f64,
    /// Give up once this position is out of reach, or the climb is merely returning to it.
    pub to_beat: Option<&'a Position>,
}

impl Position {
    /// Moves to `direction`, rescaled to the budget.
    pub fn place(&mut self, oracle: &mut Oracle, direction: &[f64], rule: QuadratureRule) -> Result<(), Interrupted> {
        self.point = oracle.feasible_set().spend_all(direction);
        self.gradient.resize(self.point.len(), 0.0);
        // What is known of the value, should time run out.
        self.value = oracle.baseline;
        self.value = oracle.value_and_gradient(&self.point, rule, &mut self.gradient)?;
        Ok(())
    }

    /// When interrupted, the point is worth at least the value.
    pub fn climb(&mut self, oracle: &mut Oracle, climb: Climb) -> Result<(), Interrupted> {
        let feasible = oracle.feasible_set();
        let count = self.point.len();
        let negligible = NEGLIGIBLE_SHARE * (feasible.budget / count as f64).sqrt();
        let [mut target, mut last_target, mut last_point, mut direction] = [(); 4].map(|()| self.point.clone());
        let mut streak = 0.0;
        for step in 0..climb.most_steps {
            self.price = feasible.maximise_linear_near(self.price, &self.gradient, &mut target);
            if climb.rule.is_sketch && !feasible.has_curved_cost() {
                self.drop_fading(feasible, &mut target);
            }
            let (promise, alignment) =
                feasible.promise_and_alignment(&self.gradient, &target, &self.point, &last_point);
            let lift = (self.value - oracle.baseline).max(1e-6 * self.value);
            if promise <= climb.tolerance * lift
                || step > 1 && climb.to_beat.is_some_and(|best| self.is_futile(best, promise))
            {
                break;
            }
            oracle.reserve_time_for(&target);
            streak = if alignment > 0.0 { streak + 1.0 } else { 0.0 };
            let momentum = streak / (streak + 2.0);
            for (((ahead, &target), last), &point) in
                direction.iter_mut().zip(&target).zip(&last_target).zip(&self.point)
            {
                let pushed = larger(target + momentum * (target - last), LEAST_KEPT * target);
                *ahead = if (pushed < negligible) & (pushed < 0.99 * point) { 0.0 } else { pushed };
            }
            feasible.spend_all_into(&direction, &mut last_point);
            let Ok(value) = oracle.value_and_gradient(&last_point, climb.rule, &mut self.gradient) else {
                (self.point, self.value) = (target, self.value + promise);
                return Err(Interrupted);
            };
            self.value = value;
            std::mem::swap(&mut self.point, &mut last_point);
            std::mem::swap(&mut target, &mut last_target);
            oracle.count_work(30 + count as u64 * if feasible.has_curved_cost() { 8 } else { 1 } / 2);
        }
        Ok(())
    }

    /// Puts to sleep the small variables that are shrinking fast. They would soon get there, and are the dearest to score.
    ///
    /// Under a learning cost, small variables mostly settle instead.
    fn drop_fading(&self, feasible: FeasibleSet, target: &mut [f64]) {
        let small = FADING_SIZE * (feasible.budget / target.len() as f64).sqrt();
        let kept = |(&next, &now): (&f64, &f64)| if (next < small) & (next < FADING_RATE * now) { 0.0 } else { next };
        let direction: Vec<f64> = target.iter().zip(&self.point).map(kept).collect();
        feasible.spend_all_into(&direction, target);
    }

    /// How many variables share the budget, counting each by its spend.
    pub fn funded_count(&self) -> f64 {
        let spends = || self.point.iter().copied().map(spend);
        spends().sum::<f64>().powi(2) / spends().map(|spend| spend * spend).sum::<f64>()
    }

    fn is_futile(&self, best: &Self, promise: f64) -> bool {
        let shortfall = best.value - self.value;
        let is_near = |(here, there): (&f64, &f64)| {
            (here - there).abs()
                <= NEAR_OWN * there + NEAR_TYPICAL * (best.value / best.price / best.point.len() as f64).sqrt()
        };
        shortfall > MOST_STEPS_AHEAD * promise || shortfall > 0.0 && self.point.iter().zip(&best.point).all(is_near)
    }
}
