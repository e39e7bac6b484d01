//! Kinds of instance that fool a local search, and what holds for every solve.

use proptest::prelude::*;
use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

/// What a variable with this variance adds to a set of its own with this reserve.
fn gain(reserve: f64, variance: f64) -> f64 {
    if variance > 0.0 { variance.sqrt() * excess(reserve / variance.sqrt()) } else { 0.0 }
}

#[test]
fn a_heavy_set_is_found_however_far_out_its_lift_lies() {
    for (distance, correlation) in [(4.2, "independent"), (5.5, "free"), (8.0, "independent"), (12.0, "free")] {
        let weight = 3.0 * excess(1.0) / excess(distance);
        let instance = json!({"means": [0, 0, 0], "sets": [[0], [1, 2]], "weights": [1, weight], "reserves": [1, distance], "correlation": correlation});
        let solution = solve(&instance, json!({}));
        assert!(solution.variances[1].max(solution.variances[2]) > 0.999, "{solution:?}");
    }
}

/// Capped variables, each alone against a reserve.
fn knapsack(seed: u64, count: usize) -> (Value, Vec<[f64; 3]>) {
    let mut random = random(seed);
    let item = |_| {
        let cap: f64 = random.random_range(0.1..0.9);
        [cap, 2.0 * cap.sqrt(), cap.sqrt() * random.random_range(0.95..1.05)]
    };
    let items: Vec<[f64; 3]> = (0..count).map(item).collect();
    let column = |field: usize| items.iter().map(|item| item[field]).collect::<Vec<_>>();
    let sets: Vec<[usize; 1]> = (0..count).map(|i| [i]).collect();
    (
        json!({"means": vec![0; count], "sets": sets, "max_variances": column(0), "reserves": column(1), "weights": column(2)}),
        items,
    )
}

/// Gains are convex below these caps, so an optimum has each variable at 0 or its cap, but for one with the rest.
fn best_packing(items: &[[f64; 3]], budget: f64) -> f64 {
    let value = |chosen: usize| {
        let (full, empty): (Vec<_>, Vec<_>) = items.iter().enumerate().partition(|(i, _)| chosen >> i & 1 == 1);
        let left = budget - full.iter().map(|(_, item)| item[0]).sum::<f64>();
        let worth = |[cap, reserve, weight]: [f64; 3], most: f64| weight * gain(reserve, cap.min(most));
        let partial = empty.iter().map(|(_, item)| worth(**item, left)).fold(0.0, f64::max);
        if left < 0.0 { 0.0 } else { partial + full.iter().map(|(_, item)| worth(**item, 1.0)).sum::<f64>() }
    };
    (0..1 << items.len()).map(value).fold(0.0, f64::max)
}

#[test]
fn a_graph_above_twenty_thousand_memberships_reaches_its_known_optimum() {
    // A pair of equal means is worth its weight times the root of its spend, so the spends follow the squared weights.
    let weights: Vec<f64> = (0..11_000).map(|pair| 1.0 + f64::from(pair % 7)).collect();
    let sets: Vec<[usize; 2]> = (0..weights.len()).map(|pair| [2 * pair, 2 * pair + 1]).collect();
    let solution = solve(&json!({"means": vec![0; 22_000], "sets": sets, "weights": weights}), json!({}));
    let optimum = weights.iter().map(|weight| weight * weight).sum::<f64>().sqrt() / ROOT_TWO_PI;
    assert_close(solution.objective / optimum, 1.0, 1e-6);
    assert!(solution.upper_bound >= optimum && solution.gap < 1e-2);
}

#[test]
fn the_last_bit_of_the_budget_counts_for_a_variable_that_costs_next_to_nothing() {
    let instance = json!({"means": [0, 0, 0], "min_variances": [0.3, 0.7, 0], "costs": [1, 1, 1e-17]});
    // As floats, 0.3 and 0.7 sum to exactly 1 - 2^-54.
    let affordable = value_at(&problem(&instance), &[0.3, 0.7, 2f64.powi(-54) / 1e-17 * 0.999_999]);
    let solution = solve(&instance, json!({}));
    assert!(solution.upper_bound >= affordable, "{solution:?}");
    assert_close(solution.objective, affordable, 1e-5);
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn a_knapsack_is_solved_and_a_larger_budget_never_gives_less(seed in any::<u64>(), count in 4..=10usize) {
        let (mut instance, items) = knapsack(seed, count);
        let mut last = 0.0;
        for budget in [0.6, 0.8, 1.0, 1.03, 1.5] {
            instance["budget"] = json!(budget);
            let found = lift(&solve(&instance, json!({})));
            prop_assert!(found >= 0.999 * best_packing(&items, budget) && found >= last * (1.0 - 1e-9), "{instance}");
            last = found;
        }
    }

    #[test]
    fn a_larger_budget_never_gives_less_on_a_small_graph(mut instance in instances(Shape { most_variables: 4, most_sets: 4, limits: true })) {
        let budget = instance["budget"].as_f64().unwrap();
        let objectives = [1.0, 1.02, 1.3, 3.0].map(|times| {
            instance["budget"] = json!(times * budget);
            solve(&instance, json!({})).objective
        });
        prop_assert!(objectives.is_sorted_by(|less, more| *less <= more + 1e-9), "{instance} {objectives:?}");
    }

    #[test]
    fn the_answer_is_never_worse_than_a_start_or_the_even_split(
        mut instance in instances(Shape { most_variables: 10, most_sets: 8, limits: true }),
        far in 0.0..6.0f64,
        is_free in any::<bool>(),
    ) {
        // Ever further and heavier sets.
        let sets = 0..instance["sets"].as_array().unwrap().len() as i32;
        instance["reserves"] = sets.clone().map(|set| far * f64::from(set % 3)).collect();
        instance["weights"] = sets.map(|set| 1.0 / excess(0.5 * far * f64::from(set % 3))).collect();
        let start = solve(&instance, json!({"seed": 7, "target_gap": 0.001, "time_limit_seconds": 0.05}));
        let instance = if is_free { with_free_correlation(&instance) } else { instance };
        let solution = solve(&instance, json!({"start": start.allocation()}));
        let slack = 3.0 * solution.objective_error + 1e-9 * lift(&start);
        prop_assert!(solution.objective >= start.objective.max(solution.uniform_objective.unwrap()) - slack, "{instance}");
    }
}
