//! The objective's value and gradient, for independent and for correlated variables.

mod correlated;
mod evaluate;
mod graph;
mod independent;
mod parallel;
mod prepare;
mod sets;

pub use evaluate::evaluate;

pub(crate) use correlated::{Correlated, Factor, Sampled};
pub(crate) use evaluate::baseline;
#[cfg(feature = "server")]
pub(crate) use evaluate::evaluate_until;
pub(crate) use graph::Graph;
pub(crate) use independent::Independent;
pub(crate) use parallel::{for_each_part, split_by};

/// A value in a [`Graph`]'s units, with an error bound or a standard error.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Estimate {
    pub value: f64,
    pub error: f64,
}
