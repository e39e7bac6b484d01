//! One future: true rates, and what each rule loses by not knowing them.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::Game;
use super::chance::RoundChance;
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
    /// One round's revenue for one who knows the true rates.
    pub best: f64,
    /// For each of [`RULES`], the revenue that it lost in each round.
    pub losses: Vec<Vec<f64>>,
}

struct World<'a> {
    game: &'a Game<'a>,
    priors: Vec<Belief>,
    rates: Vec<f64>,
    /// Each rule starts from a copy of both, and so meets the same luck.
    clicks: Xoshiro256PlusPlus,
    draws: Xoshiro256PlusPlus,
}

pub(super) fn play(game: &Game, number: u64) -> Result<Future, Interrupted> {
    let first = Xoshiro256PlusPlus::seed_from_u64(game.seed).random::<u64>();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(first.wrapping_add(number));
    let priors = Belief::all_of(game.problem);
    let rates = priors.iter().map(|prior| prior.sampler()(&mut random)).collect();
    let [clicks, draws] = [(); 2].map(|()| Xoshiro256PlusPlus::from_rng(&mut random));
    let world = World { game, priors, rates, clicks, draws };
    Ok(Future {
        best: game.serving.traffic.iter().enumerate().map(|(set, traffic)| traffic * world.best_of(set)).sum(),
        losses: RULES.iter().map(|&(rule, _)| world.losses_of(rule)).collect::<Result<_, _>>()?,
    })
}

impl World<'_> {
    fn best_of(&self, set: usize) -> f64 {
        let problem = self.game.problem;
        problem.members(set).map(|(member, bid)| bid * self.rates[member]).fold(problem.reserve(set), f64::max)
    }

    fn losses_of(&self, rule: Rule) -> Result<Vec<f64>, Interrupted> {
        let Game { problem, serving, stop, .. } = *self.game;
        let one_round = Serving { lookahead: Some(1.0), ..serving.clone() };
        let (mut beliefs, mut clicks, mut draws) = (self.priors.clone(), self.clicks.clone(), self.draws.clone());
        let play_round = |round: u64| {
            let shares = self.shares(rule, &beliefs, serving.rounds - round, &mut draws)?;
            for ((belief, &rate), shown) in
                beliefs.iter_mut().zip(&self.rates).zip(one_round.impressions(problem, &shares))
            {
                *belief = RoundChance::draw(&mut clicks).observe(*belief, rate, shown);
            }
            stop.check().map(|()| self.loss(&shares))
        };
        (0..serving.rounds).map(play_round).collect()
    }

    fn shares(
        &self,
        rule: Rule,
        beliefs: &[Belief],
        rounds_left: u64,
        draws: &mut Xoshiro256PlusPlus,
    ) -> Result<Lists<f64>, Interrupted> {
        let Game { problem, serving, first_shares, stop, .. } = *self.game;
        let now = || -> Problem {
            let each = |figure: fn(Belief) -> f64| beliefs.iter().copied().map(figure).collect();
            let learning = Learning::new(each(Belief::variance), each(Belief::evidence));
            problem.later(each(Belief::mean), learning, rounds_left)
        };
        Ok(match rule {
            Rule::Varalloc if rounds_left == serving.rounds => first_shares.clone(),
            Rule::Varalloc => {
                let options = Options { time_limit_seconds: Some(f64::MAX), ..Options::default() };
                let plan = solve_at(Pace::USUAL.light(), &now(), &options, &Until(stop));
                plan.ok().and_then(|plan| plan.shares).expect("the default options suit every serving problem")
            }
            Rule::Thompson(width) => {
                let count = Schedule::new(Pace::USUAL, problem.size()).thompson_draws;
                let with_least_shares = |chances: &[f64]| {
                    let (least, free) = (serving.least_share(chances.len()), serving.free_share(chances.len()));
                    chances.iter().map(|chance| least + free * chance).collect::<Vec<f64>>()
                };
                chances_to_win(problem, beliefs, (count, width), draws, stop)?.iter().map(with_least_shares).collect()
            }
            Rule::Leaders => serving.leaders_shares(&now()),
            Rule::Uniform => problem.sets().iter().map(|set| set.iter().map(|_| 1.0 / set.len() as f64)).collect(),
        })
    }

    /// By the true rates, and not by the clicks that came, whose noise would only blur the comparison.
    fn loss(&self, shares: &Lists<f64>) -> f64 {
        let Game { problem, serving, .. } = *self.game;
        let of_set = |(set, shares): (usize, &[f64])| {
            let (best, reserve) = (self.best_of(set), problem.reserve(set));
            let shown = problem
                .members(set)
                .zip(shares)
                .map(|((member, bid), share)| share * (best - bid * self.rates[member]));
            let unsold =
                if reserve.is_finite() { (1.0 - shares.iter().sum::<f64>()).max(0.0) * (best - reserve) } else { 0.0 };
            serving.traffic[set] * (shown.sum::<f64>() + unsold)
        };
        shares.iter().enumerate().map(of_set).sum()
    }
}
