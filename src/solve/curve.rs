//! What other budgets would reach.

use super::better::{Choice, better_of};
use super::clock::Clock;
use super::single;
use crate::model::{CurvePoint, Options, Problem, Solution, Termination, gap};
use crate::schedule::Pace;

/// The share of the time limit that the instance's own budget may take when others follow.
pub(super) const OWN_SHARE: f64 = 0.5;

/// Solves outwards from the instance's own budget, each from its neighbour's answer, and adds the curve to `own`.
pub(super) fn add(problem: &Problem, options: &Options, budgets: &[f64], pace: Pace, clock: Clock, own: &mut Solution) {
    let mut budgets = budgets.to_vec();
    budgets.sort_by(f64::total_cmp);
    budgets.dedup();
    let (smaller, rest) = budgets.split_at(budgets.partition_point(|&budget| budget < problem.budget()));
    let larger: Vec<f64> = rest.iter().copied().filter(|&budget| budget > problem.budget()).collect();
    let (mut curve, mut left) = (Vec::new(), smaller.len() + larger.len());
    for side in [smaller.iter().rev().copied().collect(), larger] {
        let mut options = Options { start: Some(own.allocation()), target_gap: None, ..options.clone() };
        for other in side.into_iter().filter_map(|budget| problem.with_budget(budget).ok()) {
            let found = single::solve(&other, &options, pace.light(), &(), clock.with_share(1.0 / left as f64));
            (options.start, left) = (Some(found.allocation()), left - 1);
            curve.push(point(other.budget(), &found));
            if matches!(found.termination, Some(Termination::TimeLimit | Termination::Cancelled)) {
                own.termination = found.termination;
            }
            // What a smaller budget buys is open to a larger one.
            if other.budget() < problem.budget()
                && better_of(own.score(), found.score(), own.baseline) == Choice::Offered
            {
                let Solution { uniform_objective, upper_bound, termination, .. } = *own;
                let warnings = std::mem::take(&mut own.warnings);
                *own = Solution { uniform_objective, upper_bound, termination, warnings, ..found };
            }
        }
    }
    curve.push(point(problem.budget(), own));
    curve.sort_by(|a, b| a.budget.total_cmp(&b.budget));
    for later in 1..curve.len() {
        curve[later].objective = curve[later].objective.max(curve[later - 1].objective);
    }
    // What bounds a larger budget bounds a smaller one.
    for later in (1..curve.len()).rev() {
        curve[later - 1].upper_bound = curve[later - 1].upper_bound.min(curve[later].upper_bound);
    }
    own.upper_bound =
        curve.iter().find(|point| point.budget == problem.budget()).map_or(own.upper_bound, |point| point.upper_bound);
    own.gap = gap(own.objective, own.upper_bound, own.baseline);
    curve.retain(|point| budgets.contains(&point.budget));
    own.curve = Some(curve);
}

fn point(budget: f64, solution: &Solution) -> CurvePoint {
    let Solution { objective, upper_bound, uniform_objective, .. } = *solution;
    CurvePoint { budget, objective, upper_bound, uniform_objective }
}
