//! Each set's multipliers, fitted to the mixtures.

use std::ops::Range;

use super::bands::{Band, Bands};
use super::mixture::Mixture;
use crate::gauss::{excess, upper_tail};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, split_by};

/// Thresholds for every set, and tangents for the pairs that do better with one.
#[derive(Clone)]
pub(super) struct Multipliers {
    pub bands: &'static Bands,
    /// Set by set, then band by band.
    thresholds: Vec<f64>,
    /// The tangent's slope in the variance of a pair's difference; 0 where the thresholds apply.
    pub tangents: Vec<f64>,
    /// The part of the bound that no variable changes.
    pub constant: f64,
    /// The sum of the magnitudes in `constant`, for its rounding error.
    pub magnitude: f64,
}

/// What the multipliers are fitted to.
pub(super) struct Target<'a> {
    pub graph: &'a Graph,
    pub mixtures: &'a [Mixture],
    /// An sd that each variable could plausibly take. A little mass on it settles the thresholds of quiet sets.
    pub plausible: &'a [f64],
    pub doubt: f64,
    pub newton_steps: usize,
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
        Self { bands, thresholds, tangents: vec![0.0; graph.set_count()], constant: f64::INFINITY, magnitude: 0.0 }
    }

    #[inline(always)]
    pub fn thresholds(&self, set: usize) -> &[f64] {
        &self.thresholds[set * self.bands.bands.len()..][..self.bands.bands.len()]
    }

    /// Moves to the multipliers that are best against the mixtures, and returns the work done.
    pub fn fit(&mut self, target: &Target, stop: Stop) -> Result<u64, Interrupted> {
        let (graph, bands) = (target.graph, self.bands);
        let count = bands.bands.len();
        // An interrupted fit leaves the constant stale.
        self.constant = f64::INFINITY;
        let mut sums = vec![Sums::default(); graph.set_runs.len()];
        let thresholds = split_by(&mut self.thresholds, graph.set_runs.iter().map(|sets| sets.len() * count));
        let tangents = split_by(&mut self.tangents, graph.set_runs.iter().map(Range::len));
        let parts = graph.set_runs.iter().zip(thresholds).zip(tangents).zip(&mut sums);
        for_each_part(parts, stop, |(((sets, thresholds), tangents), sums)| {
            let mut atoms = Atoms::default();
            for ((set, thresholds), tangent) in sets.clone().zip(thresholds.chunks_exact_mut(count)).zip(tangents) {
                let pair = bands.need_independence().then(|| Tangent::of(target, set)).flatten();
                let (mut constant, mut magnitude) = (0.0, 0.0);
                if !pair.is_some_and(|pair| pair.equal_means) {
                    atoms.gather(target, set);
                    for (band, threshold) in bands.bands.iter().zip(&mut *thresholds) {
                        *threshold =
                            atoms.threshold(band, *threshold, target.newton_steps, stop)?.max(graph.reserves[set]);
                        constant += band.mass * *threshold;
                        magnitude += band.mass * threshold.abs();
                    }
                    sums.work += ((2 + atoms.varying.len()) * count * (1 + target.newton_steps) / 3) as u64;
                }
                *tangent = 0.0;
                if let Some(pair) = pair
                    && (pair.equal_means || pair.value < constant + atoms.above(bands, thresholds))
                {
                    (constant, magnitude, *tangent) = (pair.intercept, pair.value.abs(), pair.slope);
                }
                sums.constant += graph.weights[set] * constant;
                sums.magnitude += graph.weights[set] * magnitude;
                sums.work += 4;
            }
            Ok(())
        })?;
        self.constant = sums.iter().map(|sums| sums.constant).sum();
        self.magnitude = sums.iter().map(|sums| sums.magnitude).sum();
        Ok(sums.iter().map(|sums| sums.work).sum())
    }
}

/// A line above an independent pair's value, as a function of the variance of its difference.
#[derive(Clone, Copy)]
struct Tangent {
    intercept: f64,
    slope: f64,
    /// Its height at the mixtures' mean variance.
    value: f64,
    equal_means: bool,
}

impl Tangent {
    /// The value is convex, then concave. Tangents lie above all of it from the one through the origin on,
    /// which touches where the means are 0.6120 sds apart.
    const WIDEST_LEAD: f64 = 0.61;

    fn of(target: &Target, set: usize) -> Option<Self> {
        let graph = target.graph;
        let span = graph.span(set);
        if span.len() != 2 || graph.reserves[set].is_finite() {
            return None;
        }
        let (first, second) = (graph.offsets[span.start], graph.offsets[span.start + 1]);
        let lead = (first - second).abs();
        let variance_of = |k: usize| graph.slopes[k].powi(2) * target.mixtures[graph.members[k] as usize].mean_square();
        let variance: f64 = span.map(variance_of).sum();
        let theta = variance.sqrt().max(lead / Self::WIDEST_LEAD).clamp(1e-9, 1e9);
        let z = lead / theta;
        let slope = (excess(z) + z * upper_tail(z)) / (2.0 * theta);
        let intercept = first.max(second) + theta * excess(z) - slope * theta * theta;
        Some(Self { intercept, slope, value: intercept + slope * variance, equal_means: lead == 0.0 })
    }
}

struct Varying {
    mean: f64,
    sd: f64,
    inverse_sd: f64,
    mass: f64,
}

/// The atoms of one set's members.
#[derive(Default)]
struct Atoms {
    varying: Vec<Varying>,
    /// Mean and mass, from the highest mean down. The last has infinite mass: no threshold goes below it.
    constant: Vec<(f64, f64)>,
    highest: f64,
}

impl Atoms {
    fn gather(&mut self, target: &Target, set: usize) {
        let graph = target.graph;
        self.varying.clear();
        self.constant.clear();
        let doubt = target.doubt / graph.span(set).len() as f64;
        let mut lowest = 0f64;
        for k in graph.span(set) {
            let (variable, mean) = (graph.members[k] as usize, graph.offsets[k]);
            for (sd, mass) in target.mixtures[variable].atoms().chain([(target.plausible[variable], doubt)]) {
                let sd = sd * graph.slopes[k];
                lowest = lowest.min(mean - 4.0 * sd);
                if sd > 1e-30 {
                    self.varying.push(Varying { mean, sd, inverse_sd: 1.0 / sd, mass });
                } else {
                    self.constant.push((mean, mass));
                }
            }
        }
        let mut floor = graph.reserves[set].max(lowest);
        self.constant.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut mass = 0.0;
        if let Some(full) = self.constant.iter().find(|atom| {
            mass += atom.1;
            mass > 1.001
        }) {
            floor = floor.max(full.0);
        }
        self.constant.retain(|atom| atom.0 > floor);
        self.constant.push((floor, f64::INFINITY));
        self.varying.retain(|atom| atom.mean + 6.0 * atom.sd > floor);
        self.highest = self.varying.iter().fold(0.0, |highest, atom| highest.max(atom.mean + 6.0 * atom.sd));
    }

    /// How fast the varying atoms' terms fall as the threshold rises, and how fast that rate falls.
    #[inline(always)]
    fn pull(&self, band: &Band, threshold: f64) -> (f64, f64) {
        self.varying.iter().fold((0.0, 0.0), |(pull, fall), atom| {
            let (rate, curvature) = band.rate((threshold - atom.mean) * atom.inverse_sd);
            (pull + atom.mass * rate, fall + atom.mass * curvature * atom.inverse_sd)
        })
    }

    /// Where the atoms' pull balances the band's mass. Each constant atom is a kink that may hold it.
    fn threshold(&self, band: &Band, guess: f64, steps: usize, stop: Stop) -> Result<f64, Interrupted> {
        let (mut needed, mut high) = (band.mass, self.highest);
        let mut low = high;
        for &(level, mass) in &self.constant {
            if self.varying.len() > 10_000 {
                stop.check()?;
            }
            let pull = self.pull(band, level).0;
            if pull > needed {
                low = level;
                break;
            }
            needed -= band.mass * mass;
            if pull >= needed {
                return Ok(level);
            }
            high = level;
        }
        let mut threshold = guess.max(low).min(high);
        for _ in 0..steps {
            if self.varying.len() > 10_000 {
                stop.check()?;
            }
            let (pull, fall) = self.pull(band, threshold);
            if (pull - needed).abs() < 3e-3 * needed {
                break;
            }
            *(if pull > needed { &mut low } else { &mut high }) = threshold;
            // Newton's step on the logarithm, since tails fall exponentially.
            let next = threshold + (pull / needed).ln() * pull / fall;
            threshold = if next > low && next < high { next } else { 0.5 * (low + high) };
        }
        Ok(threshold)
    }

    /// The members' terms of the bound, averaged over the mixtures.
    fn above(&self, bands: &Bands, thresholds: &[f64]) -> f64 {
        let terms = bands.bands.iter().zip(thresholds).map(|(band, &threshold)| {
            let varying =
                self.varying.iter().map(|atom| atom.mass * band.above(threshold - atom.mean, atom.sd, atom.inverse_sd));
            let above = self.constant.iter().filter(|atom| atom.0 > threshold);
            varying.sum::<f64>() + above.map(|(mean, mass)| mass * band.mass * (mean - threshold)).sum::<f64>()
        });
        terms.sum()
    }
}
