//! Budgets in observations.

use proptest::prelude::*;
use rand::RngExt;
use rand_distr::{Beta, Binomial, Distribution};
use serde_json::{Value, json};
use varalloc::{Limits, Request};

use crate::support::*;

proptest! {
    #![proptest_config(seeded(120))]

    #[test]
    fn small_plans_equal_enumeration_and_lie_under_their_bound(instance in learning_instances()) {
        let (solution, best) = (solve(&instance, json!({})), best_by_enumeration(&instance));
        assert_truthful(&problem(&instance), &solution);
        assert_close(solution.objective, best, 1e-8 * (best - solution.baseline) + 1e-12);
        prop_assert!(solution.upper_bound >= best - 1e-12 && solution.uniform_objective.unwrap() <= best + 1e-9);
    }
}

/// Feit and Berman, *Test & Roll: Profit-Maximizing A/B Tests* (2019), the website example.
#[test]
fn the_curve_gives_the_published_test_size_and_profit() {
    let evidence = 0.68 * 0.32 / (0.03 * 0.03);
    let instance = json!({"means": [0.68, 0.68], "budget": 1000, "learning": {"uncertainties": [0.0009, 0.0009], "evidence": [evidence, evidence]}});
    let best = |arms: Vec<u32>| {
        let curve =
            solve(&instance, json!({"budgets": arms.iter().map(|arm| 2 * arm).collect::<Vec<_>>()})).curve.unwrap();
        let profits = curve
            .iter()
            .map(|point| (point.budget * 0.68 + (100_000.0 - point.budget) * point.objective, point.budget as u32 / 2));
        profits.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
    };
    let (_, roughly) = best((1..=64).map(|step| 50 * step).collect());
    let (conversions, arm) = best((roughly - 30..=roughly + 30).collect());
    assert_eq!((arm, conversions.round()), (2284, 69_536.0));
}

/// Rates near 5% in sets of four, each known as well as 400 to 1,200 impressions would show.
fn market(sets: usize, budget: f64) -> Value {
    let mut random = random(11);
    let (means, evidence): (Vec<f64>, Vec<f64>) =
        (0..4 * sets).map(|_| (random.random_range(0.04..0.06), random.random_range(400.0..1200.0))).unzip();
    let uncertainties: Vec<f64> =
        means.iter().zip(&evidence).map(|(mean, evidence)| mean * (1.0 - mean) / (evidence + 1.0)).collect();
    let sets: Vec<Vec<usize>> = (0..sets).map(|set| (4 * set..4 * set + 4).collect()).collect();
    json!({"means": means, "sets": sets, "budget": budget, "learning": {"uncertainties": uncertainties, "evidence": evidence}})
}

#[test]
fn on_clicks_from_the_prior_the_promised_lift_is_realised() {
    let (instance, mut random, rounds) = (market(25, 60_000.0), random(12), 8000);
    let solution = solve(&instance, json!({}));
    assert_eq!(solution.warnings, []);
    let plan = solution.observations.as_ref().unwrap();
    let mut draw = |i: usize| {
        let (mean, evidence) =
            (instance["means"][i].as_f64().unwrap(), instance["learning"]["evidence"][i].as_f64().unwrap());
        let truth = Beta::new(mean * evidence, (1.0 - mean) * evidence).unwrap().sample(&mut random);
        let clicks = Binomial::new(plan[i], truth).unwrap().sample(&mut random) as f64;
        [mean, (mean * evidence + clicks) / (evidence + plan[i] as f64), truth]
    };
    let round = |_| {
        let members: Vec<[f64; 3]> = (0..plan.len()).map(&mut draw).collect();
        let truth_of_best = |set: &[[f64; 3]], by: usize| set.iter().max_by(|a, b| a[by].total_cmp(&b[by])).unwrap()[2];
        members.chunks(4).map(|set| truth_of_best(set, 1) - truth_of_best(set, 0)).sum::<f64>()
    };
    let lifts: Vec<f64> = (0..rounds).map(round).collect();
    let mean = lifts.iter().sum::<f64>() / f64::from(rounds);
    let standard_error = lifts.iter().map(|lift| (lift - mean).powi(2)).sum::<f64>().sqrt() / f64::from(rounds);
    // The guide allows the Gaussian 3% at these counts.
    assert!(standard_error < 0.01 * mean);
    assert_close(mean, lift(&solution), 3.0 * standard_error + 0.03 * mean);
}

#[test]
fn the_price_is_the_slope_of_the_curve() {
    let plain = json!({"means": [0, 0.1, 0.3, 0.2], "sets": [[0, 1, 2], [1, 3]], "costs": [1, 2, 1, 3], "max_variances": [0.2, null, null, null], "budget": 2});
    for (instance, tolerance) in [(market(10, 40_000.0), 0.02), (with_free_correlation(&plain), 0.04), (plain, 1e-3)] {
        let budget = instance["budget"].as_f64().unwrap();
        let solution = solve(&instance, json!({"budgets": [1.05 * budget, 0.95 * budget]}));
        let curve = solution.curve.unwrap();
        assert_close((curve[1].objective - curve[0].objective) / (0.1 * budget) / solution.price, 1.0, tolerance);
    }
    let mut capped = market(2, 1000.0);
    capped["learning"]["max_observations"] = json!(vec![100; 8]);
    let solution = solve(&capped, json!({}));
    assert_eq!((solution.price, solution.spent), (0.0, 800.0));
    // With nothing to spend, it is what the first observation adds.
    let solution = solve(
        &json!({"means": [0, 0], "budget": 0, "learning": {"uncertainties": [2, 1], "evidence": [1, 1]}}),
        json!({}),
    );
    assert_close(solution.price, 1.0 / ROOT_TWO_PI, 1e-9);
}

#[test]
fn a_plan_is_whole_and_true_whenever_it_stops_and_never_worse_than_its_start() {
    let mut instance = market(60, 9000.5);
    instance["costs"] = (0..240).map(|i| 0.7 + f64::from(i % 5) / 3.0).collect();
    let best = solve(&instance, json!({"seed": 3}));
    for options in
        [json!({"time_limit_seconds": 1e-9}), json!({"time_limit_seconds": 2e-3}), json!({"algorithm": "uniform"})]
    {
        let solution = solve(&instance, options);
        assert_truthful(&problem(&instance), &solution);
        assert!(solution.spent <= 9000.5 && solution.observations.is_some() && solution.upper_bound >= best.objective);
    }
    assert!(solve(&instance, json!({"start": {"observations": best.observations}})).objective >= best.objective);
}

#[test]
fn what_learning_cannot_take_is_refused_with_its_pointer() {
    let changes = [
        (json!({"min_variances": [0, 0]}), json!({}), "/instance/min_variances"),
        (json!({"max_variances": [1, 1]}), json!({}), "/instance/max_variances"),
        (json!({"correlation": "free"}), json!({}), "/instance/correlation"),
        (json!({"budget": null}), json!({}), "/instance/budget"),
        (json!({"budget": 1e16}), json!({}), "/instance/budget"),
        (
            json!({"learning": {"uncertainties": [1, 1], "evidence": [1, 0]}}),
            json!({}),
            "/instance/learning/evidence/1",
        ),
        (
            json!({"learning": {"uncertainties": [1], "evidence": [1, 1]}}),
            json!({}),
            "/instance/learning/uncertainties",
        ),
        (
            json!({"learning": {"uncertainties": [1, 1], "evidence": [1, 1], "min_observations": [1.0, 0.5]}}),
            json!({}),
            "/instance/learning/min_observations/1",
        ),
        (
            json!({"learning": {"uncertainties": [1, 1], "evidence": [1, 1], "min_observations": [9, 2]}}),
            json!({}),
            "/instance/learning/min_observations",
        ),
        (json!({}), json!({"algorithm": "greedy"}), "/options/algorithm"),
        (json!({}), json!({"algorithm": "ptas"}), "/options/algorithm"),
        (json!({}), json!({"start": {"variances": [1, 1]}}), "/options/start/observations"),
        (json!({}), json!({"start": {"job": "1"}}), "/options/start/job"),
        (json!({}), json!({"budgets": [1, -1]}), "/options/budgets/1"),
        (json!({}), json!({"budgets": vec![1; 65]}), "/options/budgets"),
    ];
    for (change, options, pointer) in changes {
        let mut instance =
            json!({"means": [0, 0], "budget": 10, "learning": {"uncertainties": [1, 1], "evidence": [1, 1]}});
        let fields = instance.as_object_mut().unwrap();
        fields.extend(change.as_object().unwrap().clone());
        fields.retain(|_, value| !value.is_null());
        let request = json!({"instance": instance, "options": options}).to_string();
        assert_eq!(
            Request::from_json(request.as_bytes(), Limits::default()).and_then(Request::check).unwrap_err().pointer,
            pointer
        );
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn extreme_priors_give_finite_feasible_plans(powers in prop::array::uniform12(-1.0..1.0f64), budget in 0..15i32) {
        let scaled = |range: std::ops::Range<usize>, decades: f64| powers[range].iter().map(|power| 10f64.powf(decades * power)).collect::<Vec<_>>();
        let instance = json!({"means": scaled(0..3, 3.0), "budget": 10f64.powi(budget), "costs": scaled(3..6, 1.0),
            "learning": {"uncertainties": scaled(6..9, 30.0), "evidence": scaled(9..12, 12.0)}});
        let solution = solve(&instance, json!({"time_limit_seconds": 0.05}));
        assert_truthful(&problem(&instance), &solution);
        prop_assert!(solution.price.is_finite() && solution.objective >= solution.uniform_objective.unwrap_or(0.0));
    }
}

/// The best lift of lone challengers to a reserve of 0, by dynamic programming over a budget in whole costs.
fn best_by_knapsack(means: &[f64], evidence: &[f64], costs: &[usize], budget: usize) -> f64 {
    let mut best = vec![0.0; budget + 1];
    for ((mean, evidence), &cost) in means.iter().zip(evidence).zip(costs) {
        let gain = |count: usize| {
            let sd = (count as f64 / (count as f64 + evidence)).sqrt();
            sd * excess(mean.abs() / sd)
        };
        for left in (0..=budget).rev() {
            best[left] =
                (1..=left / cost).map(|count| best[left - count * cost] + gain(count)).fold(best[left], f64::max);
        }
    }
    best[budget]
}

#[test]
fn few_observations_among_many_members_reach_the_best_knapsack() {
    for seed in 0..6 {
        let (mut random, count, budget) = (random(seed), 200, 150);
        let means: Vec<f64> = (0..count).map(|_| random.random_range(-1.0..0.0)).collect();
        let evidence: Vec<f64> = (0..count).map(|_| random.random_range(1.0..12.0)).collect();
        let costs: Vec<usize> = (0..count).map(|_| random.random_range(2..12)).collect();
        let instance = json!({
            "means": means, "costs": costs, "budget": budget,
            "sets": (0..count).map(|i| [i]).collect::<Vec<_>>(), "reserves": vec![0; count],
            "learning": {"uncertainties": vec![1; count], "evidence": evidence},
        });
        let (solution, best) = (solve(&instance, json!({})), best_by_knapsack(&means, &evidence, &costs, budget));
        assert!(lift(&solution) >= 0.999 * best && solution.upper_bound >= best, "{} of {best}", lift(&solution));
    }
}

#[test]
fn few_observations_in_one_huge_set_are_all_spent_and_near_their_bound() {
    let (mut random, count) = (random(0), 8000);
    let means: Vec<f64> = (0..count).map(|_| random.random_range(0.0..1.0)).collect();
    let learning = json!({"uncertainties": vec![0.01; count], "evidence": vec![5; count]});
    let instance = json!({"means": means, "budget": 100, "learning": learning});
    let solution = solve(&instance, json!({}));
    assert_truthful(&problem(&instance), &solution);
    assert!(solution.spent == 100.0 && solution.gap < 0.05, "{} and {}", solution.spent, solution.gap);
}

#[test]
fn every_point_of_a_curve_over_separate_tests_is_near_its_bound() {
    let means: Vec<f64> = (0..180).map(|i| 0.03 + 1e-4 * f64::from(i * 37 % 101)).collect();
    let sets: Vec<Vec<usize>> = (0..45).map(|test| (4 * test..4 * test + 4).collect()).collect();
    let learning = json!({"uncertainties": vec![3e-5; 180], "evidence": vec![1000; 180]});
    let instance = json!({"means": means, "sets": sets, "budget": 40_000, "learning": learning});
    let solution = solve(&instance, json!({"budgets": [10_000, 20_000, 80_000]}));
    for point in solution.curve.unwrap() {
        let gap = (point.upper_bound - point.objective) / (point.upper_bound - solution.baseline);
        assert!((0.0..0.05).contains(&gap), "{gap} at {}", point.budget);
    }
}
