//! The paper's Algorithm 3.
//!
//! At level `k`, the `4^k` variables that gain most, one after another, each get `4^-k` of the budget. The best
//! level wins. The guarantee is proved with the means set to zero, so both orders are tried.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::oracle::Oracle;
use crate::gauss::{Derivative, Maxima, Pass, QuadratureRule, vector_level};
use crate::model::{Interrupted, Stop};
use crate::objective::Graph;

/// The number of variables picked at each level. The last takes them all.
pub(super) fn levels(graph: &Graph) -> impl Iterator<Item = usize> {
    let all = graph.variable_count();
    std::iter::successors(Some(1), move |&count| (count < all).then(|| all.min(4 * count)))
}

/// The points of one level, each of which spends the budget.
pub(super) fn pick(oracle: &mut Oracle, count: usize) -> Result<Vec<Vec<f64>>, Interrupted> {
    let graph = oracle.graph;
    let (sd, stop) = ((graph.budget / count as f64).sqrt(), oracle.clock.search_stop());
    if count == graph.variable_count() {
        return Ok(vec![vec![sd; count]]);
    }
    let pick = |zero_means| Picker::new(graph, sd, zero_means).pick(count, stop);
    let (real, zeroed) = rayon::join(|| pick(false), || pick(true));
    let ((real, real_work), (zeroed, zeroed_work)) = (real?, zeroed?);
    oracle.count_work(real_work + zeroed_work);
    Ok(vec![real, zeroed])
}

/// Keeps every variable's gain current. A pick changes only the sets that hold it.
///
/// With real means a gain can grow, so a lazy queue would pick wrongly.
struct Picker<'a> {
    graph: &'a Graph,
    sd: f64,
    zero_means: bool,
    point: Vec<f64>,
    /// What each membership's set would gain if its variable were picked.
    set_gains: Vec<f64>,
    gains: Vec<f64>,
    maxima: Maxima,
    awake: Vec<(f64, f64)>,
    /// Gains within one set, by the member's mean and slope.
    known: FxHashMap<[u64; 2], f64>,
}

impl<'a> Picker<'a> {
    fn new(graph: &'a Graph, sd: f64, zero_means: bool) -> Self {
        let zeros = |count| vec![0.0; count];
        Self {
            graph,
            sd,
            zero_means,
            point: zeros(graph.variable_count()),
            set_gains: zeros(graph.members.len()),
            gains: zeros(graph.variable_count()),
            maxima: Maxima::default(),
            awake: Vec::new(),
            known: FxHashMap::default(),
        }
    }

    /// The point after `count` picks, and the work they took. Ties go to the lowest index.
    fn pick(mut self, count: usize, stop: Stop) -> Result<(Vec<f64>, u64), Interrupted> {
        let graph = self.graph;
        let pass = Pass { level: vector_level(), rule: QuadratureRule::EXACT, wanted: Derivative::None, stop: &stop };
        for set in 0..graph.set_count() {
            self.refresh(&pass, set)?;
        }
        // Non-negative floats order like their bits.
        let entry = |gains: &[f64], variable: usize| (gains[variable].max(0.0).to_bits(), Reverse(variable));
        let mut queue = BinaryHeap::new();
        for _ in 0..count {
            if queue.is_empty() || queue.len() > 4 * self.point.len() {
                queue =
                    (0..self.point.len()).filter(|&i| self.point[i] == 0.0).map(|i| entry(&self.gains, i)).collect();
            }
            let is_current =
                |&(gain, Reverse(i)): &(u64, Reverse<usize>)| self.point[i] == 0.0 && gain == entry(&self.gains, i).0;
            let Some((_, Reverse(picked))) = std::iter::from_fn(|| queue.pop()).find(is_current) else { break };
            self.point[picked] = self.sd;
            for (set, _) in graph.sets_of(picked) {
                self.refresh(&pass, set)?;
                queue.extend(graph.span(set).map(|k| entry(&self.gains, graph.members[k] as usize)));
            }
        }
        Ok((self.point, self.maxima.work))
    }

    fn refresh(&mut self, pass: &Pass, set: usize) -> Result<(), Interrupted> {
        let (graph, zero_means) = (self.graph, self.zero_means);
        let mean = |offset: f64| if zero_means && offset.is_finite() { 0.0 } else { offset };
        let mut first = mean(graph.reserves[set]);
        let mut second = first;
        self.awake.clear();
        for (offset, sd) in graph.gaussians(set, &self.point) {
            if sd > 0.0 {
                self.awake.push((mean(offset), sd));
            } else {
                (first, second) = (first.max(mean(offset)), second.max(first.min(mean(offset))));
            }
        }
        let now = expected_max(&mut self.maxima, pass, first, &self.awake)?;
        self.known.clear();
        for k in graph.span(set).filter(|&k| self.point[graph.members[k] as usize] == 0.0) {
            let (own_mean, own_sd) = (mean(graph.offsets[k]), graph.slopes[k] * self.sd);
            let key = [own_mean.to_bits(), own_sd.to_bits()];
            let gain = match self.known.get(&key) {
                Some(&gain) => gain,
                None if own_mean + 9.0 * own_sd < first => 0.0,
                None => {
                    self.awake.push((own_mean, own_sd));
                    let then = expected_max(
                        &mut self.maxima,
                        pass,
                        if own_mean == first { second } else { first },
                        &self.awake,
                    )?;
                    self.awake.pop();
                    *self.known.entry(key).or_insert(graph.weights[set] * (then - now))
                }
            };
            self.gains[graph.members[k] as usize] += gain - std::mem::replace(&mut self.set_gains[k], gain);
        }
        Ok(())
    }
}

fn expected_max(maxima: &mut Maxima, pass: &Pass, constant: f64, awake: &[(f64, f64)]) -> Result<f64, Interrupted> {
    let before = maxima.work;
    let (means, sds): (Vec<f64>, Vec<f64>) = awake.iter().copied().unzip();
    maxima.add(pass, 1.0, constant, (&means, &sds), 0, &mut [])?;
    if before / 1024 != maxima.work / 1024 {
        pass.stop.check()?;
    }
    Ok(maxima.finish(pass, &mut []))
}
