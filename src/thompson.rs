//! Thompson sampling, the rule that plans are compared with.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::StandardNormal;

use crate::beliefs::Belief;
use crate::gauss::larger;
use crate::model::{Interrupted, Lists, Problem, Stop};

/// Members read one row of normal scores, each from a place of its own among so many.
const SCORES: usize = 2048;
/// A Beta that has seen less than this, or about three successes, is drawn exactly.
const LEAST_EVIDENCE: f64 = 20.0;
const MOST_SKEWNESS: f64 = 1.2;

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
    let scores: Vec<f64> = (0..SCORES + draws).map(|_| random.sample(StandardNormal)).collect();
    let sources: Vec<Source> = beliefs.iter().map(|&belief| Source::of(belief, draws, random)).collect();
    let mut chances: Lists<f64> = problem.sets().iter().map(|members| members.iter().map(|_| 0.0)).collect();
    let (mut values, mut bests, mut parts) = (Vec::new(), vec![0.0; draws], vec![0.0; draws]);
    for set in 0..problem.set_count() {
        stop.check_at(64 * set + 63)?;
        values.clear();
        for (member, bid) in problem.members(set) {
            let (mean, scale) = (bid * beliefs[member].mean(), bid * width);
            match &sources[member] {
                Source::Drawn(distances) => values.extend(distances.iter().map(|distance| mean + scale * distance)),
                &Source::Skewed { first, terms: [a, b, c, d] } => values
                    .extend(scores[first..][..draws].iter().map(|z| mean + scale * (a + z * (b + z * (c + z * d))))),
            }
        }
        let (rows, reserve) = (values.chunks_exact(draws), problem.reserve(set));
        bests.fill(reserve);
        rows.clone().for_each(|row| bests.iter_mut().zip(row).for_each(|(best, &value)| *best = larger(*best, value)));
        parts.fill(0.0);
        for row in rows.clone() {
            parts.iter_mut().zip(row).zip(&bests).for_each(|((ties, value), best)| *ties += f64::from(value == best));
        }
        parts.iter_mut().zip(&bests).for_each(|(part, &best)| *part = if best > reserve { 1.0 / *part } else { 0.0 });
        let span = chances.span(set);
        for (chance, row) in chances.items_mut()[span].iter_mut().zip(rows) {
            let wins =
                row.iter().zip(&bests).zip(&parts).map(|((value, best), part)| if value == best { *part } else { 0.0 });
            *chance = wins.sum::<f64>() / draws as f64;
        }
    }
    Ok(chances)
}

/// Where a member's distances from its mean come from.
enum Source {
    Drawn(Vec<f64>),
    /// Wilson and Hilferty's cubic of the normal scores from `first` on, which is thirty times as quick as a Beta's draws.
    Skewed {
        first: usize,
        terms: [f64; 4],
    },
}

impl Source {
    fn of(belief: Belief, draws: usize, random: &mut Xoshiro256PlusPlus) -> Self {
        let (sd, skew) = (belief.variance().sqrt(), belief.skewness() / 6.0);
        if belief.skewness().abs() > MOST_SKEWNESS
            || belief.outcome_variance().is_none() && belief.evidence() < LEAST_EVIDENCE
        {
            let draw = belief.sampler();
            return Self::Drawn((0..draws).map(|_| draw(random) - belief.mean()).collect());
        }
        // `((centre + skew * z)^3 - 1) / (3 * skew)`, expanded so that no skew is no special case.
        let centre = 1.0 - skew * skew;
        let terms = [-skew * (1.0 + centre + centre * centre) / 3.0, centre * centre, centre * skew, skew * skew / 3.0];
        Self::Skewed { first: random.random_range(0..SCORES), terms: terms.map(|term| sd * term) }
    }
}

pub(crate) struct Winner {
    pub member: usize,
    pub bid: f64,
}

/// The members that tie for the highest bid times rate, and beat the reserve.
pub(crate) fn winners(problem: &Problem, set: usize, rates: &[f64]) -> impl Iterator<Item = Winner> + Clone {
    let best = problem.members(set).map(|(member, bid)| bid * rates[member]).fold(f64::NEG_INFINITY, f64::max);
    let members = problem.members(set).map(|(member, bid)| Winner { member, bid });
    members.filter(move |winner| winner.bid * rates[winner.member] == best && best > problem.reserve(set))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use statrs::distribution::{Beta, Continuous, ContinuousCDF};

    use super::*;

    #[test]
    fn the_chances_are_those_of_the_betas_by_quadrature() {
        for [(a, b), (c, d)] in [[(1.5, 30.0), (4.0, 90.0)], [(4.0, 96.0), (45.0, 955.0)], [(190.0, 10.0), (28.0, 2.0)]]
        {
            let (first, second) = (Beta::new(a, b).unwrap(), Beta::new(c, d).unwrap());
            let points = (0..20_000).map(|step| (f64::from(step) + 0.5) / 20_000.0);
            let expected: f64 = points.map(|rate| first.pdf(rate) * second.cdf(rate) / 20_000.0).sum();
            let variance = |a: f64, b: f64| a * b / ((a + b).powi(2) * (a + b + 1.0));
            let instance = serde_json::json!({"means": [a / (a + b), c / (c + d)],
                "learning": {"uncertainties": [variance(a, b), variance(c, d)], "evidence": [a + b, c + d]}});
            let problem = Problem::new(serde_json::from_value(instance).unwrap()).unwrap();
            let random = &mut Xoshiro256PlusPlus::seed_from_u64(1);
            let found =
                chances_to_win(&problem, &Belief::all_of(&problem), (200_000, 1.0), random, Stop::NEVER).unwrap();
            assert!((found[0][0] - expected).abs() < 0.005, "{} for {expected}", found[0][0]);
        }
    }
}
