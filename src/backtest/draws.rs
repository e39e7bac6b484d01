//! Drawing impressions without replacement.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Distribution, Hypergeometric};

/// Up to here, placing each click or each draw is quicker than setting up a distribution, which loops over the draws.
const MOST_PLACED: f64 = 300.0;

/// The clicks among `drawn` of `impressions` that hold `clicks`.
pub(super) fn clicks_among(drawn: f64, impressions: f64, clicks: f64, random: &mut Xoshiro256PlusPlus) -> f64 {
    // The distribution is the same with the two exchanged.
    let (fewer, more) = (drawn.min(clicks), drawn.max(clicks));
    if fewer > MOST_PLACED
        && let Ok(distribution) = Hypergeometric::new(impressions as u64, more as u64, fewer as u64)
    {
        return distribution.sample(random) as f64;
    }
    (0..fewer as u64).fold(0.0, |hits, placed| {
        hits + f64::from(random.random::<f64>() * (impressions - placed as f64) < more - hits)
    })
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn draws_have_the_hypergeometric_mean_and_variance() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for (drawn, all, clicks) in [(40.0, 50.0, 10.0), (600.0, 3000.0, 45.0), (5e4, 1e5, 2e3)] {
            let draws: Vec<f64> = (0..20_000).map(|_| clicks_among(drawn, all, clicks, &mut random)).collect();
            let (mean, variance) =
                (drawn * clicks / all, drawn * clicks / all * (1.0 - clicks / all) * (all - drawn) / (all - 1.0));
            let moment = |power: i32| draws.iter().map(|draw| (draw - mean).powi(power)).sum::<f64>() / 20_000.0;
            assert!(moment(1).abs() < 0.03 * variance.sqrt() && (moment(2) / variance - 1.0).abs() < 0.05);
        }
    }
}
