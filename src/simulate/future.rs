//! One future: true rates, and what each rule loses by not knowing them.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::Game;
use super::chance::{RoundChance, moved};
use crate::beliefs::Belief;
use crate::model::{Interrupted, Learning, Lists, Options, Problem, Serving};
use crate::schedule::{Pace, Schedule};
use crate::solve::{Until, solve_at};
use crate::thompson::chances_to_win;

#[derive(Clone, Copy)]
pub(super) enum Rule {
    Varalloc,
    /// With its sds times this.
    Thompson(f64),
    Leaders,
    Uniform,
}

pub(super) const RULES: [(Rule, &str); 5] = [
    (Rule::Varalloc, "varalloc"),
    (Rule::Thompson(1.0), "thompson"),
    (Rule::Leaders, "leaders"),
    (Rule::Uniform, "uniform"),
    (Rule::Thompson(0.5), "sharp_thompson"),
];

pub(super) struct Future {
    /// A mean round's revenue for one who knows the true rates.
    pub best: f64,
    /// For each of [`RULES`], the revenue that it lost in each round.
    pub losses: Vec<Vec<f64>>,
}

/// What one rule has seen and lost so far.
struct Player {
    rule: Rule,
    beliefs: Vec<Belief>,
    draws: Xoshiro256PlusPlus,
    losses: Vec<f64>,
}

pub(super) fn play(game: &Game, number: u64) -> Result<Future, Interrupted> {
    let Game { problem, serving, stop, .. } = *game;
    let first = Xoshiro256PlusPlus::seed_from_u64(game.seed).random::<u64>();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(first.wrapping_add(number));
    let priors = Belief::all_of(problem);
    let mut rates: Vec<f64> = priors.iter().map(|prior| prior.sampler()(&mut random)).collect();
    let draws = Xoshiro256PlusPlus::from_rng(&mut random);
    let mut players =
        RULES.map(|(rule, _)| Player { rule, beliefs: priors.clone(), draws: draws.clone(), losses: Vec::new() });
    let [noise, drift] =
        problem.learning().map_or([None; 2], |known| [known.noise, known.drift]).map(|sd| sd.unwrap_or(0.0));
    let (one_round, mut best) = (Serving { lookahead: Some(1.0), ..serving.clone() }, 0.0);
    for round in 0..serving.rounds {
        // Every rule meets the same luck.
        let chances: Vec<RoundChance> = rates.iter().map(|_| RoundChance::draw(&mut random)).collect();
        best += serving
            .traffic
            .iter()
            .enumerate()
            .map(|(set, traffic)| traffic * best_of(problem, set, &rates))
            .sum::<f64>();
        for player in &mut players {
            let shares = player.shares(game, serving.rounds - round)?;
            player.losses.push(loss(game, &rates, &shares));
            for (i, shown) in one_round.impressions(problem, &shares).into_iter().enumerate() {
                let belief = chances[i].observe(player.beliefs[i], rates[i], shown, noise);
                player.beliefs[i] = if drift > 0.0 { belief.widened((drift * belief.mean()).powi(2)) } else { belief };
            }
            stop.check()?;
        }
        for (rate, &prior) in rates.iter_mut().zip(&priors).filter(|_| drift > 0.0) {
            *rate = moved(prior, *rate, drift, random.sample(StandardNormal));
        }
    }
    Ok(Future { best: best / serving.rounds as f64, losses: players.map(|player| player.losses).into() })
}

impl Player {
    fn shares(&mut self, game: &Game, rounds_left: u64) -> Result<Lists<f64>, Interrupted> {
        let (&Game { first_shares, stop, .. }, is_first) = (game, rounds_left == game.serving.rounds);
        let each = |figure: fn(Belief) -> f64| self.beliefs.iter().copied().map(figure).collect();
        let later = || {
            game.problem.later(
                each(Belief::mean),
                Learning::new(each(Belief::variance), each(Belief::evidence)),
                rounds_left,
            )
        };
        let problem = if is_first { game.problem.clone() } else { later() };
        let serving = problem.serving().expect("a later round is served too");
        let within_limits = |parts: Lists<f64>| {
            parts.iter().enumerate().map(|(set, parts)| serving.limits(set, parts.len()).with_parts(parts)).collect()
        };
        Ok(match self.rule {
            Rule::Varalloc if is_first => first_shares.clone(),
            Rule::Varalloc => {
                let options = Options { time_limit_seconds: Some(f64::MAX), ..Options::default() };
                let plan = solve_at(Pace::USUAL.light(), &problem, &options, &Until(stop));
                plan.ok().and_then(|plan| plan.shares).expect("the default options suit every serving problem")
            }
            Rule::Thompson(width) => {
                let count = Schedule::new(Pace::USUAL, problem.size()).thompson_draws;
                within_limits(chances_to_win(&problem, &self.beliefs, (count, width), &mut self.draws, stop)?)
            }
            Rule::Leaders => serving.leaders_shares(&problem),
            Rule::Uniform => {
                within_limits(problem.sets().iter().map(|set| set.iter().map(|_| 1.0 / set.len() as f64)).collect())
            }
        })
    }
}

fn best_of(problem: &Problem, set: usize, rates: &[f64]) -> f64 {
    problem.members(set).map(|(member, bid)| bid * rates[member]).fold(problem.reserve(set), f64::max)
}

/// By the true rates, and not by the clicks that came, whose noise would only blur the comparison.
fn loss(Game { problem, serving, .. }: &Game, rates: &[f64], shares: &Lists<f64>) -> f64 {
    let of_set = |(set, shares): (usize, &[f64])| {
        let (best, reserve) = (best_of(problem, set, rates), problem.reserve(set));
        let shown = problem.members(set).zip(shares).map(|((member, bid), share)| share * (best - bid * rates[member]));
        let unsold =
            if reserve.is_finite() { (1.0 - shares.iter().sum::<f64>()).max(0.0) * (best - reserve) } else { 0.0 };
        serving.traffic[set] * (shown.sum::<f64>() + unsold)
    };
    shares.iter().enumerate().map(of_set).sum()
}
