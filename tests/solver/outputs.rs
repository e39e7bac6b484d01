//! What a result holds beside its allocation, and results as inputs.

use proptest::prelude::*;
use serde_json::{Value, json};
use varalloc::{Limits, Request};

use crate::support::*;

fn codes(instance: Value) -> Vec<String> {
    solve(&instance, json!({})).warnings.into_iter().map(|warning| warning.code).collect()
}

#[test]
fn each_warning_comes_with_its_cause_and_not_without() {
    assert_eq!(codes(json!({"means": [0.05, 0.04]})), ["sd_too_large"]);
    assert_eq!(codes(json!({"means": [0.05, 0.04], "budget": 1e-4, "reserves": [0.5]})), ["reserve_out_of_reach"]);
    let rates = |budget: u32| json!({"means": [0.01, 0.01], "budget": budget, "learning": {"uncertainties": [1e-5, 1e-5], "evidence": [1000, 1000]}});
    assert_eq!(codes(rates(200)), ["few_expected_clicks"]);
    for sound in [
        rates(5000),
        json!({"means": [0.05, 0.04], "budget": 1e-4, "reserves": [0.05]}),
        json!({"means": [0, 0]}),
        json!({"means": [2, 0.5]}),
    ] {
        assert_eq!(codes(sound), [""; 0]);
    }
}

#[test]
fn the_curve_of_two_equal_means_is_the_root_of_the_budget() {
    let solution = solve(&json!({"means": [0, 0], "budget": 4}), json!({"budgets": [9, 0, 4, 1, 9]}));
    let curve = solution.curve.unwrap();
    assert_eq!(curve.iter().map(|point| point.budget).collect::<Vec<_>>(), [0.0, 1.0, 4.0, 9.0]);
    for point in curve {
        assert_close(point.objective, point.budget.sqrt() / ROOT_TWO_PI, 1e-9);
        assert_close(point.uniform_objective.unwrap(), point.objective, 1e-9);
        assert!(point.upper_bound >= point.objective);
    }
    assert_close(solution.price, 0.25 / ROOT_TWO_PI, 1e-9);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_curve_never_falls_and_bounds_each_separate_solve(mut instance in instances(Shape { most_variables: 8, most_sets: 6, limits: true }), is_rushed in any::<bool>()) {
        let options = json!({"budgets": [0.25, 0.5, 1.0, 2.0, 4.0], "time_limit_seconds": if is_rushed { 1e-3 } else { 60.0 }});
        let solution = solve(&instance, options);
        assert_truthful(&problem(&instance), &solution);
        let curve = solution.curve.clone().unwrap();
        prop_assert!(curve.len() == 5 && curve.is_sorted_by(|a, b| a.objective <= b.objective && a.upper_bound <= b.upper_bound));
        for point in curve {
            instance["budget"] = json!(point.budget);
            let apart = solve(&instance, json!({}));
            prop_assert!(point.upper_bound >= apart.objective - 1e-9 && point.objective <= apart.upper_bound + 1e-9);
            prop_assert!(is_rushed || point.objective >= apart.objective - 2e-3 * lift(&apart) - 1e-12, "{instance}");
        }
    }
}

#[test]
fn win_shares_come_on_request() {
    let instance = json!({"means": [0, 1]});
    assert_eq!(solve(&instance, json!({})).win_shares, None);
    let solution = solve(&instance, json!({"win_shares": true}));
    assert_eq!(solution.baseline_win_shares.unwrap(), [0.0, 1.0]);
    assert_close(solution.win_shares.unwrap()[0], 0.158_655_253_93, 1e-9);
}

#[test]
fn a_saved_result_is_a_start_by_name() {
    /// Keeps the best allocation from before the search.
    struct AtStart(std::sync::Mutex<Option<Vec<f64>>>);
    impl varalloc::Observer for AtStart {
        fn report(&self, best: &varalloc::Snapshot) {
            if best.progress().phase == varalloc::Phase::Preparing {
                *self.0.lock().unwrap() = Some(best.solution().variances);
            }
        }
    }
    let saved = solve(
        &json!({"means": [0, -9, 0], "names": ["a", "b", "c"], "max_variances": [0.25, null, null]}),
        json!({"budgets": [2]}),
    );
    for start in [json!(saved), json!({"id": "7", "status": "succeeded", "result": saved})] {
        let (moved, seen) =
            (problem(&json!({"means": [-9, 0, -9, 0], "names": ["new", "c", "b", "a"]})), AtStart(None.into()));
        varalloc::solve_with(&moved, &options(json!({"start": start})), &seen).unwrap();
        let started = seen.0.into_inner().unwrap().unwrap();
        assert_close(started[3], saved.variances[0], 1e-6);
        assert_close(started[1], saved.variances[2], 1e-6);
    }
}

#[test]
fn a_bare_instance_and_a_conversion_are_requests() {
    let read = |text: &str| Request::from_json(text.as_bytes(), Limits::default()).and_then(Request::check);
    assert_eq!(read(r#" {"sets": [[0.0, 1]], "means": [0, 0]}"#).unwrap().0.membership_count(), 2);
    assert_eq!(
        read(r#"{"warnings": ["x"], "fit": {"rate": 1}, "instance": {"means": [0]}}"#).unwrap().0.variable_count(),
        1
    );
    assert_eq!(read(r#"{"means": [0], "sets": [[1]]}"#).unwrap_err().pointer, "/sets/0/0");
    assert!(
        read("{\"means\": [0],\n // the sets\n \"sets\": [[0]]}")
            .unwrap_err()
            .detail
            .starts_with("line 2 has a comment")
    );
}

#[test]
fn without_a_slope_the_price_is_that_of_a_further_step() {
    let held =
        json!({"means": [0, 0], "min_variances": [0.5, 0.5], "max_variances": [0.5, 0.5], "correlation": "free"});
    assert_eq!(solve(&held, json!({})).price, 0.0);
    // The first variable takes the whole budget at its cap, and a further unit would go to the second.
    let capped =
        json!({"means": [0, 0], "sets": [[0], [1]], "reserves": [0, 1], "max_variances": [0.1, null], "budget": 0.1});
    assert_close(solve(&capped, json!({})).price, excess(1.0), 1e-8);
    // One observation for 4 buys a variance of 1 / 2.
    let learning = json!({"uncertainties": [1, 1], "evidence": [1, 1]});
    let dear = json!({"means": [0, 0], "costs": [4, 4], "budget": 0, "learning": learning});
    assert_close(solve(&dear, json!({})).price, 0.5f64.sqrt() * excess(0.0) / 4.0, 1e-9);
}
