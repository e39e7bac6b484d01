//! Climbs to a serving plan that no small change improves.
//!
//! What is learned is convex in the sds, so its tangent lies below it. The market finds the plan that is best for that
//! tangent less its regret, and a step to it never goes down. Momentum carries the slopes on the way that they move.

use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::{Estimate, Flow, Market};
use crate::solve::oracle::Oracle;

/// Sweeps over the sets in a step. More settle the prices of overlapping sets sooner, and delay the next tangent.
const SWEEPS: usize = 2;
/// The work of a sweep, for each membership and in all.
const SWEEP_WORK: u64 = 4;
const STEP_WORK: u64 = 30;
/// The most that momentum multiplies or divides a slope by.
const MOST_PUSH: f64 = 2.0;
/// A variable goes to sleep once a step leaves it under the first share of what it had, and the second of its most.
const FADING_RATE: f64 = 0.8;
const FADING_SIZE: f64 = 1e-5;
/// Steps are judged against the gain over the leaders, or against this share of what is learned if that is more.
const LEAST_GAIN_SHARE: f64 = 2e-3;
/// A climb gives up on a rival that is this many of its steps ahead.
const MOST_STEPS_AHEAD: f64 = 30.0;

/// A plan, and what it adds to the baseline by the rule in use.
#[derive(Clone)]
pub(super) struct Position {
    pub flow: Flow,
    pub lift: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Climb {
    pub rule: QuadratureRule,
    pub most_steps: usize,
    /// Stop when a step promises less than this share of the gain.
    pub tolerance: f64,
    /// Give up once this lift is out of reach.
    pub to_beat: f64,
}

pub(super) struct Ascent<'a> {
    pub market: &'a Market,
    pub oracle: Oracle<'a>,
    /// What a unit of the graph's value earns over the later rounds.
    pub worth: f64,
    pub leaders_lift: f64,
}

impl Ascent<'_> {
    pub fn point_of(&self, flow: &Flow) -> Vec<f64> {
        self.oracle.graph.to_point(&flow.impressions)
    }

    /// The exact lift of a plan, with a bound on its error.
    pub fn score(&mut self, flow: &Flow) -> Result<Estimate, Interrupted> {
        let (learnt, regret) = (self.oracle.certify(&self.point_of(flow))?.0, self.market.regret(flow));
        let rounding = (self.market.problem.membership_count() + 8) as f64 * f64::EPSILON * regret;
        Ok(Estimate { value: self.worth * learnt.value - regret, error: self.worth * learnt.error + rounding })
    }

    /// The size of gain that matters, for a plan with this lift.
    pub fn stake(&self, lift: f64) -> f64 {
        (lift - self.leaders_lift).abs().max(LEAST_GAIN_SHARE * lift.abs())
    }

    /// Climbs from `position`, with a first tangent at `guess` if there is one, which need not be feasible.
    ///
    /// The plan stays feasible when interrupted. Its lift is that of the last tangent, which is not above the true one.
    pub fn climb(&mut self, position: &mut Position, guess: Option<Vec<f64>>, climb: Climb) -> Result<(), Interrupted> {
        let (graph, market) = (self.oracle.graph, self.market);
        let (is_guessed, mut point) = (guess.is_some(), guess.unwrap_or_else(|| self.point_of(&position.flow)));
        let [mut gradient, mut last_gradient] = [(); 2].map(|()| vec![0.0; point.len()]);
        let (mut pulls, mut last_point) = (vec![0.0; market.supplies.len()], point.clone());
        let (mut streak, mut last_lift) = (0.0, f64::INFINITY);
        for step in 0..climb.most_steps {
            self.oracle.reserve_time_for(&point);
            let learnt = self.worth * self.oracle.value_and_gradient(&point, climb.rule, &mut gradient)?;
            let lift = learnt - market.regret(&position.flow);
            streak = if lift > last_lift { streak + 1.0 } else { 0.0 };
            let momentum = streak / (streak + 2.0);
            for (variable, &original) in graph.originals.iter().enumerate() {
                let (slope, now) = (gradient[variable], point[variable]);
                let pushed = (slope + momentum * (slope - last_gradient[variable]))
                    .min(MOST_PUSH * slope)
                    .max(slope / MOST_PUSH);
                let is_fading =
                    now * now < FADING_SIZE * graph.upper[variable].powi(2) && now < FADING_RATE * last_point[variable];
                // The graph's sd is `sqrt(r / (1 + r) / saturation)`, and its evidence is `unit^2 / saturation`.
                let pull =
                    0.5 * self.worth * pushed * graph.cost.saturation(variable).sqrt() / graph.units[variable].powi(2);
                pulls[original as usize] = if is_fading { 0.0 } else { pull };
            }
            market.maximise_linear(&pulls, SWEEPS, &mut position.flow, self.oracle.clock.search_stop())?;
            let sweeps = if market.has_overlaps { SWEEPS as u64 } else { 1 };
            self.oracle.count_work(STEP_WORK + sweeps * SWEEP_WORK * market.problem.membership_count() as u64);

            last_point = std::mem::replace(&mut point, self.point_of(&position.flow));
            let moved = |i: usize| gradient[i] * (graph.cost.sd(i, point[i]) - graph.cost.sd(i, last_point[i]));
            position.lift =
                learnt + self.worth * (0..point.len()).map(moved).sum::<f64>() - market.regret(&position.flow);
            std::mem::swap(&mut gradient, &mut last_gradient);
            if is_guessed && step == 0 {
                continue;
            }
            let promise = (position.lift - lift).abs();
            if promise <= climb.tolerance * self.stake(lift)
                || step > 2 && climb.to_beat - lift > MOST_STEPS_AHEAD * promise
            {
                break;
            }
            last_lift = lift;
        }
        Ok(())
    }
}
