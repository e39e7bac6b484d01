//! Chooses the multipliers and the price. Nothing here can make a bound invalid.

mod mixture;
mod relaxation;
mod thresholds;

pub(super) use mixture::Mixture;
pub(crate) use relaxation::{Hints, Relaxation};
