//! A factor's sampled gradient over a whole graph, for steps that need no value.

use std::ops::Range;

use fearless_simd::dispatch;
use rayon::prelude::*;

use super::{Draw, Factor, Graph, for_each_part};
use crate::gauss::{BLOCK, Block, Contender, Normals, Race, VECTORS_PER_GROUP, Winners, vector_level};
use crate::model::{Interrupted, Stop};

/// Runs of sets in flight at once. Their gradients are added in order while the next are computed.
const RUNS_PER_WAVE: usize = 16;
/// The most sets in a row that read the same points.
const MOST_SHARING: usize = 8;
/// Fewer rows of a factor do not repay waking a thread.
pub(crate) const ROWS_PER_TASK: usize = 2048;

/// Buffers that last from step to step.
pub(crate) struct Steps<'a> {
    graph: &'a Graph,
    rows: Vec<Block>,
    sds: Vec<f32>,
    gradient: Vec<Block>,
    waves: [Vec<Winners>; 2],
    /// In the units of [`Correlated::work`](super::Correlated::work).
    pub work: u64,
}

impl<'a> Steps<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let wave = || (0..RUNS_PER_WAVE.min(graph.set_runs.len())).map(|_| Winners::default()).collect();
        Self { graph, rows: Vec::new(), sds: Vec::new(), gradient: Vec::new(), waves: [wave(), wave()], work: 0 }
    }

    /// Whether `normals` has the whole blocks of dimensions that a factor of this rank reads.
    pub fn can_use(normals: &Normals, rank: usize) -> bool {
        normals.dimensions() >= rank.next_multiple_of(BLOCK)
    }

    /// Writes the sampled gradient.
    pub fn gradient(
        &mut self,
        factor: &Factor,
        Draw { normals, groups, round }: Draw,
        reach: f64,
        out: &mut Factor,
        stop: Stop,
    ) -> Result<(), Interrupted> {
        let (graph, rank, blocks) = (self.graph, factor.rank, factor.rank.div_ceil(BLOCK));
        self.narrow(factor);
        self.gradient.clear();
        self.gradient.resize(self.rows.len(), [0.0; BLOCK]);
        let (race, sds) = (Race { rows: &self.rows, blocks, normals, reach: reach as f32 }, &self.sds);
        let tabled_groups = normals.vectors() / VECTORS_PER_GROUP;
        // Neighbours share their points, which then stay in the cache, as far as the sets still cover the table.
        let sharing = (graph.set_count() * groups / tabled_groups / 4).clamp(1, MOST_SHARING).ilog2();
        let vectors_of = |set: usize| {
            let first = (((set >> sharing) + round) * groups) & (tabled_groups - 1);
            first * VECTORS_PER_GROUP..(first + groups) * VECTORS_PER_GROUP
        };
        let ([ready, next], mut ready_count) = (&mut self.waves, 0);
        for runs in graph.set_runs.chunks(RUNS_PER_WAVE).chain([&[][..]]) {
            let mut add =
                || ready[..ready_count].iter().map(|winners| add_up(winners, blocks, &mut self.gradient)).sum::<u64>();
            let mut compute = || {
                for_each_part(runs.iter().zip(next.iter_mut()), stop, |(sets, winners)| {
                    race_sets(graph, &race, sds, sets.clone(), vectors_of, winners);
                    Ok(())
                })
            };
            let (work, computed) =
                if ready_count == 0 || runs.is_empty() { (add(), compute()) } else { rayon::join(add, compute) };
            computed?;
            std::mem::swap(ready, next);
            (self.work, ready_count) = (self.work + work, runs.len());
        }
        let rows = out.rows.par_chunks_exact_mut(rank).zip(self.gradient.par_chunks_exact(blocks));
        rows.with_min_len(ROWS_PER_TASK).for_each(|(row, sums)| {
            row.iter_mut().zip(sums.as_flattened()).for_each(|(slope, &sum)| *slope = sum.into());
        });
        Ok(())
    }

    fn narrow(&mut self, factor: &Factor) {
        let (count, blocks) = (self.graph.variable_count(), factor.rank.div_ceil(BLOCK));
        self.rows.resize(count * blocks, [0.0; BLOCK]);
        self.sds.resize(count, 0.0);
        let rows =
            self.rows.par_chunks_exact_mut(blocks).zip(&mut self.sds).zip(factor.rows.par_chunks_exact(factor.rank));
        rows.with_min_len(ROWS_PER_TASK).for_each(|((narrow, sd), row)| {
            let (used, padding) = narrow.as_flattened_mut().split_at_mut(row.len());
            // Subnormal floats are slow.
            used.iter_mut()
                .zip(row)
                .for_each(|(narrow, &loading)| *narrow = if loading.abs() < 1e-15 { 0.0 } else { loading as f32 });
            padding.fill(0.0);
            *sd = used.iter().map(|loading| loading * loading).sum::<f32>().sqrt();
        });
    }
}

fn race_sets(
    graph: &Graph,
    race: &Race,
    sds: &[f32],
    sets: Range<usize>,
    vectors_of: impl Fn(usize) -> Range<usize>,
    winners: &mut Winners,
) {
    let span = graph.run_span(&sets);
    let contender = |k: usize| {
        let (variable, slope) = (graph.members[k], graph.slopes[k] as f32);
        Contender { variable, mean: graph.offsets[k] as f32, slope, sd: slope * sds[variable as usize] }
    };
    // Fetched in a loop of their own, so that the cache misses overlap.
    let contenders: Vec<Contender> = span.clone().map(contender).collect();
    winners.reset();
    dispatch!(vector_level(), simd => {
        for set in sets {
            let members = &contenders[graph.span(set).start - span.start..][..graph.span(set).len()];
            winners.add(simd, race, vectors_of(set), graph.weights[set] as f32, graph.reserves[set] as f32, members);
        }
    });
}

/// Returns the work that they took.
fn add_up(winners: &Winners, blocks: usize, gradient: &mut [Block]) -> u64 {
    for (&variable, terms) in winners.variables.iter().zip(winners.gradients.chunks_exact(blocks)) {
        for (sums, terms) in gradient[variable as usize * blocks..].iter_mut().zip(terms) {
            *sums = std::array::from_fn(|axis| sums[axis] + terms[axis]);
        }
    }
    winners.work
}
