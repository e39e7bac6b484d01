//! An instance's belief about one member, as a distribution to draw from and to update.

use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Beta, Distribution, StandardNormal};

use crate::model::Problem;

/// A belief whose uncertainty is this near to a Beta's is one.
const SAME: f64 = 1e-3;

#[derive(Clone, Copy)]
pub(crate) struct Posterior {
    pub mean: f64,
    pub uncertainty: f64,
    pub evidence: f64,
    /// Present for a rate of successes. Any other belief is Gaussian.
    beta: Option<Beta<f64>>,
}

impl Posterior {
    pub fn all_of(problem: &Problem) -> Vec<Self> {
        let known = problem.learning().into_iter().flat_map(|known| known.uncertainties.iter().zip(&known.evidence));
        let of = |(member, (&uncertainty, &evidence)): (usize, (&f64, &f64))| {
            let rate = Self::of_rate(problem.mean(member), evidence);
            let is_rate = (rate.uncertainty - uncertainty).abs() < SAME * uncertainty;
            Self { uncertainty, beta: rate.beta.filter(|_| is_rate), ..rate }
        };
        known.enumerate().map(of).collect()
    }

    fn of_rate(mean: f64, evidence: f64) -> Self {
        let beta = Beta::new(mean * evidence, (1.0 - mean) * evidence).ok();
        Self { mean, uncertainty: mean * (1.0 - mean) / (evidence + 1.0), evidence, beta }
    }

    pub fn is_rate(&self) -> bool {
        self.beta.is_some()
    }

    pub fn draw(&self, random: &mut Xoshiro256PlusPlus) -> f64 {
        match self.beta {
            Some(beta) => beta.sample(random),
            None => self.mean + self.uncertainty.sqrt() * Distribution::<f64>::sample(&StandardNormal, random),
        }
    }

    /// After `trials` whose outcomes add up to `sum`.
    pub fn after(self, trials: f64, sum: f64) -> Self {
        let evidence = self.evidence + trials;
        let mean = self.mean + (sum - trials * self.mean) / evidence;
        match self.beta {
            Some(_) => Self::of_rate(mean, evidence),
            None => Self { mean, uncertainty: self.uncertainty * self.evidence / evidence, evidence, beta: None },
        }
    }
}
