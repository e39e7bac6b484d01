//! The objective as a search sees it: values and gradients at points, on the clock and with the work counted.

use std::time::{Duration, Instant};

use super::clock::{Clock, GRACE};
use super::steering::{self, Stakes};
use crate::bound::linear_bound;
use crate::gauss::{BLOCK, Normals, QuadratureRule, SAMPLES_PER_GROUP, larger};
use crate::model::{Interrupted, Stop};
use crate::objective::{Correlated, Draw, Estimate, Factor, FeasibleSet, Graph, Independent, Sampled, Steps};

/// How much longer exact scoring takes than a rough value and gradient.
const EXACT_PER_ROUGH: f64 = 1.5;
/// No scoring takes longer than this for each membership, so a deadline that is further off needs no forecast.
const SLOWEST_SCORING: Duration = Duration::from_nanos(600);
/// A scoring is begun if this share of its forecast fits. Forecasts are noisy, and to skip one wastes a search.
const LEAST_OF_FORECAST: f64 = 0.8;
/// What a first estimate of a factor takes for each membership, until a step has been timed.
const USUAL_SAMPLING: Duration = Duration::from_nanos(220);
/// A first estimate of a factor takes as long as a step on this many groups of samples.
const GROUPS_PER_ESTIMATE: f64 = 6.0;
/// The same in groups of a step without a value.
const STEPS_PER_ESTIMATE: f64 = 15.0;
/// A unit of the sampler's work, in units of the quadrature's.
const SAMPLING_WORK: u64 = 3;
/// Memberships times rank times groups of samples behind a factor's price, which is then good to about 1%.
const SLOPE_LOADINGS: usize = 20_000;

pub(super) struct Oracle<'a> {
    pub graph: &'a Graph,
    /// The value at the least variances.
    pub baseline: f64,
    /// The value if every member tied for the lead in all its sets.
    pub linear_bound: f64,
    pub clock: Clock<'a>,
    /// Where that value is reached.
    linear_point: Vec<f64>,
    quadrature: Independent<'a>,
    sampler: Correlated<'a>,
    steps: Steps<'a>,
    other_work: u64,
}

impl<'a> Oracle<'a> {
    pub fn new(graph: &'a Graph, baseline: f64, clock: Clock<'a>) -> Self {
        let (linear_bound, linear_point) = linear_bound(graph);
        Self {
            graph,
            baseline,
            linear_bound,
            linear_point,
            clock,
            quadrature: Independent::new(graph),
            sampler: Correlated::new(graph),
            steps: Steps::new(graph),
            other_work: 0,
        }
    }

    pub fn feasible_set(&self) -> FeasibleSet<'a> {
        self.graph.feasible_set()
    }

    pub fn is_large(&self) -> bool {
        self.graph.schedule.is_large
    }

    /// The work so far, in units of about ten nanoseconds on one core. Effort is measured in it, so a solve repeats.
    pub fn work(&self) -> u64 {
        self.quadrature.work() + SAMPLING_WORK * (self.sampler.work() + self.steps.work) + self.other_work
    }

    /// Counts work that a search did by itself.
    pub fn count_work(&mut self, work: u64) {
        self.other_work += work;
    }

    /// A point to start from. The steepest slopes hold if every member ties for the lead; a wider member is also in
    /// reach of more leads, so the guess favours them further.
    pub fn first_guess(&self) -> Vec<f64> {
        if self.feasible_set().has_curved_cost() {
            return self.linear_point.clone();
        }
        let steepest = self.graph.steepest.iter().copied().fold(f64::MIN_POSITIVE, larger);
        self.graph.steepest.iter().map(|slope| slope * (slope / steepest).sqrt()).collect()
    }

    /// The rule to steer by, given that some feasible point is worth `value`. Samples then reach as far.
    pub fn steering_rule(&mut self, value: f64) -> QuadratureRule {
        let rule =
            steering::rule(self.graph, Stakes { baseline: self.baseline, value, linear_bound: self.linear_bound });
        self.sampler.steer_to(rule.reach);
        rule
    }

    /// One step of an independent search. The gradient is by the sds.
    pub fn value_and_gradient(
        &mut self,
        point: &[f64],
        rule: QuadratureRule,
        gradient: &mut [f64],
    ) -> Result<f64, Interrupted> {
        let (started, sds) = (Instant::now(), self.graph.cost.sds(point));
        let value = self.quadrature.value_and_gradient(&sds, rule, gradient, self.clock.search_stop())?;
        if !self.is_large() {
            self.clock.forecast_scoring(started.elapsed().mul_f64(if rule.is_exact() { 1.0 } else { EXACT_PER_ROUGH }));
        }
        Ok(value)
    }

    /// Keeps back the time that scoring `point` would take. On a large graph that varies tenfold from point to point.
    pub fn reserve_time_for(&mut self, point: &[f64]) {
        if self.is_near_deadline() {
            self.clock.forecast_scoring(self.quadrature.forecast(&self.graph.cost.sds(point)));
        }
    }

    fn is_near_deadline(&self) -> bool {
        self.is_large() && !self.clock.has_time_for(SLOWEST_SCORING * self.graph.members.len() as u32)
    }

    /// The part of the value that comes from the sets of `variable`.
    pub fn value_around(&mut self, variable: usize, sds: &[f64], rule: QuadratureRule) -> Result<f64, Interrupted> {
        self.quadrature.value_around(variable, sds, rule, self.clock.search_stop())
    }

    pub fn value_of_sds(&mut self, sds: &[f64], rule: QuadratureRule) -> Result<f64, Interrupted> {
        self.quadrature.value(sds, rule, self.clock.search_stop())
    }

    /// The exact value with a bound on its error, and the gradient.
    pub fn certify(&mut self, point: &[f64]) -> Result<(Estimate, Vec<f64>), Interrupted> {
        let (started, sds, mut gradient) = (Instant::now(), self.graph.cost.sds(point), vec![0.0; point.len()]);
        if self.is_near_deadline()
            && !self.clock.has_time_for(self.quadrature.forecast(&sds).mul_f64(LEAST_OF_FORECAST))
        {
            return Err(Interrupted);
        }
        let estimate = self.quadrature.certify(&sds, Some(&mut gradient), self.clock.scoring_stop())?;
        self.clock.forecast_scoring(started.elapsed());
        Ok((estimate, gradient))
    }

    /// Keeps back the time that scoring a factor would take.
    pub fn expect_a_factor(&mut self) {
        self.clock.forecast_sampling(self.is_large().then(|| USUAL_SAMPLING * self.graph.members.len() as u32));
    }

    pub fn sampled_value(&mut self, factor: &Factor, draw: Draw) -> Result<f64, Interrupted> {
        self.sampler.sample(factor, draw, None, self.clock.search_stop())
    }

    /// One step of a correlated search.
    pub fn sampled_value_and_gradient(
        &mut self,
        factor: &Factor,
        draw: Draw,
        gradient: &mut Factor,
    ) -> Result<f64, Interrupted> {
        let started = Instant::now();
        let value = self.sampler.sample(factor, draw, Some(gradient), self.clock.search_stop())?;
        self.clock.forecast_sampling(Some(started.elapsed().mul_f64(GROUPS_PER_ESTIMATE / (1 + draw.groups) as f64)));
        Ok(value)
    }

    /// The same without the value, which is quicker.
    pub fn sampled_gradient(&mut self, factor: &Factor, draw: Draw, gradient: &mut Factor) -> Result<(), Interrupted> {
        let started = Instant::now();
        self.gradient_until(factor, draw, gradient, self.clock.search_stop())?;
        self.clock.forecast_sampling(Some(started.elapsed().mul_f64(STEPS_PER_ESTIMATE / (1 + draw.groups) as f64)));
        Ok(())
    }

    fn gradient_until(
        &mut self,
        factor: &Factor,
        draw: Draw,
        gradient: &mut Factor,
        stop: Stop,
    ) -> Result<(), Interrupted> {
        match self
            .sampler
            .plain_reach()
            .filter(|_| self.graph.schedule.steps_without_value && Steps::can_use(draw.normals, factor.rank))
        {
            Some(reach) => self.steps.gradient(factor, draw, reach, gradient, stop),
            None => self.sampler.sample(factor, draw, Some(gradient), stop).map(drop),
        }
    }

    /// The value's derivative by the length of each row.
    pub fn sampled_slopes(&mut self, factor: &Factor, sds: &[f64], seed: u64) -> Result<Vec<f64>, Interrupted> {
        let groups = 1 << (SLOPE_LOADINGS / (self.graph.members.len() * factor.rank)).clamp(1, 64).ilog2();
        let (normals, mut gradient) = (
            Normals::new(factor.rank.next_multiple_of(BLOCK), groups.max(16) * SAMPLES_PER_GROUP, seed),
            factor.clone(),
        );
        self.gradient_until(
            factor,
            Draw { normals: &normals, groups, round: 0 },
            &mut gradient,
            self.clock.scoring_stop(),
        )?;
        let along =
            |i: usize| factor.row(i).iter().zip(gradient.row(i)).map(|(loading, slope)| loading * slope).sum::<f64>();
        Ok((0..sds.len()).map(|i| if sds[i] > 0.0 { along(i) / sds[i] } else { 0.0 }).collect())
    }

    /// Whether the latest sampled value had noise, or only closed forms.
    pub fn has_sampled(&self) -> bool {
        self.sampler.has_sampled()
    }

    /// The value on fresh samples, which aim for a standard error of `precision` of the lift.
    pub fn estimate(&mut self, factor: &Factor, precision: f64, seed: u64) -> Result<Sampled, Interrupted> {
        if self.is_large() && !self.clock.has_time_for(self.clock.scoring_time().mul_f64(LEAST_OF_FORECAST)) {
            return Err(Interrupted);
        }
        let sampled = self.sampler.estimate(factor, self.baseline, precision, seed, self.clock.stop(), GRACE)?;
        self.clock.record_sampling(sampled.first_time);
        Ok(sampled)
    }

    /// Whether the lift lies so far out that samples must be aimed at it.
    pub fn follows_tails(&self) -> bool {
        self.sampler.plain_reach().is_none()
    }
}
