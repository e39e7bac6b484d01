use std::sync::Mutex;

use proptest::prelude::*;
use rand::RngExt;
use serde_json::{Value, json};
use varalloc::{Instance, Observer, Snapshot, Termination};

use crate::support::*;

/// Keeps every bound that a solve reports, and cancels it after a number of reports.
struct Bounds(Mutex<Vec<f64>>, usize);

impl Observer for Bounds {
    fn is_cancelled(&self) -> bool {
        self.0.lock().unwrap().len() >= self.1
    }

    fn report(&self, best: &Snapshot) {
        self.0.lock().unwrap().push(best.progress().upper_bound);
    }
}

/// The least bound of a solve that may branch, after checking that the bound never rose.
fn tightest_bound(instance: &Value, algorithm: &str) -> f64 {
    let bounds = Bounds(Mutex::default(), 400);
    let options = options(json!({"algorithm": algorithm, "target_gap": 0.002, "time_limit_seconds": 0.15}));
    let solution = varalloc::solve_with(&problem(instance), &options, &bounds).unwrap();
    assert!(bounds.0.into_inner().unwrap().is_sorted_by(|earlier, later| earlier >= later));
    solution.upper_bound
}

/// Feasible variances for each way of dealing the spare budget out in `parts` parts.
fn grid(instance: &Value, parts: usize) -> Vec<Vec<f64>> {
    let Instance { means, costs, min_variances, max_variances, budget, .. } =
        serde_json::from_value(instance.clone()).unwrap();
    let count = means.len();
    let (costs, floors) = (costs.unwrap_or(vec![1.0; count]), min_variances.unwrap_or(vec![0.0; count]));
    let caps = max_variances.unwrap_or(vec![None; count]);
    let spare = budget - costs.iter().zip(&floors).map(|(cost, floor)| cost * floor).sum::<f64>();
    let shares = (0..(parts + 1).pow(count as u32))
        .map(|code| (0..count).map(|i| code / (parts + 1).pow(i as u32) % (parts + 1)).collect::<Vec<_>>());
    let variance = |i: usize, share: usize| {
        (floors[i] + spare * share as f64 / parts as f64 / costs[i]).min(caps[i].unwrap_or(f64::MAX))
    };
    let dealt = shares.filter(|shares| shares.iter().sum::<usize>() == parts);
    dealt.map(|shares| shares.into_iter().enumerate().map(|(i, share)| variance(i, share)).collect()).collect()
}

fn brute_force(instance: &Value) -> f64 {
    let problem = problem(instance);
    let parts = [400, 50, 20][problem.variable_count() - 2];
    grid(instance, parts).iter().map(|variances| value_at(&problem, variances)).fold(f64::MIN, f64::max)
}

/// The check of the properties below, which the last test shows to have teeth.
fn holds(bound: f64, feasible_value: f64) -> bool {
    bound >= feasible_value - 1e-12
}

const TINY: Shape = Shape { most_variables: 4, most_sets: 4, limits: true };

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn no_point_of_a_dense_grid_beats_the_bound(instance in instances(TINY)) {
        let best = brute_force(&instance).max(solve(&instance, json!({})).objective);
        // From the even split the multipliers start far off, and every box is in doubt.
        prop_assert!(holds(tightest_bound(&instance, "auto"), best) && holds(tightest_bound(&instance, "uniform"), best));
        for seconds in [1e-9, 1e-4, 1e-3] {
            let mut early = options(json!({"time_limit_seconds": seconds}));
            early.seed = 1;
            prop_assert!(holds(varalloc::solve(&problem(&instance), &early).unwrap().upper_bound, best));
        }
    }

    #[test]
    fn no_seed_beats_the_bound_of_a_larger_graph(instance in instances(Shape { most_variables: 12, most_sets: 10, limits: true })) {
        let best = (1..3).map(|seed| solve(&instance, json!({"seed": seed})).objective).fold(f64::MIN, f64::max);
        prop_assert!(holds(tightest_bound(&instance, "uniform"), best));
    }
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn no_covariance_beats_the_correlated_bound(instance in instances(TINY)) {
        let (free, mut random) = (with_free_correlation(&instance), random(5));
        let bound = tightest_bound(&free, "uniform");
        let best = solve(&free, json!({}));
        prop_assert!(holds(bound.min(best.upper_bound), best.objective - 5.0 * best.objective_error));
        for variances in grid(&instance, 2) {
            let row = |variance: &f64| <[f64; 2]>::from(random.random_range(0.0..6.3f64).sin_cos()).map(|x| x * variance.sqrt());
            let scored = evaluate(&free, json!({"factor": variances.iter().map(row).collect::<Vec<_>>(), "variances": variances}));
            prop_assert!(holds(bound, scored.objective - 5.0 * scored.objective_error));
        }
    }
}

#[test]
fn the_grid_catches_a_bound_that_is_one_percent_of_the_lift_too_low() {
    use proptest::strategy::ValueTree;
    let mut runner = proptest::test_runner::TestRunner::new(seeded(1));
    let mut caught = 0;
    for _ in 0..24 {
        let instance = instances(TINY).new_tree(&mut runner).unwrap().current();
        let too_low = tightest_bound(&instance, "auto") - 0.01 * lift(&solve(&instance, json!({})));
        caught += usize::from(!holds(too_low, brute_force(&instance)));
    }
    assert!(caught >= 8, "only {caught} of 24");
}

#[test]
fn branching_reaches_a_target_that_the_plain_bound_misses() {
    let instance = json!({"means": [0, 0, 0, 0, 0, 0, 1, 1]});
    assert!(solve(&instance, json!({})).gap > 0.06);
    let solution = solve(&instance, json!({"target_gap": 0.05}));
    assert_eq!(solution.termination, Some(Termination::GapReached));
    assert!(solution.gap <= 0.05);
    assert_close(solution.gap, (solution.upper_bound - solution.objective) / (solution.upper_bound - 1.0), 1e-15);
}
