//! Balances one set's thresholds against a distribution over each member's sd.
//!
//! Raising a band's threshold costs the band's mass, and saves what its members *pull*: the rate at which their terms
//! fall. Four bands are balanced at once, in single precision.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f32x4, f32x16};

use crate::bound::proof::{Band, Bands};
use crate::gauss::{larger, single_tail, smaller, vector_level};
use crate::model::{Interrupted, Stop};
use crate::objective::Graph;

/// The sds below and above its mean at which an atom can still move a threshold. Wider brackets take more steps.
const REACH_BELOW: f64 = 4.0;
const REACH_ABOVE: f64 = 6.0;
/// How well a threshold balances its band. The bound loses about the square of this.
const BALANCE_TOLERANCE: f32 = 5e-3;
/// No threshold goes below constant atoms with this much mass, which is 1 but for rounding.
const FULL_MASS: f64 = 0.9999;
/// A set with more atoms looks at the clock between its steps.
const MOST_ATOMS_UNPOLLED: usize = 10_000;

#[derive(Clone, Copy)]
struct Varying {
    mean: f64,
    sd: f64,
    mass: f64,
}

/// Four atoms, each repeated for four bands.
#[derive(Clone, Copy, Default)]
struct Quartet {
    means: [f32; 16],
    inverse_sds: [f32; 16],
    masses: [f32; 16],
}

/// The sds that one set's members may have, each with its mass.
#[derive(Default)]
pub(super) struct Atoms {
    varying: Vec<Varying>,
    quartets: Vec<Quartet>,
    /// Mean and mass, from the highest mean down. The last has infinite mass: no threshold goes below it.
    constant: Vec<(f64, f64)>,
    highest: f64,
}

impl Atoms {
    /// `atoms_of` gives a variable's coordinates, each with its mass.
    #[inline(always)]
    pub fn gather<A: Iterator<Item = (f64, f64)>>(&mut self, graph: &Graph, set: usize, atoms_of: impl Fn(usize) -> A) {
        self.varying.clear();
        self.constant.clear();
        let (mut lowest, mut least) = (0f64, graph.reserves[set]);
        for k in graph.span(set) {
            let (variable, mean, slope) = (graph.members[k] as usize, graph.offsets[k], graph.slopes[k]);
            atoms_of(variable).for_each(|(coordinate, mass)| {
                let sd = graph.cost.sd(variable, coordinate) * slope;
                lowest = smaller(lowest, mean - REACH_BELOW * sd);
                if sd > 1e-30 {
                    self.varying.push(Varying { mean, sd, mass });
                } else if mass >= FULL_MASS {
                    least = larger(least, mean);
                } else {
                    self.constant.push((mean, mass));
                }
            });
        }
        least = larger(least, lowest);
        self.constant.retain(|atom| atom.0 > least);
        self.constant.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut mass = 0.0;
        if let Some(full) = self.constant.iter().position(|atom| {
            mass += atom.1;
            mass >= FULL_MASS
        }) {
            least = self.constant[full].0;
            self.constant.truncate(full);
        }
        self.constant.push((least, f64::INFINITY));
        self.varying.retain(|atom| atom.mean + REACH_ABOVE * atom.sd > least);
        self.highest =
            self.varying.iter().fold(0.0, |highest, atom| larger(highest, atom.mean + REACH_ABOVE * atom.sd));
        self.quartets.clear();
        self.quartets.resize(self.varying.len().div_ceil(4), Quartet::default());
        for (quartet, atoms) in self.quartets.iter_mut().zip(self.varying.chunks(4)) {
            for (place, atom) in atoms.iter().enumerate() {
                quartet.means.as_chunks_mut().0[place] = [atom.mean as f32; 4];
                quartet.inverse_sds.as_chunks_mut().0[place] = [1.0 / atom.sd as f32; 4];
                quartet.masses.as_chunks_mut().0[place] = [atom.mass as f32; 4];
            }
        }
    }

    /// Moves each threshold towards its balance, and returns the work done.
    pub fn fit(&self, bands: &Bands, thresholds: &mut [f64], steps: usize, stop: Stop) -> Result<u64, Interrupted> {
        let mut work = 4 + self.varying.len() as u64;
        for (bands, thresholds) in bands.bands.chunks(4).zip(thresholds.chunks_mut(4)) {
            let pulls = dispatch!(vector_level(), simd => self.balance(simd, bands, thresholds, steps, stop))?;
            work += pulls * (3 + 2 * self.quartets.len() as u64);
        }
        Ok(work)
    }

    /// Each constant atom is a kink that may hold a threshold. Between two, Newton's method finds it.
    ///
    /// Returns how many pulls that took.
    #[inline(always)]
    fn balance<S: Simd>(
        &self,
        simd: S,
        bands: &[Band],
        thresholds: &mut [f64],
        steps: usize,
        stop: Stop,
    ) -> Result<u64, Interrupted> {
        let band = |lane: usize| &bands[lane.min(bands.len() - 1)];
        let edges = [0, 1].map(|side| [0, 1].map(|part| std::array::from_fn(|lane| band(lane).edges[side][part])));
        let mass = f32x4::from_fn(simd, |lane| band(lane).mass as f32);
        let mut threshold = f32x4::from_fn(simd, |lane| thresholds.get(lane).map_or(0.0, |&guess| guess as f32));
        let (mut needed, mut high) = (mass, f32x4::splat(simd, self.highest as f32));
        let (mut low, mut unplaced, mut held) = (high, (1u64 << bands.len()) - 1, 0);
        let (mut kinks, mut steps_left, mut pulls) = (self.constant.iter(), steps, 0);
        // One loop for both stages, so that the pull is compiled once.
        loop {
            let kink = kinks.next().filter(|_| unplaced != 0);
            let level = kink.map_or(threshold, |&(level, _)| f32x4::splat(simd, level as f32));
            let (pull, fall) = self.pull(level, &edges);
            pulls += 1;
            if self.varying.len() > MOST_ATOMS_UNPOLLED {
                stop.check()?;
            }
            if let Some(&(exact_level, kink_mass)) = kink {
                let is_open = SimdMask::from_bitmask(simd, unplaced);
                let (is_above, below_needed) = (pull.simd_gt(needed) & is_open, needed - mass * kink_mass as f32);
                let is_held = pull.simd_ge(below_needed) & is_open & !is_above;
                let is_below = is_open & !is_above & !is_held;
                (low, high) = (is_above.select(level, low), is_below.select(level, high));
                (needed, unplaced) = (is_below.select(below_needed, needed), is_below.to_bitmask());
                held |= is_held.to_bitmask();
                thresholds
                    .iter_mut()
                    .enumerate()
                    .filter(|(lane, _)| is_held.test(*lane))
                    .for_each(|(_, out)| *out = exact_level);
                threshold = is_above.select(threshold.max(low).min(high), threshold);
            } else {
                let is_high = pull.simd_gt(needed);
                (low, high) = (is_high.select(threshold, low), is_high.select(high, threshold));
                // Newton's step on the logarithm, since tails fall exponentially. A Padé form stands in for it.
                let ratio = pull / needed;
                let next = threshold + (ratio - 1.0) * pull * 6.0 / (ratio.sqrt().mul_add(4.0, ratio + 1.0) * fall);
                let (is_inside, miss) = (next.simd_ge(low) & next.simd_le(high), (ratio - 1.0).abs());
                let is_balanced = miss.simd_lt(BALANCE_TOLERANCE);
                threshold = is_balanced.select(threshold, is_inside.select(next, (low + high) * 0.5));
                steps_left -= 1;
                // A step from this near lands within the tolerance.
                let is_settled = is_balanced | is_inside & (miss * miss).simd_lt(BALANCE_TOLERANCE);
                if steps_left == 0 || (is_settled.to_bitmask() | held).trailing_ones() as usize >= bands.len() {
                    break;
                }
            }
            if held.count_ones() as usize == bands.len() {
                break;
            }
        }
        for (lane, (out, found)) in thresholds.iter_mut().zip(threshold.to_array()).enumerate() {
            *out = if held >> lane & 1 == 1 { *out } else { found.into() };
        }
        Ok(pulls)
    }

    /// For each band, how fast the varying atoms' terms fall as its threshold rises, and how fast that rate falls.
    #[inline(always)]
    fn pull<S: Simd>(&self, thresholds: f32x4<S>, edges: &[[[f32; 4]; 2]; 2]) -> (f32x4<S>, f32x4<S>) {
        let (simd, thresholds) = (thresholds.simd, f32x16::block_splat(thresholds));
        let [mut pull, mut fall] = [f32x16::splat(simd, 0.0); 2];
        for Quartet { means, inverse_sds, masses } in &self.quartets {
            let inverse_sd = f32x16::load_array_ref(simd, inverse_sds);
            let z = (thresholds - f32x16::load_array_ref(simd, means)) * inverse_sd;
            let (density, beyond) = single_tail(z);
            let (within, is_above) = (f32x16::splat(simd, 1.0) - beyond, z.simd_gt(0.0));
            let (below, above) = (is_above.select(within, beyond), is_above.select(beyond, within));
            // `-ln Phi` is `4 atanh(s)`. It is needed only where Phi is above the first band's edge.
            let root = below.sqrt() + 1.0;
            let s = above / (root * root);
            let squared = s * s;
            let minus_log = squared.mul_add(1.1, 0.7).mul_add(squared, 4.0 / 3.0).mul_add(squared, 4.0) * s;
            let hazard = density * below.max(0.01).approximate_recip();
            let [mut rates, mut curvatures] = [[above; 2], [density; 2]];
            for (side, [probability, spare]) in edges.iter().enumerate() {
                let probability = f32x16::block_splat(f32x4::load_array_ref(simd, probability));
                let is_capped = below.simd_lt(probability);
                let capped = above - f32x16::block_splat(f32x4::load_array_ref(simd, spare));
                rates[side] = is_capped.select(capped, probability * minus_log);
                curvatures[side] = is_capped.select(density, probability * hazard);
            }
            let mass = f32x16::load_array_ref(simd, masses);
            pull = (rates[1] - rates[0]).mul_add(mass, pull);
            fall = (curvatures[1] - curvatures[0]).mul_add(mass * inverse_sd, fall);
        }
        (sum_of_blocks(pull), sum_of_blocks(fall))
    }

    /// The members' terms of the bound, averaged over the atoms.
    pub fn above(&self, bands: &Bands, thresholds: &[f64]) -> f64 {
        let varying = self.varying.iter().map(|atom| atom.mass * bands.term(thresholds, atom.mean, atom.sd));
        let constant = self.constant[..self.constant.len() - 1].iter();
        varying.chain(constant.map(|&(mean, mass)| mass * bands.term(thresholds, mean, 0.0))).sum()
    }
}

#[inline(always)]
fn sum_of_blocks<S: Simd>(values: f32x16<S>) -> f32x4<S> {
    let (low, high) = values.split();
    let (low, high) = (low + high).split();
    low + high
}
