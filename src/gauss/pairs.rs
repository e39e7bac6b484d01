//! Closed forms, queued so that eight sets share one vector.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::member::Derivative;
use super::normal::{DENSITY_AT_ZERO, tail};

/// One side of a pair. A constant has an sd of 0.
#[derive(Clone, Copy, Default)]
pub(super) struct Side {
    pub sd: f64,
    pub slot: u32,
}

/// Terms `weight * (E max(X, Y) - max(E X, E Y))` that wait for a full vector.
///
/// With `theta` the sd of `X - Y`, each is `theta * E (Z - |lead| / theta)+` (Clark, 1961).
#[derive(Default)]
pub(super) struct PairQueue {
    len: usize,
    weights: [f64; 8],
    /// `E X - E Y`.
    leads: [f64; 8],
    variances: [f64; 8],
    sides: [[Side; 2]; 8],
    total: [f64; 8],
}

impl PairQueue {
    #[inline(always)]
    pub fn push(
        &mut self,
        level: Level,
        wanted: Derivative,
        weight: f64,
        lead: f64,
        sides: [Side; 2],
        out: &mut [f64],
    ) {
        let lane = self.len % 8;
        self.weights[lane] = weight;
        self.leads[lane] = lead;
        self.variances[lane] = sides[0].sd * sides[0].sd + sides[1].sd * sides[1].sd;
        self.sides[lane] = sides;
        self.len += 1;
        if self.len == 8 {
            self.flush(level, wanted, out);
        }
    }

    /// Returns the sum of the terms pushed since the last call, and completes their derivatives.
    pub fn finish(&mut self, level: Level, wanted: Derivative, out: &mut [f64]) -> f64 {
        if self.len > 0 {
            self.weights[self.len..].fill(0.0);
            self.variances[self.len..].fill(1.0);
            self.flush(level, wanted, out);
        }
        std::mem::take(&mut self.total).iter().sum()
    }

    #[inline(never)]
    fn flush(&mut self, level: Level, wanted: Derivative, out: &mut [f64]) {
        dispatch!(level, simd => self.flush_on(simd, wanted, out));
    }

    #[inline(always)]
    fn flush_on<S: Simd>(&mut self, simd: S, wanted: Derivative, out: &mut [f64]) {
        let weight = f64x8::load_array(simd, self.weights);
        let lead = f64x8::load_array(simd, self.leads);
        let theta = f64x8::load_array(simd, self.variances).sqrt();
        let inverse = theta.recip();
        let distance = (lead.abs() * inverse).min(37.0);
        let (bell, beyond) = tail::<S, true>(distance);
        let density = bell * DENSITY_AT_ZERO;
        let term = theta * (density - distance * beyond);
        self.total = term.mul_add(weight, f64x8::load_array(simd, self.total)).to_array();
        let per_sd = (weight * density * inverse).to_array();
        let beyond = beyond.to_array();
        for lane in 0..std::mem::take(&mut self.len) {
            for (place, side) in self.sides[lane].into_iter().enumerate() {
                match wanted {
                    Derivative::Sd => out[side.slot as usize] += per_sd[lane] * side.sd,
                    Derivative::Mean if side.sd > 0.0 => {
                        let leads = (self.leads[lane] >= 0.0) == (place == 0);
                        out[side.slot as usize] +=
                            self.weights[lane] * if leads { 1.0 - beyond[lane] } else { beyond[lane] };
                    }
                    _ => {}
                }
            }
        }
    }
}
