use std::time::Duration;

use super::{Correlated, Estimate, Factor, Graph, Independent};
use crate::gauss::DENSITY_AT_ZERO;
use crate::model::{Allocation, Error, Evaluation, Interrupted, Lists, Problem, Serving, Stop};

/// Rounding that a feasible allocation may carry past the budget or a limit.
const SLACK: f64 = 1e-9;

/// Scores `allocation`, which need not be feasible.
///
/// # Errors
///
/// The allocation does not have the problem's shape, or a factor's row is longer than its variance allows.
pub fn evaluate(problem: &Problem, allocation: &Allocation) -> Result<Evaluation, Error> {
    allocation.check(problem)?;
    Ok(Stop::never(|stop| evaluate_until(problem, allocation, stop)))
}

/// Scores an allocation that passed [`Allocation::check`].
pub(crate) fn evaluate_until(
    problem: &Problem,
    allocation: &Allocation,
    stop: Stop,
) -> Result<Evaluation, Interrupted> {
    if let Some((serving, shares)) = problem.serving().zip(allocation.shares.as_ref()) {
        return evaluate_shares(problem, serving, shares, stop);
    }
    let baseline = baseline(problem, stop)?.value;
    let amounts = allocation.amounts(problem);
    let graph = Graph::for_scoring(problem, &amounts, stop)?;
    let factor = factor_of(allocation, &graph);
    let estimate = match &factor {
        Some(factor) => Correlated::new(&graph).estimate(factor, 0.0, 2e-5, 0, stop, Duration::ZERO)?.estimate,
        None => Independent::new(&graph).certify(&vec![1.0; graph.variable_count()], None, stop)?,
    };
    let Estimate { value: objective, error: objective_error } = graph.to_objective(estimate);
    let spent = problem.spent(&amounts);
    let slack = if problem.learning().is_some() { 0.0 } else { SLACK };
    let within_limits = amounts.iter().enumerate().all(|(variable, &amount)| {
        amount >= problem.floor(variable) * (1.0 - slack) && amount <= problem.cap(variable) * (1.0 + slack)
    });
    let feasible = within_limits
        && spent <= problem.spendable().max(problem.least_spend()) * (1.0 + slack)
        && (problem.may_correlate() || factor.is_none());
    Ok(Evaluation {
        objective,
        objective_error,
        baseline,
        spent,
        leaders_objective: None,
        variances: None,
        feasible,
        win_shares: shares_in(problem, &graph, factor.as_ref(), stop)?,
    })
}

fn evaluate_shares(
    problem: &Problem,
    serving: &Serving,
    shares: &Lists<f64>,
    stop: Stop,
) -> Result<Evaluation, Interrupted> {
    let baseline = serving_baseline(problem, serving);
    let score = |shares: &Lists<f64>| {
        let graph = Graph::for_scoring(problem, &serving.impressions(problem, shares), stop)?;
        let learnt = Independent::new(&graph).certify(&vec![1.0; graph.variable_count()], None, stop)?;
        let (worth, spent) = (serving.later_rounds() * graph.scale, serving.given_up(problem, shares));
        let value = baseline.value + (worth * learnt.value - serving.rounds_ahead() * spent);
        Ok((
            graph,
            spent,
            Estimate {
                value,
                error: baseline.error
                    + worth * learnt.error
                    + 4.0 * f64::EPSILON * (value.abs() + serving.rounds_ahead() * spent.abs()),
            },
        ))
    };
    let leaders_objective = Some(score(&serving.leaders_shares(problem))?.2.value);
    let (graph, spent, Estimate { value: objective, error: objective_error }) = score(shares)?;
    Ok(Evaluation {
        objective,
        objective_error,
        baseline: baseline.value,
        spent,
        leaders_objective,
        variances: Some(problem.variances(&serving.impressions(problem, shares))),
        feasible: serving.allows(problem, shares, SLACK),
        win_shares: shares_in(problem, &graph, None, stop)?,
    })
}

/// The objective of the leaders' shares if nothing were learned. Its error also covers the rounding of the regrets.
pub(crate) fn serving_baseline(problem: &Problem, serving: &Serving) -> Estimate {
    let (totals, rounds, (forgone, magnitude)) =
        (problem.totals(), serving.rounds as f64, serving.cost_of_limits(problem));
    Estimate {
        value: rounds * totals.value_without_variance - forgone,
        error: 2.0 * rounds * totals.rounding + 8.0 * f64::EPSILON * magnitude,
    }
}

/// Each variable's expected share of the weighted sets.
pub(crate) fn win_shares(problem: &Problem, allocation: &Allocation, stop: Stop) -> Result<Vec<f64>, Interrupted> {
    let graph = Graph::for_scoring(problem, &allocation.amounts(problem), stop)?;
    shares_in(problem, &graph, factor_of(allocation, &graph).as_ref(), stop)
}

fn factor_of(allocation: &Allocation, graph: &Graph) -> Option<Factor> {
    allocation.factor.as_ref().filter(|rows| correlates(rows)).map(|rows| normalised(rows, &graph.units))
}

/// The objective at the floors.
pub(crate) fn baseline(problem: &Problem, stop: Stop) -> Result<Estimate, Interrupted> {
    if !problem.has_floors() || (0..problem.variable_count()).all(|variable| problem.floor(variable) == 0.0) {
        return Ok(Estimate { value: problem.totals().value_without_variance, error: problem.totals().rounding });
    }
    let floors = problem.floors();
    let graph = Graph::for_scoring(problem, &floors, stop)?;
    Ok(graph.to_objective(Independent::new(&graph).certify(&vec![1.0; floors.len()], None, stop)?))
}

/// The same without quadrature: midway between no gain from the least variances and the most that they could add.
pub(crate) fn rough_baseline(problem: &Problem) -> Estimate {
    let largest = (0..problem.variable_count()).map(|i| problem.variance(i, problem.floor(i))).fold(0.0, f64::max);
    let (totals, half) = (problem.totals(), 0.5 * DENSITY_AT_ZERO * largest.sqrt() * problem.totals().bids);
    Estimate { value: totals.value_without_variance + half, error: 2.0 * totals.rounding + half * (1.0 + 1e-8) }
}

/// Whether two variables load on one column. If none do, quadrature applies.
fn correlates(rows: &Lists<f64>) -> bool {
    let mut used = vec![false; rows[0].len()];
    rows.iter()
        .any(|row| row.iter().zip(&mut used).any(|(&loading, used)| loading != 0.0 && std::mem::replace(used, true)))
}

fn normalised(rows: &Lists<f64>, sds: &[f64]) -> Factor {
    let mut factor = Factor::zero(sds.len(), rows[0].len());
    let mut own_sds = vec![0.0; sds.len()];
    for (variable, &sd) in sds.iter().enumerate().filter(|(_, sd)| **sd > 0.0) {
        let row = factor.row_mut(variable);
        row.iter_mut().zip(&rows[variable]).for_each(|(scaled, loading)| *scaled = loading / sd);
        let own_variance = 1.0 - row.iter().map(|x| x * x).sum::<f64>();
        // What rounding leaves of a row that carries all its variance is not noise.
        own_sds[variable] = if own_variance > 1e-13 { own_variance.sqrt() } else { 0.0 };
    }
    if own_sds.iter().any(|&sd| sd > 0.0) {
        factor.own_sds = own_sds;
    }
    factor
}

/// Gives what the varying members leave of each set to its highest constants, if they beat the reserve.
fn shares_in(problem: &Problem, graph: &Graph, factor: Option<&Factor>, stop: Stop) -> Result<Vec<f64>, Interrupted> {
    let weights: Vec<f64> = (0..problem.set_count()).map(|set| problem.weight(set)).collect();
    let wins = match factor {
        Some(factor) => Correlated::new(graph).wins(factor, &weights, stop)?,
        None => Independent::new(graph).wins(&vec![1.0; graph.variable_count()], &weights, stop)?,
    };
    let mut shares = vec![0.0; graph.variable_count()];
    for (set, weight) in weights.iter().enumerate() {
        let constants = graph.span(set).filter(|&k| graph.slopes[k] <= 1e-140 + 1e-15 * graph.offsets[k].abs());
        let top = constants.clone().map(|k| graph.offsets[k]).fold(f64::NEG_INFINITY, f64::max);
        let leaders = constants.filter(|&k| graph.offsets[k] == top && top > graph.reserves[set]);
        let left = (weight - wins[graph.span(set)].iter().sum::<f64>()).max(0.0);
        let tied = leaders.clone().count() as f64;
        leaders.for_each(|k| shares[graph.members[k] as usize] += left / tied);
        graph.span(set).for_each(|k| shares[graph.members[k] as usize] += wins[k].max(0.0));
    }
    let total: f64 = weights.iter().sum();
    if total > 0.0 {
        shares.iter_mut().for_each(|share| *share /= total);
    }
    Ok(shares)
}
