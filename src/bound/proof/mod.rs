//! The code that a bound's validity rests on. It uses nothing from `tuning`.
//!
//! - `quick` needs no multipliers.
//! - `subproblem` proves what the `multipliers` of every set give, from `bands` and `chords`.
//! - `certificate` proves what messages give over a `grid`, from each set's `table` or bands.
//! - `dominance` cuts off the part of each range that cannot earn its price, and `twins` finds variables to keep in order.
//! - `semidefinite` proves what tangents give for correlated pairs.
//! - `serving` turns a serving plan into a graph at a fixed price, which the others then bound.

mod bands;
mod certificate;
mod chords;
mod dominance;
mod grid;
mod multipliers;
mod quick;
mod semidefinite;
mod serving;
mod subproblem;
mod table;
mod twins;

pub(super) use bands::Band;
pub(crate) use bands::Bands;
pub(super) use certificate::{Certificate, Cover, band_message};
pub(super) use chords::Chords;
pub(super) use dominance::tops_worth_buying;
pub(super) use grid::{AtKnots, Grid, KNOTS, Knots, snapped};
pub(super) use multipliers::{Multipliers, PairTangent, SetBound};
pub(crate) use quick::{crude_bound, linear_bound};
pub(super) use semidefinite::{Difference, semidefinite_bound};
pub(crate) use serving::{PricedMarket, crude_serving_bound};
pub(super) use subproblem::{CENTRE, DualValues, LagrangianSubproblem, PRICES};
pub(super) use table::{Axis, Margins, Table};
pub(super) use twins::twins;
