//! Chooses how far into the tails a search looks, by the lift that is at stake there.

use crate::gauss::{DENSITY_AT_ZERO, QuadratureRule, excess, larger};
use crate::objective::Graph;

/// The share of the lift that the tails may hide at the worst feasible point. On a large graph the worst case is far
/// from the usual one, and a longer reach is dear.
const HIDDEN_SHARE: f64 = 2e-4;
const LARGE_HIDDEN_SHARE: f64 = 2e-3;
/// The rough rule's error follows the value, so it cannot steer when floors leave the lift a smaller share than this.
const LEAST_LIFT_SHARE: f64 = 0.05;
/// Past this reach the rough rule needs as many nodes as the exact one.
const LONGEST_ROUGH_REACH: f64 = 5.5;
const LONGEST_REACH: f64 = 30.0;

pub(super) struct Stakes {
    pub baseline: f64,
    /// What some feasible point is worth.
    pub value: f64,
    pub linear_bound: f64,
}

pub(super) fn rule(graph: &Graph, Stakes { baseline, value, linear_bound }: Stakes) -> QuadratureRule {
    let (widest, share) =
        (linear_bound / DENSITY_AT_ZERO, if graph.schedule.is_large { LARGE_HIDDEN_SHARE } else { HIDDEN_SHARE });
    let suffices = |reach: f64, value: f64| widest * excess(reach) <= share * larger(value - baseline, 1e-9 * value);
    let mut reach = QuadratureRule::ROUGH.reach;
    let value = if suffices(reach, value) { value } else { larger(value, best_single_challenge(graph)) };
    while reach < LONGEST_REACH && !suffices(reach, value) {
        reach += 0.5;
    }
    if reach <= LONGEST_ROUGH_REACH && value - baseline >= LEAST_LIFT_SHARE * value {
        QuadratureRule::rough(reach)
    } else {
        QuadratureRule::exact((reach + 1.0).clamp(QuadratureRule::EXACT.reach, LONGEST_REACH))
    }
}

/// A value that one variable reaches with all that it may spend, against the highest rival mean in each of its sets.
fn best_single_challenge(graph: &Graph) -> f64 {
    let runner_up = |set: usize| {
        let tops = graph.offsets[graph.span(set)]
            .iter()
            .fold((graph.reserves[set], f64::NEG_INFINITY), |(first, second), &mean| {
                (larger(first, mean), larger(second, first.min(mean)))
            });
        tops.1
    };
    let runners_up: Vec<f64> = (0..graph.set_count()).map(runner_up).collect();
    let alone = |variable: usize| {
        let sd = graph.cost.sd(variable, graph.upper[variable]);
        let gain = |(set, k): (usize, usize)| {
            // The top mean of a set is 0.
            let (distance, sd) =
                (-if graph.offsets[k] < 0.0 { graph.offsets[k] } else { runners_up[set] }, graph.slopes[k] * sd);
            if sd > 0.0 { graph.weights[set] * sd * excess(distance / sd) } else { 0.0 }
        };
        graph.sets_of(variable).map(gain).sum()
    };
    (0..graph.variable_count()).map(alone).fold(0.0, larger)
}
