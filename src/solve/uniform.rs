//! The even split: every variable spends the same share of the budget, as far as its limits allow.

use super::ball::Ball;
use super::session::{Session, trim_rounding};
use crate::model::{Algorithm, Allocation, Interrupted, Problem};

/// Scores the even split once, and posts it for the algorithms that may answer with it.
pub(super) fn score(session: &mut Session) -> Result<(), Interrupted> {
    if session.board.has_uniform_objective() {
        return Ok(());
    }
    let variances = even_split(session.problem);
    let point = session.graph.to_point(&variances);
    let estimate = session.certify(&point)?;
    session.board.post_uniform_objective(session.graph.to_objective(estimate).value);
    let algorithm = session.options.algorithm;
    if algorithm == Algorithm::Uniform || algorithm == Algorithm::Auto && estimate.value >= session.best_value {
        session.post(point, Allocation::new(variances), estimate);
    }
    Ok(())
}

fn even_split(problem: &Problem) -> Vec<f64> {
    let count = problem.variable_count();
    let root_spends = |variance: fn(&Problem, usize) -> f64| -> Vec<f64> {
        (0..count).map(|i| (problem.cost(i) * variance(problem, i)).sqrt()).collect()
    };
    let (lower, upper) = (root_spends(Problem::min_variance), root_spends(Problem::max_variance));
    let point = Ball { lower: &lower, upper: &upper, budget: problem.budget() }.along(&vec![1.0; count]);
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
    variances
}
