//! A bound for correlated pairs.
//!
//! A pair's value depends only on the variance of its difference, which is linear in the covariance. Lines above the
//! pairs therefore sum to `constant + trace(L * covariance)`, and one eigenvalue bounds that over the budget.

use nalgebra::{DMatrix, SymmetricEigen};

use super::multipliers::Tangent;
use crate::objective::{Graph, spend};

/// The difference between a pair's members, or between one member and a reserve.
pub(in crate::bound) struct Difference {
    pub weight: f64,
    /// Each side's variable and its signed slope. A reserve has a slope of 0.
    pub sides: [(usize, f64); 2],
    means: [f64; 2],
    /// The most that its variance can be.
    widest: f64,
}

impl Difference {
    /// `None` unless every set is a pair.
    pub fn of_every_set(graph: &Graph) -> Option<Vec<Self>> {
        let of_set = |set: usize| {
            let (first, side) =
                (graph.span(set).start, |k: usize, sign: f64| (graph.members[k] as usize, sign * graph.slopes[k]));
            let (other, mean) = match (graph.span(set).len(), graph.reserves[set].is_finite()) {
                (1, true) => (side(first, 0.0), graph.reserves[set]),
                (2, false) => (side(first + 1, -1.0), graph.offsets[first + 1]),
                _ => return None,
            };
            let sides = [side(first, 1.0), other];
            let by_caps: f64 = sides.iter().map(|&(variable, slope)| slope.abs() * graph.upper[variable]).sum();
            let by_budget = graph.budget * sides.iter().map(|(_, slope)| slope * slope).sum::<f64>();
            Some(Self {
                weight: graph.weights[set],
                sides,
                means: [graph.offsets[first], mean],
                widest: (by_caps * by_caps).min(by_budget) * (1.0 + 1e-12),
            })
        };
        (0..graph.set_count()).map(of_set).collect()
    }

    /// A line above the pair's value at every variance that it can have, and as low as can be near `variance`.
    pub fn line(&self, variance: f64) -> Tangent {
        Tangent::chord_to(self.widest, self.means).unwrap_or_else(|| Tangent::near(variance, self.means))
    }
}

/// The bound from each pair's line at its entry of `variances`, with `shifts` as multipliers on the variables' limits.
pub(in crate::bound) fn semidefinite_bound(
    graph: &Graph,
    pairs: &[Difference],
    variances: &[f64],
    shifts: &[f64],
) -> f64 {
    let (count, mut constant, mut magnitude) = (graph.variable_count(), 0.0, 0.0);
    let (mut matrix, mut norm) = (DMatrix::<f64>::zeros(count, count), 0.0);
    for (pair, &variance) in pairs.iter().zip(variances) {
        let line = pair.line(variance);
        (constant, magnitude) =
            (constant + pair.weight * line.intercept, magnitude + pair.weight * line.height().abs());
        for ((row, a), (column, b)) in pair.sides.into_iter().flat_map(|first| pair.sides.map(|second| (first, second)))
        {
            matrix[(row, column)] += pair.weight * line.slope * a * b;
            norm += (pair.weight * line.slope * a * b).abs();
        }
    }
    for (i, &shift) in shifts.iter().enumerate() {
        matrix[(i, i)] -= shift;
        let at_limit = shift * spend(if shift > 0.0 { graph.upper[i] } else { graph.lower[i] });
        (constant, magnitude, norm) = (constant + at_limit, magnitude + at_limit.abs(), norm + shift.abs());
    }
    // The decomposition squares its entries, and an underflow there gives NaN. `rounding` covers what is dropped.
    matrix.apply(|entry| *entry = if entry.abs() < 1e-20 * norm { 0.0 } else { *entry / norm });
    let eigen = norm.is_normal().then(|| SymmetricEigen::try_new(matrix, f64::EPSILON, 100 * count)).flatten();
    let Some(eigen) = eigen.filter(|eigen| eigen.eigenvalues.iter().all(|value| value.is_finite())) else {
        return f64::INFINITY;
    };
    // The sums and the eigenvalues are those of a matrix this near, many times over.
    let rounding = (100 * count + 10 * pairs.len() + 1000) as f64 * f64::EPSILON;
    let bound = constant
        + graph.budget * norm * eigen.eigenvalues.max().max(0.0)
        + rounding * (magnitude + norm * graph.budget)
        + 1e-290;
    if bound.is_finite() { bound } else { f64::INFINITY }
}
