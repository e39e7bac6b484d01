//! What an sd costs.
//!
//! A *point* holds the square root of each variable's spend, so that under every cost the budget is a ball. A cost
//! says which sd that spend buys. The sd is concave and increasing in it.

use std::borrow::Cow;

#[derive(Default)]
pub(crate) enum Cost {
    /// Variance has a fixed price, so in the graph's units the sd is the point itself.
    #[default]
    Quadratic,
}

/// The share of the budget that one coordinate of a point takes.
#[inline(always)]
pub(crate) fn spend(coordinate: f64) -> f64 {
    coordinate * coordinate
}

impl Cost {
    #[inline(always)]
    pub fn sd(&self, _variable: usize, coordinate: f64) -> f64 {
        match self {
            Self::Quadratic => coordinate,
        }
    }

    pub fn sds<'a>(&self, point: &'a [f64]) -> Cow<'a, [f64]> {
        match self {
            Self::Quadratic => Cow::Borrowed(point),
        }
    }

    /// The coordinate that maximises `slope * sd - price * spend`, given `ratio = slope / (2 * price)`.
    #[inline(always)]
    pub fn best_response(&self, _variable: usize, ratio: f64) -> f64 {
        match self {
            Self::Quadratic => ratio,
        }
    }
}
