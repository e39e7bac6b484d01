//! Puts each variable's knots where the bound is decided.

use crate::bound::proof::{Certificate, Chords, KNOTS, Knots};
use crate::objective::{Graph, spend};

/// The knots that one refinement may add to a variable.
const MOST_ADDED: usize = 3;
/// A new knot keeps this share of its cell on either side, so that the cell shrinks.
const LEAST_PART: f64 = 0.25;

/// Places for knots: around a variable's coordinate in the incumbent, and over the rest of its range.
pub(in crate::bound) fn first_knots((lower, upper): (f64, f64), incumbent: f64) -> Vec<f64> {
    let between = |share: f64| lower + share * (upper - lower);
    if incumbent <= between(0.05) {
        return vec![between(0.25), between(0.55)];
    }
    let near = [0.75, 1.0, 1.3].map(|times| times * incumbent).into_iter();
    near.filter(|&knot| knot > between(0.03) && knot < between(0.93)).chain([0.35 * incumbent]).collect()
}

/// Places for knots in `range`: more where a chord promises over `tolerance` beyond the knots, and fewer where none would.
///
/// Returns by how much the chords passed the knots, too.
pub(in crate::bound) fn refine(
    graph: &Graph,
    variable: usize,
    (old, range): (&Knots, (f64, f64)),
    certificate: &Certificate,
    tolerance: f64,
) -> (Vec<f64>, f64) {
    let (price, values) = (certificate.price, certificate.chords(variable).values());
    let net = |knot: usize| values[knot] - price * spend(old[knot]);
    let delivered = (0..old.len()).map(net).fold(f64::NEG_INFINITY, f64::max);
    let mut peaks: Vec<_> = (0..old.len() - 1)
        .map(|left| certificate.cell_peak(variable, left, price))
        .filter(|peak| !peak.is_knot)
        .collect();
    peaks.sort_by(|a, b| b.net.total_cmp(&a.net));
    let excess = peaks.first().map_or(0.0, |peak| (peak.net - delivered).max(0.0));
    peaks.retain(|peak| peak.net - delivered > tolerance);
    peaks.truncate(MOST_ADDED);

    let mut kept: Vec<usize> = (0..old.len()).collect();
    loop {
        let without = |place: usize| {
            let ends = [kept[place - 1], kept[place + 1]];
            let merged =
                Chords::through(&graph.cost, variable, &ends.map(|knot| old[knot]), &ends.map(|knot| values[knot]));
            merged.peak(price).net.max(net(kept[place])) - delivered
        };
        let is_crowded = kept.len() + peaks.len() > KNOTS;
        let least_missed =
            (1..kept.len().saturating_sub(1)).map(|place| (without(place), place)).min_by(|a, b| a.0.total_cmp(&b.0));
        match least_missed {
            Some((promise, place)) if promise < -tolerance || is_crowded && promise < 0.5 * excess => {
                kept.remove(place)
            }
            _ => break,
        };
    }
    let added = peaks.iter().map(|peak| {
        let (from, to) = (old[peak.left], old[peak.left + 1]);
        peak.coordinate.clamp(from + LEAST_PART * (to - from), to - LEAST_PART * (to - from))
    });
    let inner = kept.into_iter().map(|knot| old[knot]).chain(added);
    let margin = 0.02 * (range.1 - range.0);
    (inner.filter(|&knot| knot > range.0 + margin.min(0.02 * knot) && knot < range.1 - margin).collect(), excess)
}
