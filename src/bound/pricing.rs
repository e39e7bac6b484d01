//! Each variable's best net gain at a price, bounded over its whole range of sds.
//!
//! A variable's term of the bound is convex in its sd. So the chords between the sds at which it is computed lie
//! above it, and a chord minus the price of the variance is a parabola with a known top.

use std::ops::Range;

use super::bands::Bands;
use super::multipliers::Multipliers;
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, split_by};

/// Prices tried in one pass, in ascending order. The chords are fitted to the one at [`CENTRE`].
pub(super) const PRICES: usize = 7;
pub(super) const CENTRE: usize = PRICES / 2;
const MOST_KNOTS: usize = 14;

pub(super) struct Market<'a> {
    pub graph: &'a Graph,
    pub multipliers: &'a Multipliers,
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub prices: [f64; PRICES],
    /// How far the chords may overstate the bound, as a share of the budget's price.
    pub tolerance: f64,
}

/// The outcome at each price.
#[derive(Clone, Copy, Default)]
pub(super) struct Quotes {
    pub bounds: [f64; PRICES],
    pub spends: [f64; PRICES],
    magnitudes: [f64; PRICES],
    pub work: u64,
}

impl Market<'_> {
    /// Proves a bound at each price, and writes each variable's best sds to `responses`.
    pub fn quote(&self, responses: &mut [[f32; PRICES]], stop: Stop) -> Result<Quotes, Interrupted> {
        let graph = self.graph;
        let mut partial = vec![Quotes::default(); graph.variable_runs.len()];
        let responses = split_by(responses, graph.variable_runs.iter().map(Range::len));
        for_each_part(
            graph.variable_runs.iter().zip(responses).zip(&mut partial),
            stop,
            |((variables, responses), quotes)| {
                for (variable, response) in variables.clone().zip(responses) {
                    *response = self.add_variable(variable, quotes, stop)?;
                }
                Ok(())
            },
        )?;
        let mut total = Quotes { work: partial.iter().map(|quotes| quotes.work).sum(), ..Quotes::default() };
        // Each term passes through fewer operations than this, and each errs by half an ulp.
        let rounding = (2 * graph.members.len() + 1000) as f64 * f64::EPSILON;
        for (lane, price) in self.prices.iter().enumerate() {
            let sum =
                |field: fn(&Quotes) -> [f64; PRICES]| partial.iter().map(|quotes| field(quotes)[lane]).sum::<f64>();
            let magnitude = self.multipliers.magnitude + price * graph.budget + sum(|quotes| quotes.magnitudes);
            let bound =
                self.multipliers.constant + price * graph.budget + sum(|quotes| quotes.bounds) + rounding * magnitude;
            total.bounds[lane] = if bound.is_finite() { bound + 1e-290 } else { f64::INFINITY };
            total.spends[lane] = sum(|quotes| quotes.spends);
        }
        Ok(total)
    }

    fn add_variable(&self, variable: usize, quotes: &mut Quotes, stop: Stop) -> Result<[f32; PRICES], Interrupted> {
        let (graph, multipliers) = (self.graph, self.multipliers);
        let (mut quadratic, mut steepest) = (0.0, 0.0);
        for (set, membership) in graph.sets_of(variable) {
            let (weighted, tangent) = (graph.weights[set] * graph.slopes[membership], multipliers.tangents[set]);
            quadratic += weighted * graph.slopes[membership] * tangent;
            steepest += if tangent > 0.0 { 0.0 } else { weighted * multipliers.bands.steepest };
        }
        let knots = self.knots(variable, self.prices[CENTRE] - quadratic, steepest, &mut quotes.work, stop)?;
        let mut response = [0.0; PRICES];
        for (lane, price) in self.prices.iter().enumerate() {
            let Peak { sd, net, .. } = knots.peak(price - quadratic);
            // A NaN would lose every comparison in `peak`, and must not pass for a small gain.
            quotes.bounds[lane] += if knots.is_finite && quadratic.is_finite() { net } else { f64::INFINITY };
            quotes.magnitudes[lane] += net.abs() + 2.0 * (price + quadratic) * sd * sd;
            quotes.spends[lane] += sd * sd;
            response[lane] = sd as f32;
        }
        Ok(response)
    }

    /// Adds knots where the chords promise most, until they promise little more than the knots deliver.
    fn knots(
        &self,
        variable: usize,
        price: f64,
        steepest: f64,
        work: &mut u64,
        stop: Stop,
    ) -> Result<Knots, Interrupted> {
        let (lower, upper) = (self.lower[variable], self.upper[variable]);
        let mut term = |sd: f64| {
            let sets = self.graph.sets_of(variable).len();
            *work += 3 + (sets * (2 + self.multipliers.bands.bands.len()) / 4) as u64;
            if sets > 10_000 { stop.check() } else { Ok(()) }.map(|()| self.term(variable, sd))
        };
        let mut knots = Knots { sds: [lower; MOST_KNOTS], values: [0.0; MOST_KNOTS], len: 0, is_finite: true };
        let at_lower = term(lower)?;
        knots.insert(0, lower, at_lower);
        if upper <= lower {
            return Ok(knots);
        }
        // The term's greatest slope bounds it at the far end for nothing.
        knots.insert(1, upper, at_lower + steepest * (upper - lower));
        let (mut delivered, mut upper_is_exact) = (at_lower - price * lower * lower, steepest == 0.0);
        let even_share = 0.2 * self.graph.budget / self.graph.variable_count() as f64;
        while knots.len < MOST_KNOTS {
            let Peak { sd, net, left } = knots.peak(price);
            if net - delivered <= self.tolerance * self.prices[CENTRE] * (sd * sd + even_share) {
                break;
            }
            if sd >= upper {
                if std::mem::replace(&mut upper_is_exact, true) {
                    break;
                }
                knots.len -= 1;
            } else if sd <= knots.sds[left] || sd >= knots.sds[left + 1] {
                break;
            }
            let value = term(sd)?;
            knots.insert(if sd >= upper { knots.len } else { left + 1 }, sd, value);
            delivered = delivered.max(value - price * sd * sd);
            let last = knots.len - 1;
            if !upper_is_exact {
                knots.values[last] = knots.values[last - 1] + steepest * (upper - knots.sds[last - 1]);
            }
        }
        Ok(knots)
    }

    /// At least the variable's term of the threshold bound, summed over its sets.
    fn term(&self, variable: usize, sd: f64) -> f64 {
        let (graph, multipliers) = (self.graph, self.multipliers);
        let Bands { bands, far_tail, .. } = multipliers.bands;
        let mut total = 0.0;
        for (set, membership) in graph.sets_of(variable).filter(|&(set, _)| multipliers.tangents[set] == 0.0) {
            let (mean, sd) = (graph.offsets[membership], graph.slopes[membership] * sd);
            let leads = multipliers.thresholds(set).iter().map(|threshold| threshold - mean);
            let term = if leads.clone().all(|lead| lead >= Bands::FAR * sd) {
                sd * far_tail
            } else if sd < 1e-100 {
                sd + bands.iter().zip(leads).map(|(band, lead)| band.mass * (-lead).max(0.0)).sum::<f64>()
            } else {
                let inverse_sd = 1.0 / sd;
                bands.iter().zip(leads).map(|(band, lead)| band.above(lead, sd, inverse_sd)).sum()
            };
            total += graph.weights[set] * term;
        }
        total
    }
}

/// Sds in ascending order, each with a value at or above the term's.
struct Knots {
    sds: [f64; MOST_KNOTS],
    values: [f64; MOST_KNOTS],
    len: usize,
    is_finite: bool,
}

struct Peak {
    sd: f64,
    net: f64,
    /// The knot at which the peak's chord starts.
    left: usize,
}

impl Knots {
    fn insert(&mut self, place: usize, sd: f64, value: f64) {
        for knot in (place..self.len).rev() {
            (self.sds[knot + 1], self.values[knot + 1]) = (self.sds[knot], self.values[knot]);
        }
        (self.sds[place], self.values[place]) = (sd, value);
        self.len += 1;
        self.is_finite &= value.is_finite();
    }

    /// The maximum of the chords minus `price * sd^2`.
    #[inline(always)]
    fn peak(&self, price: f64) -> Peak {
        let mut best = Peak { sd: self.sds[0], net: self.values[0] - price * self.sds[0] * self.sds[0], left: 0 };
        let per_slope = 0.5 / price;
        for left in 0..self.len - 1 {
            let (from, to) = (self.sds[left], self.sds[left + 1]);
            let slope = (self.values[left + 1] - self.values[left]) / (to - from);
            // Without a positive price the parabola opens upwards, and its maximum is at an end.
            let sd = if price > 0.0 { (slope * per_slope).max(from).min(to) } else { to };
            let net = self.values[left] + slope * (sd - from) - price * sd * sd;
            if net > best.net {
                best = Peak { sd, net, left };
            }
        }
        best
    }
}
