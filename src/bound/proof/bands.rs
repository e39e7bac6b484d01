//! Tables for the threshold bound
//!
//! ```text
//! E max <= sum over bands of ( mass * threshold + sum over members of sd * H((threshold - mean) / sd) )
//! ```
//!
//! A band is an interval of probabilities `y`, with `mass` the integral of `-ln y` over it and
//! `H(z)` the integral of `min(-ln Phi(t), -ln y)` over the band and over `t > z`. `H` is convex, so the
//! table's chords lie above it. One band gives `E (X - threshold)+`, which holds under any correlation.

use std::sync::{LazyLock, OnceLock};

use statrs::function::erf::erfc_inv;

use crate::gauss::{excess, larger, legendre, smaller, upper_tail};
use crate::schedule::Banding;

const FIRST: f64 = -6.0;
const LAST: f64 = 8.0;
const PER_UNIT: f64 = 32.0;
const CELLS: usize = ((LAST - FIRST) * PER_UNIT) as usize;
/// The relative error that the tests allow an edge. A narrow band is a small difference of two, and gets both in full.
const EDGE_ERROR: f64 = 1e-13;
/// A further margin, relative to the band itself.
const MARGIN: f64 = 1e-10;

pub(in crate::bound) struct Band {
    pub mass: f64,
    /// For tuning: the probability at either end, and 1 less the mass up to it.
    pub edges: [[f32; 2]; 2],
    /// `H` at each grid point, and its change to the next. The last is repeated up to a power of two.
    cells: [[f64; 2]; CELLS.next_power_of_two()],
}

/// The cell that `z` lies in, and how far into it.
#[inline(always)]
fn locate(z: f64) -> (usize, f64) {
    // Adding 1.5 * 2^52 rounds to a whole number and leaves it in the low bits. A tie may go to either cell.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    let position = smaller(larger((z - FIRST) * PER_UNIT, 0.0), CELLS as f64);
    let shifted = (position - 0.5) + ROUNDER;
    (shifted.to_bits() as usize % CELLS.next_power_of_two(), position - (shifted - ROUNDER))
}

impl Band {
    /// At least `sd * H(lead / sd)`, for a threshold that leads the mean by `lead`.
    #[inline(always)]
    fn above(&self, lead: f64, sd: f64, inverse_sd: f64) -> f64 {
        let (cell, part) = locate(lead * inverse_sd);
        let [value, change] = self.cells[cell];
        // Left of the table, `H` rises no faster than `mass`.
        sd * (value + part * change) + self.mass * larger(FIRST * sd - lead, 0.0)
    }
}

/// A partition of the probabilities into bands. More bands give a tighter and slower bound.
pub(crate) struct Bands {
    pub(in crate::bound) bands: Vec<Band>,
    /// At least the sum of the bands' `H` from [`Self::FAR`] on.
    far_tail: f64,
    /// At least the rate at which a member's term grows with its sd.
    pub(in crate::bound) steepest: f64,
}

impl Bands {
    const FAR: f64 = 6.5;

    /// The bound for any correlation.
    pub fn one() -> &'static Self {
        static BANDS: LazyLock<Bands> = LazyLock::new(|| Bands::new(1));
        &BANDS
    }

    pub fn of(banding: Banding) -> &'static Self {
        static BANDS: [OnceLock<Bands>; 4] = [const { OnceLock::new() }; 4];
        BANDS[banding as usize].get_or_init(|| Self::new(banding.count()))
    }

    /// At least the term of a member with this mean and sd, given each band's threshold.
    #[inline(always)]
    pub(in crate::bound) fn term(&self, thresholds: &[f64], mean: f64, sd: f64) -> f64 {
        let bands = self.bands.iter().zip(thresholds.iter().map(|threshold| threshold - mean));
        if sd < 1e-100 {
            return sd + bands.map(|(band, lead)| band.mass * larger(-lead, 0.0)).sum::<f64>();
        }
        let inverse_sd = 1.0 / sd;
        bands.map(|(band, lead)| band.above(lead, sd, inverse_sd)).sum()
    }

    /// The same with no look-up, if the least threshold leads the mean by so much that the term is next to nothing.
    #[inline(always)]
    pub(super) fn far_term(&self, least_lead: f64, sd: f64) -> Option<f64> {
        (least_lead >= Self::FAR * sd).then_some(sd * self.far_tail)
    }

    pub(in crate::bound) fn need_independence(&self) -> bool {
        self.bands.len() > 1
    }

    fn new(count: usize) -> Self {
        let edges: Vec<Edge> = (0..=count).map(|index| Edge::of(index, count)).collect();
        let band = |pair: &[Edge]| {
            let value = |point: usize| {
                let [below, above] = [&pair[0], &pair[1]].map(|edge| edge.value(point.min(CELLS)));
                (above - below) * (1.0 + MARGIN) + EDGE_ERROR * (above + below)
            };
            let values: Vec<f64> = (0..=CELLS).map(value).collect();
            let at = |point: usize| values[point.min(CELLS)];
            Band {
                mass: pair[1].mass - pair[0].mass,
                edges: [&pair[0], &pair[1]].map(|edge| [edge.probability as f32, (1.0 - edge.mass) as f32]),
                cells: std::array::from_fn(|point| [at(point), at(point + 1) - at(point)]),
            }
        };
        let bands: Vec<Band> = edges.windows(2).map(band).collect();
        let total = |z: f64| bands.iter().map(|band| band.above(z, 1.0, 1.0)).sum();
        Self { far_tail: total(Self::FAR), steepest: total(0.0), bands }
    }
}

fn level(point: usize) -> f64 {
    FIRST + point as f64 / PER_UNIT
}

fn minus_log_cdf(z: f64) -> f64 {
    if z > 0.0 { -(-upper_tail(z)).ln_1p() } else { -upper_tail(-z).ln() }
}

fn integrate_minus_log_cdf(from: f64, to: f64) -> f64 {
    let rule = &legendre(1)[0];
    let terms =
        rule.nodes.iter().zip(rule.weights).map(|(node, weight)| weight * minus_log_cdf(from + node * (to - from)));
    (to - from) * terms.sum::<f64>()
}

/// The integral of `-ln Phi` from each grid point on.
static TAIL_AREAS: LazyLock<[f64; CELLS + 1]> = LazyLock::new(|| {
    let mut areas = [excess(LAST); CELLS + 1];
    for point in (0..CELLS).rev() {
        areas[point] = areas[point + 1] + integrate_minus_log_cdf(level(point), level(point + 1));
    }
    areas
});

/// The band from 0 to `probability`. Other bands are differences of two.
struct Edge {
    probability: f64,
    mass: f64,
    quantile: f64,
    area_at_quantile: f64,
}

impl Edge {
    /// Bands are narrow near 1, where the quantiles of a maximum spread out.
    fn of(index: usize, count: usize) -> Self {
        Self::new(1.0 - (1.0 - index as f64 / count as f64).powf(1.6))
    }

    fn new(probability: f64) -> Self {
        if probability == 0.0 || probability == 1.0 {
            return Self { probability, mass: probability, quantile: f64::NAN, area_at_quantile: f64::NAN };
        }
        let quantile = -std::f64::consts::SQRT_2 * erfc_inv(2.0 * probability);
        let next = locate(quantile).0 + 1;
        let area_at_quantile = TAIL_AREAS[next] + integrate_minus_log_cdf(quantile, level(next));
        Self { probability, mass: probability * (1.0 - probability.ln()), quantile, area_at_quantile }
    }

    fn value(&self, point: usize) -> f64 {
        let z = level(point);
        match self.probability {
            0.0 => 0.0,
            1.0 => excess(z),
            y if z >= self.quantile => y * TAIL_AREAS[point],
            y => {
                y * self.area_at_quantile + excess(z) - excess(self.quantile) - (1.0 - self.mass) * (self.quantile - z)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use gauss_quad::GaussLegendre;

    use super::*;

    /// The definition of an edge's `H`, with the integral over `y` done by hand and split at its kink.
    fn by_definition(y: f64, quantile: f64, z: f64) -> f64 {
        let integrand = |t: f64| match upper_tail(-t) {
            cdf if cdf >= y => y * minus_log_cdf(t),
            cdf => y - cdf - y * y.ln(),
        };
        let rule = GaussLegendre::new(120.try_into().unwrap());
        rule.integrate(z, quantile.max(z), integrand) + rule.integrate(quantile.max(z), 14.0, integrand)
    }

    #[test]
    fn the_tables_match_their_definition_far_inside_the_margin() {
        for probability in [0.05, 0.37, 0.9, 0.988] {
            let edge = Edge::new(probability);
            for point in (0..CELLS * 3 / 4).step_by(7) {
                let expected = by_definition(probability, edge.quantile, level(point));
                assert!((edge.value(point) / expected - 1.0).abs() < EDGE_ERROR, "{probability} at {}", level(point));
            }
        }
    }

    #[test]
    fn each_band_lies_just_above_its_definition_between_the_table_points() {
        for bands in [Banding::Few, Banding::Several, Banding::Many, Banding::Finest].map(Bands::of) {
            let count = bands.bands.len();
            let up_to = |index: usize, z: f64| match Edge::of(index, count) {
                _ if index == 0 => 0.0,
                _ if index == count => excess(z),
                edge => by_definition(edge.probability, edge.quantile, z),
            };
            for (index, band) in bands.bands.iter().enumerate() {
                for z in (-150..120).map(|step| f64::from(step) / 19.3) {
                    let excess = band.above(3.0 * z, 3.0, 1.0 / 3.0) / 3.0 - (up_to(index + 1, z) - up_to(index, z));
                    assert!((-1e-15..1e-4).contains(&excess), "band {index} of {count} is off by {excess:e} at {z}");
                }
            }
        }
    }

    #[test]
    fn equal_thresholds_bound_the_expected_excess_closely_on_and_off_the_table() {
        for bands in [Bands::one(), Bands::of(Banding::Few), Bands::of(Banding::Many)] {
            for step in -900..1000 {
                let z = f64::from(step) / 97.0;
                let total: f64 = bands.bands.iter().map(|band| band.above(2.0 * z, 2.0, 0.5)).sum();
                assert!((2.0 * excess(z)..2.0 * excess(z) + 2e-4).contains(&total), "at {z}");
            }
        }
    }
}
