//! Both grid searches against enumeration without any pruning.

use std::time::Duration;

use nalgebra::DMatrix;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::{Grid, correlated, independent};
use crate::gauss::tests::reference;
use crate::model::{Instance, Problem, Stop};
use crate::objective::{Correlated, Factor, Graph};
use crate::schedule::Pace;

/// Few distinct means and bids, so that ties and dominated members are common.
fn random_graph(random: &mut Xoshiro256PlusPlus, count: usize) -> Graph {
    let mut pick =
        |values: &[f64]| (0..count).map(|_| values[random.random_range(0..values.len())]).collect::<Vec<_>>();
    let mut instance = Instance::new(pick(&[0.0, 0.0, -0.1, 0.3, -0.6]));
    let bids = pick(&[1.0, 1.0, 1.7]);
    instance.bids = random.random_bool(0.5).then(|| [bids].into_iter().collect());
    instance.reserves = random.random_bool(0.3).then(|| vec![Some(0.1)]);
    Graph::for_search(&Problem::new(instance).unwrap(), Pace::USUAL, Stop::NEVER).unwrap()
}

/// Every list of `length` whole numbers below `base`.
fn tuples(base: usize, length: usize) -> impl Iterator<Item = Vec<usize>> {
    (0..base.pow(length as u32))
        .map(move |code| (0..length).map(|place| code / base.pow(place as u32) % base).collect())
}

#[test]
fn the_independent_search_finds_the_best_grid_point() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    for (most_awake, step) in [(2, 0.19), (3, 0.3), (4, 0.25), (1, 0.4), (5, 0.45)].repeat(2) {
        let graph = random_graph(&mut random, 5);
        let feasible = tuples((1.0 / step) as usize + 1, 5).filter(|steps| {
            let spend: f64 = steps.iter().map(|&steps| (steps as f64 * step).powi(2)).sum();
            spend <= 1.0 + 1e-12 && steps.iter().filter(|&&steps| steps > 0).count() <= most_awake
        });
        let value = |steps: Vec<usize>| {
            let point: Vec<f64> = steps.iter().map(|&steps| steps as f64 * step).collect();
            reference(graph.reserves[0], &graph.gaussians(0, &point).collect::<Vec<_>>()).0
        };
        let expected = feasible.map(value).fold(f64::MIN, f64::max);

        let (grid, mut best) = (Grid::new(&graph, most_awake, step), independent::Best::default());
        (1..=grid.most_awake).for_each(|size| independent::search(&grid, size, &mut best, Stop::NEVER).unwrap());
        assert!((best.value - expected).abs() < 1e-10, "{} against {expected}", best.value);
    }
}

#[test]
fn the_correlated_search_finds_the_best_grid_matrix() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
    for (count, most_awake, units) in [(3, 3, 4), (4, 2, 5), (3, 3, 5), (4, 3, 3), (4, 2, 4)] {
        let graph = random_graph(&mut random, count);
        let pairs: Vec<(usize, usize)> = (0..count).flat_map(|row| (0..row).map(move |column| (row, column))).collect();
        let value = |factor: &Factor, precision| {
            Correlated::new(&graph)
                .estimate(factor, 0.0, precision, 1, Stop::NEVER, Duration::ZERO)
                .unwrap()
                .estimate
                .value
        };
        let mut expected = f64::MIN;
        let is_allowed = |diagonal: &Vec<usize>| {
            diagonal.iter().sum::<usize>() <= units && diagonal.iter().filter(|&&d| d > 0).count() <= most_awake
        };
        for diagonal in tuples(units + 1, count).filter(is_allowed) {
            let free: Vec<_> = pairs.iter().filter(|(row, column)| diagonal[*row] * diagonal[*column] > 0).collect();
            for entries in tuples(2 * (units / 2) + 1, free.len()) {
                let mut matrix = DMatrix::from_fn(
                    count,
                    count,
                    |row, column| if row == column { diagonal[row] as f64 } else { 0.0 },
                );
                for (&&(row, column), entry) in free.iter().zip(entries) {
                    matrix[(row, column)] = entry as f64 - (units / 2) as f64;
                    matrix[(column, row)] = matrix[(row, column)];
                }
                let eigen = (matrix / units as f64).symmetric_eigen();
                if eigen.eigenvalues.min() > -1e-9 {
                    let root = eigen.eigenvectors
                        * DMatrix::from_diagonal(&eigen.eigenvalues.map(|value| value.max(0.0).sqrt()));
                    let factor = Factor { rank: count, rows: root.transpose().data.into(), own_sds: Vec::new() };
                    if value(&factor, 1e-2) > expected - 0.03 {
                        expected = expected.max(value(&factor, 1e-4));
                    }
                }
            }
        }

        let grid = Grid::new(&graph, most_awake, 1.0 / units as f64);
        let mut race = correlated::Race::new(&grid, 0, Stop::NEVER);
        race.search().unwrap();
        let found = value(&race.winner(&graph).unwrap(), 1e-4);
        assert!((found - expected).abs() < 3e-4, "{found} against {expected}");
    }
}
