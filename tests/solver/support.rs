use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use varalloc::{Allocation, Evaluation, Instance, Options, Problem, Solution};

pub const ROOT_TWO_PI: f64 = 2.506_628_274_631_000_5;

pub fn problem(instance: &Value) -> Problem {
    Problem::new(serde_json::from_value::<Instance>(instance.clone()).unwrap()).unwrap()
}

pub fn options(options: Value) -> Options {
    serde_json::from_value(options).unwrap()
}

pub fn solve(instance: &Value, given: Value) -> Solution {
    varalloc::solve(&problem(instance), &options(given)).unwrap()
}

pub fn evaluate(instance: &Value, allocation: Value) -> Evaluation {
    varalloc::evaluate(&problem(instance), &serde_json::from_value(allocation).unwrap()).unwrap()
}

pub fn value_at(problem: &Problem, variances: &[f64]) -> f64 {
    varalloc::evaluate(problem, &Allocation::new(variances.to_vec())).unwrap().objective
}

pub fn lift(solution: &Solution) -> f64 {
    solution.objective - solution.baseline
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance, "{found} is not within {tolerance:e} of {expected}");
}

/// The allocation is feasible, and the reported figures are its own.
#[track_caller]
pub fn assert_truthful(problem: &Problem, solution: &Solution) {
    let scored = varalloc::evaluate(problem, &solution.allocation()).unwrap();
    let sigmas = if solution.factor.is_some() { 6.0 } else { 1.0 };
    assert!(scored.feasible, "{solution:?}");
    assert_close(solution.objective, scored.objective, sigmas * (solution.objective_error + scored.objective_error));
    assert_eq!((solution.baseline, solution.spent), (scored.baseline, scored.spent));
    assert!(solution.upper_bound >= solution.objective - sigmas * solution.objective_error, "{solution:?}");
    assert!(solution.upper_bound.is_finite() && solution.gap.is_finite(), "{solution:?}");
}

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(20),
        failure_persistence: None,
        max_shrink_iters: 0,
        max_global_rejects: 50 * cases,
        ..Config::default()
    }
}

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

#[derive(Clone, Copy)]
pub struct Shape {
    pub most_variables: usize,
    pub most_sets: usize,
    /// Whether costs, floors and caps may appear.
    pub limits: bool,
}

/// Instances in which each optional field appears half of the time, with ties and zeros among the values.
pub fn instances(shape: Shape) -> impl Strategy<Value = Value> {
    any::<u64>().prop_map(move |seed| {
        let mut random = random(seed);
        let (count, set_count) =
            (random.random_range(2..=shape.most_variables), random.random_range(1..=shape.most_sets));
        let set = |_| {
            let first = random.random_range(0..count);
            (0..count).filter(|&i| i == first || random.random_bool(0.6)).collect::<Vec<_>>()
        };
        let sets: Vec<Vec<usize>> = (0..set_count).map(set).collect();
        let (spread, present): (f64, [bool; 6]) = ([0.0, 0.3, 1.5][random.random_range(0..3)], random.random());
        let mut draw = |count: usize, low: f64, high: f64, special: Value| -> Vec<Value> {
            let one = |_| {
                if random.random_bool(0.25) {
                    special.clone()
                } else {
                    json!(low + (high - low) * random.random::<f64>())
                }
            };
            (0..count).map(one).collect()
        };
        let budget = draw(1, 0.3, 3.0, json!(1)).remove(0);
        let mut instance = json!({"means": draw(count, -spread, spread, json!(0)), "sets": sets, "budget": budget});
        let fields = [
            ("bids", sets.iter().map(|set| draw(set.len(), 0.3, 2.0, json!(set.len() % 2))).collect()),
            ("weights", json!(draw(set_count, 0.1, 3.0, json!(set_count % 2)))),
            ("reserves", json!(draw(set_count, -0.5, 1.0, Value::Null))),
            ("costs", json!(draw(count, 0.5, 2.0, json!(1)))),
            ("min_variances", json!(draw(count, 0.0, 0.1 / count as f64, json!(0)))),
            ("max_variances", json!(draw(count, 0.05, 0.8, Value::Null))),
        ];
        for ((name, value), _) in
            fields.into_iter().zip(present).take(if shape.limits { 6 } else { 3 }).filter(|field| field.1)
        {
            instance[name] = value;
        }
        instance
    })
}

pub fn with_free_correlation(instance: &Value) -> Value {
    let mut free = instance.clone();
    free["correlation"] = json!("free");
    free
}

/// A sparse graph with skewed popularity, large enough to be split between threads.
pub fn large_graph(count: usize, seed: u64) -> Value {
    let mut random = random(seed);
    let means: Vec<f64> = (0..count).map(|_| 0.3 * random.random::<f64>()).collect();
    let set = |_| {
        let mut set: Vec<usize> = (0..4).map(|_| (random.random::<f64>().powi(2) * count as f64) as usize).collect();
        set.sort_unstable();
        set.dedup();
        set
    };
    json!({"means": means, "sets": (0..2 * count).map(set).collect::<Vec<_>>()})
}

pub fn excess(z: f64) -> f64 {
    (-0.5 * z * z).exp() / ROOT_TWO_PI - z * 0.5 * libm::erfc(z / 2f64.sqrt())
}

/// The first `count` values of a strategy, for tests that count over their cases.
pub fn sample(strategy: impl Strategy<Value = Value>, count: usize) -> Vec<Value> {
    use proptest::strategy::ValueTree;
    let mut runner = proptest::test_runner::TestRunner::new(seeded(1));
    (0..count).map(|_| strategy.new_tree(&mut runner).unwrap().current()).collect()
}

/// Learning instances with few enough plans to enumerate, from nearly no evidence to a great deal.
pub fn learning_instances() -> impl Strategy<Value = Value> {
    (instances(Shape { most_variables: 4, most_sets: 3, limits: false }), any::<u64>()).prop_map(
        |(mut instance, seed)| {
            let (mut random, count) = (random(seed), instance["means"].as_array().unwrap().len());
            let (evidence, has) = ([0.01, 2.0, 2.0, 30.0][random.random_range(0..4)], random.random::<[bool; 3]>());
            instance["budget"] = json!(random.random_range(6..=14));
            let mut draw =
                |low: f64, high: f64| (0..count).map(|_| random.random_range(low..high)).collect::<Vec<f64>>();
            instance["learning"] =
                json!({"uncertainties": draw(0.5, 3.0), "evidence": draw(0.5 * evidence, 2.0 * evidence)});
            if has[0] {
                instance["costs"] = draw(0.6, 2.5).into_iter().map(|cost| (10.0 * cost).round() / 10.0).collect();
            }
            if has[1] {
                instance["learning"]["min_observations"] = (0..count).map(|i| usize::from(i % 2 == 0)).collect();
            }
            if has[2] {
                instance["learning"]["max_observations"] =
                    draw(1.0, 9.0).into_iter().map(|cap| (cap < 7.0).then_some(cap as u64)).collect();
            }
            instance
        },
    )
}

/// The best of all feasible plans, each scored through the variances that it buys.
pub fn best_by_enumeration(instance: &Value) -> f64 {
    let (count, learning, mut plain) =
        (instance["means"].as_array().unwrap().len(), &instance["learning"], instance.clone());
    plain["learning"] = Value::Null;
    let (plain, number) = (problem(&plain), |list: &Value, i: usize, default: f64| list[i].as_f64().unwrap_or(default));
    let mut plans = vec![(instance["budget"].as_f64().unwrap() + 1e-12, Vec::new())];
    for i in 0..count {
        let range = number(&learning["min_observations"], i, 0.0) as u32
            ..=number(&learning["max_observations"], i, 30.0) as u32;
        let extend = |(left, variances): &(f64, Vec<f64>), n: f64| {
            let variance = number(&learning["uncertainties"], i, 0.0) * n / (n + number(&learning["evidence"], i, 0.0));
            (left - n * number(&instance["costs"], i, 1.0), [&variances[..], &[variance]].concat())
        };
        plans = plans
            .iter()
            .flat_map(|plan| range.clone().map(|n| extend(plan, f64::from(n))))
            .filter(|plan| plan.0 >= 0.0)
            .collect();
    }
    plans.iter().map(|(_, variances)| value_at(&plain, variances)).fold(f64::MIN, f64::max)
}

/// Cancels at a chosen poll, which reaches every phase without a clock.
pub struct CancelAt(pub usize, pub AtomicUsize);

impl varalloc::Observer for CancelAt {
    fn is_cancelled(&self) -> bool {
        self.1.fetch_add(1, Ordering::Relaxed) >= self.0
    }
}

/// A serving instance on these sets. Half have bids, a third reserves, and a third a least share.
pub fn serving_instance(seed: u64, sets: &[Vec<usize>]) -> Value {
    let (mut random, count) = (random(seed), sets.iter().flatten().max().unwrap() + 1);
    let mut draw =
        |count: usize, low: f64, high: f64| (0..count).map(|_| random.random_range(low..high)).collect::<Vec<f64>>();
    let (means, evidence) = (draw(count, 0.03, 0.045), draw(count, 100.0, 1500.0));
    let uncertainties: Vec<f64> =
        means.iter().zip(&evidence).map(|(mean, known)| mean * (1.0 - mean) / (known + 1.0)).collect();
    let min_share = if seed % 3 == 1 { 0.05 } else { 0.0 };
    json!({
        "means": means, "sets": sets, "learning": {"uncertainties": uncertainties, "evidence": evidence},
        "bids": seed.is_multiple_of(2).then(|| sets.iter().map(|set| draw(set.len(), 0.85, 1.15)).collect::<Vec<_>>()),
        "reserves": seed.is_multiple_of(3).then(|| draw(sets.len(), 0.025, 0.05)),
        "serving": {"traffic": draw(sets.len(), 200.0, 3000.0), "rounds": 5 + seed % 20, "min_share": min_share},
    })
}

/// Sets of four around a ring, so that each member is in two.
pub fn ring(sets: usize) -> Vec<Vec<usize>> {
    (0..sets).map(|set| (0..4).map(|place| (2 * set + place) % (2 * sets)).collect()).collect()
}

pub fn gain(solution: &Solution) -> f64 {
    solution.objective - solution.leaders_objective.unwrap()
}
