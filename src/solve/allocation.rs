//! From the graph's points and factors to feasible allocations in the problem's units.

use crate::model::{Allocation, Lists, Problem};
use crate::objective::{Factor, Graph};

pub(super) fn of_point(problem: &Problem, graph: &Graph, point: &[f64]) -> Allocation {
    of_amounts(problem, graph.to_amounts(problem, point))
}

/// Makes amounts that nearly keep to the budget keep to it exactly, and whole if they are observations.
pub(super) fn of_amounts(problem: &Problem, mut amounts: Vec<f64>) -> Allocation {
    if problem.learning().is_some() {
        round_to_whole(problem, &mut amounts)
    } else {
        trim_rounding(problem, &mut amounts)
    }
    Allocation::of_amounts(problem, amounts)
}

/// Rounds down, and then up by largest remainder while the budget lasts.
///
/// Near an optimum every funded variable gains the same for its cost, so this loses only to second order.
fn round_to_whole(problem: &Problem, amounts: &mut [f64]) {
    let mut remainders = Vec::new();
    for (variable, amount) in amounts.iter_mut().enumerate() {
        let whole = amount.floor();
        // One number that sorts by descending remainder is several times as quick to sort as a pair.
        let shortfall = ((whole + 1.0 - *amount) * f64::from(u32::MAX)) as u64;
        remainders.extend((*amount > whole).then_some(shortfall << 32 | variable as u64));
        *amount = whole;
    }
    remainders.sort_unstable();
    let mut left = problem.spendable() - problem.spent(amounts);
    for variable in remainders.into_iter().map(|key| key as u32 as usize) {
        if problem.cost(variable) <= left {
            (amounts[variable], left) = (amounts[variable] + 1.0, left - problem.cost(variable));
        }
    }
    // Rounding in the sums, or in amounts of many digits, may have passed the budget.
    loop {
        let overspent = problem.spent(amounts) - problem.spendable();
        let above_floor = |&i: &usize| problem.cost(i) * (amounts[i] - problem.floor(i));
        let largest = || {
            (0..amounts.len()).filter(|i| above_floor(i) > 0.0).max_by(|a, b| above_floor(a).total_cmp(&above_floor(b)))
        };
        let Some(i) = (overspent > 0.0).then(largest).flatten() else { return };
        amounts[i] = (amounts[i] - (overspent / problem.cost(i)).ceil()).max(problem.floor(i));
    }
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

/// Takes back the last few bits by which rounding may have passed the budget. Variables at their caps give last.
fn trim_rounding(problem: &Problem, variances: &mut [f64]) {
    for (spares_caps, most) in [(true, 1e-11), (false, 1e-11), (false, 1.0)] {
        let overspent = problem.spent(variances) - problem.budget();
        if overspent <= 0.0 {
            return;
        }
        let gives =
            |i: usize, variance: f64| variance > problem.floor(i) && !(spares_caps && variance >= problem.cap(i));
        let theirs: f64 =
            (0..variances.len()).filter(|&i| gives(i, variances[i])).map(|i| problem.cost(i) * variances[i]).sum();
        let shrink = 1.0 - (2.0 * overspent / theirs).min(most) - f64::EPSILON;
        for (i, variance) in variances.iter_mut().enumerate().filter(|(i, variance)| gives(*i, **variance)) {
            *variance = (*variance * shrink).max(problem.floor(i));
        }
    }
}

/// The slope of the objective in the budget, given the `gradient` by the sds at these `amounts`. 0 if they do not show it.
///
/// More budget would go where the last of it went, so each variable under its cap counts by what it has above its floor.
/// One that is held at its floor counts only if it would gain more.
pub(super) fn price(problem: &Problem, graph: &Graph, amounts: &[f64], gradient: &[f64]) -> f64 {
    let (mut gain, mut chosen, mut best_at_floor, mut dearest, mut has_sleeper) = (0.0, 0.0, 0f64, 0f64, false);
    for (variable, &original) in graph.originals.iter().enumerate() {
        let (original, amount) = (original as usize, amounts[original as usize]);
        if amount >= problem.cap(original) * (1.0 - 1e-12) {
            continue;
        }
        (dearest, has_sleeper) = (dearest.max(problem.cost(original)), has_sleeper || amount == 0.0);
        let coordinate = graph.coordinate(variable, amount);
        let slope =
            if amount > 0.0 { gradient[variable] / (2.0 * graph.cost.marginal(variable, coordinate)) } else { 0.0 };
        let above_floor = amount - problem.floor(original);
        if above_floor > 1e-9 * amount {
            let spend = problem.cost(original) * above_floor;
            (gain, chosen) = (gain + slope * spend, chosen + spend);
        } else {
            best_at_floor = best_at_floor.max(slope);
        }
    }
    // What could not buy one observation of every variable is a leftover, and says nothing of those that sleep.
    if graph.feasible_set().has_whole_amounts() && has_sleeper && chosen < dearest {
        return 0.0;
    }
    let price = graph.scale * best_at_floor.max(gain / chosen) / problem.budget();
    if price.is_finite() { price.max(0.0) } else { 0.0 }
}
