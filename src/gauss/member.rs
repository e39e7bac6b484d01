//! What the kernels share about one member of a set.

use std::hint::select_unpredictable;
use std::ops::{Add, Mul, Sub};

/// Which derivative of each member goes beside the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Derivative {
    None,
    Sd,
    /// The probability that the member wins. Members without variance get none.
    Mean,
}

/// A member that can win.
#[derive(Clone, Copy, Default)]
pub(super) struct Live {
    pub mean: f64,
    pub sd: f64,
    pub inverse_sd: f64,
    /// The level above which it never lands.
    pub end: f64,
    /// Where its derivative goes.
    pub slot: u32,
}

/// `f64::max` also orders NaN, which costs three more instructions.
#[inline(always)]
pub(crate) fn larger<F: PartialOrd>(a: F, b: F) -> F {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Tells which of a set's correlated members can win, in either precision.
pub(super) struct Field<F> {
    /// The highest of the reserve and the members that do not vary.
    pub constant: F,
    /// The level under which the maximum almost never falls.
    pub lo: F,
    reach: F,
    least_sd: F,
}

impl<F: Copy + PartialOrd + Add<Output = F> + Sub<Output = F> + Mul<Output = F>> Field<F> {
    /// `members` are means with their sds. One under `least_sd` is a constant.
    #[inline(always)]
    pub fn of(reserve: F, members: impl Iterator<Item = (F, F)>, reach: F, least_sd: F) -> Self {
        let (mut constant, mut lo) = (reserve, reserve);
        for (mean, sd) in members {
            constant = larger(constant, select_unpredictable(sd < least_sd, mean, constant));
            lo = larger(lo, mean - reach * sd);
        }
        Self { constant, lo, reach, least_sd }
    }

    #[inline(always)]
    pub fn admits(&self, mean: F, sd: F) -> bool {
        (sd >= self.least_sd) & (mean + self.reach * sd >= self.lo)
    }
}
