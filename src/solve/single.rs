//! A solve at one budget, which flows one way: prepare, search, score, bound, report.

use super::bounding::Bounding;
use super::clock::Clock;
use super::incumbent::Incumbent;
use super::oracle::Oracle;
use super::snapshot::Observer;
use super::{auto, correlated, greedy, ptas, warnings};
use crate::model::{Algorithm, Interrupted, Options, Phase, Problem, Solution, Stop, Termination};
use crate::objective::{Graph, baseline, rough_baseline, spend};
use crate::schedule::{Pace, Schedule};

pub(super) fn solve(
    problem: &Problem,
    options: &Options,
    pace: Pace,
    observer: &dyn Observer,
    clock: Clock,
) -> Solution {
    // The least amounts are the answer of last resort, so their value comes first. On a small graph it is always finished.
    let exact =
        baseline(problem, if Schedule::new(pace, problem.size()).is_large { clock.last_stop() } else { Stop::NEVER });
    let known = exact.unwrap_or_else(|Interrupted| rough_baseline(problem));
    let mut incumbent = Incumbent::at_the_floors(problem, known, options.algorithm, observer, &clock);
    let outcome = exact.and_then(|_| Graph::for_search(problem, pace, clock.last_stop())).and_then(|graph| {
        let mut oracle = Oracle::new(&graph, incumbent.enter_graph(&graph), clock);
        search_and_bound(problem, options, &mut oracle, &mut incumbent)
    });
    conclude(incumbent.report(), options, outcome, exact.is_ok(), &clock)
}

/// Says why a solve ended, and what it left undone.
pub(super) fn conclude(
    mut solution: Solution,
    options: &Options,
    outcome: Result<(), Interrupted>,
    is_scored: bool,
    clock: &Clock,
) -> Solution {
    let targets =
        [("gap", options.target_gap, Some(solution.gap)), ("gain_gap", options.target_gain_gap, solution.gain_gap)];
    let targets = targets.into_iter().filter_map(|(name, target, gap)| Some((name, target?, gap?)));
    let missed = targets.clone().find(|(_, target, gap)| gap > target || gap.is_nan());
    let termination = match outcome {
        Ok(()) if targets.count() > 0 && missed.is_none() => Termination::GapReached,
        Ok(()) => Termination::Converged,
        Err(Interrupted) if clock.was_cancelled() => Termination::Cancelled,
        Err(Interrupted) => Termination::TimeLimit,
    };
    if let Some((name, target, gap)) = missed.filter(|_| termination == Termination::Converged) {
        solution.warnings.push(warnings::target_out_of_reach(name, target, gap, solution.algorithm));
    }
    solution.warnings.extend((!is_scored).then(warnings::rough_baseline));
    Solution { termination: Some(termination), ..solution }
}

fn search_and_bound(
    problem: &Problem,
    options: &Options,
    oracle: &mut Oracle,
    incumbent: &mut Incumbent,
) -> Result<(), Interrupted> {
    let graph = oracle.graph;
    if graph.set_count() > 0 {
        incumbent.offer_bound(graph, oracle.linear_bound);
    }
    if options.algorithm != Algorithm::Auto || options.time_limit() >= graph.schedule.rushed_below {
        incumbent.score_even_split(oracle)?;
    }
    if settle_if_forced(problem, options, oracle, incumbent)? {
        return incumbent.score_even_split(oracle);
    }
    match options.algorithm {
        Algorithm::Auto => return auto::run(problem, options, oracle, incumbent),
        Algorithm::Greedy => {
            incumbent.enter(Phase::Searching);
            for count in greedy::levels(graph) {
                greedy::pick(oracle, count)?.iter().try_for_each(|point| incumbent.offer(oracle, point))?;
            }
        }
        Algorithm::Ptas => {
            incumbent.enter(Phase::Searching);
            run_ptas(problem, options, oracle, incumbent)?;
        }
        Algorithm::Uniform => {}
    }
    let mut bounding = Bounding::new(graph, problem.may_correlate(), options);
    bounding.catch_up(oracle, incumbent, false)?;
    while !incumbent.meets(options.target_gap) && bounding.tighten(oracle, incumbent)? {}
    Ok(())
}

/// Ends the solve when the limits leave no choice to make.
fn settle_if_forced(
    problem: &Problem,
    options: &Options,
    oracle: &mut Oracle,
    incumbent: &mut Incumbent,
) -> Result<bool, Interrupted> {
    let (graph, is_independent) = (oracle.graph, !problem.may_correlate());
    if graph.set_count() == 0 || is_independent && graph.lower == graph.upper {
        incumbent.settle_without_lift();
        return Ok(true);
    }
    // The value never falls as an sd grows, so the value at the caps is a bound.
    let affords_every_cap = graph.upper.iter().copied().map(spend).sum::<f64>() <= graph.budget * (1.0 + 1e-14);
    if is_independent && affords_every_cap && options.algorithm == Algorithm::Auto {
        incumbent.offer(oracle, &graph.upper)?;
        let (at_caps, _) = oracle.certify(&graph.upper)?;
        incumbent.offer_bound(graph, at_caps.value + at_caps.error);
        return Ok(true);
    }
    Ok(false)
}

/// A grid too large to finish still ends with the best of the points that it reached.
fn run_ptas(
    problem: &Problem,
    options: &Options,
    oracle: &mut Oracle,
    incumbent: &mut Incumbent,
) -> Result<(), Interrupted> {
    let grid = ptas::Grid::for_options(oracle.graph, options);
    if problem.may_correlate() {
        let (factor, searched) = ptas::best_matrix(oracle, &grid, options.seed);
        incumbent.forget_value();
        factor.map_or(Ok(()), |factor| {
            incumbent.offer_factor(oracle, &factor, correlated::FINAL_PRECISION, options.seed)
        })?;
        return searched;
    }
    let mut search = ptas::GridSearch::new(&grid);
    while let Some((point, searched)) = search.widen(oracle) {
        // An earlier winner may scale up to more, but the algorithm's answer is the best grid point's.
        incumbent.forget_value();
        incumbent.offer(oracle, &point).and(searched)?;
    }
    Ok(())
}
