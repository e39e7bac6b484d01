//! The standard normal's density and tail, from one `exp`.
//!
//! The tail is `exp(-z^2 / 2)` times a rational function of `|z|`, so it keeps its relative accuracy
//! far out. The coefficients are minimax fits of relative error, on `[0, 39]` for the ratio and on
//! `[-1/2, 1/2]` for `2^x`. `tools/fit_normal.py` makes them.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E};

use fearless_simd::prelude::*;
use fearless_simd::{f32x16, f64x8};

pub(crate) const DENSITY_AT_ZERO: f64 = 0.398_942_280_401_432_7;

/// Beyond this the density would leave the normal floats.
const FARTHEST: f64 = 37.0;

// Relative error 1.4e-14.
const POWER_OF_TWO: [f64; 10] = [
    1.0000000000000127,
    0.693147180559871,
    0.24022650695649653,
    0.05550410866868563,
    0.009618129192067284,
    0.0013333557617602597,
    0.00015403434948048245,
    1.5252984839442472e-05,
    1.3259405613860301e-06,
    1.0150336585240275e-07,
];
// Relative error 2.8e-15.
const RATIO_ABOVE: [f64; 9] = [
    0.5000000000000014,
    0.7191705627630967,
    0.5101882116663484,
    0.22735442247479568,
    0.0689120926808046,
    0.014504429202191202,
    0.002075005669492403,
    0.00018594093362662937,
    8.129020493391743e-06,
];
const RATIO_BELOW: [f64; 10] = [
    1.0,
    2.2362256863295267,
    2.3046263729132184,
    1.441383323551329,
    0.6053184814317067,
    0.177897496874407,
    0.036823297712860414,
    0.005221644301988377,
    0.0004660848017855124,
    2.037643261299104e-05,
];
// Relative errors 2.6e-6 and 9.8e-7.
const ROUGH_POWER_OF_TWO: [f64; 5] =
    [0.9999992614476015, 0.6931218147364674, 0.24024744823308034, 0.05591786032951559, 0.009570102069324632];
const ROUGH_RATIO_ABOVE: [f64; 4] =
    [0.4999995114702422, 0.38082959917592163, 0.13067146357533752, 0.019773021631975907];
const ROUGH_RATIO_BELOW: [f64; 5] =
    [1.0, 1.5594991320878828, 1.0059669125509274, 0.32747032214277, 0.04956469878121474];
// In `z^2`, up to 3.8 sds: `(Phi - 1/2) / z`, and the eighth root of `exp(-z^2 / 2)`.
pub(super) const SKETCH_CDF: [f64; 7] = [
    0.3988703479569215,
    -0.06604318123087742,
    0.009479433299989275,
    -0.0009676769169235372,
    6.46498431627905e-05,
    -2.4836993779475086e-06,
    4.102015564727207e-08,
];
pub(super) const SKETCH_BELL_ROOT: [f64; 4] =
    [0.9997857951197245, -0.062093109948022265, 0.0018202037567513476, -2.565012420232939e-05];

/// Horner's rule on the even and odd terms apart, which halves the chain of dependent operations.
#[inline(always)]
pub(super) fn polynomial<S: Simd, const N: usize>(x: f64x8<S>, squared: f64x8<S>, terms: &[f64; N]) -> f64x8<S> {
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

/// The polynomial with these terms times `scale`, in single precision.
#[inline(always)]
pub(super) fn horner<S: Simd, const N: usize>(x: f32x16<S>, terms: &[f64; N], scale: f64) -> f32x16<S> {
    let mut sum = f32x16::splat(x.simd, (scale * terms[N - 1]) as f32);
    for power in (0..N - 1).rev() {
        sum = sum.mul_add(x, (scale * terms[power]) as f32);
    }
    sum
}

/// The density and the probability beyond `|z|`, good to 2e-5 up to 9 sds, which stand in for any more.
#[inline(always)]
pub(crate) fn single_tail<S: Simd>(z: f32x16<S>) -> (f32x16<S>, f32x16<S>) {
    const ROUNDER: f32 = 12_582_912.0;
    let distance = z.abs().min(9.0);
    let exponent = distance * distance * (-0.5 * LOG2_E) as f32;
    let shifted = exponent + ROUNDER;
    let power = horner(exponent - (shifted - ROUNDER), &ROUGH_POWER_OF_TWO, 1.0);
    let bell = f32x16::from_bits(power.to_bits() + (shifted.to_bits() << 23));
    let ratio = horner(distance, &ROUGH_RATIO_ABOVE, 1.0) / horner(distance, &ROUGH_RATIO_BELOW, 1.0);
    (bell * DENSITY_AT_ZERO as f32, bell * ratio)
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
