//! Makes the choices that `proof` evaluates, and keeps the least bound that it returns.
//!
//! - `relaxation` moves each variable's `mixture` of sds, and fits the `thresholds` to their `atoms`.
//! - For a box, `knots` places the knots, `covers` picks the sets that get tables, `messages` passes the tables'
//!   `marginals` around, and `split` picks the range to cut.
//! - `pairs` picks the lines of the semidefinite bound.

mod atoms;
mod covers;
mod knots;
mod marginals;
mod messages;
mod mixture;
mod pairs;
mod relaxation;
mod split;
mod thresholds;

pub(crate) use covers::Entries;
pub(super) use covers::{Accuracy, covers};
pub(super) use knots::{first_knots, refine};
pub(super) use messages::{Cooling, Messages};
pub(crate) use pairs::PairRelaxation;
pub(crate) use relaxation::{Hints, Relaxation};
pub(super) use split::choose_split;
