//! The solver. Read this file, then `single` and `auto`.
//!
//! A *membership* is one variable in one set. A variable's *amount* is what the budget buys of it: its variance, or its
//! new observations. Searches work on a *point*, whose *coordinates* are the roots of the variables' *spends*, so that
//! the budget is a ball. A variable with an sd of 0 is *asleep*. The parts, each built on those before it:
//!
//! - `clock` owns the deadline, the cancel and the time kept back for scoring.
//! - `oracle` gives a search values and gradients, by the rule that `steering` picks, and counts its work.
//! - `allocation` turns a point into feasible amounts, and `uniform` makes the even split.
//! - `incumbent` scores the points that it is offered, keeps the `better`, and shows the observer a `snapshot`.
//! - `bounding` spends effort on the upper bound.
//! - `moves` wakes, drops and kicks variables, for every kind of plan.
//! - `independent`, `correlated`, `whole`, `greedy` and `ptas` each take an oracle and find a point or a factor.
//! - `single` solves for a budget with those, and `serving` for shares of traffic.
//! - `curve` and `warnings` add to a finished solve. `paired` is the paper's pairing, which needs no search.

mod allocation;
mod auto;
mod better;
mod bounding;
mod clock;
mod correlated;
mod curve;
mod greedy;
mod incumbent;
mod independent;
mod moves;
mod oracle;
mod paired;
mod ptas;
mod serving;
mod single;
mod snapshot;
mod steering;
#[cfg(test)]
mod tests;
mod uniform;
mod warnings;
mod whole;

use std::sync::OnceLock;
use std::time::Duration;

#[cfg(feature = "server")]
pub(crate) use better::{Choice, better_of};
pub(crate) use clock::Clock;
pub use paired::{Pairing, allocate_paired};
pub(crate) use snapshot::Until;
pub use snapshot::{Observer, Snapshot};
pub(crate) use uniform::in_proportion;
#[cfg(feature = "server")]
pub(crate) use warnings::FUTILE_SHARE;
pub(crate) use warnings::settled;

use crate::model::{Allocation, Error, Options, Problem, Solution, Stop};
use crate::objective::win_shares;
use crate::schedule::Pace;

/// What is kept back of the time limit for win shares, for each membership.
const WIN_SHARES_TIME: Duration = Duration::from_nanos(250);

pub(crate) fn solve_at(
    pace: Pace,
    problem: &Problem,
    options: &Options,
    observer: &dyn Observer,
) -> Result<Solution, Error> {
    let (is_cancelled, cancelled_at) = (|| observer.is_cancelled(), OnceLock::new());
    let clock = Clock::start(options.time_limit(), &is_cancelled, &cancelled_at);
    options.check(problem)?;

    let for_shares =
        if options.win_shares { WIN_SHARES_TIME * problem.membership_count() as u32 } else { Duration::ZERO };
    let clock = clock.keeping_back(for_shares);
    let mut solution = match problem.serving() {
        Some(terms) => serving::solve(problem, terms, options, pace, observer, clock),
        None => spend_budget(problem, options, pace, observer, clock),
    };
    if clock.stop().check().is_ok()
        && warnings::may_be_settled(solution.objective - solution.baseline, solution.baseline)
    {
        solution
            .warnings
            .splice(0..0, settled(problem, (solution.upper_bound - solution.baseline) / solution.baseline.abs()));
    }
    if options.win_shares {
        add_win_shares(problem, &mut solution);
    }
    Ok(Solution { solve_seconds: clock.started().elapsed().as_secs_f64(), ..solution })
}

fn spend_budget(problem: &Problem, options: &Options, pace: Pace, observer: &dyn Observer, clock: Clock) -> Solution {
    let has_others = options.budgets.iter().flatten().any(|&budget| budget != problem.budget());
    let own_clock = if has_others { clock.with_share(curve::OWN_SHARE) } else { clock };
    let mut solution = single::solve(problem, options, pace, observer, own_clock);
    if let Some(budgets) = &options.budgets {
        curve::add(problem, options, budgets, pace, clock, &mut solution);
    }
    if solution.price == 0.0 {
        solution.price = price_of_a_further_unit(problem, options, &solution, pace, clock);
    }
    solution
}

/// Variables that are all asleep or at their caps have no slope to read the price from. So one more unit is spent, or one
/// more observation bought: the cheapest, and the dearest.
fn price_of_a_further_unit(problem: &Problem, options: &Options, solution: &Solution, pace: Pace, clock: Clock) -> f64 {
    let start = solution.allocation();
    let amounts = start.amounts(problem).into_owned();
    let open = (0..amounts.len()).filter(|&i| amounts[i] < problem.cap(i) * (1.0 - 1e-12));
    let costs = open.map(|i| problem.cost(i));
    let Some((cheapest, dearest)) = costs.clone().reduce(f64::min).zip(costs.reduce(f64::max)) else { return 0.0 };
    let mut steps = if problem.learning().is_some() { vec![cheapest.max(1.0), dearest.max(1.0)] } else { vec![1.0] };
    steps.dedup();
    // More budget is worth nothing while enough is left for that.
    let left = problem.budget() - solution.spent;
    steps.retain(|&step| if problem.learning().is_some() { left < step } else { left <= 1e-9 * problem.budget() });
    let options = Options { seed: options.seed, start: Some(start), ..Options::default() };
    let gain_per_unit = |step: f64| {
        let more = problem.with_budget(problem.budget() + step).ok()?;
        Some((single::solve(&more, &options, pace.light(), &(), clock).objective - solution.objective) / step)
    };
    steps.into_iter().filter_map(gain_per_unit).fold(0.0, f64::max)
}

pub(crate) fn add_win_shares(problem: &Problem, solution: &mut Solution) {
    [solution.baseline_win_shares, solution.win_shares] = win_shares_of(problem, solution).map(Some);
}

/// At the baseline, and under the solution. They belong to the answer, so no deadline stops them.
pub(crate) fn win_shares_of(problem: &Problem, solution: &Solution) -> [Vec<f64>; 2] {
    let shares = |allocation: Allocation| Stop::never(|stop| win_shares(problem, &allocation, stop));
    [Allocation::of_amounts(problem, problem.floors()), solution.allocation()].map(shares)
}
