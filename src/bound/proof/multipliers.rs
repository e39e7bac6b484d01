//! Each set's bound, as a constant plus one term for each member.

use std::ops::Range;

use super::bands::Bands;
use crate::gauss::{excess, upper_tail};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, split_by};

/// How one set is bounded.
pub(in crate::bound) enum SetBound {
    /// By its thresholds, one for each band.
    Thresholds,
    Tangent(PairTangent),
}

/// A tangent that is known to hold for one set.
#[derive(Clone, Copy)]
pub(in crate::bound) struct PairTangent {
    set: usize,
    line: Tangent,
}

impl PairTangent {
    /// `None` unless `set` is an independent pair with no reserve. `variance_of` says where each variable should touch.
    pub fn of(graph: &Graph, bands: &Bands, set: usize, variance_of: impl Fn(usize) -> f64) -> Option<Self> {
        let span = graph.span(set);
        // A tangent counts spend as variance, which overstates what observations buy.
        if span.len() != 2
            || graph.reserves[set].is_finite()
            || graph.feasible_set().has_curved_cost()
            || !bands.need_independence()
        {
            return None;
        }
        let means = [graph.offsets[span.start], graph.offsets[span.start + 1]];
        let variance = span.map(|k| graph.slopes[k].powi(2) * variance_of(graph.members[k] as usize)).sum();
        Some(Self { set, line: Tangent::near(variance, means) })
    }

    pub fn height(&self) -> f64 {
        self.line.height()
    }

    /// The most that it gives a member for each unit of spend.
    pub fn steepest_rate(&self, graph: &Graph) -> f64 {
        let slope = graph.slopes[graph.span(self.set)].iter().copied().fold(0.0, f64::max);
        graph.weights[self.set] * self.line.slope * slope * slope
    }
}

/// Thresholds for every set, and tangents for the pairs that do better with one.
#[derive(Clone)]
pub(in crate::bound) struct Multipliers {
    pub bands: &'static Bands,
    /// Set by set, then band by band.
    thresholds: Vec<f64>,
    /// The tangent's slope in the variance of a pair's difference; 0 where the thresholds apply.
    tangent_slopes: Vec<f64>,
    /// The part of the bound that no variable changes.
    pub(super) constant: f64,
    /// The sum of the magnitudes in `constant`, for its rounding error.
    pub(super) magnitude: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    constant: f64,
    magnitude: f64,
    work: u64,
}

impl Multipliers {
    pub fn new(graph: &Graph, bands: &'static Bands) -> Self {
        let thresholds = vec![0.0; graph.set_count() * bands.bands.len()];
        Self {
            bands,
            thresholds,
            tangent_slopes: vec![0.0; graph.set_count()],
            constant: f64::INFINITY,
            magnitude: 0.0,
        }
    }

    #[inline(always)]
    pub(super) fn thresholds(&self, set: usize) -> &[f64] {
        &self.thresholds[set * self.bands.bands.len()..][..self.bands.bands.len()]
    }

    #[inline(always)]
    pub(super) fn tangent_slope(&self, set: usize) -> f64 {
        self.tangent_slopes[set]
    }

    /// Lets `choose` move each set's thresholds and pick its bound, and returns the work that it reports.
    pub fn update<Scratch: Default>(
        &mut self,
        graph: &Graph,
        stop: Stop,
        choose: impl Fn(&mut Scratch, usize, &mut [f64]) -> Result<(SetBound, u64), Interrupted> + Sync,
    ) -> Result<u64, Interrupted> {
        let bands = &self.bands.bands;
        // An interrupted update leaves the constant stale.
        self.constant = f64::INFINITY;
        let mut sums = vec![Sums::default(); graph.set_runs.len()];
        let thresholds = split_by(&mut self.thresholds, graph.set_runs.iter().map(|sets| sets.len() * bands.len()));
        let slopes = split_by(&mut self.tangent_slopes, graph.set_runs.iter().map(Range::len));
        let parts = graph.set_runs.iter().zip(thresholds).zip(slopes).zip(&mut sums);
        for_each_part(parts, stop, |(((sets, thresholds), slopes), sums)| {
            let mut scratch = Scratch::default();
            for ((set, thresholds), slope) in sets.clone().zip(thresholds.chunks_exact_mut(bands.len())).zip(slopes) {
                let (chosen, work) = choose(&mut scratch, set, thresholds)?;
                let (mut constant, mut magnitude) = (0.0, 0.0);
                match chosen {
                    SetBound::Tangent(PairTangent { set: own, line }) if own == set => {
                        (constant, magnitude, *slope) = (line.intercept, line.height().abs(), line.slope);
                    }
                    _ => {
                        *slope = 0.0;
                        for (band, threshold) in bands.iter().zip(thresholds) {
                            *threshold = if threshold.is_nan() { 0.0 } else { threshold.max(graph.reserves[set]) };
                            constant += band.mass * *threshold;
                            magnitude += band.mass * threshold.abs();
                        }
                    }
                }
                sums.constant += graph.weights[set] * constant;
                sums.magnitude += graph.weights[set] * magnitude;
                sums.work += work;
            }
            Ok(())
        })?;
        self.constant = sums.iter().map(|sums| sums.constant).sum();
        self.magnitude = sums.iter().map(|sums| sums.magnitude).sum();
        Ok(sums.iter().map(|sums| sums.work).sum())
    }
}

/// A line above a pair's value, as a function of the variance of its difference.
#[derive(Clone, Copy)]
pub(in crate::bound) struct Tangent {
    pub intercept: f64,
    pub slope: f64,
    variance: f64,
}

impl Tangent {
    /// The value is convex, then concave. Tangents lie above all of it from the one through the origin on,
    /// which touches where the means are 0.6120 sds apart.
    const WIDEST_LEAD: f64 = 0.61;

    /// The valid tangent nearest to `variance`, for two members with these means.
    pub fn near(variance: f64, [first, second]: [f64; 2]) -> Self {
        let lead = (first - second).abs();
        let theta = variance.sqrt().max(lead / Self::WIDEST_LEAD).clamp(1e-9, 1e9);
        let z = lead / theta;
        let slope = (excess(z) + z * upper_tail(z)) / (2.0 * theta);
        Self { intercept: first.max(second) + theta * excess(z) - slope * theta * theta, slope, variance }
    }

    /// The chord from 0 to `widest`, if it is the lower line. It holds only up to `widest`.
    ///
    /// Up to where the tangent through the origin touches, the value over the variance only rises.
    pub fn chord_to(widest: f64, [first, second]: [f64; 2]) -> Option<Self> {
        let z = (first - second).abs() / widest.sqrt();
        let slope = || excess(z) / widest.sqrt() * (1.0 + 1e-10) + 1e-290;
        (z >= 0.62 && widest > 0.0).then(|| Self { intercept: first.max(second), slope: slope(), variance: widest })
    }

    /// Its height at the variance that it was made for.
    pub fn height(&self) -> f64 {
        self.intercept + self.slope * self.variance
    }
}
