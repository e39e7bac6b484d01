//! Outcomes of trials, and the belief about their mean that the fit, the simulation and the backtest all update.

use std::iter::Sum;
use std::ops::Add;

use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Beta, Distribution, StandardNormal};

use crate::model::Problem;

/// A belief whose uncertainty is this near to a Beta's is one.
const SAME: f64 = 1e-3;
/// A prior is worth at least this many trials, which keeps its mass off 0 and 1, and at most the second.
const LEAST_EVIDENCE: f64 = 1.0;
const MOST_EVIDENCE: f64 = 1e15;

/// Neither need be whole.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Outcomes {
    pub successes: f64,
    pub failures: f64,
}

impl Outcomes {
    pub fn of(impressions: f64, clicks: f64) -> Self {
        Self { successes: clicks, failures: impressions - clicks }
    }

    pub fn trials(self) -> f64 {
        self.successes + self.failures
    }

    /// Without the negative count that late clicks or refunds may leave.
    pub(super) fn possible(self) -> Self {
        Self::of(self.trials(), self.successes.clamp(0.0, self.trials().max(0.0)))
    }

    pub fn times(self, weight: f64) -> Self {
        Self { successes: weight * self.successes, failures: weight * self.failures }
    }
}

impl Add for Outcomes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { successes: self.successes + other.successes, failures: self.failures + other.failures }
    }
}

impl Sum for Outcomes {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Add::add)
    }
}

/// A distribution of a member's true value, as the outcomes that it is worth.
#[derive(Clone, Copy)]
pub(crate) struct Belief {
    pub(super) successes: f64,
    pub(super) failures: f64,
    /// Absent for a rate of successes, whose belief is a Beta. Any other belief is Gaussian.
    gaussian: Option<Gaussian>,
}

#[derive(Clone, Copy)]
struct Gaussian {
    /// The variance of one outcome.
    variance: f64,
    /// Kept apart, since a large mean would cancel it out of the two counts.
    evidence: f64,
}

impl Belief {
    /// Jeffreys' half counts keep a log without clicks off 0.
    pub(super) const IGNORANCE: Self = Self { successes: 0.5, failures: 0.5, gaussian: None };

    /// What an instance believes of each member.
    pub fn all_of(problem: &Problem) -> Vec<Self> {
        let known = problem.learning().into_iter().flat_map(|known| known.uncertainties.iter().zip(&known.evidence));
        let of = |(member, (&uncertainty, &evidence)): (usize, (&f64, &f64))| {
            let rate = Self::of_rate(problem.mean(member), evidence);
            let is_rate = (rate.variance() - uncertainty).abs() < SAME * uncertainty;
            Self { gaussian: (!is_rate).then_some(Gaussian { variance: uncertainty * evidence, evidence }), ..rate }
        };
        known.enumerate().map(of).collect()
    }

    fn of_rate(mean: f64, evidence: f64) -> Self {
        Self { successes: mean * evidence, failures: (1.0 - mean) * evidence, gaussian: None }
    }

    /// The belief whose sd is `spread * centre * (1 - centre)`.
    pub(super) fn around(centre: f64, spread: f64) -> Self {
        Self::of_rate(
            centre,
            (1.0 / (spread * spread * centre * (1.0 - centre)) - 1.0).clamp(LEAST_EVIDENCE, MOST_EVIDENCE),
        )
    }

    pub fn after(self, seen: Outcomes) -> Self {
        let gaussian = self.gaussian.map(|known| Gaussian { evidence: known.evidence + seen.trials(), ..known });
        Self { successes: self.successes + seen.successes, failures: self.failures + seen.failures, gaussian }
    }

    /// The variance of one outcome, unless that is a success or a failure.
    pub fn outcome_variance(self) -> Option<f64> {
        self.gaussian.map(|known| known.variance)
    }

    /// What draws true values from it.
    pub fn sampler(self) -> impl Fn(&mut Xoshiro256PlusPlus) -> f64 {
        let beta = Beta::new(self.successes, self.failures).ok().filter(|_| self.gaussian.is_none());
        move |random| match beta {
            Some(beta) => beta.sample(random),
            None => self.mean() + self.variance().sqrt() * Distribution::<f64>::sample(&StandardNormal, random),
        }
    }

    /// The third moment over the cube of the sd.
    pub fn skewness(self) -> f64 {
        let Self { successes, failures, gaussian: None } = self else { return 0.0 };
        let evidence = self.evidence();
        2.0 * (failures - successes) * ((evidence + 1.0) / (successes * failures)).sqrt() / (evidence + 2.0)
    }

    /// The Beta with this mean and variance, or the widest that is allowed.
    pub(super) fn of_moments(mean: f64, variance: f64) -> Self {
        Self::of_rate(mean, (mean * (1.0 - mean) / variance - 1.0).clamp(LEAST_EVIDENCE, MOST_EVIDENCE))
    }

    /// The Beta with the moments of these, whose weights sum to 1.
    pub(super) fn of_mixture(parts: impl Iterator<Item = (f64, Self)> + Clone) -> Self {
        let mean = parts.clone().map(|(weight, part)| weight * part.mean()).sum::<f64>().min(1.0 - f64::EPSILON);
        Self::of_moments(
            mean,
            parts.map(|(weight, part)| weight * (part.variance() + (part.mean() - mean).powi(2))).sum(),
        )
    }

    /// The same mean, with this much more variance.
    pub fn widened(self, added: f64) -> Self {
        let Some(known) = self.gaussian else { return Self::of_moments(self.mean(), self.variance() + added) };
        let evidence = 1.0 / (1.0 / known.evidence + added / known.variance.max(f64::MIN_POSITIVE));
        Self { gaussian: Some(Gaussian { evidence, ..known }), ..Self::of_rate(self.mean(), evidence) }
    }

    pub(super) fn log_odds(self) -> f64 {
        (self.successes / self.failures).ln()
    }

    pub fn evidence(self) -> f64 {
        self.gaussian.map_or(self.successes + self.failures, |known| known.evidence)
    }

    pub fn mean(self) -> f64 {
        self.successes / self.evidence()
    }

    pub fn variance(self) -> f64 {
        match self.gaussian {
            Some(Gaussian { variance, evidence }) => variance / evidence,
            None => self.successes * self.failures / (self.evidence().powi(2) * (self.evidence() + 1.0)),
        }
    }

    /// The logarithm of the chance of these outcomes, in one given order.
    pub fn log_chance_of(self, seen: Outcomes) -> f64 {
        log_rising(self.successes, seen.successes) + log_rising(self.failures, seen.failures)
            - log_rising(self.evidence(), seen.trials())
    }
}

/// `ln Gamma(from + count) - ln Gamma(from)`. Stirling's series keeps the digits that the difference would lose.
fn log_rising(from: f64, count: f64) -> f64 {
    match from + count {
        _ if count == 0.0 => 0.0,
        to if from < 50.0 => libm::lgamma(to) - libm::lgamma(from),
        to => (from - 0.5) * (count / from).ln_1p() + count * (to.ln() - 1.0) - count / (12.0 * from * to),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rising_factorial_is_the_product_of_its_terms() {
        for from in [0.1, 3.0, 49.9, 50.0, 1e4, 1e15] {
            let product: f64 = (0..40).map(|step| f64::ln(from + f64::from(step))).sum();
            assert!((log_rising(from, 40.0) - product).abs() < 1e-7, "from {from}");
        }
    }
}
