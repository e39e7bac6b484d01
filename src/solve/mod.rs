//! The solver. Read this file, then `single` and `auto`. The parts that they use, each built on those before it:
//!
//! - `clock` owns the deadline, the cancel and the time kept back for scoring.
//! - `oracle` gives a search values and gradients, and counts its work.
//! - `incumbent` scores the points that it is offered, keeps the best and tells the observer.
//! - `bounding` spends effort on the upper bound.
//! - `independent`, `correlated`, `whole`, `greedy` and `ptas` each take an oracle and return a point.

mod allocation;
mod auto;
mod bounding;
mod clock;
mod correlated;
mod curve;
mod effort;
mod greedy;
mod incumbent;
mod independent;
mod oracle;
mod paired;
mod ptas;
mod single;
mod snapshot;
mod steering;
mod uniform;
mod warnings;
mod whole;

use std::sync::OnceLock;

pub use paired::{Pairing, allocate_paired};
pub use snapshot::{Observer, Snapshot};
#[cfg(feature = "server")]
pub(crate) use uniform::in_proportion;

use crate::model::{Allocation, Error, Options, Problem, Solution, Stop};
use crate::objective::win_shares;
use clock::Clock;
use effort::Effort;

/// Solves `problem` on the current rayon pool.
///
/// A solve that ends by itself gives the same numbers on any number of threads.
///
/// # Errors
///
/// An option is out of range, or its algorithm does not cover the problem.
pub fn solve(problem: &Problem, options: &Options) -> Result<Solution, Error> {
    solve_with(problem, options, &())
}

/// As [`solve`], with an observer that sees each improvement and may cancel.
pub fn solve_with(problem: &Problem, options: &Options, observer: &dyn Observer) -> Result<Solution, Error> {
    let (is_cancelled, cancelled_at) = (|| observer.is_cancelled(), OnceLock::new());
    let clock = Clock::start(options.time_limit(), &is_cancelled, &cancelled_at);
    options.check(problem)?;

    let own_clock = if options.budgets.is_some() { clock.with_share(curve::OWN_SHARE) } else { clock };
    let mut solution = single::solve(problem, options, Effort::Usual, observer, own_clock);
    if let Some(budgets) = &options.budgets {
        curve::add(problem, options, budgets, clock, &mut solution);
    }
    if solution.price == 0.0 && problem.spare_budget() <= f64::MIN_POSITIVE {
        solution.price = price_of_a_first_unit(problem, options, clock);
    }
    if options.win_shares {
        add_win_shares(problem, &mut solution);
    }
    Ok(Solution { solve_seconds: clock.started().elapsed().as_secs_f64(), ..solution })
}

/// With nothing to spend there is no slope to read the price from, so a unit is spent.
fn price_of_a_first_unit(problem: &Problem, options: &Options, clock: Clock) -> f64 {
    let Ok(more) = problem.with_budget(problem.budget() + 1.0) else { return 0.0 };
    let found = single::solve(&more, &Options { seed: options.seed, ..Options::default() }, Effort::Light, &(), clock);
    (found.objective - found.baseline).max(0.0)
}

pub(crate) fn add_win_shares(problem: &Problem, solution: &mut Solution) {
    [solution.baseline_win_shares, solution.win_shares] = win_shares_of(problem, solution).map(Some);
}

/// At the baseline, and under the solution. They belong to the answer, so no deadline stops them.
pub(crate) fn win_shares_of(problem: &Problem, solution: &Solution) -> [Vec<f64>; 2] {
    let shares = |allocation: Allocation| Stop::never(|stop| win_shares(problem, &allocation, stop));
    [Allocation::of_amounts(problem, problem.floors()), solution.allocation()].map(shares)
}
