//! Builds and reshapes factors. None of these keeps to the budget.

use nalgebra::{DMatrix, SymmetricEigen};
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::model::Allocation;
use crate::objective::{Factor, Graph};

/// The rank of a widened factor.
pub(super) const MOST_RANK: usize = 16;
/// The highest rank of all. Past it, independence loses under 0.2% of a crowded set's value.
const FULL_RANK: usize = 256;
/// Entries of a factor. A climb holds five, so this keeps them under 400 MB.
const MOST_ENTRIES: usize = 8_000_000;

pub(super) fn widest_rank(graph: &Graph) -> usize {
    (MOST_ENTRIES / graph.variable_count()).clamp(2, FULL_RANK).min(graph.variable_count())
}

/// Gives `row` a random direction and the length `sd`.
pub(super) fn point_anywhere(row: &mut [f64], sd: f64, random: &mut Xoshiro256PlusPlus) {
    row.fill_with(|| random.random::<f64>() - 0.5);
    let stretch = sd / row.iter().map(|x| x * x).sum::<f64>().sqrt().max(1e-100);
    row.iter_mut().for_each(|loading| *loading *= stretch);
}

pub(super) fn with_sds(sds: &[f64], rank: usize, random: &mut Xoshiro256PlusPlus) -> Factor {
    let mut factor = Factor::zero(sds.len(), rank);
    for (variable, &sd) in sds.iter().enumerate().filter(|(_, sd)| **sd > 0.0) {
        point_anywhere(factor.row_mut(variable), sd, random);
    }
    factor
}

/// The first `rank` columns of an earlier answer. Variance that they do not carry points anywhere.
pub(super) fn from_allocation(
    graph: &Graph,
    start: &Allocation,
    rank: usize,
    random: &mut Xoshiro256PlusPlus,
) -> Factor {
    let sds = graph.to_point(&start.variances);
    let Some(rows) = &start.factor else { return with_sds(&sds, rank, random) };
    let mut factor = Factor::zero(sds.len(), rank);
    for (variable, &original) in graph.originals.iter().enumerate() {
        let given = rows[original as usize].iter().take(rank).map(|loading| loading / graph.units[variable]);
        let missing = sds[variable].powi(2) - given.clone().map(|x| x * x).sum::<f64>();
        let row = factor.row_mut(variable);
        point_anywhere(row, missing.max(0.0).sqrt(), random);
        row.iter_mut().zip(given).for_each(|(loading, given)| *loading += given);
    }
    factor
}

/// Each awake variable on an axis of its own, or pointing anywhere if there are more of them than `most_rank`.
pub(super) fn independent(sds: &[f64], most_rank: usize, random: &mut Xoshiro256PlusPlus) -> Factor {
    let awake: Vec<usize> = (0..sds.len()).filter(|&variable| sds[variable] > 0.0).collect();
    if awake.len() > most_rank {
        return with_sds(sds, most_rank, random);
    }
    let mut factor = Factor::zero(sds.len(), awake.len());
    awake.into_iter().enumerate().for_each(|(axis, variable)| factor.row_mut(variable)[axis] = sds[variable]);
    factor
}

/// For [`principal`]: below any eigenvalue, also one that rounding has made negative.
pub(super) const KEEP_ALL: f64 = -1.0;

/// The same matrix on its principal axes, largest first, without those that hold under `least` of the stakes.
///
/// Each row counts by its variable's stake in the value, not by its spend: a cheap variable may matter most. Sobol
/// points are most even in their first dimensions.
pub(super) fn principal(factor: &Factor, stakes: &[f64], least: f64) -> Factor {
    let columns = DMatrix::from_column_slice(factor.rank, stakes.len(), &factor.rows);
    let (mut weighted, total) = (columns.clone(), stakes.iter().sum::<f64>().max(f64::MIN_POSITIVE));
    for ((mut column, stake), sd) in weighted.column_iter_mut().zip(stakes).zip(factor.sds()) {
        column *= if sd > 1e-140 { (stake / total).sqrt() / sd } else { 0.0 };
    }
    let Some(axes) = SymmetricEigen::try_new(&weighted * weighted.transpose(), f64::EPSILON, 10_000) else {
        return factor.clone();
    };
    let mut order: Vec<usize> = (0..factor.rank).collect();
    order.sort_by(|&a, &b| axes.eigenvalues[b].total_cmp(&axes.eigenvalues[a]));
    let total = axes.eigenvalues.sum();
    order.truncate(order.iter().filter(|&&axis| axes.eigenvalues[axis] >= least * total).count().max(1));
    let rotated = axes.eigenvectors.select_columns(&order).transpose() * columns;
    Factor { rank: order.len(), rows: rotated.data.into(), own_sds: Vec::new() }
}

/// `factor` with another rank. New columns get a little noise, since a column of zeros has no gradient.
pub(super) fn with_rank(factor: &Factor, rank: usize, random: &mut Xoshiro256PlusPlus) -> Factor {
    let sds = factor.sds();
    let mut resized = Factor::zero(sds.len(), rank);
    for (variable, sd) in sds.into_iter().enumerate() {
        let (kept, new) = resized.row_mut(variable).split_at_mut(rank.min(factor.rank));
        kept.copy_from_slice(&factor.row(variable)[..kept.len()]);
        point_anywhere(new, 0.3 * sd, random);
    }
    resized
}
