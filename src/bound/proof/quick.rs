//! Bounds for the first moments. No member adds more to a set than `bid * sd / sqrt(2 pi)`, under any correlation.

use crate::gauss::{DENSITY_AT_ZERO, larger, smaller};
use crate::model::Problem;
use crate::objective::{Estimate, Graph, spend};

/// Covers the rounding of sums of positive terms.
const MARGIN: f64 = 1.0 + 1e-8;

/// Gives every member the largest sd that any variable can afford. `baseline` is no less than the value at no variance.
pub(crate) fn crude_bound(problem: &Problem, baseline: Estimate) -> f64 {
    let affordable = |i: usize| problem.variance(i, smaller(problem.cap(i), problem.spendable() / problem.cost(i)));
    let largest_sd = (0..problem.variable_count()).map(affordable).fold(0.0, larger).sqrt();
    let most = DENSITY_AT_ZERO * largest_sd * problem.totals().bids;
    baseline.value + baseline.error + MARGIN * most
}

/// Bounds `steepest . sds` over the feasible sds, in the graph's units. Returns the point that goes farthest too.
pub(crate) fn linear_bound(graph: &Graph) -> (f64, Vec<f64>) {
    let unit = graph.steepest.iter().copied().fold(f64::MIN_POSITIVE, larger);
    let slopes: Vec<f64> = graph.steepest.iter().map(|slope| slope / unit).collect();
    let mut point = slopes.clone();
    let price = graph.feasible_set().maximise_linear(&slopes, &mut point).clamp(1e-100, 1e100);
    let per_slope = 0.5 / price;
    // The sd is concave in the coordinate, so it lies under its tangent at the point.
    let best_net = |(i, &touch): (usize, &f64)| {
        let rate = graph.cost.sd_slope(i, touch);
        let coordinate = larger(smaller(slopes[i] * rate * per_slope, graph.upper[i]), graph.lower[i]);
        slopes[i] * (graph.cost.sd(i, touch) + rate * (coordinate - touch)) - price * spend(coordinate)
    };
    let nets: f64 = point.iter().enumerate().map(best_net).sum();
    (unit * (MARGIN * price * graph.budget + nets) * MARGIN, point)
}
