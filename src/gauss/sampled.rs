//! The expected maximum of correlated Gaussians and a constant, sampled where no closed form exists.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use super::normal::{DENSITY_AT_ZERO, density, excess, upper_tail};
use super::sobol::{LANES, Normals};
use crate::model::{Interrupted, Stop};

/// Vectors of samples handled together, so that each loading is broadcast once for all of them.
const GROUP: usize = 4;
pub(crate) const SAMPLES_PER_GROUP: usize = GROUP * LANES;

/// The variable `mean + scale * (row . Z + own_sd * Z')`, where nothing else depends on `Z'`.
#[derive(Clone, Copy)]
pub(crate) struct Loading<'a> {
    pub id: u32,
    pub mean: f64,
    pub scale: f64,
    pub row: &'a [f64],
    pub own_sd: f64,
    /// The sd before scaling.
    pub sd: f64,
}

/// What is reported for each member that can win.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Report {
    Nothing,
    /// The derivative by each entry of its row.
    Gradient,
    /// The probability that it wins, with ties split.
    Share,
}

/// What one pass over some sets is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Sampling<'a> {
    pub normals: &'a Normals,
    pub rank: usize,
    /// Groups of samples for each set: a power of two.
    pub groups: usize,
    /// Members that need more than this many sds to win are left out.
    pub reach: f64,
    pub report: Report,
    pub stop: Stop<'a>,
}

#[derive(Clone, Copy)]
struct Live {
    mean: f64,
    scale: f64,
    own_sd: f64,
}

/// A running weighted sum of expected maxima, with its scratch space.
#[derive(Default)]
pub(crate) struct SampledMaxima {
    live: Vec<Live>,
    rows: Vec<f64>,
    /// Per live member: its mean, its own sd and its row, in units of the set's largest sd.
    narrow: Vec<f32>,
    pub total: f64,
    /// The weighted largest sds of the sampled sets: the scale of their rounding error.
    pub sampled_scale: f64,
    pub ids: Vec<u32>,
    /// What [`Report`] asks for, for each of `ids` in turn.
    pub reports: Vec<f64>,
    /// Members times groups sampled, plus a share for each member read.
    pub work: u64,
}

impl SampledMaxima {
    pub fn reset(&mut self) {
        (self.total, self.sampled_scale, self.work) = (0.0, 0.0, 0);
        self.ids.clear();
        self.reports.clear();
    }

    /// Adds `weight * E max(reserve, members)`, on the `block`th run of the points.
    #[inline(always)]
    pub fn add<'a>(
        &mut self,
        level: Level,
        sampling: &Sampling,
        block: usize,
        weight: f64,
        reserve: f64,
        members: impl Iterator<Item = Loading<'a>> + Clone,
    ) -> Result<(), Interrupted> {
        let Sampling { rank, reach, report, .. } = *sampling;
        let (mut constant, mut lo, mut size) = (reserve, reserve, 0);
        for member in members.clone() {
            let sd = member.scale * member.sd;
            constant = if sd < 1e-140 { constant.max(member.mean) } else { constant };
            lo = lo.max(member.mean - reach * sd);
            size += 1;
        }
        self.work += 1 + size / 4;
        self.live.clear();
        self.rows.clear();
        let mut largest_sd = 0f64;
        for Loading { id, mean, scale, row, own_sd, sd } in members {
            if scale * sd >= 1e-140 && mean + reach * scale * sd >= lo {
                largest_sd = largest_sd.max(scale * sd);
                self.live.push(Live { mean, scale, own_sd: scale * own_sd });
                self.rows.extend(row.iter().map(|loading| scale * loading));
                self.ids.extend((report != Report::Nothing).then_some(id));
            }
        }
        let first = self.reports.len();
        let width = match report {
            Report::Nothing => 0,
            Report::Gradient => rank,
            Report::Share => 1,
        };
        self.reports.resize(first + width * self.live.len(), 0.0);
        let value = match self.live[..] {
            [] => constant,
            [only] if constant == f64::NEG_INFINITY => {
                if report == Report::Share {
                    self.reports[first] = 1.0;
                }
                only.mean
            }
            [only] => only.mean.max(constant) + self.pair(sampling, first, 0, None, only.mean - constant),
            [a, b] if constant < lo => a.mean.max(b.mean) + self.pair(sampling, first, 0, Some(1), a.mean - b.mean),
            [a, b, c] if constant < lo && a.mean == b.mean && a.mean == c.mean && report != Report::Share => {
                let sides = [(0, 1), (0, 2), (1, 2)].map(|(i, j)| self.pair(sampling, first, i, Some(j), 0.0));
                self.reports[first..].iter_mut().for_each(|derivative| *derivative *= 0.5);
                a.mean + 0.5 * sides.iter().sum::<f64>()
            }
            _ => {
                self.sampled_scale += weight * largest_sd;
                self.sample(level, sampling, block, first, constant, largest_sd)?
            }
        };
        self.total += weight * value;
        for (reports, member) in self.reports[first..].chunks_mut(width.max(1)).zip(&self.live) {
            let factor = if report == Report::Share { weight } else { weight * member.scale };
            reports.iter_mut().for_each(|entry| *entry *= factor);
        }
        Ok(())
    }

    /// `E max` minus the higher mean, for live member `a` against `b` or against a constant.
    #[inline(always)]
    fn pair(&mut self, sampling: &Sampling, first: usize, a: usize, b: Option<usize>, lead: f64) -> f64 {
        let rank = sampling.rank;
        let rows = &self.rows;
        let difference = |column: usize| rows[a * rank + column] - b.map_or(0.0, |b| rows[b * rank + column]);
        let own = self.live[a].own_sd.powi(2) + b.map_or(0.0, |b| self.live[b].own_sd.powi(2));
        let theta = (own + (0..rank).map(|column| difference(column).powi(2)).sum::<f64>()).sqrt();
        let z = if lead == 0.0 { 0.0 } else { lead / theta };
        match sampling.report {
            Report::Gradient if theta > 0.0 => {
                let per_loading = density(z) / theta;
                for column in 0..rank {
                    let derivative = per_loading * difference(column);
                    self.reports[first + a * rank + column] += derivative;
                    if let Some(b) = b {
                        self.reports[first + b * rank + column] -= derivative;
                    }
                }
            }
            Report::Share => {
                self.reports[first + a] = upper_tail(-z);
                if let Some(b) = b {
                    self.reports[first + b] = upper_tail(z);
                }
            }
            _ => {}
        }
        theta * if z == 0.0 { DENSITY_AT_ZERO } else { excess(z.abs()) }
    }

    #[inline(never)]
    fn sample(
        &mut self,
        level: Level,
        sampling: &Sampling,
        block: usize,
        first: usize,
        constant: f64,
        unit: f64,
    ) -> Result<f64, Interrupted> {
        dispatch!(level, simd => self.sample_on(simd, sampling, block, first, constant, unit))
    }

    #[inline(always)]
    fn sample_on<S: Simd>(
        &mut self,
        simd: S,
        sampling: &Sampling,
        block: usize,
        first: usize,
        constant: f64,
        unit: f64,
    ) -> Result<f64, Interrupted> {
        let Sampling { normals, rank, groups, report, stop, .. } = *sampling;
        let top = self.live.iter().fold(constant, |top, member| top.max(member.mean));
        let inverse = 1.0 / unit;
        self.narrow.clear();
        for (member, row) in self.live.iter().zip(self.rows.chunks_exact(rank)) {
            self.narrow.extend([((member.mean - top) * inverse) as f32, (member.own_sd * inverse) as f32]);
            self.narrow.extend(row.iter().map(|loading| (loading * inverse) as f32));
        }
        let floor = f32x16::splat(simd, ((constant - top) * inverse) as f32);
        let reports = &mut self.reports[first..];
        let first_group = block * groups % (normals.vectors() / GROUP);
        let mut sum = 0.0;
        for group in first_group..first_group + groups {
            let points = Points { simd, normals, first_vector: group * GROUP, rank };
            let mut best = [floor; GROUP];
            let mut winner = [f32x16::splat(simd, -1.0); GROUP];
            for (place, member) in self.narrow.chunks_exact(rank + 2).enumerate() {
                let values = points.values(place, member);
                for v in 0..GROUP {
                    winner[v] = values[v].simd_gt(best[v]).select(f32x16::splat(simd, place as f32), winner[v]);
                    best[v] = best[v].max(values[v]);
                }
                stop.check_at(place)?;
            }
            sum += f64::from(((best[0] + best[1]) + (best[2] + best[3])).reduce_sum());
            match report {
                Report::Nothing => {}
                Report::Gradient => points.add_gradients(&winner, reports),
                Report::Share => points.add_shares(&self.narrow, &best, reports),
            }
            self.work += self.live.len() as u64;
            if self.work % 1024 < self.live.len() as u64 {
                stop.check()?;
            }
        }
        let per_sample = 1.0 / (groups * SAMPLES_PER_GROUP) as f64;
        reports.iter_mut().for_each(|entry| *entry *= per_sample);
        Ok(top + unit * sum * per_sample)
    }
}

/// One group of samples.
struct Points<'a, S> {
    simd: S,
    normals: &'a Normals,
    first_vector: usize,
    rank: usize,
}

impl<S: Simd> Points<'_, S> {
    #[inline(always)]
    fn shared(&self) -> [&[[f32; LANES]]; GROUP] {
        let vector = |v: usize| &self.normals.vector(self.first_vector + v)[..self.rank];
        [vector(0), vector(1), vector(2), vector(3)]
    }

    #[inline(always)]
    fn values(&self, place: usize, member: &[f32]) -> [f32x16<S>; GROUP] {
        let shared = self.shared();
        let mut values = [f32x16::splat(self.simd, member[0]); GROUP];
        for (column, &loading) in member[2..2 + self.rank].iter().enumerate() {
            for v in 0..GROUP {
                values[v] = f32x16::load_array_ref(self.simd, &shared[v][column]).mul_add(loading, values[v]);
            }
        }
        if member[1] > 0.0 {
            // Sets only add up, so own noise needs a dimension per place in a set, not per variable.
            for (v, value) in values.iter_mut().enumerate() {
                let own = self.normals.any_dimension(self.first_vector + v, self.rank + place);
                *value = f32x16::load_array(self.simd, own).mul_add(member[1], *value);
            }
        }
        values
    }

    #[inline(always)]
    fn indicator(&self, left: f32x16<S>, right: f32x16<S>) -> f32x16<S> {
        left.simd_eq(right).select(f32x16::splat(self.simd, 1.0), f32x16::splat(self.simd, 0.0))
    }

    #[inline(always)]
    fn add_gradients(&self, winner: &[f32x16<S>; GROUP], gradients: &mut [f64]) {
        let shared = self.shared();
        for (place, gradient) in gradients.chunks_exact_mut(self.rank).enumerate() {
            let place = f32x16::splat(self.simd, place as f32);
            let mut wins = *winner;
            for wins in &mut wins {
                *wins = self.indicator(*wins, place);
            }
            if !((wins[0] + wins[1]) + (wins[2] + wins[3])).simd_gt(0.0).any_true() {
                continue;
            }
            for (column, derivative) in gradient.iter_mut().enumerate() {
                let mut sum = wins[0] * f32x16::load_array_ref(self.simd, &shared[0][column]);
                for v in 1..GROUP {
                    sum = wins[v].mul_add(f32x16::load_array_ref(self.simd, &shared[v][column]), sum);
                }
                *derivative += f64::from(sum.reduce_sum());
            }
        }
    }

    #[inline(always)]
    fn add_shares(&self, members: &[f32], best: &[f32x16<S>; GROUP], shares: &mut [f64]) {
        let mut tied = [f32x16::splat(self.simd, 0.0); GROUP];
        for (place, member) in members.chunks_exact(self.rank + 2).enumerate() {
            for (v, value) in self.values(place, member).into_iter().enumerate() {
                tied[v] += self.indicator(value, best[v]);
            }
        }
        for (place, member) in members.chunks_exact(self.rank + 2).enumerate() {
            for (v, value) in self.values(place, member).into_iter().enumerate() {
                shares[place] += f64::from((self.indicator(value, best[v]) / tied[v].max(1.0)).reduce_sum());
            }
        }
    }
}
