//! Scores one thread's run of sets, for independent variables.

use std::cell::Cell;
use std::ops::Range;

use super::Graph;
use crate::gauss::{Derivative, Maxima, Pass, Sketch};
use crate::model::Interrupted;

/// Larger sets are too few to fill a sketch's lanes, and their maxima too narrow for its nodes.
const MOST_TO_SKETCH: usize = 64;
/// Fewer sets are quicker one at a time.
const MANY_SETS: usize = 6;
/// Scratch space for more memberships is not kept, since it would outlast its job.
const MOST_KEPT: usize = 100_000;

/// What a pass scores.
#[derive(Clone, Copy)]
pub(super) struct Scoring<'a> {
    pub graph: &'a Graph,
    pub weights: &'a [f64],
    pub sds: &'a [f64],
    pub pass: Pass<'a>,
}

/// Scratch space. It holds nothing between calls.
#[derive(Default)]
pub(super) struct Scorer {
    maxima: Maxima,
    sketch: Sketch,
    /// The sds of the memberships in hand. Fetching them in a loop of their own lets the cache misses overlap.
    member_sds: Vec<f64>,
}

impl Scorer {
    /// Lends this thread's scorer, which stays in its core's cache. After a panic it is dropped with its partial sums.
    pub fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        thread_local!(static SCORER: Cell<Option<Box<Scorer>>> = const { Cell::new(None) });
        let mut scorer = SCORER.take().unwrap_or_default();
        let outcome = work(&mut scorer);
        SCORER.set(Some(scorer).filter(|scorer| scorer.member_sds.capacity() <= MOST_KEPT));
        outcome
    }

    /// The work since the last call.
    pub fn take_work(&mut self) -> u64 {
        std::mem::take(&mut self.maxima.work) + std::mem::take(&mut self.sketch.work)
    }

    /// The value of consecutive sets, and in `out` any derivative that is wanted of each of their memberships.
    ///
    /// `by_size` keeps their order for a sketch, in whose lanes they should take equally long.
    pub fn score_run(
        &mut self,
        scoring: &Scoring,
        sets: Range<usize>,
        by_size: &mut Vec<u32>,
        out: &mut [f64],
    ) -> Result<f64, Interrupted> {
        let (Scoring { graph, pass, .. }, span) = (*scoring, scoring.graph.run_span(&sets));
        self.fetch_sds(scoring, span.clone());
        out.fill(0.0);
        self.maxima.expects_many = sets.len() >= MANY_SETS;
        let (mut sketched, mut added) = (0.0, Ok(()));
        if pass.rule.is_sketch && pass.wanted == Derivative::Sd {
            let size = |&set: &u32| graph.span(set as usize).len();
            if by_size.is_empty() {
                by_size.extend(sets.start as u32..sets.end as u32);
                by_size.sort_by_key(size);
            }
            let (small, large) = by_size.split_at(by_size.partition_point(|set| size(set) <= MOST_TO_SKETCH));
            sketched = self.sketch_sets(scoring, small, span.start, out);
            for &set in large {
                added = added.and_then(|()| self.add(scoring, set as usize..set as usize + 1, span.start, out));
            }
        } else {
            added = self.add(scoring, sets, span.start, out);
        }
        // Also after an interruption, so that no partial sum is left for the next call.
        let value = sketched + self.maxima.finish(&pass, out);
        if pass.wanted == Derivative::Sd {
            out.iter_mut().zip(&graph.slopes[span]).for_each(|(derivative, slope)| *derivative *= slope);
        }
        added.map(|()| value)
    }

    /// The value of any sets, without derivatives.
    pub fn score_sets(&mut self, scoring: &Scoring, sets: impl Iterator<Item = usize>) -> Result<f64, Interrupted> {
        self.maxima.expects_many = false;
        let added = sets.enumerate().try_for_each(|(count, set)| {
            let span = scoring.graph.span(set);
            self.fetch_sds(scoring, span.clone());
            self.add(scoring, set..set + 1, span.start, &mut []).and_then(|()| scoring.pass.stop.check_at(count))
        });
        let value = self.maxima.finish(&scoring.pass, &mut []);
        added.map(|()| value)
    }

    #[inline(always)]
    fn fetch_sds(&mut self, &Scoring { graph, sds, .. }: &Scoring, span: Range<usize>) {
        let members = graph.members[span.clone()].iter().zip(&graph.slopes[span]);
        self.member_sds.clear();
        self.member_sds.extend(members.map(|(&variable, slope)| slope * sds[variable as usize]));
    }

    /// `first` is the membership that the fetched sds, and `out`, start with.
    fn add(&mut self, scoring: &Scoring, sets: Range<usize>, first: usize, out: &mut [f64]) -> Result<(), Interrupted> {
        let Scoring { graph, weights, pass, .. } = scoring;
        for set in sets {
            let span = graph.span(set);
            let (slot, means) = (span.start - first, &graph.offsets[span]);
            let members = (means, &self.member_sds[slot..][..means.len()]);
            self.maxima.add(pass, weights[set], graph.reserves[set], members, slot, out)?;
        }
        Ok(())
    }

    fn sketch_sets(&mut self, scoring: &Scoring, sets: &[u32], first: usize, out: &mut [f64]) -> f64 {
        let (Scoring { graph, weights, pass, .. }, mut value) = (scoring, 0.0);
        for set in sets.iter().map(|&set| set as usize) {
            let span = graph.span(set);
            let (slot, means) = (span.start - first, &graph.offsets[span]);
            self.sketch.push(weights[set], graph.reserves[set], means, &self.member_sds[slot..], slot);
            if self.sketch.is_full() {
                value += self.sketch.flush(pass.level, out);
            }
        }
        value + self.sketch.flush(pass.level, out)
    }
}
