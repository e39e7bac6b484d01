//! The gradient of a correlated maximum by its members' loadings, in single precision and without the value.
//!
//! A member's gradient is the mean of the samples that it wins. A stochastic ascent needs nothing else, and takes
//! most of a large solve's time.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};

use super::member::{Field, larger};
use super::normal::DENSITY_AT_ZERO;
use super::sobol::{LANES, Normals};

/// Loadings come in blocks of this many, padded with zeros.
pub(crate) const BLOCK: usize = 8;
/// A narrower member is a constant. Its square is still a normal float.
const LEAST_SD: f32 = 1e-18;

pub(crate) type Block = [f32; BLOCK];

/// The variable `mean + slope * (row . Z)`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Contender {
    pub variable: u32,
    pub mean: f32,
    pub slope: f32,
    /// The slope times the length of its row.
    pub sd: f32,
}

/// What the sets of one pass share.
#[derive(Clone, Copy)]
pub(crate) struct Race<'a> {
    /// Each variable's row, as `blocks` blocks.
    pub rows: &'a [Block],
    pub blocks: usize,
    /// It has at least `blocks` blocks of dimensions.
    pub normals: &'a Normals,
    /// Members that need more than this many sds to win are left out.
    pub reach: f32,
}

/// The gradients of the members that can win, with their scratch space.
#[derive(Default)]
pub(crate) struct Winners {
    pub variables: Vec<u32>,
    /// For each of `variables` in turn, its blocks.
    pub gradients: Vec<Block>,
    /// In the units of [`SampledMaxima::work`](super::SampledMaxima::work).
    pub work: u64,
    live: Vec<Contender>,
    /// For each sample, the highest value so far and the place, from 1, of the member that has it.
    leads: Vec<[[f32; LANES]; 2]>,
}

impl Winners {
    pub fn reset(&mut self) {
        self.variables.clear();
        self.gradients.clear();
        self.work = 0;
    }

    /// Adds the gradient of `weight * E max(reserve, members)`, on these `vectors` of the points.
    #[inline(always)]
    pub fn add<S: Simd>(
        &mut self,
        simd: S,
        race: &Race,
        vectors: Range<usize>,
        weight: f32,
        reserve: f32,
        members: &[Contender],
    ) {
        let field = Field::of(reserve, members.iter().map(|member| (member.mean, member.sd)), race.reach, LEAST_SD);
        let Field { constant, lo, .. } = field;
        self.live.clear();
        self.live.extend(members.iter().filter(|member| field.admits(member.mean, member.sd)));
        self.work += 1 + members.len() as u64 / 8;
        match self.live[..] {
            [] => {}
            [only] => self.add_pair(simd, race, weight, [only, Contender { mean: constant, slope: 0.0, ..only }]),
            [first, second] if constant < lo => self.add_pair(simd, race, weight, [first, second]),
            _ => {
                self.work += (self.live.len() * vectors.len() * race.blocks / 4) as u64;
                self.find_leads(simd, race, vectors.clone(), constant);
                self.add_wins(simd, race, vectors, weight);
            }
        }
    }

    /// Clark's closed form. A side with a slope of 0 is a constant.
    #[inline(always)]
    fn add_pair<S: Simd>(&mut self, simd: S, race: &Race, weight: f32, pair: [Contender; 2]) {
        let [first, second] = [race.row(pair[0]), race.row(pair[1])];
        let mut squares = f32x8::splat(simd, 0.0);
        let start = self.gradients.len();
        for (a, b) in first.iter().zip(second) {
            let difference =
                f32x8::load_array_ref(simd, a) * pair[0].slope - f32x8::load_array_ref(simd, b) * pair[1].slope;
            squares = difference.mul_add(difference, squares);
            self.gradients.push(difference.to_array());
        }
        let (variance, lead) = (squares.reduce_sum() + LEAST_SD * LEAST_SD, pair[0].mean - pair[1].mean);
        let rate =
            weight * DENSITY_AT_ZERO as f32 * larger(-0.5 * lead * lead / variance, -40.0).exp() / variance.sqrt();
        self.variables.push(pair[0].variable);
        self.variables.extend((pair[1].slope > 0.0).then_some(pair[1].variable));
        for block in start..start + race.blocks {
            let pull = f32x8::load_array(simd, self.gradients[block]) * rate;
            self.gradients[block] = (pull * pair[0].slope).to_array();
            self.gradients.extend((pair[1].slope > 0.0).then_some((pull * -pair[1].slope).to_array()));
        }
    }

    #[inline(always)]
    fn find_leads<S: Simd>(&mut self, simd: S, race: &Race, vectors: Range<usize>, constant: f32) {
        self.leads.clear();
        self.leads.resize(vectors.len(), [[constant; LANES], [0.0; LANES]]);
        for (place, &member) in self.live.iter().enumerate() {
            let place = f32x16::splat(simd, (place + 1) as f32);
            // Four vectors at a time, so that each loading is broadcast once for all of them.
            for (first, leads) in vectors.clone().step_by(4).zip(self.leads.as_chunks_mut::<4>().0) {
                let mut sums = [f32x16::splat(simd, 0.0); 4];
                for (block, loadings) in race.row(member).iter().enumerate() {
                    let at = |vector: usize| race.points(first + vector, block);
                    let points = [at(0), at(1), at(2), at(3)];
                    for (axis, &loading) in loadings.iter().enumerate() {
                        for vector in 0..4 {
                            sums[vector] =
                                f32x16::load_array_ref(simd, &points[vector][axis]).mul_add(loading, sums[vector]);
                        }
                    }
                }
                for (sum, [best, winner]) in sums.into_iter().zip(leads) {
                    let (value, so_far) = (sum.mul_add(member.slope, member.mean), f32x16::load_array_ref(simd, best));
                    // Places rise, so the maximum is the latest. A plain select becomes a masked store, which is slow.
                    let taken = value.simd_gt(so_far).select(place, f32x16::splat(simd, 0.0));
                    *winner = taken.max(f32x16::load_array_ref(simd, winner)).to_array();
                    *best = value.max(so_far).to_array();
                }
            }
        }
    }

    #[inline(always)]
    fn add_wins<S: Simd>(&mut self, simd: S, race: &Race, vectors: Range<usize>, weight: f32) {
        let (per_sample, zero) = (weight / (vectors.len() * LANES) as f32, f32x8::splat(simd, 0.0));
        for (place, member) in self.live.iter().enumerate() {
            let (place, worth) =
                (f32x16::splat(simd, (place + 1) as f32), f32x16::splat(simd, per_sample * member.slope));
            self.variables.push(member.variable);
            for block in 0..race.blocks {
                let mut sums = [zero; BLOCK];
                for (vector, [_, winner]) in vectors.clone().zip(&self.leads) {
                    let wins = f32x16::load_array_ref(simd, winner)
                        .simd_eq(place)
                        .select(worth, f32x16::splat(simd, 0.0))
                        .split();
                    for (sum, points) in sums.iter_mut().zip(race.points(vector, block)) {
                        let points = f32x16::load_array_ref(simd, points).split();
                        *sum = wins.1.mul_add(points.1, wins.0.mul_add(points.0, *sum));
                    }
                }
                // Three rounds of adding neighbours leave each vector's sum in a lane of its own.
                for count in [4, 2, 1] {
                    for pair in 0..count {
                        let (even, odd) = sums[2 * pair].deinterleave(sums[2 * pair + 1]);
                        sums[pair] = even + odd;
                    }
                }
                self.gradients.push(sums[0].to_array());
            }
        }
    }
}

impl Race<'_> {
    #[inline(always)]
    fn row(&self, member: Contender) -> &[Block] {
        &self.rows[member.variable as usize * self.blocks..][..self.blocks]
    }

    #[inline(always)]
    fn points(&self, vector: usize, block: usize) -> &[[f32; LANES]; BLOCK] {
        &self.normals.vector(vector).as_chunks().0[block]
    }
}
