//! Means and standard errors over the futures.

use super::future::{Future, RULES};
use crate::model::{SimulatedRule, Simulation};

pub(super) struct Summary {
    rounds: u64,
    /// For each future: the best revenue, and each rule's loss, over all the rounds.
    totals: Vec<(f64, [f64; RULES.len()])>,
    /// For each rule and round: the loss, summed over the futures.
    by_round: [Vec<f64>; RULES.len()],
}

impl Summary {
    pub fn new(rounds: u64) -> Self {
        Self { rounds, totals: Vec::new(), by_round: RULES.map(|_| vec![0.0; rounds as usize]) }
    }

    pub fn count(&self) -> u64 {
        self.totals.len() as u64
    }

    pub fn add(&mut self, Future { best, losses }: &Future) {
        self.totals.push((best * self.rounds as f64, std::array::from_fn(|rule| losses[rule].iter().sum())));
        self.by_round.iter_mut().flatten().zip(losses.iter().flatten()).for_each(|(sum, loss)| *sum += loss);
    }

    pub fn finish(self) -> Option<Simulation> {
        let best_revenue = self.mean_and_error(|best, _| best).0;
        let rules = (0..RULES.len()).map(|rule| self.of_rule(rule, best_revenue));
        (self.count() >= 2).then(|| Simulation {
            simulations: self.count(),
            rounds: self.rounds,
            best_revenue,
            rules: rules.collect(),
        })
    }

    fn of_rule(&self, rule: usize, best_revenue: f64) -> SimulatedRule {
        let share = |loss: f64| if best_revenue == 0.0 { 0.0 } else { loss / best_revenue.abs() };
        // A regret is a ratio of two means, so its error is that of what the ratio leaves unexplained.
        let share_and_error = |loss: &dyn Fn(&[f64]) -> f64| {
            let ratio = share(self.mean_and_error(|_, losses| loss(losses)).0);
            (ratio, share(self.mean_and_error(|best, losses| loss(losses) - ratio * best * best_revenue.signum()).1))
        };
        let (revenue, revenue_error) = self.mean_and_error(|best, losses| best - losses[rule]);
        let (regret, standard_error) = share_and_error(&|losses| losses[rule]);
        let per_round = self.rounds as f64 / self.count() as f64;
        SimulatedRule {
            rule: RULES[rule].1.to_owned(),
            revenue,
            revenue_error,
            regret,
            standard_error,
            difference_error: share_and_error(&|losses| losses[rule] - losses[0]).1,
            regret_by_round: self.by_round[rule].iter().map(|loss| share(loss * per_round)).collect(),
        }
    }

    fn mean_and_error(&self, figure: impl Fn(f64, &[f64]) -> f64) -> (f64, f64) {
        let (figures, count) = (self.totals.iter().map(|(best, losses)| figure(*best, losses)), self.count() as f64);
        let mean = figures.clone().sum::<f64>() / count;
        (mean, (figures.map(|figure| (figure - mean).powi(2)).sum::<f64>() / (count * (count - 1.0))).sqrt())
    }
}
