//! The even split: every variable spends the same share of the budget, as far as its limits allow.

use super::allocation::trim_rounding;
use crate::model::{Allocation, Problem};
use crate::objective::{Cost, FeasibleSet};

pub(super) fn even_split(problem: &Problem) -> Allocation {
    let count = problem.variable_count();
    let root_spends = |variance: fn(&Problem, usize) -> f64| -> Vec<f64> {
        (0..count).map(|i| (problem.cost(i) * variance(problem, i)).sqrt()).collect()
    };
    let (lower, upper) = (root_spends(Problem::min_variance), root_spends(Problem::max_variance));
    let point = FeasibleSet { lower: &lower, upper: &upper, budget: problem.budget(), cost: &Cost::Quadratic }
        .rescale(&vec![1.0; count]);
    let variance = |i: usize| match point[i] {
        root if root <= lower[i] => problem.min_variance(i),
        root if root >= upper[i] => problem.max_variance(i),
        root => (root * root / problem.cost(i)).clamp(problem.min_variance(i), problem.max_variance(i)),
    };
    // When the floors take the whole budget, rounding must not hand out more.
    let spare = problem.spare_budget();
    let affordable = |i: usize| variance(i).min(problem.min_variance(i) + spare / problem.cost(i));
    let mut variances: Vec<f64> = (0..count).map(affordable).collect();
    trim_rounding(problem, &mut variances);
    Allocation::new(variances)
}
