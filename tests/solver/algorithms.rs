use proptest::prelude::*;
use serde_json::{Value, json};
use varalloc::{Problem, Termination};

use crate::support::*;

/// Algorithm 3 with every gain computed afresh from the whole objective.
fn naive_greedy(instance: &Value) -> f64 {
    let (real, mut zeroed) = (problem(instance), instance.clone());
    let count = real.variable_count();
    zeroed["means"] = json!(vec![0; count]);
    let level = |guide: &Problem, picks: usize| {
        let mut variances = vec![0.0; count];
        for _ in 0..picks {
            let with =
                |i: usize| value_at(guide, &[&variances[..i], &[1.0 / picks as f64], &variances[i + 1..]].concat());
            let best =
                (0..count).filter(|&i| variances[i] == 0.0).max_by(|&a, &b| with(a).total_cmp(&with(b))).unwrap();
            variances[best] = 1.0 / picks as f64;
        }
        value_at(&real, &variances)
    };
    let guides = [problem(instance), problem(&zeroed)];
    let levels = [1, 4, 16, 64].map(|picks| picks.min(count));
    guides.iter().flat_map(|guide| levels.map(|picks| level(guide, picks))).fold(f64::MIN, f64::max)
}

#[test]
fn greedy_equals_a_naive_greedy() {
    use rand::RngExt;
    for seed in 0..12 {
        let (mut random, count) = (random(seed), [6, 20, 30][seed as usize % 3]);
        let mut draw =
            |count: usize, high: f64| (0..count).map(|_| high * random.random_range(0.3..1.0)).collect::<Vec<f64>>();
        let sets: Vec<_> = (0..count).map(|i| [i, (i + 1) % count, (i + 3) % count]).collect();
        // Distinct bids and weights leave no ties to break.
        let bids: Vec<_> = sets.iter().map(|_| draw(3, 2.0)).collect();
        let instance =
            json!({"means": draw(count, 0.1 * seed as f64), "sets": sets, "bids": bids, "weights": draw(count, 3.0)});
        assert_close(solve(&instance, json!({"algorithm": "greedy"})).objective, naive_greedy(&instance), 1e-9);
    }
}

#[test]
fn ptas_keeps_to_its_support_and_spends_the_budget() {
    for correlation in ["independent", "free"] {
        let instance = json!({"means": [0, 0.1, 0.05, -0.1, 0.02, 0], "budget": 2, "correlation": correlation});
        let solution = solve(&instance, json!({"algorithm": "ptas", "epsilon": 0.6}));
        assert_truthful(&problem(&instance), &solution);
        assert!(solution.variances.iter().filter(|&&variance| variance > 0.0).count() <= 3);
        assert_close(solution.spent, 2.0, 1e-9);
    }
}

#[test]
fn a_grid_too_large_ends_at_the_time_limit_with_its_best_point() {
    for correlation in ["independent", "free"] {
        let instance =
            json!({"means": (0..40).map(|i| 0.01 * f64::from(i)).collect::<Vec<_>>(), "correlation": correlation});
        let solution = solve(&instance, json!({"algorithm": "ptas", "epsilon": 0.05, "time_limit_seconds": 0.5}));
        assert_eq!(solution.termination, Some(Termination::TimeLimit));
        assert_truthful(&problem(&instance), &solution);
        assert!(lift(&solution) > 0.3);
    }
}

fn assert_auto_is_not_beaten(instance: &Value, rivals: &[&str]) {
    let auto = solve(instance, json!({}));
    for algorithm in rivals {
        let rival = solve(instance, json!({"algorithm": algorithm, "epsilon": 0.55}));
        assert_truthful(&problem(instance), &rival);
        let sigmas = if auto.factor.is_some() || rival.factor.is_some() { 5.0 } else { 1.0 };
        let error = sigmas * (auto.objective_error + rival.objective_error);
        assert!(
            auto.objective >= rival.objective - error,
            "{algorithm}: {} against {}",
            rival.objective,
            auto.objective
        );
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn auto_is_not_beaten_on_graphs(instance in instances(Shape { most_variables: 12, most_sets: 8, limits: false })) {
        assert_auto_is_not_beaten(&instance, &["greedy", "uniform"]);
    }

    #[test]
    fn auto_is_not_beaten_on_one_set(instance in instances(Shape { most_variables: 6, most_sets: 1, limits: false })) {
        assert_auto_is_not_beaten(&instance, &["greedy", "ptas", "uniform"]);
        assert_auto_is_not_beaten(&with_free_correlation(&instance), &["greedy", "ptas", "uniform"]);
    }
}
