use std::ops::Range;

use fearless_simd::Level;

use super::{Estimate, Graph, for_each_part, split_by};
use crate::gauss::{Derivative, LEAST_SD, Maxima, Pass, QuadratureRule, excess, larger};
use crate::model::{Interrupted, Stop};

/// The exact rule's error, relative to the value: five times what the kernel's tests allow.
const QUADRATURE_ERROR: f64 = 1e-10;
/// Below this many memberships, waking a thread costs more than gathering the gradient.
const LEAST_TO_GATHER_IN_PARALLEL: usize = 20_000;

#[derive(Default)]
struct Run {
    maxima: Maxima,
    value: f64,
}

/// Scores the sds of independent variables.
pub(crate) struct Independent<'a> {
    graph: &'a Graph,
    level: Level,
    runs: Vec<Run>,
    /// One per membership, so that threads never add into the same place.
    derivatives: Vec<f64>,
    single: Maxima,
}

impl<'a> Independent<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let runs = graph.set_runs.iter().map(|_| Run::default()).collect();
        Self { graph, level: Level::new(), runs, derivatives: Vec::new(), single: Maxima::default() }
    }

    /// The work done so far, in units of about ten nanoseconds that do not depend on the machine.
    pub fn work(&self) -> u64 {
        self.runs.iter().map(|run| run.maxima.work).sum::<u64>() + self.single.work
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
        if graph.members.len() < LEAST_TO_GATHER_IN_PARALLEL {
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
        let (graph, maxima) = (self.graph, &mut self.single);
        let pass = Pass { level: self.level, rule, wanted: Derivative::None, stop: &stop };
        add_sets(&pass, graph, &graph.weights, graph.sets_of(variable).map(|(set, _)| set), sds, maxima, 0, &mut [])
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
        for_each_part(graph.set_runs.iter().zip(&mut self.runs).zip(outputs), stop, |((sets, run), out)| {
            let span = graph.run_span(sets);
            out.fill(0.0);
            let pass = Pass { level, rule, wanted, stop: &stop };
            run.value = add_sets(&pass, graph, weights, sets.clone(), sds, &mut run.maxima, span.start, out)?;
            if wanted == Derivative::Sd {
                out.iter_mut().zip(&graph.slopes[span]).for_each(|(derivative, slope)| *derivative *= slope);
            }
            Ok(())
        })?;
        Ok(self.runs.iter().map(|run| run.value).sum())
    }
}

#[inline(always)]
#[expect(clippy::too_many_arguments, reason = "each is one plain input of the loop")]
fn add_sets(
    pass: &Pass,
    graph: &Graph,
    weights: &[f64],
    sets: impl Iterator<Item = usize>,
    sds: &[f64],
    maxima: &mut Maxima,
    first_membership: usize,
    out: &mut [f64],
) -> Result<f64, Interrupted> {
    let mut added = Ok(());
    for (count, set) in sets.enumerate() {
        let slot = graph.span(set).start - first_membership;
        added = maxima.add(pass, weights[set], graph.reserves[set], graph.gaussians(set, sds), slot, out);
        added = added.and_then(|()| pass.stop.check_at(count));
        if added.is_err() {
            break;
        }
    }
    // Also after an interruption, so that no partial sum is left for the next pass.
    let value = maxima.finish(pass, out);
    added.map(|()| value)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Problem;

    #[test]
    fn the_gradient_matches_central_differences() {
        let instance = r#"{"means": [0.3, 0.1, -0.2, 0.25, 0], "sets": [[0, 1], [0, 1, 2, 3, 4], [2], [1, 3, 4]],
            "bids": [[1, 2], [1, 0.5, 3, 1, 2], [1], [2, 1, 0.01]], "weights": [1, 2, 0.5, 3],
            "reserves": [null, 0.1, 0, null], "costs": [1, 2, 0.5, 1, 4]}"#;
        let graph =
            Graph::for_search(&Problem::new(serde_json::from_str(instance).unwrap()).unwrap(), Stop::NEVER).unwrap();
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
