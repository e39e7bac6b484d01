//! Fits each set's multipliers to the mixtures.

use super::atoms::Atoms;
use super::mixture::Mixture;
use crate::bound::proof::{Multipliers, PairTangent, SetBound};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, spend};

/// What the multipliers are fitted to.
pub(super) struct Target<'a> {
    pub graph: &'a Graph,
    pub mixtures: &'a [Mixture],
    /// A point that each variable could plausibly take. A little mass on it settles the thresholds of quiet sets.
    pub plausible: &'a [f64],
    /// That mass, summed over a set.
    pub smoothing: f64,
    /// The most that a tangent may give for a unit of spend, unless it is exact.
    pub steepest_tangent: f64,
    pub newton_steps: usize,
}

/// Moves to the multipliers that are best against the mixtures, and returns the work done.
pub(super) fn fit(multipliers: &mut Multipliers, target: &Target, stop: Stop) -> Result<u64, Interrupted> {
    let (graph, bands) = (target.graph, multipliers.bands);
    multipliers.update(graph, stop, |atoms: &mut Atoms, set, thresholds| {
        // Without the smoothing, a quiet pair's tangent would be so steep that its members took the whole budget.
        let smoothing = target.smoothing / graph.span(set).len() as f64;
        let variance_of = |i: usize| target.mixtures[i].mean_square() + smoothing * spend(target.plausible[i]);
        let pair = PairTangent::of(graph, bands, set, variance_of);
        // Both offsets are 0 when the means are equal, and the tangent is then exact.
        if let Some(tangent) = pair.filter(|_| graph.offsets[graph.span(set)] == [0.0; 2]) {
            return Ok((SetBound::Tangent(tangent), 4));
        }
        atoms.gather(graph, set, |variable| {
            target.mixtures[variable].atoms().chain([(target.plausible[variable], smoothing)])
        });
        let work = atoms.fit(bands, thresholds, target.newton_steps, stop)?;
        let constant: f64 = bands.bands.iter().zip(&*thresholds).map(|(band, threshold)| band.mass * threshold).sum();
        let is_gentle = |tangent: &PairTangent| tangent.steepest_rate(graph) < target.steepest_tangent;
        let lower =
            pair.filter(is_gentle).filter(|tangent| tangent.height() < constant + atoms.above(bands, thresholds));
        Ok((lower.map_or(SetBound::Thresholds, SetBound::Tangent), work))
    })
}
