//! Chooses the levels at which one set's integral is computed.

use super::member::{Live, larger, smaller};
use super::quadrature::{MOST_VECTORS, NodeVector, legendre};

/// How much of the Gaussians is integrated, and how finely. The node counts are calibrated by the tests.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct QuadratureRule {
    /// Tails beyond this many sds are cut. Large sets reach further, to cut no more in total.
    pub reach: f64,
    pub(super) exact: bool,
    /// Whether a pass over all sets may use the [`Sketch`](super::Sketch) instead.
    pub is_sketch: bool,
    spare_nodes: f64,
    nodes_per_sd: f64,
}

impl QuadratureRule {
    /// Good to about 1e-4 of the value: enough to steer a search.
    pub const ROUGH: Self = Self::rough(4.0);
    pub const SKETCH: Self = Self { is_sketch: true, ..Self::ROUGH };
    pub const EXACT: Self = Self::exact(7.0);

    pub const fn rough(reach: f64) -> Self {
        Self { reach, exact: false, is_sketch: false, spare_nodes: 1.5, nodes_per_sd: 0.95 * reach / 4.0 }
    }

    pub fn is_exact(self) -> bool {
        self.exact
    }

    /// Far tails fall faster, so a longer reach also takes more nodes.
    pub const fn exact(reach: f64) -> Self {
        Self { reach, exact: true, is_sketch: false, spare_nodes: 6.0, nodes_per_sd: 1.8 * reach / 7.0 }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Panel {
    pub start: f64,
    pub width: f64,
    pub nodes: &'static [NodeVector],
}

/// Fills in the inverse sds, and skips levels that the members together almost never stay below.
///
/// The product of the Phi is under `exp(-|z|^2 / 2)`, over the members above the level. `|z|` is convex in
/// the level, so a Newton step towards `|z| = reach` cannot overshoot.
#[inline(always)]
pub(super) fn raise_lower_limit(live: &mut [Live], lo: f64, reach: f64) -> f64 {
    let (mut squares, mut fall) = (0.0, 0.0);
    for member in live {
        member.inverse_sd = 1.0 / member.sd;
        let z = larger((member.mean - lo) * member.inverse_sd, 0.0);
        squares += z * z;
        fall += z * member.inverse_sd;
    }
    if squares > reach * reach { lo + (squares - reach * squares.sqrt()) / fall } else { lo }
}

/// Covers `[0, hi]` with panels, each fine enough for the narrowest member that reaches into it.
#[inline(always)]
pub(super) fn plan_panels(live: &[Live], hi: f64, rule: QuadratureRule, panels: &mut Vec<Panel>) {
    let mut start = 0.0;
    while start < hi {
        let (mut sharpest, mut crowd) = (0.0, 0.0);
        for member in live {
            let inverse_sd = if member.end > start { member.inverse_sd } else { 0.0 };
            sharpest = larger(sharpest, inverse_sd);
            crowd += inverse_sd * inverse_sd;
        }
        // The maximum of k like members is narrower than one of them, by a factor that grows like log k.
        let doublings = rough_log2(crowd / (sharpest * sharpest));
        let nodes_per_unit =
            rule.nodes_per_sd * sharpest * (1.0 + doublings * (0.22 + 0.035 * smaller(doublings, 9.0)));
        let mut end = hi;
        if (hi - start) * nodes_per_unit + rule.spare_nodes > 16.0 {
            let mut narrow_end = start;
            for member in live {
                narrow_end = larger(narrow_end, if member.inverse_sd * 2.5 > sharpest { member.end } else { start });
            }
            let widest = ((8 * MOST_VECTORS) as f64 - rule.spare_nodes) / nodes_per_unit;
            end = smaller(smaller(hi, narrow_end), start + widest);
        }
        let nodes = (end - start) * nodes_per_unit + rule.spare_nodes;
        panels.push(Panel {
            start,
            width: end - start,
            nodes: legendre(((nodes * 0.125) as usize + 1).min(MOST_VECTORS)),
        });
        start = end;
    }
}

/// The base-2 logarithm, interpolated linearly between powers of two.
#[inline(always)]
pub(super) fn rough_log2(x: f64) -> f64 {
    (x.to_bits() as i64 - 1f64.to_bits() as i64) as f64 / (1u64 << 52) as f64
}
