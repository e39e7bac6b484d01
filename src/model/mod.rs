//! The wire types, and the checks that turn them into a [`Problem`] that cannot be invalid.

mod allocation;
mod backtest;
mod checks;
mod error;
mod instance;
mod json;
mod learning;
mod limits;
mod lists;
mod misplaced;
mod options;
mod parts;
mod problem;
mod problem_checks;
mod request;
mod serving;
mod shares;
mod simulation;
mod solution;
mod start;
mod statistics;
mod stop;
mod text;
mod warning;
mod whole;

pub use allocation::Allocation;
pub use backtest::{Backtest, BacktestOptions, Realised};
pub use error::{Error, ErrorKind};
pub use instance::{Correlation, Instance};
pub use learning::Learning;
pub use limits::Limits;
pub use lists::Lists;
pub use options::{Algorithm, Options};
pub use problem::Problem;
pub use request::{EvaluationRequest, Request};
pub use serving::Serving;
pub use simulation::{SimulatedRule, Simulation};
pub use solution::{CurvePoint, Evaluation, Phase, Progress, Solution, Termination};
pub use warning::Warning;

pub(crate) use checks::LARGEST;
pub(crate) use error::excerpt;
#[cfg(feature = "server")]
pub(crate) use json::{read as read_json, read_list as read_json_list};
pub(crate) use parts::Parts;
pub(crate) use shares::share_evenly;
pub(crate) use solution::{gain_gap, gap};
pub(crate) use statistics::{compensated_sum, median};
pub(crate) use stop::{Interrupted, Stop};
pub(crate) use text::{decode_unicode, is_formula, unicode_encoding};
pub(crate) use warning::{Concern, counted};
pub(crate) use whole::MOST_OBSERVATIONS;
