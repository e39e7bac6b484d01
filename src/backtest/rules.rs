//! The rules that are compared, and the plan that each makes.

use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Beta, Distribution};

use crate::model::{Error, Options, Problem, Solution, Stop};
use crate::schedule::Pace;
use crate::solve::{Until, in_proportion, solve_at};

pub(super) const RULES: [&str; 3] = ["varalloc", "thompson", "even"];
/// Draws of all the rates behind Thompson's shares.
const THOMPSON_DRAWS: usize = 300;

/// varalloc's answer, and the observations under each of [`RULES`].
pub(super) fn plans(
    problem: &Problem,
    random: &mut Xoshiro256PlusPlus,
    stop: Stop,
) -> Result<(Solution, [Vec<f64>; 3]), Error> {
    let best = solve_at(Pace::USUAL.light(), problem, &Options::default(), &Until(stop))?;
    let [thompson, even] = [chances_to_win(problem, random, stop), vec![1.0; problem.variable_count()]]
        .map(|shares| in_proportion(problem, &shares));
    let plans = [best.allocation(), thompson, even].map(|plan| plan.amounts(problem).into_owned());
    Ok((best, plans))
}

/// Each member's chance of being truly the best, summed over its weighted sets.
fn chances_to_win(problem: &Problem, random: &mut Xoshiro256PlusPlus, stop: Stop) -> Vec<f64> {
    let count = problem.variable_count();
    let evidence = |i: usize| problem.learning().map_or(1.0, |learning| learning.evidence[i]);
    let beliefs: Vec<_> =
        (0..count).map(|i| Beta::new(problem.mean(i) * evidence(i), (1.0 - problem.mean(i)) * evidence(i))).collect();
    let mut chances = vec![0.0; count];
    for _ in (0..THOMPSON_DRAWS).take_while(|_| stop.check().is_ok()) {
        let rates: Vec<f64> = beliefs
            .iter()
            .enumerate()
            .map(|(i, belief)| belief.map_or(problem.mean(i), |belief| belief.sample(random)))
            .collect();
        for set in 0..problem.set_count() {
            winners(problem, set, &rates).for_each(|(member, _)| chances[member] += problem.weight(set));
        }
    }
    chances
}

/// The members, with their bids, that tie for the highest bid times rate and beat the reserve.
pub(super) fn winners(problem: &Problem, set: usize, rates: &[f64]) -> impl Iterator<Item = (usize, f64)> + Clone {
    let best = problem.members(set).map(|(member, bid)| bid * rates[member]).fold(f64::NEG_INFINITY, f64::max);
    problem.members(set).filter(move |&(member, bid)| bid * rates[member] == best && best > problem.reserve(set))
}
