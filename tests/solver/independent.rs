use std::f64::consts::PI;

use proptest::prelude::*;
use serde_json::{Value, json};
use varalloc::Termination;

use crate::support::*;

#[test]
fn two_variables_match_clarks_formula_however_far_apart() {
    for lead in [0.0, 0.5, 3.0, 6.0, 10.0] {
        let solution = solve(&json!({"means": [0, -lead]}), json!({}));
        assert_close(solution.objective, excess(lead), 1e-9 * excess(lead));
        assert_close(solution.spent, 1.0, 1e-12);
    }
}

#[test]
fn the_cycle_reaches_its_known_optimum_and_proves_it() {
    for count in [3, 8, 101] {
        let sets: Vec<_> = (0..count).map(|i| [i, (i + 1) % count]).collect();
        let solution = solve(&json!({"means": vec![2; count], "sets": sets}), json!({}));
        assert_close(solution.objective, 2.0 * count as f64 + (count as f64 / PI).sqrt(), 1e-9);
        assert!(solution.gap < 1e-3);
    }
}

#[test]
fn expected_maxima_match_harters_table() {
    for (count, expected) in [(5, 1.16296), (10, 1.53875), (100, 2.50759)] {
        let scored = evaluate(&json!({"means": vec![0; count]}), json!({"variances": vec![1; count]}));
        assert_close(scored.objective, expected, 5e-6);
        assert_close(scored.win_shares[count - 1], 1.0 / count as f64, 1e-10);
        assert!(!scored.feasible);
    }
}

#[test]
fn a_narrow_member_beside_a_wide_one_is_not_missed() {
    // The wide one wins half the time; otherwise the narrow pair adds its own expected maximum.
    let narrow = 1e-8;
    let scored = evaluate(&json!({"means": [0, 0, 0]}), json!({"variances": [1, narrow * narrow, narrow * narrow]}));
    assert_close(scored.objective - 1.0 / ROOT_TWO_PI, 0.5 * narrow / PI.sqrt(), 1e-14);
}

#[test]
fn win_shares_split_ties_and_leave_the_reserve_its_sets() {
    let instance = json!({"means": [1, 1, 0, 1], "sets": [[0, 1, 2], [2], [0, 3]], "weights": [2, 1, 1], "reserves": [null, 0.5, null]});
    let shares = evaluate(&instance, json!({"variances": [0, 0, 0, 1]})).win_shares;
    shares.iter().zip([0.375, 0.25, 0.0, 0.125]).for_each(|(&found, expected)| assert_close(found, expected, 1e-12));
}

#[test]
fn problems_without_a_choice_end_with_no_gap() {
    for (instance, expected) in [
        (json!({"means": [-3]}), -3.0),
        (json!({"means": [1, 2], "budget": 0}), 2.0),
        (json!({"means": [1, 2], "sets": [[0], [1]]}), 3.0),
        (json!({"means": [1, 2], "weights": [0]}), 0.0),
        (json!({"means": [1, 2], "max_variances": [0, 0]}), 2.0),
        (json!({"means": [0, 0], "min_variances": [0.5, 0.5]}), 1.0 / ROOT_TWO_PI),
    ] {
        let solution = solve(&instance, json!({"target_gap": 0}));
        assert_close(solution.objective, expected, 1e-12);
        assert_eq!((solution.gap, solution.termination), (0.0, Some(Termination::GapReached)), "{instance}");
    }
}

#[test]
fn costs_and_limits_steer_the_budget() {
    // Only the sum of a pair's variances counts, so the cheap one fills up first.
    let instance = json!({"means": [0, 0], "costs": [1, 4], "max_variances": [0.6, null]});
    let solution = solve(&instance, json!({}));
    assert_close(solution.objective, 0.7f64.sqrt() / ROOT_TWO_PI, 1e-9);
    assert_eq!(solve(&instance, json!({"algorithm": "uniform"})).objective, solution.uniform_objective.unwrap());
    assert_close(solution.uniform_objective.unwrap(), (0.5f64 + 0.125).sqrt() / ROOT_TWO_PI, 1e-9);
    assert_eq!(solve(&json!({"means": [0, 1], "max_variances": [0.1, 0.2]}), json!({})).variances, [0.1, 0.2]);
}

#[test]
fn the_search_leaves_the_stationary_even_split() {
    let solution = solve(&json!({"means": vec![0; 50]}), json!({"start": {"variances": vec![0.02; 50]}}));
    assert!(solution.objective > 0.5244 && solution.uniform_objective < Some(0.32));
}

#[test]
fn a_start_is_made_feasible() {
    let instance = json!({"means": [0, 0.2, 0.1], "max_variances": [0.1, null, null], "min_variances": [0, 0.05, 0]});
    for start in [json!([9, 0, 9]), json!([0, 0, 0])] {
        let solution = solve(&instance, json!({"start": {"variances": start}}));
        assert_truthful(&problem(&instance), &solution);
        assert_close(solution.objective, solve(&instance, json!({})).objective, 1e-6);
    }
}

fn mapped(list: &Value, change: impl Fn(f64) -> f64) -> Value {
    list.as_array().map_or(Value::Null, |list| list.iter().map(|item| json!(item.as_f64().map(&change))).collect())
}

const ANY: Shape = Shape { most_variables: 7, most_sets: 5, limits: true };

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_answer_is_feasible_and_truthful(instance in instances(ANY)) {
        assert_truthful(&problem(&instance), &solve(&instance, json!({})));
    }

    #[test]
    fn units_scale_the_answer(instance in instances(ANY), power in -9..=9) {
        let (unit, mut scaled) = (10f64.powi(power), instance.clone());
        for (field, factor) in [("means", unit), ("reserves", unit), ("min_variances", unit * unit), ("max_variances", unit * unit)] {
            scaled[field] = mapped(&instance[field], |value| value * factor);
        }
        scaled["budget"] = json!(instance["budget"].as_f64().unwrap() * unit * unit);
        let (plain, other) = (solve(&instance, json!({})), solve(&scaled, json!({})));
        assert_close(lift(&other) / unit, lift(&plain), 1e-4 * lift(&plain) + 1e-12);
        let variances: Vec<f64> = plain.variances.iter().map(|variance| variance * unit * unit).collect();
        assert_close(value_at(&problem(&scaled), &variances) / unit, plain.objective, 1e-9 * lift(&plain) + 1e-12);
    }

    #[test]
    fn a_shift_of_a_million_changes_neither_lift_nor_gap(mut instance in instances(ANY)) {
        instance["bids"] = Value::Null;
        let mut shifted = instance.clone();
        for field in ["means", "reserves"] {
            // Rounded, so that the shift itself loses no digits.
            instance[field] = mapped(&instance[field], |value| (value * 1024.0).round() / 1024.0);
            shifted[field] = mapped(&instance[field], |value| value + 1e6);
        }
        let (plain, other) = (solve(&instance, json!({})), solve(&shifted, json!({})));
        assert_close(lift(&other), lift(&plain), 1e-8 + 1e-6 * lift(&plain));
        assert_close(other.gap, plain.gap, 1e-4 + 1e-7 / lift(&plain).max(1e-300));
    }

    #[test]
    fn the_order_of_the_variables_does_not_matter(instance in instances(ANY)) {
        let (last, mut reversed) = (instance["means"].as_array().unwrap().len() as u64 - 1, instance.clone());
        for field in ["means", "costs", "min_variances", "max_variances"] {
            reversed[field].as_array_mut().into_iter().for_each(|list| list.reverse());
        }
        let members = reversed["sets"].as_array_mut().unwrap().iter_mut().flat_map(|set| set.as_array_mut().unwrap());
        members.for_each(|member| *member = json!(last - member.as_u64().unwrap()));
        let mut plain = solve(&instance, json!({}));
        assert_close(solve(&reversed, json!({})).objective, plain.objective, 1e-3 * lift(&plain) + 1e-12);
        plain.variances.reverse();
        assert_close(value_at(&problem(&reversed), &plain.variances), plain.objective, 1e-9 * lift(&plain) + 1e-12);
    }
}
