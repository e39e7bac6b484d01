//! Serving plans at their edges: odd instances, bad ones, starts and stops.

use std::sync::atomic::AtomicUsize;

use serde_json::{Value, json};
use varalloc::{Limits, Request, Termination};

use crate::support::*;

fn changed(mut request: Value, pointer: &str, value: Value) -> Value {
    let (parent, field) = pointer.rsplit_once('/').unwrap();
    request.pointer_mut(parent).unwrap()[field] = value;
    request
}

#[test]
fn bad_input_is_refused_by_its_field() {
    let request = json!({"instance": serving_instance(5, &[vec![0, 1], vec![1, 2]]), "options": {}});
    for (pointer, value) in [
        ("/instance/serving/traffic", json!([1])),
        ("/instance/serving/traffic", json!([1, -1])),
        ("/instance/serving/rounds", json!(0)),
        ("/instance/serving/rounds", json!(2.5)),
        ("/instance/serving/lookahead", json!(11)),
        ("/instance/serving/min_share", json!(1.01)),
        ("/instance/learning", Value::Null),
        ("/instance/budget", json!(1)),
        ("/instance/weights", json!([1, 1])),
        ("/instance/costs", json!([1, 1, 1])),
        ("/instance/learning/min_observations", json!([1, 1, 1])),
        ("/instance/learning/max_observations", json!([1, 1, 1])),
        ("/instance/correlation", json!("free")),
        ("/instance/set_names", json!(["a", "a"])),
        ("/options/budgets", json!([2])),
        ("/options/simulations", json!(1)),
        ("/options/backtest", json!({})),
    ] {
        let text = changed(request.clone(), pointer, value).to_string();
        let error = Request::from_json(text.as_bytes(), Limits::default()).and_then(Request::check).unwrap_err();
        assert!(error.pointer.starts_with(pointer), "{pointer}: {error:?}");
    }
}

#[test]
fn odd_instances_give_sound_plans() {
    let mut usual = serving_instance(5, &[vec![0, 1, 2], vec![2], vec![1, 4]]);
    usual["means"] = json!([0.04, 0.039, 0.03, 0.5, 0.038]);
    let leaders = json!([[1.0, 0.0, 0.0], [1.0], [1.0, 0.0]]);
    for (pointer, value, expected) in [
        ("/serving/traffic", json!([0, 0, 0]), Some(&leaders)),
        ("/serving/traffic", json!([900, 0, 1e15]), None),
        ("/serving/rounds", json!(1), Some(&leaders)),
        ("/serving/lookahead", json!(10), Some(&leaders)),
        ("/learning/uncertainties", json!([0, 0, 0, 0, 0]), Some(&leaders)),
        ("/serving/min_share", json!(1), Some(&json!([[1.0 / 3.0, 1.0 / 3.0, 1.0 / 3.0], [1.0], [0.5, 0.5]]))),
        ("/reserves", json!([9, 9, 9]), Some(&json!([[0.0, 0.0, 0.0], [0.0], [0.0, 0.0]]))),
        ("/bids", json!([[0, 0, 1], [0], [0, 0]]), None),
        ("/means", json!([-0.01, -0.011, 0, 0, -0.01]), None),
    ] {
        let instance = changed(usual.clone(), pointer, value);
        let plan = solve(&instance, json!({}));
        assert_truthful(&problem(&instance), &plan);
        assert!(
            gain(&plan) >= 0.0 && expected.is_none_or(|shares| json!(plan.shares) == *shares),
            "{pointer}: {plan:?}"
        );
    }
}

#[test]
fn a_start_is_matched_by_names_after_sets_and_members_have_changed() {
    let named = |sets: &[Vec<usize>], set_names: &[&str]| {
        let mut instance = changed(serving_instance(5, sets), "/set_names", json!(set_names));
        instance["names"] =
            (0..instance["means"].as_array().unwrap().len()).map(|member| format!("ad {member}")).collect();
        instance
    };
    let earlier = solve(&named(&[vec![0, 1, 2], vec![2, 3], vec![0, 3]], &["a", "b", "gone"]), json!({}));
    let instance = named(&[vec![3, 2, 4], vec![1, 0], vec![1, 4]], &["b", "a", "new"]);
    let (warm, cold) = (solve(&instance, json!({"start": earlier})), solve(&instance, json!({})));
    assert_truthful(&problem(&instance), &warm);
    assert_close(warm.objective, cold.objective, 1e-4 * lift(&cold));
}

#[test]
fn a_cancel_or_a_deadline_at_any_moment_leaves_a_truthful_answer() {
    let (instance, endless) = (serving_instance(4, &ring(60)), options(json!({"target_gap": 0})));
    for polls in [0, 1, 3, 10, 30, 100, 300, 1000] {
        let plan = varalloc::solve_with(&problem(&instance), &endless, &CancelAt(polls, AtomicUsize::new(0))).unwrap();
        assert!(plan.termination == Some(Termination::Cancelled) && gain(&plan) >= 0.0);
        assert_truthful(&problem(&instance), &plan);
    }
    let hurried = solve(&instance, json!({"time_limit_seconds": 1e-9}));
    assert_eq!(hurried.termination, Some(Termination::TimeLimit));
    assert_truthful(&problem(&instance), &hurried);
}

#[test]
fn the_cost_of_many_least_shares_is_summed_within_its_stated_error() {
    let (count, mut means, mut uncertainties) = (100_000, vec![-0.1; 100_000], vec![0.0; 100_000]);
    (means[0], uncertainties[count - 1]) = (0.0, 1e-3);
    let instance = json!({"means": means, "learning": {"uncertainties": uncertainties, "evidence": vec![1; count]},
                          "serving": {"traffic": [1000], "rounds": 2, "min_share": 1}});
    assert!(solve(&instance, json!({})).upper_bound >= -99.999);
}

#[test]
fn thin_traffic_is_bounded_at_prices_of_its_own() {
    for (mean, traffic) in [(0.9, 0.5), (0.8, 2.0), (0.8, 5.0)] {
        let instance = json!({"means": [1, mean, mean], "learning": {"uncertainties": [0, 1, 1], "evidence": [100, 100, 100]},
                              "serving": {"traffic": [traffic], "rounds": 100, "lookahead": 1}});
        let plan = solve(&instance, json!({}));
        assert!((0.0..0.05).contains(&plan.gap), "{}", plan.gap);
    }
}
