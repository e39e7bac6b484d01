//! What the kernels share about one member of a set.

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
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
