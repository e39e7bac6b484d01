//! The standard normal's density and tail, from one `exp`.
//!
//! The tail is `exp(-z^2 / 2)` times a rational function of `|z|`, so it keeps its relative accuracy
//! far out. The coefficients are minimax fits of relative error, on `[0, 39]` for the ratio and on
//! `[-1/2, 1/2]` for `2^x`. `tools/fit_normal.py` makes them.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::f64x8;
use fearless_simd::prelude::*;

pub(crate) const DENSITY_AT_ZERO: f64 = 0.398_942_280_401_432_7;

/// Beyond this the density would leave the normal floats.
const FARTHEST: f64 = 37.0;

// Relative error 1.4e-14.
const POWER_OF_TWO: [f64; 10] = [
    1.0000000000000129,
    0.6931471805598708,
    0.24022650695649292,
    0.05550410866869305,
    0.009618129192155938,
    0.001333355761679954,
    0.0001540343488069957,
    1.5252985125864976e-05,
    1.3259421205782493e-06,
    1.0150310971803053e-07,
];
// Relative error 2.8e-15.
const RATIO_ABOVE: [f64; 9] = [
    0.5000000000000013,
    0.7191600740563514,
    0.5101735435700817,
    0.2273444085978206,
    0.06890786059687704,
    0.014503241069590181,
    0.0020747834292293163,
    0.00018591495537092625,
    8.127502573642979e-06,
];
const RATIO_BELOW: [f64; 10] = [
    1.0,
    2.2362047089160284,
    2.304580299166489,
    1.4413370229716251,
    0.6052905324405432,
    0.1778863391477263,
    0.03682025438827592,
    0.005221083423400998,
    0.0004660196839552241,
    2.0372627752430357e-05,
];
// Relative errors 2.6e-6 and 9.8e-7.
const ROUGH_POWER_OF_TWO: [f64; 5] =
    [0.9999992588212794, 0.6931217712581325, 0.24024750111838694, 0.05591822293842176, 0.009570022427794606];
const ROUGH_RATIO_ABOVE: [f64; 4] = [0.4999995194148139, 0.38082247239057593, 0.13066582786874853, 0.01977097438378514];
const ROUGH_RATIO_BELOW: [f64; 5] =
    [1.0, 1.5594851098034086, 1.0059435480497567, 0.32745624659163636, 0.0495595653534432];

/// Horner's rule on the even and odd terms apart, which halves the chain of dependent operations.
#[inline(always)]
fn polynomial<S: Simd, const N: usize>(x: f64x8<S>, squared: f64x8<S>, terms: &[f64; N]) -> f64x8<S> {
    let mut halves = [f64x8::splat(x.simd, terms[N - 1]), f64x8::splat(x.simd, terms[N - 2])];
    for step in 2..N {
        halves[step % 2] = halves[step % 2].mul_add(squared, terms[N - 1 - step]);
    }
    halves[N % 2].mul_add(x, halves[(N + 1) % 2])
}

/// `exp(-z^2 / 2)` for `z^2` of at most `FARTHEST^2`.
#[inline(always)]
pub(crate) fn bell<S: Simd, const EXACT: bool>(z_squared: f64x8<S>) -> f64x8<S> {
    // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    let shifted = z_squared.mul_add(-0.5 * LOG2_E, ROUNDER);
    let fraction = z_squared.mul_sub(-0.5 * LOG2_E, shifted - ROUNDER);
    let power = if EXACT {
        polynomial(fraction, fraction * fraction, &POWER_OF_TWO)
    } else {
        polynomial(fraction, fraction * fraction, &ROUGH_POWER_OF_TWO)
    };
    f64x8::from_bits(power.to_bits() + (shifted.to_bits() << 52))
}

/// `exp(-z^2 / 2)` and the probability beyond `|z|`.
#[inline(always)]
pub(crate) fn tail<S: Simd, const EXACT: bool>(z: f64x8<S>) -> (f64x8<S>, f64x8<S>) {
    let distance = z.abs().min(FARTHEST);
    let squared = distance * distance;
    let ratio = if EXACT {
        polynomial(distance, squared, &RATIO_ABOVE) / polynomial(distance, squared, &RATIO_BELOW)
    } else {
        polynomial(distance, squared, &ROUGH_RATIO_ABOVE) / polynomial(distance, squared, &ROUGH_RATIO_BELOW)
    };
    let bell = bell::<S, EXACT>(squared);
    (bell, bell * ratio)
}

/// The density and the probability beyond `|z|`, good to 1e-6, for scalar estimates.
#[inline(always)]
pub(crate) fn scalar_tail(z: f64) -> (f64, f64) {
    let distance = z.abs().min(FARTHEST);
    let horner = |terms: &[f64]| terms.iter().rfold(0.0, |sum, term| sum * distance + term);
    let bell = (-0.5 * distance * distance).exp();
    (DENSITY_AT_ZERO * bell, bell * horner(&ROUGH_RATIO_ABOVE) / horner(&ROUGH_RATIO_BELOW))
}

pub(crate) fn density(z: f64) -> f64 {
    DENSITY_AT_ZERO * (-0.5 * z * z).exp()
}

/// `P(Z > z)`.
pub(crate) fn upper_tail(z: f64) -> f64 {
    0.5 * libm::erfc(z * FRAC_1_SQRT_2)
}

/// `E (Z - z)+`.
pub(crate) fn excess(z: f64) -> f64 {
    if z > FARTHEST { 0.0 } else { density(z) - z * upper_tail(z) }
}
