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

/// The check of the properties below, which the tests after them show to have teeth.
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

/// The share of the lift by which a tight bound passes `best`, after checking that it does.
fn slack_of(instance: &Value, best: f64) -> f64 {
    let solution = solve(instance, json!({"target_gap": 2e-4, "time_limit_seconds": 20}));
    assert!(holds(solution.upper_bound, best), "{instance}");
    (solution.upper_bound - best) / (best - solution.baseline)
}

/// A check has teeth where the bound lies so near the search that 0.1% of the lift less would fail it.
#[track_caller]
fn assert_teeth(slacks: impl Iterator<Item = f64>, least: usize) {
    let slacks: Vec<f64> = slacks.collect();
    assert!(slacks.iter().filter(|&&slack| slack < 1e-3).count() >= least, "{slacks:?}");
}

/// The best of a grid, and then of ever finer moves between two variables. It uses only `evaluate`.
fn dense_search(instance: &Value) -> f64 {
    let (problem, count) = (problem(instance), instance["means"].as_array().unwrap().len());
    let cost = |i: usize| instance["costs"][i].as_f64().unwrap_or(1.0);
    let value = |variances: &Vec<f64>| {
        let scored = varalloc::evaluate(&problem, &varalloc::Allocation::new(variances.clone()));
        scored.ok().filter(|scored| scored.feasible).map_or(f64::MIN, |scored| scored.objective)
    };
    let mut best = grid(instance, [100, 24, 12][count - 2])
        .into_iter()
        .map(|point| (value(&point), point))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .unwrap();
    for round in 0..60 {
        for (from, to) in (0..count * count).map(|code| (code / count, code % count)) {
            let (step, mut moved) = (instance["budget"].as_f64().unwrap() * 0.05 * 0.85f64.powi(round), best.1.clone());
            moved[to] += step / cost(to);
            moved[from] -= if from == to { 0.0 } else { step / cost(from) };
            best = if value(&moved) > best.0 { (value(&moved), moved) } else { best };
        }
    }
    best.0
}

#[test]
fn tables_bound_a_dense_search_closely_at_any_scale() {
    let stretched = |(case, mut instance): (usize, Value)| {
        let scale = |field: &mut Value, change: &dyn Fn(f64) -> f64| {
            field
                .as_array_mut()
                .into_iter()
                .flatten()
                .filter(|entry| entry.is_number())
                .for_each(|entry| *entry = json!(change(entry.as_f64().unwrap())));
        };
        instance["min_variances"] = if case % 5 == 0 { instance["min_variances"].take() } else { Value::Null };
        match case % 5 {
            1 => instance["budget"] = json!(0.03),
            2 => instance["budget"] = json!(1e4),
            3 => scale(&mut instance["weights"], &|weight| weight.powi(8) * 1e9),
            4 => {
                instance["bids"] = Value::Null;
                ["means", "reserves"].into_iter().for_each(|field| scale(&mut instance[field], &|mean| mean + 1e3));
            }
            _ => {}
        }
        instance
    };
    let cases = sample(instances(TINY), 60).into_iter().enumerate().map(stretched);
    assert_teeth(cases.map(|instance| slack_of(&instance, dense_search(&instance))), 42);
}

#[test]
fn whole_plans_are_bounded_closely() {
    let cases = sample(learning_instances(), 60).into_iter();
    assert_teeth(cases.map(|instance| slack_of(&instance, best_by_enumeration(&instance))), 48);
}

#[test]
fn the_eigenvalue_bounds_a_dense_search_of_correlated_pairs_closely() {
    let mut random = random(3);
    let case = |case: usize| {
        let mut draw = |count: usize, low: f64, high: f64| {
            (0..count).map(|_| random.random_range(low..high)).collect::<Vec<f64>>()
        };
        let (means, weights, costs) = (draw(3, 0.0, [0.2, 0.6, 3.0][case % 3]), draw(4, 0.2, 3.0), draw(3, 0.5, 2.0));
        let (cap, reserve) = (if case % 4 == 1 { 0.15f64 } else { 9.0 }, means[1] + 0.1);
        let instance = json!({"means": means, "sets": [[0, 1], [1, 2], [0, 2], [1]], "weights": weights, "costs": costs,
            "reserves": [null, null, null, reserve], "max_variances": [cap, null, null], "correlation": "free"});
        // Clark's formula on the rows of a triangular factor, which are scaled to the budget.
        let value = |loadings: &[f64]| {
            let rows = [
                [loadings[0].clamp(-cap.sqrt(), cap.sqrt()), 0.0, 0.0],
                [loadings[1], loadings[2], 0.0],
                [loadings[3], loadings[4], loadings[5]],
            ];
            let spend = |i: usize| costs[i] * rows[i].iter().map(|x| x * x).sum::<f64>();
            let stretch = ((1.0 - spend(0)) / (spend(1) + spend(2))).sqrt();
            let rows = [rows[0], rows[1].map(|x| stretch * x), rows[2].map(|x| stretch * x), [0.0; 3]];
            let pair = |(&(a, b), weight): (&(usize, usize), &f64)| {
                let (other, sd) = (
                    *means.get(b).unwrap_or(&reserve),
                    (0..3).map(|axis| (rows[a][axis] - rows[b][axis]).powi(2)).sum::<f64>().sqrt(),
                );
                weight * (means[a].max(other) + sd * excess((means[a] - other).abs() / sd))
            };
            [(0, 1), (1, 2), (0, 2), (1, 3)].iter().zip(&weights).map(pair).sum::<f64>()
        };
        let mut best = (f64::MIN, vec![0.0; 6]);
        for step in 0..20_000 {
            let width = 0.9995f64.powi(step);
            let moved: Vec<f64> = best.1.iter().zip(draw(6, -width, width)).map(|(x, shift)| x + shift).collect();
            best = if value(&moved) > best.0 { (value(&moved), moved) } else { best };
        }
        let solution = solve(&instance, json!({}));
        assert!(holds(solution.upper_bound, best.0), "{instance}");
        (solution.upper_bound - best.0) / (best.0 - solution.baseline)
    };
    assert_teeth((0..24).map(case), 10);
}

#[test]
fn a_graph_too_large_to_split_is_bounded_closely_by_tables() {
    // Separate pairs, each worth `f(spend)`. Where `f` is concave, an even split among them is best.
    let (pairs, sd) = (150, 2.0f64);
    let means: Vec<f64> = (0..2 * pairs).map(|i| (i % 2) as f64).collect();
    let sets: Vec<[usize; 2]> = (0..pairs).map(|pair| [2 * pair, 2 * pair + 1]).collect();
    // Equal evidence makes both members of a pair take half, and keeps the tangents out of it.
    let learning = json!({"uncertainties": vec![sd * sd; 2 * pairs], "evidence": vec![1000; 2 * pairs]});
    let instance = json!({"means": means, "sets": sets, "learning": learning, "budget": 2000 * pairs});
    assert_teeth([slack_of(&instance, pairs as f64 * (1.0 + sd * excess(1.0 / sd)))].into_iter(), 1);
}

#[test]
fn the_gap_of_a_lone_challenger_closes() {
    for instance in [json!({"means": [0, 0, 0, 0, 0, 0, 1, 1]}), json!({"means": [0, -2]})] {
        assert!(solve(&instance, json!({})).gap < 0.01);
        let solution = solve(&instance, json!({"target_gap": 0.001}));
        assert_eq!(solution.termination, Some(Termination::GapReached));
        assert!(solution.gap <= 0.001);
        assert_close(
            solution.gap,
            (solution.upper_bound - solution.objective) / (solution.upper_bound - solution.baseline),
            1e-15,
        );
    }
}

#[test]
fn a_target_out_of_reach_ends_with_a_warning_and_not_at_the_time_limit() {
    let solution = solve(
        &json!({"means": [0, 0, 0, 0], "correlation": "free"}),
        json!({"target_gap": 0.001, "time_limit_seconds": 600}),
    );
    assert_eq!(
        (solution.termination, &*solution.warnings[0].code),
        (Some(Termination::Converged), "target_gap_out_of_reach")
    );
}

#[test]
fn pairs_far_out_in_the_tail_leave_the_eigenvalue_a_bound() {
    // Three tied pairs at 120 degrees gain 3 / sqrt(2 pi). The other two put entries near 1e-160 in the matrix.
    for far in [[31.7, 69.7, 106.1], [30.0, 66.0, 103.0], [10.0, 47.0, 85.0], [0.0, 50.0, 101.0]] {
        let sets = [[0, 1], [1, 2], [0, 2], [3, 4], [4, 5]];
        let instance = json!({"means": [0, 0, 0, far[0], far[1], far[2]], "sets": sets, "correlation": "free"});
        let solution = solve(&instance, json!({}));
        let lift = (solution.upper_bound - solution.baseline) / (3.0 / std::f64::consts::TAU.sqrt());
        assert!((1.0..1.01).contains(&lift), "{lift} for {far:?}");
    }
}

#[test]
fn the_bound_covers_a_plan_that_only_rounding_makes_affordable() {
    for step in -12..=4 {
        let (budget, learning) =
            (2.1 + f64::from(step) * f64::EPSILON, json!({"uncertainties": [1, 1], "evidence": [10, 10]}));
        let instance = json!({"means": [0, 0], "costs": [0.7, 0.7], "budget": budget, "learning": learning});
        let three = evaluate(&instance, json!({"observations": [2, 1]}));
        let bound = solve(&instance, json!({})).upper_bound;
        assert!(!three.feasible || holds(bound, three.objective), "{budget}");
    }
}
