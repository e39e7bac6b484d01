//! Chooses the multipliers, the messages and the price. Nothing here can make a bound invalid.

mod covers;
mod knots;
mod marginals;
mod messages;
mod mixture;
mod pairs;
mod relaxation;
mod split;
mod thresholds;

pub(super) use covers::{Accuracy, covers};
pub(super) use knots::{first_knots, refine};
pub(super) use messages::Messages;
pub(crate) use pairs::PairRelaxation;
pub(crate) use relaxation::{Hints, Relaxation};
pub(super) use split::choose_split;
