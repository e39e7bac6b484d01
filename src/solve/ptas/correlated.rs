//! Algorithm 2: positive semi-definite matrices whose entries are multiples of the step.
//!
//! The value never falls as the variance of a difference grows (Sudakov and Fernique). So only matrices that spend
//! the whole trace, and in which no covariance can take a step down, are scored. Scoring is a race on common Sobol
//! points: a matrix drops out once it trails the leader by far more than the sample could explain.

use rayon::prelude::*;

use super::Grid;
use crate::gauss::{Loading, Normals, Report, SAMPLES_PER_GROUP, SampledMaxima, Sampling, vector_level};
use crate::model::{Interrupted, Stop};
use crate::objective::{Factor, Graph};
use crate::solve::oracle::Oracle;

/// Each heat's groups of samples, and the lead that ends a matrix's race, in units of the longest reach.
/// A lead is about ten times the error of its sample.
const HEATS: [(usize, f64); 4] = [(16, 0.02), (128, 0.004), (1024, 0.0006), (4096, 0.0)];
const BATCH: usize = 4096;

#[derive(Clone)]
struct Entry {
    support: Vec<usize>,
    /// A factor of the matrix, in units of the root of the step.
    factor: Factor,
    value: f64,
}

/// The best matrix reached, and whether the whole grid was searched.
pub(in crate::solve) fn best_matrix(
    oracle: &mut Oracle,
    grid: &Grid,
    seed: u64,
) -> (Option<Factor>, Result<(), Interrupted>) {
    oracle.clock.forecast_sampling(None);
    let mut race = Race::new(grid, seed, oracle.clock.search_stop());
    let searched = race.search();
    oracle.count_work(race.work);
    (race.winner(oracle.graph), searched)
}

pub(super) struct Race<'a> {
    grid: &'a Grid,
    units: i64,
    seed: u64,
    stop: Stop<'a>,
    waiting: Vec<Entry>,
    leader: Option<Entry>,
    /// Each heat's points, made for as many dimensions as the supports have so far.
    points: [Option<Normals>; HEATS.len()],
    size: usize,
    visits: usize,
    work: u64,
}

impl<'a> Race<'a> {
    pub fn new(grid: &'a Grid, seed: u64, stop: Stop<'a>) -> Self {
        let units = ((1.0 + 1e-12) / grid.step) as i64;
        let points = Default::default();
        Self { grid, units, seed, stop, waiting: Vec::new(), leader: None, points, size: 0, visits: 0, work: 0 }
    }

    pub fn search(&mut self) -> Result<(), Interrupted> {
        for size in 1..=self.grid.most_awake.min(self.units as usize) {
            (self.size, self.points) = (size, Default::default());
            for support in self.grid.supports(size) {
                self.fill_diagonal(&support, &mut vec![0; size * size], 0, self.units)?;
            }
            self.run_heats()?;
        }
        Ok(())
    }

    /// The leading matrix, scaled to spend the budget.
    pub fn winner(&self, graph: &Graph) -> Option<Factor> {
        let leader = self.leader.as_ref()?;
        let mut factor = Factor::zero(graph.variable_count(), leader.factor.rank);
        let stretch = (graph.budget / self.units as f64).sqrt();
        for (place, &candidate) in leader.support.iter().enumerate() {
            let row = factor.row_mut(self.grid.candidates[candidate].variable);
            row.iter_mut().zip(leader.factor.row(place)).for_each(|(scaled, loading)| *scaled = stretch * loading);
        }
        Some(factor)
    }

    fn fill_diagonal(
        &mut self,
        support: &[usize],
        matrix: &mut [i64],
        place: usize,
        left: i64,
    ) -> Result<(), Interrupted> {
        let size = support.len();
        let after = (size - place) as i64;
        if after == 0 {
            return self.fill_covariances(support, matrix, 1, 0);
        }
        let mut most = left - (after - 1);
        if place > 0 && self.grid.is_twin(support[place - 1], support[place]) {
            most = most.min(matrix[(place - 1) * (size + 1)]);
        }
        // From the even split outwards, where a search that is cut short does best.
        let (least, even) = (if after == 1 { left } else { 1 }, (left + after - 1) / after);
        for variance in (even..=most).chain((least..even.min(most + 1)).rev()) {
            matrix[place * (size + 1)] = variance;
            self.fill_diagonal(support, matrix, place + 1, left - variance)?;
        }
        Ok(())
    }

    fn fill_covariances(
        &mut self,
        support: &[usize],
        matrix: &mut [i64],
        row: usize,
        column: usize,
    ) -> Result<(), Interrupted> {
        let size = support.len();
        self.visits += 1;
        self.stop.check_at(self.visits)?;
        if row >= size {
            return self.enter(support, matrix);
        }
        let limit = (matrix[row * (size + 1)] * matrix[column * (size + 1)]).isqrt();
        for covariance in -limit..=limit {
            matrix[row * size + column] = covariance;
            if column + 1 < row {
                self.fill_covariances(support, matrix, row, column + 1)?;
            } else if cholesky(matrix, size, row + 1).is_some() {
                self.fill_covariances(support, matrix, row + 1, 0)?;
                if row + 1 == size {
                    // The last entry's least value beats its others.
                    break;
                }
            } else {
                self.visits += 1;
                self.stop.check_at(self.visits)?;
            }
        }
        Ok(())
    }

    fn enter(&mut self, support: &[usize], matrix: &mut [i64]) -> Result<(), Interrupted> {
        let size = support.len();
        for entry in (0..size).flat_map(|row| row * size..row * size + row) {
            matrix[entry] -= 1;
            let can_fall = cholesky(matrix, size, size).is_some();
            matrix[entry] += 1;
            if can_fall {
                return Ok(());
            }
        }
        self.waiting.extend(cholesky(matrix, size, size).map(|factor| Entry {
            support: support.to_vec(),
            factor,
            value: 0.0,
        }));
        if self.waiting.len() >= BATCH { self.run_heats() } else { Ok(()) }
    }

    fn run_heats(&mut self) -> Result<(), Interrupted> {
        let mut field = std::mem::take(&mut self.waiting);
        field.extend(self.leader.clone());
        let (grid, stop) = (self.grid, self.stop);
        let longest_reach = grid.candidates.iter().fold(0f64, |longest, candidate| longest.max(candidate.reach));
        for (heat, (groups, lead)) in HEATS.into_iter().enumerate() {
            let normals = match &mut self.points[heat] {
                Some(normals) => normals,
                empty => empty.insert(Normals::until(self.size, groups * SAMPLES_PER_GROUP, self.seed, stop)?),
            };
            let scores =
                field.par_iter_mut().map(|entry| stop.check().and_then(|()| score(grid, entry, normals, groups, stop)));
            self.work += 3 * scores.sum::<Result<u64, _>>()?;
            self.leader = field.iter().max_by(|a, b| a.value.total_cmp(&b.value)).cloned();
            let to_stay = self.leader.as_ref().map_or(0.0, |leader| leader.value - lead * longest_reach);
            field.retain(|entry| entry.value >= to_stay);
            if field.len() <= 1 {
                break;
            }
        }
        Ok(())
    }
}

/// Sets the entry's value, and returns the work done.
fn score(grid: &Grid, entry: &mut Entry, normals: &Normals, groups: usize, stop: Stop) -> Result<u64, Interrupted> {
    let sds = entry.factor.sds();
    let members = entry.support.iter().enumerate().map(|(place, &index)| Loading {
        id: place as u32,
        mean: grid.candidates[index].mean,
        scale: grid.candidates[index].reach * grid.step.sqrt(),
        row: entry.factor.row(place),
        own_sd: 0.0,
        sd: sds[place],
    });
    let sampling = Sampling {
        scrambles: std::slice::from_ref(normals),
        rank: entry.factor.rank,
        groups,
        reach: 7.0,
        follows_tails: false,
        report: Report::Nothing,
        stop,
    };
    let (mut maxima, constant) = (SampledMaxima::default(), grid.constant_outside(&entry.support));
    maxima.add(vector_level(), &sampling, 0, 1.0, constant, members)?;
    entry.value = maxima.total(0);
    Ok(maxima.work)
}

/// A triangular factor of the leading `order` rows, from the lower triangle, if they are positive semi-definite.
pub(super) fn cholesky(matrix: &[i64], size: usize, order: usize) -> Option<Factor> {
    let mut factor = Factor::zero(order, order);
    for row in 0..order {
        let zero = 1e-11 * matrix[row * (size + 1)] as f64;
        for column in 0..=row {
            let known: f64 = factor.row(row).iter().zip(&factor.row(column)[..column]).map(|(a, b)| a * b).sum();
            let (rest, pivot) = (matrix[row * size + column] as f64 - known, factor.row(column)[column]);
            factor.row_mut(row)[column] = match column == row {
                true if rest > zero => rest.sqrt(),
                false if pivot > 0.0 => rest / pivot,
                // A pivot of zero is fine only with nothing left in its column.
                _ if rest.abs() <= zero => 0.0,
                _ => return None,
            };
        }
    }
    Some(factor)
}
