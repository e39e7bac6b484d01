use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use proptest::prelude::*;
use serde_json::json;
use varalloc::{Pairing, allocate_paired};

use crate::support::*;

#[test]
fn two_variables_move_against_each_other() {
    let solution = solve(&json!({"means": [0, 0], "correlation": "free"}), json!({}));
    assert_close(solution.objective, 2f64.sqrt() / ROOT_TWO_PI, 1e-6);
    let factor = solution.factor.unwrap();
    assert_close(factor[0].iter().zip(&factor[1]).map(|(a, b)| a * b).sum(), -0.5, 1e-4);
}

#[test]
fn equal_means_find_the_triangle_rather_than_the_tetrahedron() {
    for count in [3, 4, 6] {
        let solution = solve(&json!({"means": vec![0; count], "correlation": "free"}), json!({}));
        assert_close(solution.objective, 1.5 / ROOT_TWO_PI, 5e-4);
    }
}

#[test]
fn singular_covariances_match_closed_forms() {
    let instance = json!({"means": [0, 0, 0, 0], "correlation": "free", "budget": 4});
    // Two copies of Z and two of -Z are worth E|Z|, and the copies split their wins.
    let mirrored = evaluate(&instance, json!({"variances": [1, 1, 1, 1], "factor": [[1], [1], [-1], [-1]]}));
    assert_close(mirrored.objective, 2.0 / ROOT_TWO_PI, 5.0 * mirrored.objective_error);
    assert_eq!(mirrored.win_shares.len(), 4);
    mirrored.win_shares.iter().for_each(|&share| assert_close(share, 0.25, 1e-3));
    let with_zero_rows = evaluate(&instance, json!({"variances": [1, 1, 0, 0], "factor": [[1], [1], [0], [0]]}));
    assert_close(with_zero_rows.objective, 1.0 / ROOT_TWO_PI, 5.0 * with_zero_rows.objective_error);
    assert!(mirrored.feasible && mirrored.objective_error < 1e-4);
}

#[test]
fn variance_beyond_the_factor_is_independent_noise() {
    // A common part drops out of the expected maximum, leaving Harter's value times the rest.
    let scored = evaluate(
        &json!({"means": vec![0; 10], "budget": 10}),
        json!({"variances": vec![1; 10], "factor": vec![[0.6]; 10]}),
    );
    assert_close(scored.objective, 0.8 * 1.53875, 5.0 * scored.objective_error + 1e-5);
    assert!(!scored.feasible, "the instance asks for independence");
}

/// Cancels at the first correlated answer.
#[derive(Default)]
struct UntilFactor(AtomicUsize);

impl varalloc::Observer for UntilFactor {
    fn is_cancelled(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    fn report(&self, best: &varalloc::Snapshot) {
        self.0.fetch_add(usize::from(best.solution().factor.is_some()), Relaxed);
    }
}

#[test]
fn an_earlier_factor_is_a_start() {
    let instance = json!({"means": [0, 0.1, 0.2, 0.3], "sets": [[0, 1, 2], [1, 2, 3], [0, 3]], "correlation": "free"});
    let first = solve(&instance, json!({}));
    assert!(first.factor.is_some());
    // With no time to search, only the start can give this value.
    let cancelled = varalloc::solve_with(
        &problem(&instance),
        &options(json!({"start": first.allocation()})),
        &UntilFactor::default(),
    );
    assert_close(cancelled.unwrap().objective, first.objective, 4e-3 * lift(&first));
    let second = solve(&instance, json!({"start": first.allocation(), "seed": 9}));
    assert_close(second.objective, first.objective, 1e-3 * lift(&first));
}

#[test]
fn paired_variables_keep_their_correlation() {
    let problem = problem(&json!({"means": [0, 0], "correlation": "free"}));
    for (pairing, expected) in [(Pairing::Negative, 2f64.sqrt()), (Pairing::Positive, 1.0)] {
        let scored = varalloc::evaluate(&problem, &allocate_paired(&problem, pairing, 0).unwrap()).unwrap();
        assert_close(scored.objective, expected / ROOT_TWO_PI, 1e-6);
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn answers_are_truthful_and_never_worse_than_independent(instance in instances(Shape { most_variables: 6, most_sets: 4, limits: true })) {
        let free = with_free_correlation(&instance);
        let (independent, correlated) = (solve(&instance, json!({})), solve(&free, json!({})));
        assert_truthful(&problem(&free), &correlated);
        prop_assert!(correlated.objective >= independent.objective - 1e-6 * lift(&independent) - 1e-12);
    }
}

#[test]
fn a_row_near_underflow_is_never_longer_than_its_variance() {
    struct Check(varalloc::Problem, AtomicUsize);
    impl varalloc::Observer for Check {
        fn report(&self, best: &varalloc::Snapshot) {
            assert!(varalloc::evaluate(&self.0, &best.solution().allocation()).unwrap().feasible);
            self.1.fetch_add(usize::from(best.solution().factor.is_some()), Relaxed);
        }
    }
    let instance = json!({"means": [0, 0, -1e-90], "costs": vec![1e60; 3], "budget": 1e-120, "correlation": "free"});
    let check = Check(problem(&instance), AtomicUsize::new(0));
    for tiny in (10..40).map(|step| f64::from(step) * 1e-73) {
        let factor = [[1.0, 0.0], [-1.0, 0.0], [0.6 * tiny, 0.8 * tiny]];
        let start = json!({"variances": [1.0, 1.0, tiny * tiny], "factor": factor});
        varalloc::solve_with(&check.0, &options(json!({"start": start})), &check).unwrap();
    }
    assert!(check.1.into_inner() >= 30, "too few reports had a factor");
}

#[test]
fn challengers_far_out_in_the_tail_are_scored_truly() {
    let instance = json!({"means": [0, 0, 0], "reserves": [5.5], "budget": 3, "correlation": "free"});
    let lift_of = |factor: serde_json::Value| {
        let scored = evaluate(&instance, json!({"variances": [1, 1, 1], "factor": factor}));
        (scored.objective - scored.baseline) / excess(5.5)
    };
    // Copies of Z count once, and Z and -Z never pass the reserve together.
    assert_close(lift_of(json!([[1], [1], [1]])), 1.0, 5e-3);
    assert_close(lift_of(json!([[1], [1], [-1]])), 2.0, 5e-3);
}

#[test]
fn axes_that_cost_next_to_nothing_are_kept() {
    let instance = json!({"means": [0, 0, 0, 0, 0], "sets": [[0, 1, 2], [3, 4]], "weights": [1, 4], "correlation": "free",
        "costs": [1e-5, 1e-5, 1e-5, 1, 1], "max_variances": [1, 1, 1, null, null]});
    // A triangle of unit sds, and an opposed pair with all the budget.
    assert_close(solve(&instance, json!({})).objective, (1.5 * 3f64.sqrt() + 4.0 * 2f64.sqrt()) / ROOT_TWO_PI, 2e-3);
}

#[test]
fn floors_that_keep_a_crowd_awake_get_the_full_rank() {
    let instance = json!({"means": vec![0; 24], "min_variances": vec![1; 24], "budget": 24, "correlation": "free"});
    // Harter's value for 24 normals, stretched by a correlation of -1/23.
    let (solution, simplex) = (solve(&instance, json!({})), 1.94767 * (24.0f64 / 23.0).sqrt());
    assert_close(solution.objective, simplex, 0.02 * (simplex - 1.94767));
}

#[test]
fn a_large_graph_climbs_on_fresh_samples_to_a_known_optimum() {
    // Separate triples are best as triangles, each worth 1.5 / sqrt(2 pi) times the root of its spend.
    let triples = 5200;
    let sets: Vec<[usize; 3]> = (0..triples).map(|set| [3 * set, 3 * set + 1, 3 * set + 2]).collect();
    let instance = json!({"means": vec![0; 3 * triples], "sets": sets, "budget": triples, "correlation": "free"});
    assert_close(solve(&instance, json!({})).objective / triples as f64, 1.5 / ROOT_TWO_PI, 1e-3);
}
