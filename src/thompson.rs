//! Thompson sampling, the rule that plans are compared with.

use rand::rngs::Xoshiro256PlusPlus;

use crate::beliefs::Belief;
use crate::model::{Interrupted, Lists, Problem, Stop};

/// Each member's chance of being truly the best of its set, from `draws` of all the rates. Ties are split.
///
/// Each draw keeps this `width` of its distance from the mean. Below 1 the rule explores less.
pub(crate) fn chances_to_win(
    problem: &Problem,
    beliefs: &[Belief],
    (draws, width): (usize, f64),
    random: &mut Xoshiro256PlusPlus,
    stop: Stop,
) -> Result<Lists<f64>, Interrupted> {
    let mut chances: Lists<f64> = problem.sets().iter().map(|members| members.iter().map(|_| 0.0)).collect();
    let samplers: Vec<_> = beliefs.iter().map(|belief| belief.sampler()).collect();
    for _ in 0..draws {
        stop.check()?;
        let rates: Vec<f64> = samplers
            .iter()
            .zip(beliefs)
            .map(|(draw, belief)| width * draw(random) + (1.0 - width) * belief.mean())
            .collect();
        for set in 0..problem.set_count() {
            let (winners, first) = (winners(problem, set, &rates), chances.span(set).start);
            let each = 1.0 / (draws * winners.clone().count()) as f64;
            winners.for_each(|winner| chances.items_mut()[first + winner.place] += each);
        }
    }
    Ok(chances)
}

pub(crate) struct Winner {
    /// Its place in the set.
    pub place: usize,
    pub member: usize,
    pub bid: f64,
}

/// The members that tie for the highest bid times rate, and beat the reserve.
pub(crate) fn winners(problem: &Problem, set: usize, rates: &[f64]) -> impl Iterator<Item = Winner> + Clone {
    let best = problem.members(set).map(|(member, bid)| bid * rates[member]).fold(f64::NEG_INFINITY, f64::max);
    let members = problem.members(set).enumerate().map(|(place, (member, bid))| Winner { place, member, bid });
    members.filter(move |winner| winner.bid * rates[winner.member] == best && best > problem.reserve(set))
}
