//! The code that a bound's validity rests on. It uses nothing from `tuning`.

mod bands;
mod chords;
mod multipliers;
mod quick;
mod subproblem;

pub(super) use bands::Band;
pub(crate) use bands::Bands;
pub(super) use multipliers::{Multipliers, SetBound, Tangent};
pub(crate) use quick::{crude_bound, linear_bound};
pub(super) use subproblem::{CENTRE, DualValues, LagrangianSubproblem, PRICES};
