//! Bounds for the first moments. No member adds more to a set than `bid * sd / sqrt(2 pi)`, under any correlation.

use crate::gauss::{DENSITY_AT_ZERO, larger};
use crate::model::Problem;
use crate::objective::{Estimate, FeasibleSet, Graph, spend};

/// Covers the rounding of sums of positive terms.
const MARGIN: f64 = 1.0 + 1e-8;

/// Gives every member the largest sd that any variable can afford. `baseline` is no less than the value at no variance.
pub(crate) fn crude_bound(problem: &Problem, baseline: Estimate) -> f64 {
    let affordable = |i: usize| problem.variance(i, problem.cap(i).min(problem.spendable() / problem.cost(i)));
    let largest_sd = (0..problem.variable_count()).map(affordable).fold(0.0, larger).sqrt();
    let bids = |set: usize| problem.weight(set) * problem.members(set).map(|(_, bid)| bid).sum::<f64>();
    let most = DENSITY_AT_ZERO * largest_sd * (0..problem.set_count()).map(bids).sum::<f64>();
    baseline.value + baseline.error + MARGIN * most
}

/// Bounds `steepest . sds` over the feasible sds, at the price that spends the budget. In the graph's units.
pub(crate) fn linear_bound(graph: &Graph) -> f64 {
    let unit = graph.steepest.iter().copied().fold(f64::MIN_POSITIVE, larger);
    let slopes: Vec<f64> = graph.steepest.iter().map(|slope| slope / unit).collect();
    let price = FeasibleSet::of(graph).maximise_linear(&slopes, &mut slopes.clone()).clamp(1e-100, 1e100);
    let best_net = |i: usize| {
        let slope = slopes[i];
        let coordinate = graph.cost.best_response(i, slope / (2.0 * price)).min(graph.upper[i]).max(graph.lower[i]);
        slope * graph.cost.sd(i, coordinate) - price * spend(coordinate)
    };
    unit * (MARGIN * price * graph.budget + (0..graph.variable_count()).map(best_net).sum::<f64>()) * MARGIN
}
