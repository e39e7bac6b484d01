//! A whole request: its solve, and then the simulation or the backtest that its options ask for.

use std::sync::OnceLock;

use crate::model::{Error, Options, Phase, Problem, Solution, Termination, Warning};
use crate::schedule::Pace;
use crate::solve::{Clock, Observer, Snapshot, solve_at};
use crate::{backtest, simulate};

/// The most of the time limit that the solve takes when a simulation or a backtest follows.
const SOLVE_SHARE: f64 = 0.5;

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
    if options.simulations.is_none() && options.backtest.is_none() {
        return solve_at(Pace::USUAL, problem, options, observer);
    }
    let (is_cancelled, cancelled_at) = (|| observer.is_cancelled(), OnceLock::new());
    let clock = Clock::start(options.time_limit(), &is_cancelled, &cancelled_at);
    let seconds = || clock.started().elapsed().as_secs_f64();
    let watcher = WithholdingTheEnd { observer, last: OnceLock::new() };
    let hurried = Options { time_limit_seconds: Some(SOLVE_SHARE * options.time_limit()), ..options.clone() };
    let mut solution = solve_at(Pace::USUAL, problem, &hurried, &watcher)?;
    let report = |phase, futures| {
        _ = watcher.last.get().inspect(|last| observer.report(&last.during(phase, seconds(), futures)))
    };

    let mut unfinished = None;
    if let Some(((wanted, serving), shares)) = options.simulations.zip(problem.serving()).zip(solution.shares.as_ref())
    {
        let game = simulate::Game { problem, serving, first_shares: shares, seed: options.seed, stop: clock.stop() };
        solution.simulation = game.play(wanted, |ended| report(Phase::Simulating, Some(ended)));
        unfinished = match &solution.simulation {
            Some(played) if played.simulations == wanted => None,
            Some(played) => Some(format!("only {} of {wanted} simulations ended", played.simulations)),
            None => Some("fewer than two simulations ended, so there are no simulated figures".to_owned()),
        };
    }
    if let Some(settings) = options.backtest {
        report(Phase::Backtesting, None);
        solution.backtest = backtest::run(problem, settings, Some(problem.budget()), clock.stop(), |_, _| ())?;
        unfinished = solution.backtest.is_none().then(|| "the backtest did not end, so it has no figures".to_owned());
    }
    if let Some(what) = unfinished {
        let (termination, cause) = match clock.was_cancelled() {
            true => (Termination::Cancelled, "it was cancelled"),
            false => (Termination::TimeLimit, "raise the time limit"),
        };
        solution.termination = Some(termination);
        solution.warnings.push(Warning::new("cut_short", format!("{what}; {cause}")));
    }
    report(Phase::Done, None);
    Ok(Solution { solve_seconds: seconds(), ..solution })
}

/// Passes a solve's reports on, but keeps its last, since more work follows.
struct WithholdingTheEnd<'a> {
    observer: &'a dyn Observer,
    last: OnceLock<Snapshot>,
}

impl Observer for WithholdingTheEnd<'_> {
    fn is_cancelled(&self) -> bool {
        self.observer.is_cancelled()
    }

    fn report(&self, best: &Snapshot) {
        match best.progress().phase {
            Phase::Done => _ = self.last.set(best.clone()),
            _ => self.observer.report(best),
        }
    }
}
