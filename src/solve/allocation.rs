//! From the graph's points and factors to feasible allocations in the problem's units.

use crate::model::{Allocation, Lists, Problem};
use crate::objective::{Factor, Graph};

pub(super) fn of_point(problem: &Problem, graph: &Graph, point: &[f64]) -> Allocation {
    let mut allocation = graph.to_allocation(problem, point);
    trim_rounding(problem, &mut allocation.variances);
    allocation
}

/// `sds` are the lengths of the factor's rows. No row comes out longer than its variance.
pub(super) fn of_factor(problem: &Problem, graph: &Graph, factor: &Factor, sds: &[f64]) -> Allocation {
    let allocation = of_point(problem, graph, sds);
    let mut in_graph = graph.originals.iter().enumerate().peekable();
    let row = |(original, variance): (usize, &f64)| {
        let variable = in_graph.next_if(|(_, next)| **next as usize == original).map(|(variable, _)| variable);
        // The squares of a smaller row would underflow, and could sum to more than its variance.
        let variable = variable.filter(|&variable| sds[variable] > 1e-140 && *variance > 1e-280);
        let stretch = variable.map_or(0.0, |variable| variance.sqrt() / sds[variable] * (1.0 - 16.0 * f64::EPSILON));
        (0..factor.rank).map(move |column| variable.map_or(0.0, |variable| stretch * factor.row(variable)[column]))
    };
    let rows: Lists<f64> = allocation.variances.iter().enumerate().map(row).collect();
    Allocation { factor: Some(rows), ..allocation }
}

/// Takes back the last few bits by which rounding may have passed the budget.
pub(super) fn trim_rounding(problem: &Problem, variances: &mut [f64]) {
    let overspent = problem.spent(variances) - problem.budget();
    if overspent > 0.0 {
        let is_free =
            |i: usize, variance: f64| variance > problem.min_variance(i) && variance < problem.max_variance(i);
        let free_spend: f64 =
            (0..variances.len()).filter(|&i| is_free(i, variances[i])).map(|i| problem.cost(i) * variances[i]).sum();
        let shrink = 1.0 - (2.0 * overspent / free_spend).min(1e-11) - f64::EPSILON;
        for (i, variance) in variances.iter_mut().enumerate().filter(|(i, variance)| is_free(*i, **variance)) {
            *variance = (*variance * shrink).max(problem.min_variance(i));
        }
    }
}
