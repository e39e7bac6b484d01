//! A function of one variable that is piecewise linear in its sd, and its best net gain at a price.
//!
//! A variable's term of a bound is convex in its sd, so the chords between the knots at which it is computed lie above
//! it. A chord minus the price of the spend is concave, with a known top.

use crate::gauss::larger;
use crate::objective::{Cost, spend};

/// More knots follow a term more closely, and each costs a pass over the variable's sets.
pub(in crate::bound) const MOST_KNOTS: usize = 14;

/// Knots in ascending order, each with a value at or above the term's.
pub(in crate::bound) struct Chords<'a> {
    cost: &'a Cost,
    variable: usize,
    coordinates: [f64; MOST_KNOTS],
    sds: [f64; MOST_KNOTS],
    marginals: [f64; MOST_KNOTS],
    values: [f64; MOST_KNOTS],
    len: usize,
}

#[derive(Clone, Copy)]
pub(in crate::bound) struct Peak {
    pub coordinate: f64,
    pub net: f64,
    /// The knot at which the peak's chord starts.
    pub left: usize,
    pub is_knot: bool,
}

impl<'a> Chords<'a> {
    #[inline(always)]
    pub fn new(cost: &'a Cost, variable: usize) -> Self {
        let zeros = [0.0; MOST_KNOTS];
        Self { cost, variable, coordinates: zeros, sds: zeros, marginals: zeros, values: zeros, len: 0 }
    }

    pub fn through(cost: &'a Cost, variable: usize, coordinates: &[f64], values: &[f64]) -> Self {
        let mut chords = Self::new(cost, variable);
        coordinates.iter().zip(values).for_each(|(&coordinate, &value)| chords.insert(chords.len, coordinate, value));
        chords
    }

    pub fn values(&self) -> &[f64] {
        &self.values[..self.len]
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// A NaN would lose every comparison in [`Self::peak`], and must not pass for a small gain.
    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        self.values[..self.len].iter().all(|value| value.is_finite())
    }

    #[inline(always)]
    pub fn insert(&mut self, place: usize, coordinate: f64, value: f64) {
        for knot in (place..self.len).rev() {
            (self.coordinates[knot + 1], self.marginals[knot + 1]) = (self.coordinates[knot], self.marginals[knot]);
            (self.sds[knot + 1], self.values[knot + 1]) = (self.sds[knot], self.values[knot]);
        }
        (self.coordinates[place], self.marginals[place]) = (coordinate, self.cost.marginal(self.variable, coordinate));
        (self.sds[place], self.values[place]) = (self.cost.sd(self.variable, coordinate), value);
        self.len += 1;
    }

    /// Adds a last knot, reached at this slope in the sd.
    #[inline(always)]
    pub fn extend_to(&mut self, coordinate: f64, slope: f64) {
        let (last, sd) = (self.len - 1, self.cost.sd(self.variable, coordinate));
        self.insert(self.len, coordinate, self.values[last] + slope * (sd - self.sds[last]));
    }

    pub fn pop(&mut self) {
        self.len -= 1;
    }

    /// The maximum of the chords minus `price` times the spend.
    #[inline(always)]
    pub fn peak(&self, price: f64) -> Peak {
        self.peaks([price])[0]
    }

    /// The same at each of several prices.
    #[inline(always)]
    pub fn peaks<const N: usize>(&self, prices: [f64; N]) -> [Peak; N] {
        let mut best = prices.map(|price| self.at_first(price));
        for left in 0..self.len - 1 {
            // Most chords cannot win even with their higher end at their lower end's cost.
            let (value, least_spend) =
                (larger(self.values[left], self.values[left + 1]), spend(self.coordinates[left]));
            if prices.iter().zip(&best).all(|(&price, best)| price > 0.0 && value - price * least_spend <= best.net) {
                continue;
            }
            for (peak, best) in self.peaks_of(left, prices).into_iter().zip(&mut best) {
                if peak.net > best.net {
                    *best = peak;
                }
            }
        }
        best
    }

    #[inline(always)]
    pub fn at_first(&self, price: f64) -> Peak {
        let coordinate = self.coordinates[0];
        Peak { coordinate, net: self.values[0] - price * spend(coordinate), left: 0, is_knot: true }
    }

    /// The net gain at `coordinate`, which lies on the chord that starts at the knot `left`.
    pub fn at(&self, left: usize, coordinate: f64, price: f64) -> Peak {
        let part = (self.cost.sd(self.variable, coordinate) - self.sds[left]) / (self.sds[left + 1] - self.sds[left]);
        let (from, to) = (self.values[left], self.values[left + 1]);
        let value = if part.is_finite() { from + part * (to - from) } else { from.max(to) };
        let is_knot = coordinate <= self.coordinates[left] || coordinate >= self.coordinates[left + 1];
        Peak { coordinate, net: value - price * spend(coordinate), left, is_knot }
    }

    /// The peak of the chord that starts at the knot `left`.
    #[inline(always)]
    pub fn peak_of(&self, left: usize, price: f64) -> Peak {
        self.peaks_of(left, [price])[0]
    }

    #[inline(always)]
    fn peaks_of<const N: usize>(&self, left: usize, prices: [f64; N]) -> [Peak; N] {
        let (from, to) = (self.coordinates[left], self.coordinates[left + 1]);
        let slope = (self.values[left + 1] - self.values[left]) / (self.sds[left + 1] - self.sds[left]);
        // Without a positive price the parabola opens upwards, and its maximum is at an end.
        let ratios = prices.map(|price| if price > 0.0 { slope * (0.5 / price) } else { f64::INFINITY });
        let is_inside = |&ratio: &f64| ratio > self.marginals[left] && ratio < self.marginals[left + 1];
        let tops = if ratios.iter().any(is_inside) { self.cost.best_responses(self.variable, ratios) } else { ratios };
        std::array::from_fn(|lane| {
            let (coordinate, rise) = if ratios[lane] >= self.marginals[left + 1] {
                // A rise between equal sds is rounding, and is taken at the cheaper end.
                (if slope.is_finite() { to } else { from }, self.values[left + 1] - self.values[left])
            } else if ratios[lane] > self.marginals[left] {
                let top = tops[lane].max(from).min(to);
                (top, slope * (self.cost.sd(self.variable, top) - self.sds[left]))
            } else {
                (from, 0.0)
            };
            let net = self.values[left] + rise - prices[lane] * spend(coordinate);
            Peak { coordinate, net, left, is_knot: coordinate <= from || coordinate >= to }
        })
    }
}
