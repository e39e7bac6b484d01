//! The Lagrangian subproblem: each variable's best net gain at a price, bounded over its whole range.

use std::ops::Range;

use super::chords::{Chords, MOST_KNOTS, Peak};
use super::multipliers::Multipliers;
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, spend, split_by};

/// Prices tried in one pass, in ascending order. The chords are fitted to the one at [`CENTRE`].
pub(in crate::bound) const PRICES: usize = 7;
pub(in crate::bound) const CENTRE: usize = PRICES / 2;
/// A sleeper's chords may overstate as much as those of a variable with this share of an even spend.
const SLEEPERS_SHARE: f64 = 0.2;
/// A variable in more sets looks at the clock for each knot.
const MOST_SETS_UNPOLLED: usize = 10_000;

pub(in crate::bound) struct LagrangianSubproblem<'a> {
    pub graph: &'a Graph,
    pub multipliers: &'a Multipliers,
    pub prices: [f64; PRICES],
    /// How far the chords may overstate the bound, as a share of the budget's price.
    pub tolerance: f64,
}

/// The outcome at each price.
#[derive(Clone, Copy, Default)]
pub(in crate::bound) struct DualValues {
    pub bounds: [f64; PRICES],
    pub spends: [f64; PRICES],
    magnitudes: [f64; PRICES],
    pub work: u64,
}

impl LagrangianSubproblem<'_> {
    /// Proves a bound at each price, and writes each variable's best coordinates to `responses`.
    pub fn solve(&self, responses: &mut [[f32; PRICES]], stop: Stop) -> Result<DualValues, Interrupted> {
        let graph = self.graph;
        let mut partial = vec![DualValues::default(); graph.variable_runs.len()];
        let responses = split_by(responses, graph.variable_runs.iter().map(Range::len));
        for_each_part(
            graph.variable_runs.iter().zip(responses).zip(&mut partial),
            stop,
            |((variables, responses), values)| {
                for (variable, response) in variables.clone().zip(responses) {
                    *response = self.add_variable(variable, values, stop)?;
                }
                Ok(())
            },
        )?;
        let mut total = DualValues { work: partial.iter().map(|values| values.work).sum(), ..DualValues::default() };
        // Each term passes through fewer operations than this, and each errs by half an ulp.
        let rounding = (2 * graph.members.len() + 1000) as f64 * f64::EPSILON;
        for (lane, price) in self.prices.iter().enumerate() {
            let sum =
                |field: fn(&DualValues) -> [f64; PRICES]| partial.iter().map(|values| field(values)[lane]).sum::<f64>();
            let magnitude = self.multipliers.magnitude + price * graph.budget + sum(|values| values.magnitudes);
            let bound =
                self.multipliers.constant + price * graph.budget + sum(|values| values.bounds) + rounding * magnitude;
            total.bounds[lane] = if bound.is_finite() { bound + 1e-290 } else { f64::INFINITY };
            total.spends[lane] = sum(|values| values.spends);
        }
        Ok(total)
    }

    fn add_variable(&self, variable: usize, values: &mut DualValues, stop: Stop) -> Result<[f32; PRICES], Interrupted> {
        let (graph, multipliers) = (self.graph, self.multipliers);
        let (mut quadratic, mut steepest) = (0.0, 0.0);
        for (set, membership) in graph.sets_of(variable) {
            let (weighted, tangent) = (graph.weights[set] * graph.slopes[membership], multipliers.tangent_slope(set));
            quadratic += weighted * graph.slopes[membership] * tangent;
            steepest += if tangent > 0.0 { 0.0 } else { weighted * multipliers.bands.steepest };
        }
        let chords = self.chords(variable, self.prices[CENTRE] - quadratic, steepest, &mut values.work, stop)?;
        let mut response = [0.0; PRICES];
        for (lane, price) in self.prices.iter().enumerate() {
            let Peak { coordinate, net, .. } = chords.peak(price - quadratic);
            // A NaN would lose every comparison in `peak`, and must not pass for a small gain.
            values.bounds[lane] += if chords.is_finite() && quadratic.is_finite() { net } else { f64::INFINITY };
            values.magnitudes[lane] += net.abs() + 2.0 * (price + quadratic) * spend(coordinate);
            values.spends[lane] += spend(coordinate);
            response[lane] = coordinate as f32;
        }
        Ok(response)
    }

    /// Adds knots where the chords promise most, until they promise little more than the knots deliver.
    fn chords(
        &self,
        variable: usize,
        price: f64,
        steepest: f64,
        work: &mut u64,
        stop: Stop,
    ) -> Result<Chords<'_>, Interrupted> {
        let (lower, upper, cost) = (self.graph.lower[variable], self.graph.upper[variable], &self.graph.cost);
        let mut term = |coordinate: f64| {
            let sets = self.graph.sets_of(variable).len();
            *work += 3 + (sets * (2 + self.multipliers.bands.bands.len()) / 4) as u64;
            if sets > MOST_SETS_UNPOLLED { stop.check() } else { Ok(()) }
                .map(|()| self.term(variable, cost.sd(variable, coordinate)))
        };
        let (mut chords, at_lower) = (Chords::new(cost, variable), term(lower)?);
        chords.insert(0, lower, at_lower);
        if upper <= lower {
            return Ok(chords);
        }
        // The term's greatest slope bounds it at the far end for nothing.
        chords.extend_to(upper, steepest);
        let (mut delivered, mut upper_is_exact) = (at_lower - price * spend(lower), steepest == 0.0);
        let even_share = SLEEPERS_SHARE * self.graph.budget / self.graph.variable_count() as f64;
        while chords.len() < MOST_KNOTS {
            let Peak { coordinate, net, left, is_knot } = chords.peak(price);
            let is_close = net - delivered <= self.tolerance * self.prices[CENTRE] * (spend(coordinate) + even_share);
            if is_close || if coordinate >= upper { upper_is_exact } else { is_knot } {
                break;
            }
            let value = term(coordinate)?;
            delivered = delivered.max(value - price * spend(coordinate));
            if upper_is_exact {
                chords.insert(left + 1, coordinate, value);
                continue;
            }
            chords.pop();
            upper_is_exact = coordinate >= upper;
            chords.insert(if upper_is_exact { chords.len() } else { left + 1 }, coordinate, value);
            if !upper_is_exact {
                chords.extend_to(upper, steepest);
            }
        }
        Ok(chords)
    }

    /// At least the variable's term of the threshold bound, summed over its sets.
    fn term(&self, variable: usize, sd: f64) -> f64 {
        let (graph, multipliers) = (self.graph, self.multipliers);
        let mut total = 0.0;
        for (set, membership) in graph.sets_of(variable).filter(|&(set, _)| multipliers.tangent_slope(set) == 0.0) {
            let (mean, sd) = (graph.offsets[membership], graph.slopes[membership] * sd);
            let leads = multipliers.thresholds(set).iter().map(|threshold| threshold - mean);
            total += graph.weights[set] * multipliers.bands.term(leads, sd);
        }
        total
    }
}
