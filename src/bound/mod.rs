//! Proven upper bounds. `docs/bounds.md` derives them.
//!
//! Multipliers make the objective separable by variable, and a price on the budget splits the maximisation. Every
//! choice of multipliers and price is valid. So `proof`, which evaluates a choice, and `branch`, which splits the
//! feasible set, carry the proof, and a fault in `tuning` can only make a bound loose.

mod branch;
mod proof;
mod tuning;

pub(crate) use branch::{Goal, Tree};
pub(crate) use proof::{Bands, crude_bound, linear_bound};
pub(crate) use tuning::{Hints, PairRelaxation, Relaxation};
