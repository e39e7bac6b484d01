use std::sync::atomic::AtomicUsize;

use serde_json::json;
use varalloc::Termination;

use crate::support::*;

#[test]
fn a_cancel_at_any_moment_leaves_a_truthful_answer() {
    let independent = large_graph(120, 2);
    for (instance, algorithm) in
        [(with_free_correlation(&independent), "auto"), (independent.clone(), "auto"), (independent, "greedy")]
    {
        let (problem, options) = (problem(&instance), options(json!({"algorithm": algorithm, "target_gap": 0})));
        for polls in [0, 1, 3, 10, 30, 100, 300, 1000, 3000] {
            let solution = varalloc::solve_with(&problem, &options, &CancelAt(polls, AtomicUsize::new(0))).unwrap();
            assert_eq!(solution.termination, Some(Termination::Cancelled));
            assert_truthful(&problem, &solution);
        }
    }
}

#[test]
fn a_deadline_that_has_passed_still_gives_an_answer_within_the_floors() {
    let mut instance = large_graph(2000, 3);
    instance["min_variances"] = json!(vec![1e-4; 2000]);
    let solution = solve(&instance, json!({"time_limit_seconds": 1e-9}));
    assert_eq!(solution.termination, Some(Termination::TimeLimit));
    assert_truthful(&problem(&instance), &solution);
}

#[test]
fn a_baseline_that_is_cut_short_says_how_far_off_it_may_be() {
    let mut instance = large_graph(8000, 3);
    instance["min_variances"] = json!(vec![1e-4; 8000]);
    let (problem, cancel) = (problem(&instance), CancelAt(0, AtomicUsize::new(0)));
    let solution = varalloc::solve_with(&problem, &options(json!({})), &cancel).unwrap();
    let scored = varalloc::evaluate(&problem, &solution.allocation()).unwrap();
    assert!(solution.warnings.iter().any(|warning| warning.code == "baseline_not_scored"));
    assert!(scored.feasible && solution.upper_bound > solve(&instance, json!({})).objective);
    assert_close(solution.objective, scored.objective, solution.objective_error);
}
