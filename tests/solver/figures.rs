//! The figures and warnings that stand beside a plan, and plans that are hard to finish.

use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn a_variable_at_its_floor_or_holding_a_leftover_does_not_set_the_price() {
    let mut random = random(1);
    for _ in 0..20 {
        let (floor, least) = (random.random_range(0.1..1.9), random.random_range(5000..9000));
        let plain =
            json!({"means": [0, -5], "sets": [[0], [1]], "reserves": [0, 0], "min_variances": [0, floor], "budget": 2});
        assert_close(solve(&plain, json!({})).price * 2.0 * f64::sqrt(2.0 - floor), excess(0.0), 1e-3);

        let learning = json!({"uncertainties": [1e-4, 1e-4], "evidence": [5000, 5000], "min_observations": [0, least]});
        let floored = json!({"means": [0.05, 0.05], "sets": [[0], [1]], "reserves": [0.05, 0.05], "weights": [1e5, 1e3],
            "costs": [3, 1], "budget": least + 1001, "learning": learning});
        let lift = |count: f64| 1e5 * excess(0.0) * (1e-4 * count / (count + 5000.0)).sqrt();
        assert_close(solve(&floored, json!({})).price * 3.0 / (lift(334.0) - lift(333.0)), 1.0, 0.01);
    }
}

#[test]
fn a_leftover_that_buys_nothing_leaves_the_price_of_the_next_observation() {
    let learning = json!({"uncertainties": [1e-4, 1e-4], "evidence": [100, 100], "max_observations": [100, null]});
    let instance = json!({"means": [0.05, 0.05], "sets": [[0], [1]], "reserves": [0.05, 0.05], "weights": [1e6, 1e4],
        "costs": [3, 3], "budget": 302, "learning": learning});
    assert_close(solve(&instance, json!({})).price, 1e4 * excess(0.0) * f64::sqrt(1e-4 / 101.0) / 3.0, 1e-6);
}

#[test]
fn correlated_pairs_that_share_only_the_budget_reach_the_best_split_of_it() {
    let mut random = random(2);
    for _ in 0..60 {
        let (count, budget) = (random.random_range(2..6), [0.3, 1.0, 2.0][random.random_range(0..3)]);
        let mut draw = |low: f64, high: f64| (0..count).map(|_| random.random_range(low..high)).collect::<Vec<f64>>();
        let (leads, weights) = (draw(1.0, 2.6), draw(1.0, 8.0));
        // Each pair is best opposed, which doubles the variance of its difference. The split is a knapsack on a grid.
        let mut best = vec![0.0; 201];
        for (lead, weight) in leads.iter().zip(&weights) {
            let lift = |steps: usize| {
                let sd = (2.0 * budget * steps as f64 / 200.0).sqrt().max(1e-9);
                weight * sd * excess(lead / sd)
            };
            best = (0..=200).map(|all| (0..=all).map(|own| best[all - own] + lift(own)).fold(0.0, f64::max)).collect();
        }
        let instance = json!({"means": leads.iter().flat_map(|&lead| [lead, 0.0]).collect::<Vec<_>>(), "weights": weights,
            "sets": (0..count).map(|pair| [2 * pair, 2 * pair + 1]).collect::<Vec<_>>(), "budget": budget, "correlation": "free"});
        assert!(lift(&solve(&instance, json!({}))) >= 0.998 * best[200], "{instance}");
    }
}

#[test]
fn a_decided_race_says_first_that_it_is_settled_and_an_open_one_does_not() {
    let first_warning = |means: [f64; 2], evidence: f64, budget: f64| {
        let learning = json!({"uncertainties": means.map(|mean| mean * (1.0 - mean) / evidence), "evidence": [evidence, evidence]});
        solve(&json!({"means": means, "learning": learning, "budget": budget}), json!({}))
            .warnings
            .first()
            .map(|warning| warning.code.clone())
    };
    assert_eq!(first_warning([0.05, 0.02], 2e5, 2e4).as_deref(), Some("settled"));
    assert_eq!(first_warning([0.05, 0.0486], 2e5, 500.0).as_deref(), Some("settled"));
    assert_eq!(first_warning([0.05, 0.048], 2e3, 2e4), None);
    // A small budget gains next to nothing here, but a larger one would.
    assert_ne!(first_warning([0.05, 0.045], 2e3, 2.0).as_deref(), Some("settled"));
}

#[test]
fn no_plan_spends_a_bit_more_than_its_budget() {
    let mut random = random(3);
    for _ in 0..200 {
        let caps: Vec<f64> = (0..5).map(|_| random.random_range(0.05..0.4)).collect();
        let budget = caps.iter().sum::<f64>() * (1.0 - [3e-15, 4e-14, 1e-12, 0.1][random.random_range(0..4)]);
        let solution =
            solve(&json!({"means": [0, 0.1, 0.2, 0, 0.1], "max_variances": caps, "budget": budget}), json!({}));
        assert!(solution.spent <= budget, "{} of {budget}", solution.spent);
    }
}

#[test]
fn a_few_large_and_unlike_costs_are_packed_as_well_as_by_a_knapsack() {
    let mut random = random(4);
    for _ in 0..40 {
        let (count, budget) = (random.random_range(6..10), random.random_range(300..700));
        let costs: Vec<usize> = (0..count).map(|_| random.random_range(7..60)).collect();
        let weights: Vec<f64> = (0..count).map(|_| random.random_range(1.0..4.0)).collect();
        // Each member ties with a reserve of its own, so its lift has a closed form.
        let mut best = vec![0.0; budget + 1];
        for (&cost, weight) in costs.iter().zip(&weights) {
            let lift = |bought: usize| weight * excess(0.0) * (bought as f64 / (bought as f64 + 5.0)).sqrt();
            best = (0..=budget)
                .map(|all| (0..=all / cost).map(|n| best[all - n * cost] + lift(n)).fold(0.0, f64::max))
                .collect();
        }
        let zeros = Value::from(vec![0; count]);
        let instance = json!({"means": zeros, "reserves": zeros, "sets": (0..count).map(|i| [i]).collect::<Vec<_>>(), "weights": weights,
            "costs": costs, "budget": budget, "learning": {"uncertainties": vec![1; count], "evidence": vec![5; count]}});
        assert_close(lift(&solve(&instance, json!({}))) / best[budget], 1.0, 1e-4);
    }
}
