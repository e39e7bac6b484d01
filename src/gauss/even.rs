//! Exact quadrature for sets whose members are alike, eight sets to a vector.
//!
//! For an integrand that is flat at both ends, the midpoint rule needs two thirds of the nodes of Gauss-Legendre. Even
//! spacing also spares each node its `exp`: the density goes from node to node by two products, and Phi by the density
//! times a polynomial.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::member::{Live, larger};
use super::normal::{DENSITY_AT_ZERO, polynomial, tail};
use super::panels::rough_log2;

/// With more nodes, panels that follow each member's own sd are quicker.
const MOST_NODES: f64 = 96.0;
/// The spacing is calibrated up to this many members.
const MOST_MEMBERS: usize = 63;
/// Nodes are at most this many sds apart, which keeps the error of each Phi under 1e-13.
const WIDEST_SPACING: f64 = 0.55;
/// The terms of the series for Phi's rise over one spacing.
const TERMS: usize = 6;
/// Where an empty lane's member stays: its Phi is 1 to rounding.
const FAR_ABOVE: f64 = 9.0;

#[derive(Clone, Copy)]
struct Set {
    count: u16,
    nodes: u16,
    first: u32,
    weight: f64,
    width: f64,
}

/// Integrals of `1 - product of Phi` from 0 that wait for [`Self::finish`].
#[derive(Default)]
pub(super) struct EvenQueue {
    sets: Vec<Set>,
    members: Vec<Live>,
    /// At each node: the product of the Phi, and each member's `z * density / Phi`.
    products: Vec<[f64; 8]>,
    ratios: Vec<[f64; 8]>,
}

impl EvenQueue {
    /// Takes a set whose maximum lies in `[0, width]`, if few nodes will do. Returns the work that it will take.
    ///
    /// The spacing keeps the error under 3e-13 sds, which is less than the exact rule's tails cut off.
    #[inline(always)]
    pub fn push(&mut self, weight: f64, live: &[Live], width: f64) -> Option<u64> {
        let (mut sharpest, mut crowd) = (0.0, 0.0);
        for member in live {
            sharpest = larger(sharpest, member.inverse_sd);
            crowd += member.inverse_sd * member.inverse_sd;
        }
        let doublings = rough_log2(crowd / (sharpest * sharpest));
        let nodes = width * sharpest * larger(1.27 + doublings * (0.39 + 0.031 * doublings), 1.0 / WIDEST_SPACING);
        (nodes < MOST_NODES && live.len() <= MOST_MEMBERS).then(|| {
            let (count, nodes) = (live.len() as u16, nodes as u16 + 1);
            self.sets.push(Set { count, nodes, first: self.members.len() as u32, weight, width });
            self.members.extend_from_slice(live);
            u64::from(count) * u64::from(nodes) / 16
        })
    }

    /// Returns the weighted sum of the integrals, and adds the derivatives by the sds to `out` if it is given.
    pub fn finish(&mut self, level: Level, mut out: Option<&mut [f64]>) -> f64 {
        let mut sets = std::mem::take(&mut self.sets);
        // A vector takes as long as its largest set.
        sets.sort_by_key(|set| (set.count, set.nodes));
        let mut total = 0.0;
        for sets in sets.rchunks(8) {
            total += dispatch!(level, simd => self.integrate(simd, sets, out.as_deref_mut()));
        }
        sets.clear();
        self.members.clear();
        self.sets = sets;
        total
    }

    #[inline(always)]
    fn integrate<S: Simd>(&mut self, simd: S, sets: &[Set], out: Option<&mut [f64]>) -> f64 {
        let count = sets.iter().fold(0, |count, set| usize::from(set.count).max(count));
        let nodes = sets.iter().fold(1, |nodes, set| usize::from(set.nodes).max(nodes));
        let (mut steps, mut weighted_steps) = ([0.0; 8], [0.0; 8]);
        for (lane, set) in sets.iter().enumerate() {
            steps[lane] = set.width / nodes as f64;
            weighted_steps[lane] = set.weight * steps[lane];
        }
        self.products.clear();
        self.products.resize(nodes, [1.0; 8]);
        self.ratios.resize(self.ratios.len().max(count * nodes), [0.0; 8]);
        let member = |set: &Set, place: usize| {
            (place < usize::from(set.count)).then(|| &self.members[set.first as usize + place])
        };
        for (place, ratios) in self.ratios.chunks_exact_mut(nodes).take(count).enumerate() {
            let (mut firsts, mut halves) = ([FAR_ABOVE; 8], [0.0; 8]);
            for (lane, set) in sets.iter().enumerate() {
                if let Some(member) = member(set, place) {
                    halves[lane] = 0.5 * steps[lane] * member.inverse_sd;
                    firsts[lane] = halves[lane] - member.mean * member.inverse_sd;
                }
            }
            walk(f64x8::load_array(simd, firsts), f64x8::load_array(simd, halves), &mut self.products, ratios);
        }
        if let Some(out) = out {
            for (place, ratios) in self.ratios.chunks_exact(nodes).take(count).enumerate() {
                let mut slopes = f64x8::splat(simd, 0.0);
                for (ratio, product) in ratios.iter().zip(&self.products) {
                    slopes = f64x8::load_array_ref(simd, ratio).mul_add(f64x8::load_array_ref(simd, product), slopes);
                }
                let slopes = (slopes * f64x8::load_array(simd, weighted_steps) * DENSITY_AT_ZERO).to_array();
                for (set, slope) in sets.iter().zip(slopes) {
                    if let Some(member) = member(set, place) {
                        out[member.slot as usize] += slope * member.inverse_sd;
                    }
                }
            }
        }
        let mut area = f64x8::splat(simd, 0.0);
        for product in &self.products {
            area += f64x8::splat(simd, 1.0) - f64x8::load_array_ref(simd, product);
        }
        (area * f64x8::load_array(simd, weighted_steps)).reduce_sum()
    }
}

/// Takes one member of each set from the node at `z` through the others, which are twice `half` apart.
#[inline(always)]
fn walk<S: Simd>(mut z: f64x8<S>, half: f64x8<S>, products: &mut [[f64; 8]], ratios: &mut [[f64; 8]]) {
    let simd = z.simd;
    let (mut bell, beyond) = tail::<S, true>(z);
    let mut below = z.simd_gt(0.0).select(f64x8::splat(simd, 1.0) - beyond, beyond);
    // Over each half spacing the bell is multiplied by `growth`, and that by `1 + decay`. Errors in these two add up
    // over the nodes, so they are computed to rounding.
    let mut growth = exp_minus_one(half.mul_add(0.5, z) * half * -0.125);
    for _ in 0..3 {
        growth = growth.mul_add(growth, growth + growth);
    }
    growth += 1.0;
    let decay = exp_minus_one(-(half * half));
    let terms = rise_terms(half);
    for (product, ratio) in products.iter_mut().zip(ratios) {
        *product = (f64x8::load_array_ref(simd, product) * below).to_array();
        *ratio = (z * bell / below).to_array();
        let (middle, middle_bell) = (z + half, bell * growth);
        growth = growth.mul_add(decay, growth);
        // The small term keeps a far tail clear of the subnormal floats, which are slow.
        bell = middle_bell.mul_add(growth, 1e-200);
        growth = growth.mul_add(decay, growth);
        z = middle + half;
        let (squared, mut rise) = (middle * middle, terms[TERMS - 1]);
        for power in (0..TERMS - 1).rev() {
            rise = rise.mul_add(squared, terms[power]);
        }
        below = rise.mul_add(middle_bell, below);
    }
}

/// Phi's rise from `m - half` to `m + half`, over the bell at `m`, as a polynomial in `m^2`.
///
/// The rise is the density at `m` times the integral of `exp(-t^2 / 2) cosh(m t)` over `|t| < half`. Its series is cut
/// at a power of `half`, so what is left out is a Hermite polynomial, whose errors cancel along the way.
#[inline(always)]
fn rise_terms<S: Simd>(half: f64x8<S>) -> [f64x8<S>; TERMS] {
    const SERIES: [[f64; TERMS]; TERMS] = {
        let (mut series, mut entry) = ([[0.0; TERMS]; TERMS], 0);
        while entry < TERMS * TERMS {
            let (j, i) = (entry / TERMS, entry % TERMS);
            series[j][i] = 2.0 * DENSITY_AT_ZERO * if i % 2 == 0 { 1.0 } else { -1.0 }
                / (FACTORIALS[2 * j] * FACTORIALS[i] * (1 << i) as f64 * (2 * (i + j) + 1) as f64);
            entry += 1;
        }
        series
    };
    let (squared, mut power, mut terms) = (half * half, half, [half; TERMS]);
    for j in 0..TERMS {
        let mut sum = f64x8::splat(half.simd, 0.0);
        for i in (0..TERMS - j).rev() {
            sum = sum.mul_add(squared, SERIES[j][i]);
        }
        (terms[j], power) = (sum * power, power * squared);
    }
    terms
}

const FACTORIALS: [f64; 13] = {
    let (mut factorials, mut n) = ([1.0; 13], 1);
    while n < factorials.len() {
        factorials[n] = n as f64 * factorials[n - 1];
        n += 1;
    }
    factorials
};

/// By Taylor's series, for `|x|` up to 0.3.
#[inline(always)]
fn exp_minus_one<S: Simd>(x: f64x8<S>) -> f64x8<S> {
    const SERIES: [f64; 12] = {
        let (mut series, mut n) = ([0.0; 12], 0);
        while n < series.len() {
            series[n] = 1.0 / FACTORIALS[n + 1];
            n += 1;
        }
        series
    };
    x * polynomial(x, x * x, &SERIES)
}
