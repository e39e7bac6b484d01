//! The objective's value and gradient, for independent and for correlated variables.

mod clearing;
mod correlated;
mod cost;
mod evaluate;
mod feasible;
mod graph;
mod independent;
mod market;
mod parallel;
mod prepare;
mod runs;
mod sets;
mod steps;

pub use evaluate::evaluate;

pub(crate) use correlated::{Correlated, Draw, Factor, Sampled};
pub(crate) use cost::{Cost, spend};
#[cfg(feature = "server")]
pub(crate) use evaluate::evaluate_until;
pub(crate) use evaluate::{baseline, rough_baseline, serving_baseline, win_shares};
pub(crate) use feasible::{Amounts, FeasibleSet, promise_and_alignment};
pub(crate) use graph::{Estimate, Graph};
pub(crate) use independent::Independent;
pub(crate) use market::{Flow, Market, Offer};
pub(crate) use parallel::{for_each_part, split_by};
pub(crate) use prepare::Supply;
pub(crate) use steps::{ROWS_PER_TASK, Steps};
