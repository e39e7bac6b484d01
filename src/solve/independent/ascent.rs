//! Climbs to a local maximum.
//!
//! The value is convex in the sds, so a step to the feasible point farthest along the gradient never goes down.
//! Momentum shortens the long straight stretches, and is dropped whenever it overshoots.

use crate::gauss::{QuadratureRule, larger};
use crate::model::Interrupted;
use crate::solve::oracle::Oracle;

/// A shrinking coordinate under this share of an even one goes to 0, which spares its sets their integrals.
const NEGLIGIBLE_SHARE: f64 = 1e-3;
/// Momentum leaves a coordinate at least this share of its target. Less is quicker, but drops variables for good.
const LEAST_KEPT: f64 = 0.2;
/// A climb gives up on a rival that is this many of its steps ahead. More finds slow winners, at a cost to every kick.
const MOST_STEPS_AHEAD: f64 = 40.0;
/// A climb is back at its rival when each coordinate is within these shares of the rival's and of a typical one.
const NEAR: (f64, f64) = (0.15, 0.02);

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
        self.point = oracle.feasible_set().rescale(direction);
        self.gradient.resize(self.point.len(), 0.0);
        // What is known of the value, should time run out.
        self.value = oracle.baseline;
        self.value = oracle.value_and_gradient(&self.point, rule, &mut self.gradient)?;
        Ok(())
    }

    /// Returns whether the climb ended before its last step. When interrupted, the point is worth at least the value.
    pub fn climb(&mut self, oracle: &mut Oracle, climb: Climb) -> Result<bool, Interrupted> {
        let feasible = oracle.feasible_set();
        let count = self.point.len();
        let negligible = NEGLIGIBLE_SHARE * (feasible.budget / count as f64).sqrt();
        let [mut target, mut last_target, mut last_point, mut direction] = [(); 4].map(|()| self.point.clone());
        let mut streak = 0.0;
        for step in 0..climb.most_steps {
            self.price = feasible.maximise_linear(&self.gradient, &mut target);
            let (promise, alignment) =
                feasible.promise_and_alignment(&self.gradient, &target, &self.point, &last_point);
            let lift = (self.value - oracle.baseline).max(1e-6 * self.value);
            if promise <= climb.tolerance * lift
                || step > 1 && climb.to_beat.is_some_and(|best| self.is_futile(best, promise))
            {
                return Ok(true);
            }
            streak = if alignment > 0.0 { streak + 1.0 } else { 0.0 };
            let momentum = streak / (streak + 2.0);
            for (((ahead, &target), last), &point) in
                direction.iter_mut().zip(&target).zip(&last_target).zip(&self.point)
            {
                let pushed = larger(target + momentum * (target - last), LEAST_KEPT * target);
                *ahead = if (pushed < negligible) & (pushed < 0.99 * point) { 0.0 } else { pushed };
            }
            feasible.rescale_into(&direction, &mut last_point);
            let Ok(value) = oracle.value_and_gradient(&last_point, climb.rule, &mut self.gradient) else {
                (self.point, self.value) = (target, self.value + promise);
                return Err(Interrupted);
            };
            self.value = value;
            std::mem::swap(&mut self.point, &mut last_point);
            std::mem::swap(&mut target, &mut last_target);
            oracle.count_work(30 + count as u64 * if oracle.graph.is_whole() { 8 } else { 1 } / 2);
        }
        Ok(false)
    }

    fn is_futile(&self, best: &Self, promise: f64) -> bool {
        let shortfall = best.value - self.value;
        let is_near = |(here, there): (&f64, &f64)| {
            (here - there).abs() <= NEAR.0 * there + NEAR.1 * (best.value / best.price / best.point.len() as f64).sqrt()
        };
        shortfall > MOST_STEPS_AHEAD * promise || shortfall > 0.0 && self.point.iter().zip(&best.point).all(is_near)
    }
}
