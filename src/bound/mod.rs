//! Proven upper bounds. `docs/bounds.md` derives them.
//!
//! Multipliers make the objective separable by variable, and a price on the budget splits the maximisation.
//! Every choice of multipliers and price is valid, so only `bands`, `pricing`, `quick` and the constant in
//! `multipliers` carry the proof. The rest tunes.

mod bands;
mod branch;
mod mixture;
mod multipliers;
mod pricing;
mod quick;
mod relaxation;

pub(crate) use bands::Bands;
pub(crate) use branch::Tree;
pub(crate) use quick::{crude_bound, linear_bound};
pub(crate) use relaxation::Relaxation;
