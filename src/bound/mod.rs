//! Proven upper bounds. `docs/bounds.md` derives them, and is best read first.
//!
//! Each bound puts a set under a constant plus one term for each member. A price on the budget then lets every
//! variable be maximised alone. There are three ways to choose the terms:
//!
//! - [`Relaxation`] gives each set *thresholds*. It is quick, and fits any graph.
//! - [`Tree`] tables each small set's true value at a few sds of each member, its *knots*. *Messages* between sets and
//!   variables split the tables into terms, and *boxes* split the variables' ranges.
//! - [`PairRelaxation`] bounds correlated pairs by an eigenvalue.
//!
//! `proof` evaluates a choice of terms and price, and `branch` keeps the boxes. These two carry the proof. `tuning`
//! makes the choices, each of which is valid.

mod branch;
mod proof;
mod tuning;

pub(crate) use branch::{Goal, Tree};
pub(crate) use proof::{Bands, PricedMarket, crude_bound, crude_serving_bound, linear_bound};
pub(crate) use tuning::{Entries, Hints, PairRelaxation, Relaxation};
