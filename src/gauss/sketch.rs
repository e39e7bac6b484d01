//! A quick estimate of expected maxima and their gradients, in single precision and sixteen sets to a vector.
//!
//! Every set takes the same few nodes, so nothing is planned set by set. The nodes crowd at the low end, where any
//! narrow member that can win lies. The errors, some 1% for one set, average out over a large graph.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use super::member::larger;
use super::normal::{DENSITY_AT_ZERO, SKETCH_BELL_ROOT, SKETCH_CDF, horner};

const LANES: usize = 16;
/// More nodes follow narrow members more closely, and each adds to the time.
const NODES: usize = 12;
/// The polynomials are fitted up to this many sds.
const REACH: f32 = 3.8;
/// The maximum falls below the lowest node this seldom, in sds.
const REACH_BELOW: f32 = 3.2;
/// A narrower member, against the widest of its set, would slip between the nodes. It is widened to this.
const NARROWEST: f32 = 0.14;
/// Far from overflow and underflow when multiplied and divided by one another.
const LEAST_SD: f32 = 1e-15;
const ABSENT: f32 = -1e9;

/// Each node on `[0, 1]` with its weight: the midpoint rule in `t`, with nodes at a blend of `t^2` and `t^3`.
const RULE: [(f32, f32); NODES] = {
    let (mut rule, mut node) = ([(0.0, 0.0); NODES], 0);
    while node < NODES {
        let t = (node as f32 + 0.5) / NODES as f32;
        rule[node] = (t * t * (1.5 - 0.5 * t), t * (3.0 - 1.5 * t) / NODES as f32);
        node += 1;
    }
    // Euler-Maclaurin's first correction, for an integrand that does not vanish at the low end.
    rule[0].1 -= 0.125 / (NODES * NODES) as f32;
    rule
};

/// One member of each set.
#[derive(Clone, Copy)]
struct Row {
    means: [f32; LANES],
    sds: [f32; LANES],
}

const EMPTY_ROW: Row = Row { means: [ABSENT; LANES], sds: [0.0; LANES] };

/// Up to sixteen sets whose highest means are 0.
#[derive(Default)]
pub(crate) struct Sketch {
    lanes: usize,
    weights: [f64; LANES],
    reserves: [f32; LANES],
    first_slots: [usize; LANES],
    sizes: [usize; LANES],
    rows: Vec<Row>,
    /// For each row and node, `z * density / Phi`.
    ratios: Vec<[[f32; LANES]; NODES]>,
    /// In the units of [`Maxima::work`](super::Maxima::work).
    pub work: u64,
}

impl Sketch {
    /// Fills the next lane. Member `k`'s derivative will be written to the slot `first_slot + k`.
    #[inline(always)]
    pub fn push(&mut self, weight: f64, reserve: f64, means: &[f64], sds: &[f64], first_slot: usize) {
        if self.rows.len() < means.len() {
            self.rows.resize(means.len(), EMPTY_ROW);
            self.ratios.resize(means.len(), [[0.0; LANES]; NODES]);
        }
        let lane = self.lanes % LANES;
        for ((row, &mean), &sd) in self.rows.iter_mut().zip(means).zip(sds) {
            (row.means[lane], row.sds[lane]) = (mean as f32, sd as f32);
        }
        (self.weights[lane], self.reserves[lane]) = (weight, larger(reserve, ABSENT.into()) as f32);
        (self.first_slots[lane], self.sizes[lane]) = (first_slot, means.len());
        self.lanes += 1;
    }

    pub fn is_full(&self) -> bool {
        self.lanes == LANES
    }

    /// Returns the weighted sum of the sets' expected maxima, writes the derivatives by the sds, and empties the lanes.
    pub fn flush(&mut self, level: Level, out: &mut [f64]) -> f64 {
        let lanes = std::mem::take(&mut self.lanes);
        let count = self.sizes[..lanes].iter().copied().fold(0, usize::max);
        let values = dispatch!(level, simd => self.integrate(simd, count));
        for (lane, weight) in self.weights[..lanes].iter().enumerate() {
            for (out, row) in out[self.first_slots[lane]..][..self.sizes[lane]].iter_mut().zip(&self.rows) {
                *out = weight * f64::from(row.sds[lane]);
            }
        }
        self.rows[..count].fill(EMPTY_ROW);
        self.work += 8 + 12 * count as u64;
        self.weights[..lanes].iter().zip(values).map(|(weight, value)| weight * f64::from(value)).sum()
    }

    /// Returns each lane's value, and replaces each sd by its derivative.
    #[inline(always)]
    fn integrate<S: Simd>(&mut self, simd: S, count: usize) -> [f32; LANES] {
        let (rows, mut constant) = (&mut self.rows[..count], f32x16::load_array(simd, self.reserves));
        for row in rows.iter_mut() {
            let (mean, absent, zero) =
                (f32x16::load_array(simd, row.means), f32x16::splat(simd, ABSENT), f32x16::splat(simd, 0.0));
            let is_awake = f32x16::load_array(simd, row.sds).simd_gt(LEAST_SD);
            constant = constant.max(is_awake.select(absent, mean));
            row.means = mean.min(is_awake.select(zero, absent)).to_array();
        }
        let (lo, width, least_sd) = levels(simd, rows, constant);
        let mut products = [[1.0; LANES]; NODES];
        for (row, ratios) in rows.iter_mut().zip(&mut self.ratios) {
            let sd = f32x16::load_array(simd, row.sds);
            let inverse = sd.max(least_sd).recip();
            let (first, stretch) = ((lo - f32x16::load_array(simd, row.means)) * inverse, width * inverse);
            for (ratio, (node, _)) in ratios.iter_mut().zip(&RULE) {
                *ratio = stretch.mul_add(*node, first.max(-REACH_BELOW)).min(REACH).to_array();
            }
            for (product, ratio) in products.iter_mut().zip(ratios) {
                let z = f32x16::load_array_ref(simd, ratio);
                let (below, bell) = distribution(z);
                *product = (f32x16::load_array_ref(simd, product) * below).to_array();
                *ratio = (z * bell * below.approximate_recip()).to_array();
            }
            // A narrow member's derivative is its sd times the density of its rivals, which widening only smooths.
            row.sds = (sd * inverse * stretch * DENSITY_AT_ZERO as f32).to_array();
        }
        let mut area = f32x16::splat(simd, 0.0);
        for (product, &(_, weight)) in products.iter_mut().zip(&RULE) {
            let weighted = f32x16::load_array_ref(simd, product) * weight;
            (*product, area) = (weighted.to_array(), area + weight - weighted);
        }
        for (row, ratios) in rows.iter_mut().zip(&self.ratios) {
            let mut sum = f32x16::splat(simd, 0.0);
            for (ratio, product) in ratios.iter().zip(&products) {
                sum = f32x16::load_array_ref(simd, ratio).mul_add(f32x16::load_array_ref(simd, product), sum);
            }
            row.sds = (sum.max(0.0) * f32x16::load_array(simd, row.sds)).to_array();
        }
        area.mul_add(width, lo).to_array()
    }
}

/// The lowest level, the width of the levels, and the least sd that their nodes can follow.
#[inline(always)]
fn levels<S: Simd>(simd: S, rows: &[Row], constant: f32x16<S>) -> (f32x16<S>, f32x16<S>, f32x16<S>) {
    let zero = f32x16::splat(simd, 0.0);
    let (mut hi, mut widest) = (zero, zero + LEAST_SD);
    for row in rows {
        let sd = f32x16::load_array(simd, row.sds);
        let end = sd.mul_add(REACH, f32x16::load_array(simd, row.means));
        (hi, widest) = (hi.max(end), widest.max(sd.min(end * 0.5)));
    }
    let (least_sd, mut lo) = (widest * NARROWEST, constant);
    for row in rows {
        let sd = f32x16::load_array(simd, row.sds).max(least_sd);
        lo = lo.max(sd.mul_add(-REACH_BELOW, f32x16::load_array(simd, row.means)));
    }
    // As `raise_lower_limit` does for one set.
    let (mut squares, mut fall) = (zero, zero + LEAST_SD);
    for row in rows {
        let inverse = f32x16::load_array(simd, row.sds).max(least_sd).approximate_recip();
        let z = ((f32x16::load_array(simd, row.means) - lo) * inverse).max(0.0);
        (squares, fall) = (z.mul_add(z, squares), z.mul_add(inverse, fall));
    }
    lo += (squares.sqrt().mul_add(-REACH_BELOW, squares) / fall).max(0.0);
    (lo, hi - lo, least_sd)
}

/// Phi and `exp(-z^2 / 2)`, both cut off at the reach.
#[inline(always)]
fn distribution<S: Simd>(z: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    const fn at_reach<const N: usize>(terms: [f64; N]) -> f64 {
        let (mut sum, mut power) = (0.0, N);
        while power > 0 {
            power -= 1;
            sum = sum * (REACH * REACH) as f64 + terms[power];
        }
        sum
    }
    const STRETCH: f64 = 0.5 / (REACH as f64 * at_reach(SKETCH_CDF));
    const LAST_ROOT: f32 = at_reach(SKETCH_BELL_ROOT) as f32;
    let squared = z * z;
    let below = horner(squared, &SKETCH_CDF, STRETCH).mul_add(z, 0.5);
    let mut root = horner(squared, &SKETCH_BELL_ROOT, 1.0);
    root *= root;
    root *= root;
    (below, root.mul_sub(root, LAST_ROOT.powi(8)))
}
