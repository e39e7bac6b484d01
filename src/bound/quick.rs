//! A bound from one pass over the problem, for the first moment.

use crate::gauss::DENSITY_AT_ZERO;
use crate::model::{Correlation, Problem};
use crate::objective::{Estimate, Graph};

/// No member adds more to a set than `bid * sd / sqrt(2 pi)`, so the objective lies below a linear function.
pub(crate) fn quick_bound(problem: &Problem, baseline: Estimate) -> f64 {
    let mut slopes = vec![0.0; problem.variable_count()];
    for set in 0..problem.set_count() {
        let members = problem.members(set);
        if members.clone().nth(1).is_some() || problem.reserve(set).is_finite() {
            members.for_each(|(variable, bid)| slopes[variable] += DENSITY_AT_ZERO * problem.weight(set) * bid);
        }
    }
    let at_floors: f64 = slopes.iter().enumerate().map(|(i, slope)| slope * problem.min_variance(i).sqrt()).sum();
    let most = largest_dot_product(problem, &slopes) * (1.0 + 1e-8);
    let from_baseline = baseline.value + baseline.error + (most - at_floors);
    if at_floors == 0.0 {
        return if most == 0.0 { baseline.value } else { from_baseline };
    }
    let (constant, rounding) = Graph::value_without_variance(problem);
    match problem.correlation() {
        Correlation::Independent => from_baseline.min(constant + rounding + most),
        // Correlation alone adds value at the floors.
        Correlation::Free => constant + rounding + most,
    }
}

/// Bounds `slopes . sds` over the feasible sds, at the price that is best when no limit binds.
fn largest_dot_product(problem: &Problem, slopes: &[f64]) -> f64 {
    let per_spend = |i: usize| slopes[i] / problem.cost(i).sqrt();
    let steepest = (0..slopes.len()).map(per_spend).fold(0.0, f64::max);
    let radius = problem.budget().sqrt();
    if steepest == 0.0 || radius == 0.0 {
        return 0.0;
    }
    let price = 0.5 * (0..slopes.len()).map(|i| (per_spend(i) / steepest).powi(2)).sum::<f64>().sqrt();
    let best_net = |i: usize| {
        let scaled = |variance: f64| (variance.sqrt() * problem.cost(i).sqrt() / radius).min(1.0);
        let slope = per_spend(i) / steepest;
        let sd = (slope / (2.0 * price)).clamp(scaled(problem.min_variance(i)), scaled(problem.max_variance(i)));
        slope * sd - price * sd * sd
    };
    steepest * radius * (price + (0..slopes.len()).map(best_net).sum::<f64>())
}
