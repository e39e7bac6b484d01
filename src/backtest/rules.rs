//! The rules that are compared, and the plan that each makes.

use rand::rngs::Xoshiro256PlusPlus;

use crate::beliefs::Belief;
use crate::model::{Error, Lists, Options, Problem, Solution, Stop};
use crate::schedule::Pace;
use crate::solve::{Until, in_proportion, solve_at};
use crate::thompson::chances_to_win;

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
    let [thompson, even] = [thompson_shares(problem, random, stop), vec![1.0; problem.variable_count()]]
        .map(|shares| in_proportion(problem, &shares));
    let plans = [best.allocation(), thompson, even].map(|plan| plan.amounts(problem).into_owned());
    Ok((best, plans))
}

/// Each member's chance of being truly the best, summed over its weighted sets. A stop leaves them at 0.
fn thompson_shares(problem: &Problem, random: &mut Xoshiro256PlusPlus, stop: Stop) -> Vec<f64> {
    let mut shares = vec![0.0; problem.variable_count()];
    let chances = chances_to_win(problem, &Belief::all_of(problem), (THOMPSON_DRAWS, 1.0), random, stop);
    for (set, chances) in chances.iter().flat_map(Lists::iter).enumerate() {
        problem
            .members(set)
            .zip(chances)
            .for_each(|((member, _), chance)| shares[member] += problem.weight(set) * chance);
    }
    shares
}
