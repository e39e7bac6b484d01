//! The even split: every variable spends the same share of the budget, as far as its limits allow.

use super::allocation;
use crate::model::{Allocation, Problem};
use crate::objective::{Amounts, Cost, FeasibleSet, spend};

pub(super) fn even_split(problem: &Problem) -> Allocation {
    in_proportion(problem, &vec![1.0; problem.variable_count()])
}

/// Spends in proportion to `shares`, as far as the limits allow.
pub(crate) fn in_proportion(problem: &Problem, shares: &[f64]) -> Allocation {
    let count = problem.variable_count();
    let root_spends = |amount: fn(&Problem, usize) -> f64| -> Vec<f64> {
        (0..count).map(|i| (problem.cost(i) * amount(problem, i)).sqrt()).collect()
    };
    let (lower, upper) = (root_spends(Problem::floor), root_spends(Problem::cap));
    // Only spends are shared out, so what they buy does not matter.
    let point = FeasibleSet {
        fixed_price: None,
        lower: &lower,
        upper: &upper,
        budget: problem.budget(),
        cost: &Cost::Quadratic,
        amounts: Amounts::Divisible,
    }
    .spend_all(&shares.iter().map(|share| share.sqrt()).collect::<Vec<_>>());
    let amount = |i: usize| match point[i] {
        root if root <= lower[i] => problem.floor(i),
        root if root >= upper[i] => problem.cap(i),
        root => (spend(root) / problem.cost(i)).clamp(problem.floor(i), problem.cap(i)),
    };
    // When the floors take the whole budget, rounding must not hand out more.
    let spare = problem.spare_budget();
    allocation::of_amounts(problem, (0..count).map(|i| amount(i).min(problem.affordable(i, spare))).collect())
}
