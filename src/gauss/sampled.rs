//! The expected maximum of correlated Gaussians and a constant, sampled where no closed form exists.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use super::member::{Field, larger};
use super::normal::{DENSITY_AT_ZERO, density, excess, upper_tail};
use super::sobol::{LANES, Normals};
use super::tails::{self, TailSet};
use crate::model::{Interrupted, Stop};

/// Vectors of samples handled together, so that each loading is broadcast once for all of them.
pub(crate) const VECTORS_PER_GROUP: usize = 4;
pub(crate) const SAMPLES_PER_GROUP: usize = VECTORS_PER_GROUP * LANES;
/// Independent scrambles behind a standard error.
pub(crate) const REPLICATES: usize = 16;

/// A sample aimed at a tail takes as long as this many plain ones.
const TAIL_WORK: usize = 12;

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
    /// Up to [`REPLICATES`] scrambles, each of which gives a total. Reports need exactly one.
    pub scrambles: &'a [Normals],
    pub rank: usize,
    /// Groups of samples for each set: a power of two.
    pub groups: usize,
    /// Members that need more than this many sds to win are left out.
    pub reach: f64,
    /// Whether so much of the lift lies in rare upsets that sets with a clear leader need samples aimed at them.
    pub follows_tails: bool,
    pub report: Report,
    pub stop: Stop<'a>,
}

impl Sampling<'_> {
    fn first_group(&self, block: usize) -> usize {
        (block * self.groups) & (self.scrambles[0].vectors() / VECTORS_PER_GROUP - 1)
    }
}

/// The members, and after them the constant, with a dimension of its own for each member's own noise.
#[inline(never)]
fn tail_set<'a>(
    members: impl Iterator<Item = Loading<'a>>,
    rank: usize,
    constant: f64,
    largest_sd: f64,
) -> Option<TailSet> {
    let members: Vec<Loading> = members.collect();
    let dimensions = rank + members.iter().rposition(|member| member.own_sd > 0.0).map_or(0, |last| last + 1);
    let row = |(place, member): (usize, &Loading)| {
        let own = (rank..dimensions).map(|dimension| if dimension == rank + place { member.own_sd } else { 0.0 });
        member.row.iter().copied().chain(own).map(|loading| member.scale * loading).collect()
    };
    let constant = constant.is_finite().then_some(constant);
    let rows = members.iter().enumerate().map(row).chain(constant.map(|_| vec![0.0; dimensions])).collect();
    TailSet::new(members.iter().map(|member| member.mean).chain(constant).collect(), rows, largest_sd)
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
    /// The part of the sum that is the same for every scramble, and the rest.
    certain: f64,
    sampled: [f64; REPLICATES],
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
        (self.certain, self.sampled, self.sampled_scale, self.work) = Default::default();
        self.ids.clear();
        self.reports.clear();
    }

    pub fn total(&self, scramble: usize) -> f64 {
        self.certain + self.sampled[scramble]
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
        members: impl ExactSizeIterator<Item = Loading<'a>> + Clone,
    ) -> Result<(), Interrupted> {
        let Sampling { rank, reach, report, .. } = *sampling;
        let field =
            Field::of(reserve, members.clone().map(|member| (member.mean, member.scale * member.sd)), reach, 1e-140);
        let Field { constant, lo, .. } = field;
        self.work += 1 + members.len() as u64 / 4;
        self.live.clear();
        let members = members.filter(|member| field.admits(member.mean, member.scale * member.sd));
        let (mut top, mut largest_sd) = (constant, 0.0);
        for Loading { id, mean, scale, own_sd, sd, .. } in members.clone() {
            (top, largest_sd) = (larger(top, mean), larger(largest_sd, scale * sd));
            self.live.push(Live { mean, scale, own_sd: scale * own_sd });
            if report != Report::Nothing {
                self.ids.push(id);
            }
        }
        let has_closed_form = match self.live[..] {
            [] | [_] => true,
            [_, _] => constant < lo,
            [a, b, c] => constant < lo && a.mean == b.mean && a.mean == c.mean && report != Report::Share,
            _ => false,
        };
        let may_be_tail = sampling.follows_tails && report != Report::Share && self.live.len() <= tails::MOST_MEMBERS;
        let tail =
            (may_be_tail && !has_closed_form).then(|| tail_set(members.clone(), rank, constant, largest_sd)).flatten();
        if has_closed_form {
            self.rows.clear();
            members.for_each(|member| self.rows.extend(member.row.iter().map(|loading| member.scale * loading)));
        } else {
            let inverse = 1.0 / largest_sd;
            self.narrow.resize(self.live.len() * (rank + 2), 0.0);
            for (member, narrow) in members.zip(self.narrow.chunks_exact_mut(rank + 2)) {
                let scale = member.scale * inverse;
                (narrow[0], narrow[1]) = (((member.mean - top) * inverse) as f32, (scale * member.own_sd) as f32);
                narrow[2..].iter_mut().zip(member.row).for_each(|(narrow, loading)| *narrow = (scale * loading) as f32);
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
            [a, b] if has_closed_form => top + self.pair(sampling, first, 0, Some(1), a.mean - b.mean),
            _ if has_closed_form => {
                let sides = [(0, 1), (0, 2), (1, 2)].map(|(i, j)| self.pair(sampling, first, i, Some(j), 0.0));
                self.reports[first..].iter_mut().for_each(|derivative| *derivative *= 0.5);
                top + 0.5 * sides.iter().sum::<f64>()
            }
            _ => {
                if let Some(tail) = tail {
                    self.sample_tail(&tail, sampling, block, first, weight)?;
                } else {
                    self.sampled_scale += weight * largest_sd;
                    self.sample(
                        level,
                        sampling,
                        block,
                        first,
                        ((constant - top) / largest_sd) as f32,
                        weight * largest_sd,
                    )?;
                }
                top
            }
        };
        self.certain += weight * value;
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
    fn sample_tail(
        &mut self,
        tail: &TailSet,
        sampling: &Sampling,
        block: usize,
        first: usize,
        weight: f64,
    ) -> Result<(), Interrupted> {
        let Sampling { scrambles, rank, groups, report, stop, .. } = *sampling;
        let mut gradient = vec![vec![0.0; rank]; if report == Report::Gradient { self.live.len() + 1 } else { 0 }];
        let first_vector = VECTORS_PER_GROUP * sampling.first_group(block);
        for (normals, total) in scrambles.iter().zip(&mut self.sampled) {
            *total +=
                weight * tail.lift(normals, first_vector..first_vector + VECTORS_PER_GROUP * groups, &mut gradient);
            self.work += (TAIL_WORK * self.live.len() * groups) as u64;
            stop.check()?;
        }
        self.sampled_scale += weight * tail.summed_excess();
        self.reports[first..].iter_mut().zip(gradient.iter().flatten()).for_each(|(report, slope)| *report = *slope);
        Ok(())
    }

    /// Samples the members in `narrow` against `constant`. Out of line, so that each vector level is compiled once.
    #[inline(never)]
    fn sample(
        &mut self,
        level: Level,
        sampling: &Sampling,
        block: usize,
        first: usize,
        constant: f32,
        unit: f64,
    ) -> Result<(), Interrupted> {
        let Sampling { scrambles, rank, groups, report, stop, .. } = *sampling;
        let per_sample = 1.0 / (groups * SAMPLES_PER_GROUP) as f64;
        let (members, reports) = (&self.narrow[..], &mut self.reports[first..]);
        let first_group = sampling.first_group(block);
        dispatch!(level, simd => {
            for (normals, total) in scrambles.iter().zip(&mut self.sampled) {
                for group in first_group..first_group + groups {
                    let points = Points::new(simd, normals, group * VECTORS_PER_GROUP, rank);
                    let (best, winner) = points.maxima(members, self.live.len(), constant, report, stop)?;
                    *total += unit * per_sample * f64::from(((best[0] + best[1]) + (best[2] + best[3])).reduce_sum());
                    match report {
                        Report::Nothing => {}
                        Report::Gradient => points.add_gradients(&winner, reports),
                        Report::Share => points.add_shares(members, &best, reports),
                    }
                    self.work += self.live.len() as u64;
                    if self.work % 4096 < self.live.len() as u64 {
                        stop.check()?;
                    }
                }
            }
            Ok(())
        })?;
        reports.iter_mut().for_each(|entry| *entry *= per_sample);
        Ok(())
    }
}

/// One group of samples.
struct Points<'a, S> {
    simd: S,
    normals: &'a Normals,
    first_vector: usize,
    rank: usize,
    /// Each vector's first `rank` dimensions.
    shared: [&'a [[f32; LANES]]; VECTORS_PER_GROUP],
}

type Group<S> = [f32x16<S>; VECTORS_PER_GROUP];

impl<'a, S: Simd> Points<'a, S> {
    #[inline(always)]
    fn new(simd: S, normals: &'a Normals, first_vector: usize, rank: usize) -> Self {
        let vector = |v: usize| &normals.vector(first_vector + v)[..rank];
        Self { simd, normals, first_vector, rank, shared: [vector(0), vector(1), vector(2), vector(3)] }
    }

    /// Each sample's maximum and, for a gradient, the place of the member that has it.
    #[inline(always)]
    fn maxima(
        &self,
        members: &[f32],
        count: usize,
        constant: f32,
        report: Report,
        stop: Stop,
    ) -> Result<(Group<S>, Group<S>), Interrupted> {
        let mut best = [f32x16::splat(self.simd, constant); VECTORS_PER_GROUP];
        let mut winner = [f32x16::splat(self.simd, -1.0); VECTORS_PER_GROUP];
        for place in 0..count {
            let values = self.values(place, &members[place * (self.rank + 2)..]);
            for v in 0..VECTORS_PER_GROUP {
                if report == Report::Gradient {
                    winner[v] = values[v].simd_gt(best[v]).select(f32x16::splat(self.simd, place as f32), winner[v]);
                }
                best[v] = best[v].max(values[v]);
            }
            stop.check_at(place)?;
        }
        Ok((best, winner))
    }

    #[inline(always)]
    fn values(&self, place: usize, member: &[f32]) -> [f32x16<S>; VECTORS_PER_GROUP] {
        let shared = self.shared;
        let mut values = [f32x16::splat(self.simd, member[0]); VECTORS_PER_GROUP];
        for (column, &loading) in member[2..2 + self.rank].iter().enumerate() {
            for v in 0..VECTORS_PER_GROUP {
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
    fn add_gradients(&self, winner: &[f32x16<S>; VECTORS_PER_GROUP], gradients: &mut [f64]) {
        let shared = self.shared;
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
                for v in 1..VECTORS_PER_GROUP {
                    sum = wins[v].mul_add(f32x16::load_array_ref(self.simd, &shared[v][column]), sum);
                }
                *derivative += f64::from(sum.reduce_sum());
            }
        }
    }

    #[inline(always)]
    fn add_shares(&self, members: &[f32], best: &[f32x16<S>; VECTORS_PER_GROUP], shares: &mut [f64]) {
        let mut tied = [f32x16::splat(self.simd, 0.0); VECTORS_PER_GROUP];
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
