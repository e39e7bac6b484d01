//! Climbs on samples.
//!
//! The sampled value is convex in the factor, so a step to the feasible factor farthest along the gradient never
//! goes down: each row turns to its gradient, and the rows' lengths share the budget as sds do.

use rayon::prelude::*;

use crate::gauss::Normals;
use crate::model::Interrupted;
use crate::objective::{Draw, Factor, FeasibleSet, ROWS_PER_TASK, promise_and_alignment};
use crate::solve::oracle::Oracle;

/// Rows turn slowly and steadily, so a stochastic step pushes them on past their gradients. More amplifies noise.
const TURNING_MOMENTUM: f64 = 0.85;

#[derive(Clone, Copy)]
pub(super) struct Climb<'a> {
    pub draw: Draw<'a>,
    pub most_steps: usize,
    /// Stop when a step promises less than this share of the lift.
    pub tolerance: f64,
}

/// Makes `factor` the feasible one farthest along itself. A zero row that must have variance keeps its way in `old`.
fn rescale(feasible: FeasibleSet, factor: &mut Factor, old: &Factor) {
    for (variable, sd) in feasible.spend_all(&factor.sds()).into_iter().enumerate() {
        let (rank, row) = (factor.rank, factor.row_mut(variable));
        if !resize(row, sd) && sd > 0.0 {
            row.copy_from_slice(old.row(variable));
            if !resize(row, sd) {
                row[variable % rank] = sd;
            }
        }
    }
}

/// Moves the feasible `factor` uphill. It stays feasible, also when interrupted.
pub(super) fn climb(oracle: &mut Oracle, factor: &mut Factor, climb: Climb) -> Result<(), Interrupted> {
    let feasible = oracle.feasible_set();
    let [mut gradient, mut target, mut last_target, mut last] = [(); 4].map(|()| factor.clone());
    let mut streak = 0.0;
    for _ in 0..climb.most_steps {
        let value = oracle.sampled_value_and_gradient(factor, climb.draw, &mut gradient)?;
        oracle.count_work(50 + factor.rows.len() as u64 / 2);
        target.rows.copy_from_slice(&gradient.rows);
        rescale(feasible, &mut target, factor);
        oracle.clock.search_stop().check()?;
        let (promise, alignment) = promise_and_alignment(&gradient.rows, &target.rows, &factor.rows, &last.rows);
        if promise <= 0.0 {
            break;
        }
        let is_done = promise <= climb.tolerance * (value - oracle.baseline).max(1e-6 * value);
        streak = if alignment > 0.0 && !is_done { streak + 1.0 } else { 0.0 };
        let momentum = streak / (streak + 2.0);
        for ((ahead, target), last) in last.rows.iter_mut().zip(&target.rows).zip(&last_target.rows) {
            *ahead = target + momentum * (target - last);
        }
        rescale(feasible, &mut last, factor);
        std::mem::swap(factor, &mut last);
        std::mem::swap(&mut target, &mut last_target);
        if is_done {
            break;
        }
    }
    Ok(())
}

/// Moves the feasible `factor` uphill on other points at each step, doubling their number twice on the way.
///
/// A large graph affords few samples for each set, and a climb on the same ones would fit their noise.
pub(super) fn stochastic_ascent(
    oracle: &mut Oracle,
    factor: &mut Factor,
    normals: &Normals,
    groups: usize,
    steps: usize,
) -> Result<(), Interrupted> {
    let (rank, feasible) = (factor.rank, oracle.feasible_set());
    let mut gradient = factor.clone();
    // Each row's direction of ascent at the step before. At first its own stands in.
    let mut headings = factor.clone();
    headings.rows.chunks_exact_mut(rank).for_each(|row| _ = resize(row, 1.0));
    for step in 0..steps {
        oracle.sampled_gradient(
            factor,
            Draw { normals, groups: groups << (3 * step / steps), round: step },
            &mut gradient,
        )?;
        let lengths: Vec<f64> =
            gradient.rows.par_chunks_exact(rank).with_min_len(ROWS_PER_TASK).map(length_of).collect();
        let sds = feasible.spend_all(&lengths);
        let momentum = if step + 1 < steps { TURNING_MOMENTUM } else { 0.0 };
        let rows = factor.rows.par_chunks_exact_mut(rank).zip(headings.rows.par_chunks_exact_mut(rank));
        rows.enumerate().with_min_len(ROWS_PER_TASK).for_each(|(variable, (row, heading))| {
            let (length, sd) = (lengths[variable], sds[variable]);
            if length > 1e-140 {
                let inverse = 1.0 / length;
                for ((loading, last), slope) in row.iter_mut().zip(heading).zip(gradient.row(variable)) {
                    let now = slope * inverse;
                    *loading = now + momentum * (now - std::mem::replace(last, now));
                }
            }
            if !resize(row, sd) {
                row[variable % rank] = sd;
            }
        });
        oracle.count_work(50 + factor.rows.len() as u64 / 4);
    }
    Ok(())
}

/// Gives `row` the length `sd`. A row without a direction becomes zero, and gives false.
fn resize(row: &mut [f64], sd: f64) -> bool {
    let length = length_of(row);
    let stretch = if length > 1e-140 { sd / length } else { 0.0 };
    row.iter_mut().for_each(|loading| *loading *= stretch);
    length > 1e-140
}

fn length_of(row: &[f64]) -> f64 {
    row.iter().map(|x| x * x).sum::<f64>().sqrt()
}

pub(super) fn make_feasible(oracle: &Oracle, factor: &mut Factor) {
    let old = factor.clone();
    rescale(oracle.feasible_set(), factor, &old);
}
