//! One member's luck in one round. It is drawn before the impressions are known, so that all rules can share it.

use std::f64::consts::SQRT_2;

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::StandardNormal;

use crate::beliefs::{Belief, Outcomes};

/// Past this many expected successes, a normal quantile with a term for skew stands in for the binomial's.
const MOST_COUNTED: f64 = 60.0;

const WIDEST_STEP: f64 = 3.0;

#[derive(Clone, Copy)]
pub(super) struct RoundChance {
    /// In sds above what is expected.
    score: f64,
    /// Rounds a fraction of an impression up or down.
    rounding: f64,
    /// The round's own noise, in sds.
    noise: f64,
}

impl RoundChance {
    pub fn draw(random: &mut Xoshiro256PlusPlus) -> Self {
        Self { score: random.sample(StandardNormal), rounding: random.random(), noise: random.sample(StandardNormal) }
    }

    /// The belief after about `impressions` of a member whose true value is `rate`, give or take `noise` of it.
    pub fn observe(self, belief: Belief, rate: f64, impressions: f64, noise: f64) -> Belief {
        let rate = moved(belief, rate, noise, self.noise);
        let trials = (impressions + self.rounding).floor();
        let sum = match belief.outcome_variance() {
            _ if trials == 0.0 => return belief,
            None => successes(trials, rate, self.score),
            Some(variance) => trials * rate + self.score * (trials * variance).sqrt(),
        };
        // Noise limits what one round can teach.
        let of_one = belief.outcome_variance().unwrap_or(belief.mean() * (1.0 - belief.mean())).max(f64::MIN_POSITIVE);
        belief.after(Outcomes::of(trials, sum).times(1.0 / (1.0 + trials * (noise * belief.mean()).powi(2) / of_one)))
    }
}

/// A true value after a log-normal step of `score` times the relative `sd`, which keeps its mean. A rate stays under 1.
pub(super) fn moved(belief: Belief, value: f64, sd: f64, score: f64) -> f64 {
    let sd = sd.min(WIDEST_STEP);
    let moved = value * (sd * score - 0.5 * sd * sd).exp();
    if belief.outcome_variance().is_none() { moved.min(1.0) } else { moved }
}

/// The binomial's quantile at the chance that a standard normal is below `score`.
fn successes(trials: f64, rate: f64, score: f64) -> f64 {
    if rate > 0.5 {
        return trials - successes(trials, 1.0 - rate, -score);
    }
    let mean = trials * rate;
    if mean > MOST_COUNTED {
        let skew = (1.0 - 2.0 * rate) * (score * score - 1.0) / 6.0;
        return (mean + score * (mean * (1.0 - rate)).sqrt() + skew).round().clamp(0.0, trials);
    }
    let (mut count, mut chance) = (0.0, (trials * (-rate).ln_1p()).exp());
    let mut left = 0.5 * libm::erfc(-score / SQRT_2) - chance;
    while left > 0.0 && chance > 0.0 && count < trials {
        chance *= (trials - count) / (count + 1.0) * rate / (1.0 - rate);
        (count, left) = (count + 1.0, left - chance);
    }
    count
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn successes_have_the_binomial_mean_and_variance() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for (trials, rate) in [(1.0, 0.3), (40.0, 0.02), (500.0, 0.1), (700.0, 0.1), (300.0, 0.97), (1e9, 1e-3)] {
            let draws: Vec<f64> =
                (0..20_000).map(|_| successes(trials, rate, RoundChance::draw(&mut random).score)).collect();
            let moment = |power: i32| draws.iter().map(|draw| (draw - trials * rate).powi(power)).sum::<f64>() / 2e4;
            let variance: f64 = trials * rate * (1.0 - rate);
            assert!(moment(1).abs() < 0.03 * variance.sqrt() && (moment(2) / variance - 1.0).abs() < 0.05, "{trials}");
        }
    }
}
