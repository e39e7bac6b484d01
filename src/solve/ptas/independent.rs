//! Algorithm 1: sds that are multiples of the step.
//!
//! The value never falls as an sd grows, so only points at which no sd can take another step are scored.

use rayon::prelude::*;

use super::Grid;
use crate::gauss::{Derivative, Maxima, Pass, QuadratureRule, vector_level};
use crate::model::{Interrupted, Stop};
use crate::solve::oracle::Oracle;

/// Subtrees searched side by side before their results are compared in order.
const BATCH: usize = 64;

/// The best grid point so far: each awake candidate with its sd in steps.
#[derive(Clone, Default)]
pub(super) struct Best {
    pub value: f64,
    pub steps: Vec<(usize, u64)>,
    work: u64,
}

/// The search of the grid, by supports of growing size.
pub(in crate::solve) struct GridSearch<'a> {
    grid: &'a Grid,
    best: Best,
    size: usize,
}

impl<'a> GridSearch<'a> {
    pub fn new(grid: &'a Grid) -> Self {
        Self { grid, best: Best { value: f64::NEG_INFINITY, ..Best::default() }, size: 0 }
    }

    /// Searches the next size. Gives the best point so far, scaled up to the budget, and whether that size was finished.
    pub fn widen(&mut self, oracle: &mut Oracle) -> Option<(Vec<f64>, Result<(), Interrupted>)> {
        let Self { grid, best, size } = self;
        if *size >= grid.most_awake || *size as u64 >= units(grid) {
            return None;
        }
        *size += 1;
        let searched = search(grid, *size, best, oracle.clock.search_stop());
        oracle.count_work(std::mem::take(&mut best.work));
        let mut point = vec![0.0; oracle.graph.variable_count()];
        let length = best.steps.iter().map(|&(_, steps)| (steps as f64).powi(2)).sum::<f64>().sqrt();
        for &(candidate, steps) in &best.steps {
            point[grid.candidates[candidate].variable] = steps as f64 / length * oracle.graph.budget.sqrt();
        }
        Some((point, searched))
    }
}

/// The most that the squares of the steps may sum to.
pub(super) fn units(grid: &Grid) -> u64 {
    (grid.step.powi(-2) * (1.0 + 1e-12)) as u64
}

/// Updates `best` with the points at which exactly `size` variables have variance.
pub(super) fn search(grid: &Grid, size: usize, best: &mut Best, stop: Stop) -> Result<(), Interrupted> {
    let Some(most_first) = units(grid).checked_sub(size as u64 - 1).map(u64::isqrt) else { return Ok(()) };
    let least_first = if size == 1 { most_first } else { 1 };
    let mut subtrees =
        grid.supports(size).flat_map(|support| (least_first..=most_first).map(move |first| (support.clone(), first)));
    loop {
        let batch: Vec<_> = subtrees.by_ref().take(BATCH).collect();
        if batch.is_empty() {
            return Ok(());
        }
        let explore = |(support, first): &(Vec<usize>, u64)| {
            let mut walk = Walk {
                grid,
                support,
                constant: grid.constant_outside(support),
                steps: vec![*first; size],
                maxima: Maxima::default(),
                best: Best { value: f64::NEG_INFINITY, ..Best::default() },
                visits: 0,
                stop,
            };
            let walked = walk.fill(1, units(grid) - first * first);
            (Best { work: walk.maxima.work, ..walk.best }, walked)
        };
        let found: Vec<_> = batch.par_iter().map(explore).collect();
        for (found, _) in &found {
            best.work += found.work;
            if found.value > best.value {
                (best.value, best.steps) = (found.value, found.steps.clone());
            }
        }
        found.into_iter().try_for_each(|(_, walked)| walked)?;
        stop.check()?;
    }
}

struct Walk<'a> {
    grid: &'a Grid,
    support: &'a [usize],
    constant: f64,
    steps: Vec<u64>,
    maxima: Maxima,
    best: Best,
    visits: usize,
    stop: Stop<'a>,
}

impl Walk<'_> {
    fn fill(&mut self, place: usize, left: u64) -> Result<(), Interrupted> {
        self.visits += 1;
        self.stop.check_at(self.visits)?;
        let after = (self.support.len() - place) as u64;
        if after == 0 {
            return if self.can_grow(left) { Ok(()) } else { self.score() };
        }
        let mut most = (left - (after - 1)).isqrt();
        let least = if after == 1 { most } else { 1 };
        // Equal variables can trade sds, so theirs may descend.
        if self.grid.is_twin(self.support[place - 1], self.support[place]) {
            most = most.min(self.steps[place - 1]);
        }
        for steps in least..=most {
            self.steps[place] = steps;
            self.fill(place + 1, left - steps * steps)?;
        }
        Ok(())
    }

    fn can_grow(&self, left: u64) -> bool {
        left > 0 && self.support.len() < self.grid.most_awake || self.steps.iter().any(|steps| 2 * steps < left)
    }

    fn score(&mut self) -> Result<(), Interrupted> {
        let Self { grid, support, steps, maxima, stop, .. } = self;
        let members = support.iter().zip(&*steps).map(|(&index, &steps)| {
            let candidate = &grid.candidates[index];
            (candidate.mean, candidate.reach * grid.step * steps as f64)
        });
        let pass = Pass { level: vector_level(), rule: QuadratureRule::EXACT, wanted: Derivative::None, stop };
        let (means, sds): (Vec<f64>, Vec<f64>) = members.unzip();
        maxima.add(&pass, 1.0, self.constant, (&means, &sds), 0, &mut [])?;
        let value = maxima.finish(&pass, &mut []);
        if value > self.best.value {
            (self.best.value, self.best.steps) = (value, support.iter().copied().zip(steps.iter().copied()).collect());
        }
        Ok(())
    }
}
