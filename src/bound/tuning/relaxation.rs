//! Tunes the multipliers and the price, by Frank-Wolfe steps on the bound's dual.

use std::ops::Range;

use rayon::prelude::*;

use super::mixture::Mixture;
use super::thresholds::{self, Target};
use crate::bound::proof::{Bands, CENTRE, DualValues, LagrangianSubproblem, Multipliers, PRICES};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, split_by};

/// The mass that each set puts on plausible sds, before it fades with the rounds.
const SMOOTHING: f64 = 0.3;
/// The rounds that the starting point counts for, so that the first steps do not throw it away.
const HEAD_START: f64 = 8.0;
/// The first logarithmic step between prices. A wider one finds the price in fewer passes, and less exactly.
const FIRST_SPACING: f64 = 0.08;
/// The share of the lift that the chords may add until a finer bound is asked for. A smaller one takes more knots.
const FIRST_TOLERANCE: f64 = 0.02;
/// Newton steps for a threshold that has a last value to start from, and for one that has none.
const NEWTON_STEPS: [usize; 2] = [4, 10];
/// The most passes that look for the price in a later round, and in the first.
const PRICE_PASSES: [usize; 2] = [2, 8];
/// The first round looks closer at the price while that could gain this share of the chords' tolerance.
const IN_DOUBT: f64 = 0.02;
/// On a wide graph a tangent may pay this share of the price. A member whose tangents pay all of it takes the whole
/// budget, which is far more than its share there, and the rounds are too few to correct that.
const STEEPEST_TANGENT: f64 = 0.3;
/// Fewer do not repay waking a thread.
const VARIABLES_PER_TASK: usize = 2048;

/// Points from the dual's solution, for a search to start from.
pub(crate) struct Hints {
    /// Each variable at its mean spend.
    pub typical: Vec<f64>,
    /// Two points at or near which the latest bound is reached, the likelier first. They name variables worth waking.
    pub maximisers: [Vec<f64>; 2],
}

/// The lanes of the responses that spend just over the budget, and just under it.
#[derive(Clone, Copy)]
struct Straddle {
    over: usize,
    under: usize,
}

/// A bound by thresholds and tangents, and the state that tightens it.
pub(crate) struct Relaxation<'a> {
    graph: &'a Graph,
    mixtures: Vec<Mixture>,
    plausible: Vec<f64>,
    multipliers: Multipliers,
    responses: Vec<[f32; PRICES]>,
    straddle: Straddle,
    pub price: f64,
    /// The logarithm of the ratio between neighbouring prices.
    spacing: f64,
    /// Rounds so far, which set the size of the next step.
    age: usize,
    thresholds_are_cold: bool,
    tolerance: f64,
    /// The least bound proven so far, in the graph's units.
    pub bound: f64,
    /// Work done so far, in the units of [`Independent::work`](crate::objective::Independent::work).
    pub work: u64,
}

impl<'a> Relaxation<'a> {
    /// Starts from a good point and the price of the budget there.
    pub fn new(graph: &'a Graph, bands: &'static Bands, point: &[f64], price: f64) -> Self {
        Self {
            graph,
            mixtures: point.iter().copied().map(Mixture::certain).collect(),
            plausible: Vec::new(),
            multipliers: Multipliers::new(graph, bands),
            responses: vec![[0.0; PRICES]; point.len()],
            straddle: Straddle { over: CENTRE, under: CENTRE },
            price: price.max(1e-200),
            spacing: FIRST_SPACING,
            age: 0,
            thresholds_are_cold: true,
            tolerance: FIRST_TOLERANCE,
            bound: f64::INFINITY,
            work: 0,
        }
    }

    /// Goes on with other bands, and with chords that overstate the lift by about `tolerance` of it.
    pub fn refine(&mut self, bands: &'static Bands, tolerance: f64) {
        if !std::ptr::eq(bands, self.multipliers.bands) {
            self.multipliers = Multipliers::new(self.graph, bands);
            self.thresholds_are_cold = true;
        }
        self.tolerance = tolerance;
    }

    pub fn hints(&self) -> Hints {
        let maximiser = |lane: usize| self.responses.iter().map(|point| f64::from(point[lane])).collect();
        let typical = self.mixtures.iter().map(|mixture| mixture.mean_square().sqrt()).collect();
        Hints { typical, maximisers: [self.straddle.under, self.straddle.over].map(maximiser) }
    }

    /// Fits the multipliers, proves the bound that they give, and moves the mixtures towards its maximisers.
    pub fn round(&mut self, stop: Stop) -> Result<(), Interrupted> {
        // The price moves little after the first rounds.
        if (self.age + 1).is_power_of_two() {
            self.plausible = plausible_point(self.graph, self.price);
        }
        let target = Target {
            graph: self.graph,
            mixtures: &self.mixtures,
            plausible: &self.plausible,
            steepest_tangent: if self.graph.schedule.bound.is_wide {
                STEEPEST_TANGENT * self.price
            } else {
                f64::INFINITY
            },
            smoothing: SMOOTHING / (self.age + 2) as f64,
            newton_steps: NEWTON_STEPS[usize::from(self.thresholds_are_cold)],
        };
        self.work += 50 + thresholds::fit(&mut self.multipliers, &target, stop)?;
        self.thresholds_are_cold = false;
        let duals = self.settle_price(stop)?;
        let Straddle { over, under } = self.straddle;
        let excess_spend = duals.spends[over] - duals.spends[under];
        let share = if excess_spend > 0.0 {
            ((self.graph.budget - duals.spends[under]) / excess_spend).clamp(0.0, 1.0)
        } else {
            0.0
        };
        let step = 2.0 / (self.age as f64 + HEAD_START);
        let runs = &self.graph.variable_runs;
        let parts = runs.iter().zip(split_by(&mut self.mixtures, runs.iter().map(Range::len)));
        for_each_part(parts, stop, |(variables, mixtures)| {
            for (mixture, sds) in mixtures.iter_mut().zip(&self.responses[variables.clone()]) {
                mixture.fade(1.0 - step);
                mixture.add(sds[over], (step * share) as f32);
                mixture.add(sds[under], (step * (1.0 - share)) as f32);
            }
            Ok(())
        })?;
        self.age += 1;
        Ok(())
    }

    /// Narrows in on the price at which the maximisers spend the budget.
    fn settle_price(&mut self, stop: Stop) -> Result<DualValues, Interrupted> {
        let budget = self.graph.budget;
        let mut tries = 0;
        loop {
            let prices = std::array::from_fn(|lane| {
                self.graph
                    .feasible_set()
                    .admitted_price(self.price * (self.spacing * (lane as f64 - CENTRE as f64)).exp())
            });
            let Self { graph, multipliers, tolerance, responses, .. } = self;
            let duals =
                LagrangianSubproblem { graph, multipliers, prices, tolerance: *tolerance }.solve(responses, stop)?;
            self.work += duals.work + 4 * self.responses.len() as u64;
            let least = duals.bounds.iter().fold(f64::INFINITY, |least, &bound| least.min(bound));
            let earlier = self.bound;
            self.bound = earlier.min(least);
            if prices[0] == prices[PRICES - 1] {
                return Ok(duals);
            }
            let may_improve;
            let under = duals.spends.iter().position(|&spend| spend <= budget).unwrap_or(PRICES);
            if under == 0 || under == PRICES {
                let edge = under.min(PRICES - 1);
                (self.straddle, self.price, self.spacing) =
                    (Straddle { over: edge, under: edge }, prices[edge], (3.0 * self.spacing).min(3.0));
                self.price = self.price.clamp(1e-200, 1e200);
                may_improve = self.price * (budget - duals.spends[edge]).abs() > 1e-3 * least.abs();
            } else {
                // The bound is convex in the price, with slope `budget - spend`: its tangents meet below its least.
                let over = under - 1;
                let (falling, rising) = (budget - duals.spends[over], budget - duals.spends[under]);
                let width = prices[under] - prices[over];
                let meet = ((duals.bounds[over] - duals.bounds[under] + rising * width) / (rising - falling))
                    .max(0.0)
                    .min(width);
                let best_possible = duals.bounds[over] + falling * meet;
                let moved = ((prices[over] + meet) / self.price).ln().abs();
                (self.straddle, self.price) = (Straddle { over, under }, prices[over] + meet);
                let in_doubt = least - best_possible;
                may_improve = !self.graph.schedule.bound.is_wide
                    && in_doubt > IN_DOUBT * self.tolerance * self.price * budget
                    && best_possible < earlier
                    && self.age == 0;
                self.spacing =
                    if may_improve { 0.2 * self.spacing } else { 0.6 * self.spacing + 0.3 * moved }.max(1e-7);
            }
            tries += 1;
            if !may_improve || tries == PRICE_PASSES[usize::from(self.age == 0)] {
                return Ok(duals);
            }
        }
    }
}

/// About half the coordinate that each variable would take if it tied for the lead in all its sets.
pub(super) fn plausible_point(graph: &Graph, price: f64) -> Vec<f64> {
    let coordinate = |i: usize| {
        graph.cost.best_response(i, graph.steepest[i] * 0.25 / price).min(graph.upper[i]).max(graph.lower[i])
    };
    (0..graph.variable_count()).into_par_iter().with_min_len(VARIABLES_PER_TASK).map(coordinate).collect()
}
