//! The wire types, and the checks that turn them into a [`Problem`] that cannot be invalid.

mod error;
mod instance;
mod json;
mod limits;
mod lists;
mod options;
mod problem;
mod request;
mod solution;
mod stop;
mod text;

pub use error::{Error, ErrorKind};
pub use instance::{Correlation, Instance};
pub use limits::Limits;
pub use lists::Lists;
pub use options::{Algorithm, Allocation, Options};
pub use problem::Problem;
pub use request::{EvaluationRequest, Request};
pub use solution::{Evaluation, Phase, Progress, Solution, Termination};

pub(crate) use error::excerpt;
pub(crate) use problem::{LARGEST, compensated_sum};
pub(crate) use solution::gap;
pub(crate) use stop::{Interrupted, Stop};
pub(crate) use text::decode_unicode;
