//! Standard normal points from Owen-scrambled Sobol sequences.

use std::sync::LazyLock;

use statrs::function::erf::erfc_inv;

use crate::model::{Interrupted, Stop};

/// Samples in one vector.
pub(super) const LANES: usize = 16;

/// `sobol_burley` checks these two limits in debug builds only.
const MOST_POINTS: usize = 1 << 16;
const DIMENSIONS_PER_SEED: usize = 256;

/// A table of normal points. Any aligned run whose length is a power of two is itself a balanced sample.
pub(crate) struct Normals {
    dimensions: usize,
    /// A power of two.
    vectors: usize,
    seed: u64,
    /// From `start` on: vector by vector, then dimension by dimension.
    table: Vec<f32>,
    /// The first entry that begins a cache line. A load across two takes twice as long.
    start: usize,
}

impl Normals {
    pub fn new(dimensions: usize, samples: usize, seed: u64) -> Self {
        Stop::never(|stop| Self::until(dimensions, samples, seed, stop))
    }

    /// As [`Self::new`], for tables that take more than a few milliseconds.
    pub fn until(dimensions: usize, samples: usize, seed: u64, stop: Stop) -> Result<Self, Interrupted> {
        let vectors = samples / LANES;
        let mut table = Vec::<f32>::with_capacity((vectors * dimensions + 1) * LANES);
        let start = table.as_ptr().align_offset(size_of::<[f32; LANES]>()) % LANES;
        table.resize(start, 0.0);
        for vector in 0..vectors {
            if vector % 16 == 15 {
                stop.check()?;
            }
            for group in 0..dimensions.div_ceil(4) {
                table.extend(four_dimensions(seed, vector, group)[..(dimensions - 4 * group).min(4)].as_flattened());
            }
        }
        Ok(Self { dimensions, vectors, seed, table, start })
    }

    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    pub fn vectors(&self) -> usize {
        self.vectors
    }

    /// The tabled dimensions of sixteen samples.
    #[inline(always)]
    pub fn vector(&self, vector: usize) -> &[[f32; LANES]] {
        self.table[self.start + vector * self.dimensions * LANES..][..self.dimensions * LANES].as_chunks().0
    }

    /// One dimension of sixteen samples, computed if it lies past the table.
    #[inline(always)]
    pub fn any_dimension(&self, vector: usize, dimension: usize) -> [f32; LANES] {
        match self.vector(vector).get(dimension) {
            Some(tabled) => *tabled,
            None => {
                let (first, seed) = locate(self.seed, vector, dimension);
                let dimension = (dimension % DIMENSIONS_PER_SEED) as u32;
                std::array::from_fn(|lane| {
                    quantile(&QUANTILES, sobol_burley::sample(first + lane as u32, dimension, seed))
                })
            }
        }
    }
}

/// The first point's index, and a seed that is fresh for each block of points or dimensions past the limits.
fn locate(seed: u64, vector: usize, dimension: usize) -> (u32, u32) {
    let point = vector * LANES;
    let block = ((point / MOST_POINTS) as u64) << 32 | (dimension / DIMENSIONS_PER_SEED) as u64;
    let mixed = (seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ block).wrapping_mul(0xD6E8_FEB8_6659_FD93);
    ((point % MOST_POINTS) as u32, (mixed >> 32) as u32)
}

fn four_dimensions(seed: u64, vector: usize, group: usize) -> [[f32; LANES]; 4] {
    let (first, seed) = locate(seed, vector, 4 * group);
    let group = (group % (DIMENSIONS_PER_SEED / 4)) as u32;
    let points: [[f32; 4]; LANES] =
        std::array::from_fn(|lane| sobol_burley::sample_4d(first + lane as u32, group, seed));
    let table = &QUANTILES[..];
    std::array::from_fn(|dimension| points.map(|point| quantile(table, point[dimension])))
}

/// Cells of the quantile's table for each halving of the tail. Its chords then err by under 1e-6.
const CELL_BITS: u32 = 9;
/// The points are multiples of `2^-23` from 0; the middle of each cell keeps them finite and symmetric.
const LEAST_TAIL: f32 = 0.5 / (1 << 23) as f32;
const PART_BITS: u32 = 23 - CELL_BITS;

/// The normal's upper quantile at each float from [`LEAST_TAIL`] to 1/2 whose low bits are 0, and one more.
static QUANTILES: LazyLock<Vec<f32>> = LazyLock::new(|| {
    let tails = (0..=(23 << CELL_BITS) + 1).map(|cell: u32| f32::from_bits(LEAST_TAIL.to_bits() + (cell << PART_BITS)));
    tails.map(|tail| (std::f64::consts::SQRT_2 * erfc_inv(2.0 * f64::from(tail))) as f32).collect()
});

/// From a table, which is ten times as quick as `erfc_inv`.
#[inline]
fn quantile(table: &[f32], uniform: f32) -> f32 {
    let centred = uniform + LEAST_TAIL;
    let position = centred.min(1.0 - centred).to_bits() - LEAST_TAIL.to_bits();
    let (cell, part) =
        ((position >> PART_BITS) as usize, (position % (1 << PART_BITS)) as f32 / (1 << PART_BITS) as f32);
    (table[cell] + part * (table[cell + 1] - table[cell])).copysign(centred - 0.5)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tabled_quantile_inverts_the_normal() {
        for step in (0..1 << 23).step_by(997).chain([(1 << 23) - 1]) {
            let uniform = step as f32 / (1 << 23) as f32;
            let expected = -std::f64::consts::SQRT_2 * erfc_inv(2.0 * (f64::from(uniform) + f64::from(LEAST_TAIL)));
            assert!((f64::from(quantile(&QUANTILES, uniform)) - expected).abs() < 1e-6, "at {uniform}");
        }
    }
}
