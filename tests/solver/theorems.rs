//! The paper's theorems and lemmas, measured.

use std::f64::consts::E;

use rand::RngExt;
use serde_json::json;

use crate::support::*;

fn subsets_of_eight() -> impl Iterator<Item = Vec<u32>> {
    (1u32..256).map(|subset| (0..8).filter(|i| subset >> i & 1 == 1).collect())
}

fn random_list(seed: u64, count: usize) -> Vec<f64> {
    let mut random = random(seed);
    (0..count).map(|_| random.random()).collect()
}

fn value_of_sds(means: &[f64], sds: impl IntoIterator<Item = f64>) -> f64 {
    value_at(&problem(&json!({"means": means})), &sds.into_iter().map(|sd| sd * sd).collect::<Vec<_>>())
}

#[test]
fn the_value_per_set_is_concave_in_the_set_size() {
    let per_set = |size: usize| {
        let sets: Vec<_> = subsets_of_eight().filter(|set| set.len() == size).collect();
        solve(&json!({"means": vec![0; 8], "sets": sets}), json!({})).objective / sets.len() as f64
    };
    let values: Vec<f64> = (2..=8).map(per_set).collect();
    for (value, least) in values.iter().zip([0.1995, 0.2992, 0.3639, 0.4119, 0.4522, 0.4893, 0.5244]) {
        assert!(*value >= least - 5e-5, "{values:?}");
    }
    assert!(values.windows(3).all(|three| three[1] - three[0] > three[2] - three[1]), "{values:?}");
}

#[test]
fn variance_concentrates_as_sets_grow() {
    let holders = |p: f64| {
        let weights: Vec<f64> =
            subsets_of_eight().map(|set| p.powi(set.len() as i32) * (1.0 - p).powi(8 - set.len() as i32)).collect();
        let instance = json!({"means": vec![0; 8], "sets": subsets_of_eight().collect::<Vec<_>>(), "weights": weights});
        solve(&instance, json!({})).variances.iter().filter(|&&variance| variance >= p / 8.0).count()
    };
    let counts = [0.25, 0.75, 1.0].map(holders);
    assert!(counts[0] == 8 && counts[1] < 8 && counts[2] == 4, "{counts:?}");
}

#[test]
fn the_value_is_lipschitz_in_the_sds() {
    for seed in 0..50 {
        let [means, before, after] = [0, 100, 200].map(|stream| random_list(seed + stream, 6));
        let distance: f64 = before.iter().zip(&after).map(|(a, b)| (a - b).abs()).sum();
        assert!((value_of_sds(&means, before) - value_of_sds(&means, after)).abs() <= distance / ROOT_TWO_PI);
    }
}

#[test]
fn correlation_gains_at_most_the_correlation_gap() {
    for count in [2, 3, 5, 9] {
        let instance = json!({"means": vec![0; count]});
        let correlated = solve(&with_free_correlation(&instance), json!({}));
        let ratio = correlated.objective / value_at(&problem(&instance), &correlated.variances);
        assert!(ratio > 1.1 && ratio <= 2.0 * E / (E - 1.0), "{ratio}");
    }
}

#[test]
fn small_variances_add_little() {
    for epsilon in [0.5f64, 0.1, 0.02] {
        let count = epsilon.powi(-2).round() as usize;
        let value = value_of_sds(&vec![0.0; count], vec![epsilon; count]);
        assert!(value > 0.0 && value <= 2.0 * epsilon * (1.0 / epsilon).ln().sqrt());
    }
}

#[test]
fn doubling_the_sds_at_most_doubles_the_value() {
    for seed in 0..30 {
        let (means, sds) = (random_list(seed, 5), random_list(seed + 100, 5));
        let (single, double) = (value_of_sds(&means, sds.clone()), value_of_sds(&means, sds.iter().map(|sd| 2.0 * sd)));
        assert!(single <= double && double <= 2.0 * single);
    }
}

#[test]
fn waking_equal_variables_has_diminishing_gains() {
    let values: Vec<f64> = (0..9).map(|awake| value_of_sds(&[0.0; 9], (0..9).map(|i| f64::from(i < awake)))).collect();
    assert!(values.windows(3).all(|three| three[1] - three[0] > three[2] - three[1]), "{values:?}");
}
