//! Chooses the lines of the semidefinite bound, by climbing the pairs' concave envelopes on a low-rank factor.

use crate::bound::proof::{Difference, semidefinite_bound};
use crate::model::{Interrupted, Stop};
use crate::objective::{Factor, Graph};

/// An optimum seldom needs a higher rank, and with too low a one the bound is only looser.
const RANK: usize = 12;
/// The steps of the first round. Each round takes twice those of the last.
const FIRST_STEPS: usize = 150;

pub(crate) struct PairRelaxation<'a> {
    graph: &'a Graph,
    pairs: Vec<Difference>,
    factor: Factor,
    steps: usize,
    pub bound: f64,
    pub work: u64,
}

impl<'a> PairRelaxation<'a> {
    /// `None` unless the graph is small and every set is a pair.
    pub fn new(graph: &'a Graph) -> Option<Self> {
        let pairs = graph.schedule.bound.affords_eigenvalue.then(|| Difference::of_every_set(graph)).flatten()?;
        let mut factor = Factor::zero(graph.variable_count(), RANK);
        // Any start without a pattern will do.
        factor
            .rows
            .iter_mut()
            .zip(1u32..)
            .for_each(|(loading, index)| *loading = f64::from(index.wrapping_mul(index)).sin());
        Some(Self { graph, pairs, factor, steps: FIRST_STEPS, bound: f64::INFINITY, work: 0 })
    }

    pub fn round(&mut self, stop: Stop) -> Result<(), Interrupted> {
        let (graph, count) = (self.graph, self.graph.variable_count());
        let (mut variances, mut sds, mut shifts) = (vec![0.0; self.pairs.len()], vec![0.0; count], vec![0.0; count]);
        for _ in 0..self.steps {
            stop.check()?;
            let mut pull = Factor::zero(count, RANK);
            for (pair, variance) in self.pairs.iter().zip(&mut variances) {
                let [(a, slope_a), (b, slope_b)] = pair.sides;
                let difference: [f64; RANK] =
                    std::array::from_fn(|axis| slope_a * self.factor.row(a)[axis] + slope_b * self.factor.row(b)[axis]);
                *variance = difference.iter().map(|x| x * x).sum();
                let rate = pair.weight * pair.line(*variance).slope;
                for (variable, slope) in pair.sides {
                    pull.row_mut(variable).iter_mut().zip(difference).for_each(|(sum, x)| *sum += rate * slope * x);
                }
            }
            let lengths = pull.sds();
            let price = 2.0 * graph.feasible_set().spend_all_into(&lengths, &mut sds);
            for i in (0..count).filter(|&i| lengths[i] > 1e-140) {
                self.factor
                    .row_mut(i)
                    .iter_mut()
                    .zip(pull.row(i))
                    .for_each(|(loading, x)| *loading = x * sds[i] / lengths[i]);
                // 0 unless a limit holds the variable.
                shifts[i] = if sds[i] > 0.0 { lengths[i] / sds[i] - price } else { 0.0 };
            }
        }
        self.bound = self.bound.min(semidefinite_bound(graph, &self.pairs, &variances, &shifts));
        self.work += (self.steps * (12 * self.pairs.len() + 4 * count) + count.pow(3) / 4) as u64;
        self.steps *= 2;
        Ok(())
    }
}
