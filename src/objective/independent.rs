use std::ops::Range;
use std::time::{Duration, Instant};

use fearless_simd::Level;

use super::runs::{Scorer, Scoring};
use super::{Estimate, Graph, for_each_part, split_by};
use crate::gauss::{Derivative, LEAST_SD, Pass, QuadratureRule, excess, larger, vector_level};
use crate::model::{Interrupted, Stop};

/// The exact rule's error, relative to the value: five times what the kernel's tests allow.
const QUADRATURE_ERROR: f64 = 1e-10;
/// A forecast scores this share of every fourth run.
const SAMPLED_SHARE: usize = 24;
const RUNS_PER_SAMPLE: usize = 4;

#[derive(Default)]
struct Run {
    by_size: Vec<u32>,
    value: f64,
    work: u64,
    /// What the latest pass took.
    time: Duration,
}

/// Scores the sds of independent variables.
pub(crate) struct Independent<'a> {
    graph: &'a Graph,
    level: Level,
    runs: Vec<Run>,
    /// One per membership, so that threads never add into the same place.
    derivatives: Vec<f64>,
    work: u64,
    /// The threads' summed time in the latest pass, over the time that it took.
    parallelism: f64,
}

impl<'a> Independent<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let runs = graph.set_runs.iter().map(|_| Run::default()).collect();
        let parallelism = rayon::current_num_threads().min(2) as f64;
        Self { graph, level: vector_level(), runs, derivatives: Vec::new(), work: 0, parallelism }
    }

    /// The work done so far, in units of about ten nanoseconds that do not depend on the machine.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// The value with an error bound, and its gradient if asked. The tails are followed further when the value is small.
    pub fn certify(
        &mut self,
        sds: &[f64],
        mut gradient: Option<&mut [f64]>,
        stop: Stop,
    ) -> Result<Estimate, Interrupted> {
        let graph = self.graph;
        let widest = |set| graph.gaussians(set, sds).fold(0.0, |widest, (_, sd)| larger(widest, sd));
        // Each set's sds summed: quicker to find than its widest, and mostly small enough.
        let mut width = graph.summed_sds(sds);
        let mut estimate = Estimate::default();
        for reach in [QuadratureRule::EXACT.reach, 9.0, 14.0, 30.0] {
            let value = match &mut gradient {
                Some(gradient) => self.value_and_gradient(sds, QuadratureRule::exact(reach), gradient, stop)?,
                None => self.value(sds, QuadratureRule::exact(reach), stop)?,
            };
            if 8.0 * width * excess(reach) > QUADRATURE_ERROR * value {
                width = (0..graph.set_count()).map(|set| graph.weights[set] * widest(set)).sum();
            }
            let cut_off = 8.0 * width * excess(reach);
            estimate = Estimate { value, error: QUADRATURE_ERROR * value.abs() + cut_off };
            if cut_off <= 5e-10 * value {
                break;
            }
        }
        // The kernel takes an sd this small for 0, which shows only beside a value as small.
        let is_lost = |set| graph.gaussians(set, sds).any(|(_, sd)| sd > 0.0 && sd <= LEAST_SD);
        if estimate.value < 1e20 * LEAST_SD && (0..graph.set_count()).any(is_lost) {
            estimate.error += LEAST_SD * graph.members.len() as f64;
        }
        Ok(estimate)
    }

    pub fn value(&mut self, sds: &[f64], rule: QuadratureRule, stop: Stop) -> Result<f64, Interrupted> {
        self.pass(sds, &self.graph.weights, rule, Derivative::None, stop)
    }

    pub fn value_and_gradient(
        &mut self,
        sds: &[f64],
        rule: QuadratureRule,
        gradient: &mut [f64],
        stop: Stop,
    ) -> Result<f64, Interrupted> {
        let graph = self.graph;
        let value = self.pass(sds, &graph.weights, rule, Derivative::Sd, stop)?;
        let derivatives = &self.derivatives;
        let gather = |variables: Range<usize>, gradient: &mut [f64]| {
            for (variable, slope) in variables.zip(gradient) {
                let terms = graph.sets_of(variable).map(|(_, membership)| derivatives[membership]);
                *slope = if sds[variable] > 0.0 { terms.sum() } else { 0.0 };
            }
        };
        if !graph.schedule.gathers_in_parallel {
            gather(0..gradient.len(), gradient);
        } else {
            let parts = graph.variable_runs.iter().zip(split_by(gradient, graph.variable_runs.iter().map(Range::len)));
            for_each_part(parts, stop, |(variables, gradient)| {
                gather(variables.clone(), gradient);
                Ok(())
            })?;
        }
        Ok(value)
    }

    /// How long [`Self::certify`] would take, judged by a sample of the sets. It counts as no work.
    pub fn forecast(&self, sds: &[f64]) -> Duration {
        let (graph, mut sampled, mut out) = (self.graph, 0, Vec::new());
        let pass = Pass { level: self.level, rule: QuadratureRule::EXACT, wanted: Derivative::Sd, stop: &Stop::NEVER };
        let (scoring, started) = (Scoring { graph, weights: &graph.weights, sds, pass }, Instant::now());
        for run in graph.set_runs.iter().step_by(RUNS_PER_SAMPLE) {
            let sets = run.start..run.start + run.len() / SAMPLED_SHARE;
            out.resize(graph.run_span(&sets).len(), 0.0);
            sampled += out.len();
            Scorer::with(|scorer| {
                _ = (scorer.score_run(&scoring, sets, &mut Vec::new(), &mut out), scorer.take_work())
            });
        }
        // A few huge sets cannot be sampled, and are started on trust.
        let share = if sampled > 0 { graph.members.len() as f64 / sampled as f64 } else { 0.0 };
        started.elapsed().mul_f64(share / self.parallelism)
    }

    /// Each membership's chance to win times its set's entry in `weights`; 0 for members that do not vary.
    pub fn wins(&mut self, sds: &[f64], weights: &[f64], stop: Stop) -> Result<Vec<f64>, Interrupted> {
        self.pass(sds, weights, QuadratureRule::exact(8.0), Derivative::Mean, stop)?;
        Ok(std::mem::take(&mut self.derivatives))
    }

    /// The part of the value that comes from the sets of `variable`.
    pub fn value_around(
        &mut self,
        variable: usize,
        sds: &[f64],
        rule: QuadratureRule,
        stop: Stop,
    ) -> Result<f64, Interrupted> {
        let (graph, pass) = (self.graph, Pass { level: self.level, rule, wanted: Derivative::None, stop: &stop });
        let (scoring, sets) = (Scoring { graph, weights: &graph.weights, sds, pass }, graph.sets_of(variable));
        Scorer::with(|scorer| {
            let value = scorer.score_sets(&scoring, sets.map(|(set, _)| set));
            self.work += scorer.take_work();
            value
        })
    }

    fn pass(
        &mut self,
        sds: &[f64],
        weights: &[f64],
        rule: QuadratureRule,
        wanted: Derivative,
        stop: Stop,
    ) -> Result<f64, Interrupted> {
        let (graph, level) = (self.graph, self.level);
        let stored = usize::from(wanted != Derivative::None);
        if self.derivatives.len() < stored * graph.members.len() {
            self.derivatives = vec![0.0; graph.members.len()];
        }
        let outputs =
            split_by(&mut self.derivatives, graph.set_runs.iter().map(|sets| stored * graph.run_span(sets).len()));
        let scoring = Scoring { graph, weights, sds, pass: Pass { level, rule, wanted, stop: &stop } };
        let started = (graph.set_runs.len() > RUNS_PER_SAMPLE).then(Instant::now);
        for_each_part(graph.set_runs.iter().zip(&mut self.runs).zip(outputs), stop, |((sets, run), out)| {
            Scorer::with(|scorer| {
                let started = started.map(|_| Instant::now());
                let value = scorer.score_run(&scoring, sets.clone(), &mut run.by_size, out);
                (run.work, run.time) = (scorer.take_work(), started.map_or(Duration::ZERO, |start| start.elapsed()));
                value.map(|value| run.value = value)
            })
        })?;
        if let Some(started) = started {
            let busy: Duration = self.runs.iter().map(|run| run.time).sum();
            self.parallelism = busy.div_duration_f64(started.elapsed()).max(0.1);
        }
        self.work += self.runs.iter().map(|run| run.work).sum::<u64>();
        Ok(self.runs.iter().map(|run| run.value).sum())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Problem;
    use crate::schedule::Pace;

    #[test]
    fn the_gradient_matches_central_differences() {
        let instance = r#"{"means": [0.3, 0.1, -0.2, 0.25, 0], "sets": [[0, 1], [0, 1, 2, 3, 4], [2], [1, 3, 4]],
            "bids": [[1, 2], [1, 0.5, 3, 1, 2], [1], [2, 1, 0.01]], "weights": [1, 2, 0.5, 3],
            "reserves": [null, 0.1, 0, null], "costs": [1, 2, 0.5, 1, 4]}"#;
        let graph = Graph::for_search(
            &Problem::new(serde_json::from_str(instance).unwrap()).unwrap(),
            Pace::USUAL,
            Stop::NEVER,
        )
        .unwrap();
        let (point, mut gradient, mut scorer) = ([0.5, 0.02, 0.7, 0.3, 0.1], [0.0; 5], Independent::new(&graph));
        scorer.value_and_gradient(&point, QuadratureRule::EXACT, &mut gradient, Stop::NEVER).unwrap();
        for (variable, slope) in gradient.into_iter().enumerate() {
            let [above, below] = [1e-5, -1e-5].map(|step| {
                let mut moved = point;
                moved[variable] += step;
                scorer.value(&moved, QuadratureRule::EXACT, Stop::NEVER).unwrap()
            });
            assert!(((above - below) / 2e-5 - slope).abs() < 1e-7, "variable {variable}");
        }
    }
}
