//! Decides where prediction effort pays: the variances, or the covariance matrix, that maximise a sum of expected
//! maxima of Gaussians within a budget, with a proven bound on what is left.
//!
//! ```
//! use varalloc::{Instance, Options, Problem, solve};
//!
//! let problem = Problem::new(Instance::new(vec![0.0, 0.0]))?;
//! let solution = solve(&problem, &Options::default())?;
//!
//! // Two equal means and a budget of 1 are worth 1 / sqrt(2 pi).
//! assert!((solution.objective - 0.398_942_280_4).abs() < 1e-9);
//! assert!(solution.gap < 1e-3);
//! # Ok::<(), varalloc::Error>(())
//! ```
//!
//! With `default-features = false` the crate is the solver alone, without tokio, HTTP or SQL.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod backtest;
mod beliefs;
mod bidlog;
mod bound;
#[cfg(feature = "server")]
mod campaigns;
#[cfg(feature = "server")]
mod cli;
mod counts;
mod gauss;
#[cfg(feature = "server")]
mod http;
#[cfg(feature = "server")]
mod jobs;
#[cfg(feature = "bench")]
#[doc(hidden)]
pub mod kernels;
mod model;
mod objective;
#[cfg(feature = "server")]
mod plan;
mod run;
mod schedule;
mod simulate;
mod solve;
mod thompson;

pub use beliefs::{Delay, Fit};
pub use bidlog::{
    BidLogError, BidLogOptions, Conversion, DateOrder, Decimal, Delimiter, convert_bid_log, read_bid_log,
};
#[cfg(feature = "server")]
#[doc(hidden)]
pub use cli::main as run_command_line;
pub use counts::Period;
pub use model::{
    Algorithm, Allocation, Backtest, BacktestOptions, Correlation, CurvePoint, Error, ErrorKind, Evaluation,
    EvaluationRequest, Instance, Learning, Limits, Lists, Options, Phase, Problem, Progress, Realised, Request,
    Serving, SimulatedRule, Simulation, Solution, Termination, Warning,
};
pub use objective::evaluate;
pub use run::{solve, solve_with};
pub use solve::{Observer, Pairing, Snapshot, allocate_paired};
