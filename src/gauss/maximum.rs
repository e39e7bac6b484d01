//! The expected maximum of independent Gaussians and a constant.
//!
//! Below some level `lo` the maximum almost never falls. With the highest mean as the *anchor*,
//!
//! ```text
//! E max = E max(lo, anchor) + integral from lo of Phi_anchor * (1 - product of the other Phi)
//! ```
//!
//! Every term of the lift is positive, so a small lift keeps its relative accuracy.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::even::EvenQueue;
use super::member::{Derivative, Live, larger, smaller};
use super::normal::{DENSITY_AT_ZERO, tail};
use super::pairs::{PairQueue, Side};
use super::panels::{Panel, QuadratureRule, plan_panels, raise_lower_limit};
use super::quadrature::NodeVector;
use crate::model::{Interrupted, Stop};

/// Sets above this size keep no table of ratios, and recompute them instead.
const MOST_STORED: usize = 512;

/// Smaller sds underflow when squared.
pub(crate) const LEAST_SD: f64 = 1e-140;

/// An sd may also be lost in the rounding of its mean.
#[inline(always)]
fn is_constant(mean: f64, sd: f64) -> bool {
    sd <= LEAST_SD + 1e-15 * mean.abs()
}

impl Live {
    fn side(&self) -> Side {
        Side { sd: self.sd, slot: self.slot }
    }

    fn against_constant(&self) -> [Side; 2] {
        [self.side(), Side { sd: 0.0, slot: self.slot }]
    }
}

/// A set whose first `count` live members have no closed form.
#[derive(Clone, Copy)]
struct Set {
    weight: f64,
    count: usize,
    constant: f64,
    lo: f64,
    reach: f64,
}

/// A running weighted sum of expected maxima, with its scratch space.
#[derive(Default)]
pub(crate) struct Maxima {
    live: Vec<Live>,
    panels: Vec<Panel>,
    ratios: Vec<[f64; 8]>,
    slopes: Vec<[f64; 8]>,
    pairs: PairQueue,
    even: EvenQueue,
    /// Whether enough sets will be added, before the next finish, to fill vectors with.
    pub expects_many: bool,
    total: f64,
    /// Vectors of Phi computed, plus a share for each member read: a clock that every run agrees on.
    pub work: u64,
}

/// What one pass over some sets is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub level: Level,
    pub rule: QuadratureRule,
    pub wanted: Derivative,
    pub stop: &'a Stop<'a>,
}

impl Maxima {
    /// Adds `weight * E max(reserve, members)`, for members given as their means and their sds.
    ///
    /// Member `k`'s derivative is added to `out[first_slot + k]`, at the latest by [`Self::finish`].
    #[inline(always)]
    pub fn add(
        &mut self,
        pass: &Pass,
        weight: f64,
        reserve: f64,
        (means, sds): (&[f64], &[f64]),
        first_slot: usize,
        out: &mut [f64],
    ) -> Result<(), Interrupted> {
        let size = means.len();
        let reach = match size {
            0..8 => pass.rule.reach,
            _ => (pass.rule.reach.powi(2) + 1.39 * f64::from(size.ilog2() - 1)).sqrt(),
        };
        self.work += 1 + size as u64 / 4;
        if self.live.len() < size {
            self.live.resize(size, Live::default());
        }
        // Which members sleep is unpredictable, so they are told apart by masks and not by branches.
        let (mut constant, mut lo, mut count) = (reserve, reserve, 0);
        for (&mean, &sd) in means.iter().zip(sds) {
            constant = larger(constant, mean + [f64::NEG_INFINITY, 0.0][usize::from(is_constant(mean, sd))]);
            lo = larger(lo, mean - reach * sd);
        }
        lo = larger(lo, constant);
        for (first, (means, sds)) in (first_slot..).step_by(64).zip(means.chunks(64).zip(sds.chunks(64))) {
            let can_win = |(&mean, &sd): (&f64, &f64)| !is_constant(mean, sd) & (mean + reach * sd > lo);
            let mut mask = means.iter().zip(sds).rfold(0, |mask, member| 2 * mask + u64::from(can_win(member)));
            while mask != 0 {
                let place = mask.trailing_zeros() as usize;
                let (mean, sd, slot) = (means[place], sds[place], (first + place) as u32);
                self.live[count] = Live { mean, sd, inverse_sd: 0.0, end: mean + reach * sd, slot };
                (count, mask) = (count + 1, mask & (mask - 1));
            }
        }
        let wanted = pass.wanted;
        match self.live[..count] {
            [] => self.total += weight * constant,
            [only] => {
                self.total += weight * larger(only.mean, constant);
                if constant > f64::NEG_INFINITY {
                    self.pairs.push(pass.level, wanted, weight, only.mean - constant, only.against_constant(), out);
                } else if wanted == Derivative::Mean {
                    out[only.slot as usize] += weight;
                }
            }
            [first, second] if constant < lo => {
                self.total += weight * larger(first.mean, second.mean);
                self.pairs.push(
                    pass.level,
                    wanted,
                    weight,
                    first.mean - second.mean,
                    [first.side(), second.side()],
                    out,
                );
            }
            _ => self.integrate(pass, Set { weight, count, constant, lo, reach }, out)?,
        }
        Ok(())
    }

    /// Returns the sum since the last call, and completes the derivatives.
    pub fn finish(&mut self, pass: &Pass, out: &mut [f64]) -> f64 {
        let even = self.even.finish(pass.level, (pass.wanted == Derivative::Sd).then_some(out));
        std::mem::take(&mut self.total) + even + self.pairs.finish(pass.level, pass.wanted, out)
    }

    /// Out of line, so that each vector level is compiled once and not once for each caller.
    #[inline(never)]
    fn integrate(&mut self, pass: &Pass, set: Set, out: &mut [f64]) -> Result<(), Interrupted> {
        match pass.rule.exact {
            true => dispatch!(pass.level, simd => self.integrate_on::<_, true>(simd, pass, set, out)),
            false => dispatch!(pass.level, simd => self.integrate_on::<_, false>(simd, pass, set, out)),
        }
    }

    #[inline(always)]
    fn integrate_on<S: Simd, const EXACT: bool>(
        &mut self,
        simd: S,
        pass: &Pass,
        set: Set,
        out: &mut [f64],
    ) -> Result<(), Interrupted> {
        let (Pass { wanted, rule, stop, .. }, Set { weight, count, constant, lo, reach }) = (*pass, set);
        let live = &mut self.live[..count];
        let lo = raise_lower_limit(live, lo, reach);
        let mut highest = 0;
        for index in 1..count {
            highest = if live[index].mean > live[highest].mean { index } else { highest };
        }
        live.swap(0, highest);
        let top = larger(live[0].mean, lo);
        let (mut last, mut last_end, mut hi) = (0, 0.0, 0.0);
        for (index, member) in live.iter_mut().enumerate() {
            member.mean -= lo;
            member.end -= lo;
            hi = larger(hi, smaller(last_end, member.end));
            last = if member.end > last_end { index } else { last };
            last_end = larger(last_end, member.end);
        }
        if EXACT
            && (self.expects_many && rule == QuadratureRule::EXACT && wanted != Derivative::Mean && constant < lo)
            && let Some(work) = self.even.push(weight, live, last_end)
        {
            (self.total, self.work) = (self.total + weight * lo, self.work + work);
            return Ok(());
        }
        self.total += weight * top;
        self.pairs.push(pass.level, wanted, weight, live[0].mean, live[0].against_constant(), out);
        if last != 0 {
            // Above `hi` this member is alone.
            self.pairs.push(pass.level, wanted, weight, live[last].mean - hi, live[last].against_constant(), out);
        }
        self.panels.clear();
        plan_panels(live, hi, rule, &mut self.panels);

        if wanted != Derivative::None {
            self.slopes.clear();
            self.slopes.resize(count, [0.0; 8]);
            if self.ratios.len() < count.min(MOST_STORED) {
                self.ratios.resize(count.min(MOST_STORED), [0.0; 8]);
            }
        }
        let (mut area, mut reaching) = (f64x8::splat(simd, 0.0), count);
        for panel in &self.panels {
            // Those that have ended go to the back.
            for index in (1..reaching).rev() {
                if live[index].end <= panel.start {
                    reaching -= 1;
                    live.swap(index, reaching);
                    if wanted != Derivative::None {
                        self.slopes.swap(index, reaching);
                    }
                }
            }
            for NodeVector { nodes, weights } in panel.nodes {
                let level = f64x8::load_array_ref(simd, nodes).mul_add(panel.width, panel.start);
                let step = f64x8::load_array_ref(simd, weights) * panel.width;
                area += integrate_nodes::<S, EXACT>(
                    &live[..reaching],
                    level,
                    step,
                    wanted,
                    &mut self.ratios,
                    &mut self.slopes,
                );
                self.work += reaching as u64;
                if count > MOST_STORED {
                    stop.check()?;
                }
            }
        }
        self.total += weight * area.reduce_sum();
        if wanted != Derivative::None {
            for (member, slope) in live.iter().zip(&self.slopes) {
                let slope = f64x8::load_array_ref(simd, slope).reduce_sum();
                out[member.slot as usize] += weight * DENSITY_AT_ZERO * member.inverse_sd * slope;
            }
        }
        Ok(())
    }
}

/// A member's `P(X <= level)`, `P(X > level)`, and its derivative's integrand up to a constant.
#[inline(always)]
fn distribution<S: Simd, const EXACT: bool>(member: &Live, level: f64x8<S>, wanted: Derivative) -> [f64x8<S>; 3] {
    let z = (level - member.mean) * member.inverse_sd;
    let (bell, beyond) = tail::<S, EXACT>(z);
    let within = f64x8::splat(z.simd, 1.0) - beyond;
    let above_mean = z.simd_gt(0.0);
    // A member that ended long ago has a huge z, which would outweigh its clamped density.
    let moment = if wanted == Derivative::Mean { bell } else { bell * z.min(37.0) };
    [above_mean.select(within, beyond), above_mean.select(beyond, within), moment]
}

/// The integrand times `step` at eight levels. Adds each member's derivative terms to `slopes`.
#[inline(always)]
fn integrate_nodes<S: Simd, const EXACT: bool>(
    live: &[Live],
    level: f64x8<S>,
    step: f64x8<S>,
    wanted: Derivative,
    ratios: &mut [[f64; 8]],
    slopes: &mut [[f64; 8]],
) -> f64x8<S> {
    let simd = level.simd;
    let (anchor, others) = (&live[0], &live[1..]);
    let stored = if wanted == Derivative::None { 0 } else { others.len().min(MOST_STORED) };
    let [anchor_below, _, anchor_moment] = distribution::<S, EXACT>(anchor, level, wanted);
    let mut any_above = f64x8::splat(simd, 0.0);
    for (member, ratio) in others.iter().zip(&mut ratios[..stored]) {
        let [below, above, moment] = distribution::<S, EXACT>(member, level, wanted);
        any_above = any_above.mul_add(below, above);
        *ratio = (moment / below).to_array();
    }
    for member in &others[stored..] {
        let [below, above, _] = distribution::<S, EXACT>(member, level, wanted);
        any_above = any_above.mul_add(below, above);
    }
    if wanted != Derivative::None {
        let all_below = anchor_below * (f64x8::splat(simd, 1.0) - any_above) * step;
        slopes[0] = (f64x8::load_array(simd, slopes[0]) - anchor_moment * any_above * step).to_array();
        for (slope, ratio) in slopes[1..].iter_mut().zip(&ratios[..stored]) {
            *slope =
                f64x8::load_array_ref(simd, ratio).mul_add(all_below, f64x8::load_array_ref(simd, slope)).to_array();
        }
        for (slope, member) in slopes[1 + stored..].iter_mut().zip(&others[stored..]) {
            let [below, _, moment] = distribution::<S, EXACT>(member, level, wanted);
            *slope = (moment / below).mul_add(all_below, f64x8::load_array_ref(simd, slope)).to_array();
        }
    }
    anchor_below * any_above * step
}
