//! The Lagrangian subproblem: each variable's best net gain at a price, bounded over its whole range.

use std::ops::Range;

use super::bands::Bands;
use super::chords::{Chords, MOST_KNOTS, Peak};
use super::multipliers::Multipliers;
use crate::gauss::smaller;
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
        assert!(!self.prices.iter().any(|&price| price < 0.0));
        let graph = self.graph;
        assert!(self.prices.iter().all(|&price| graph.feasible_set().admitted_price(price).total_cmp(&price).is_eq()));
        let mut partial = vec![DualValues::default(); graph.variable_runs.len()];
        let responses = split_by(responses, graph.variable_runs.iter().map(Range::len));
        for_each_part(
            graph.variable_runs.iter().zip(responses).zip(&mut partial),
            stop,
            |((variables, responses), values)| {
                let mut term = Term::default();
                for (variable, response) in variables.clone().zip(responses) {
                    term.gather(graph, self.multipliers, variable);
                    *response = self.add_variable(variable, &term, values, stop)?;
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

    fn add_variable(
        &self,
        variable: usize,
        term: &Term,
        values: &mut DualValues,
        stop: Stop,
    ) -> Result<[f32; PRICES], Interrupted> {
        let (quadratic, mut response) = (term.quadratic, [0.0; PRICES]);
        let chords = self.chords(variable, term, &mut values.work, stop)?;
        // A NaN would lose every comparison in `peak`, and must not pass for a small gain.
        let is_finite = chords.is_finite() && quadratic.is_finite();
        let peaks = match self.prices {
            [first, .., last] if first == last => [chords.peak(first - quadratic); PRICES],
            _ => chords.peaks(self.prices.map(|price| price - quadratic)),
        };
        for (lane, (price, Peak { coordinate, net, .. })) in self.prices.iter().zip(peaks).enumerate() {
            values.bounds[lane] += if is_finite { net } else { f64::INFINITY };
            values.magnitudes[lane] += net.abs() + 2.0 * (price + quadratic) * spend(coordinate);
            values.spends[lane] += spend(coordinate);
            response[lane] = coordinate as f32;
        }
        Ok(response)
    }

    /// Adds knots where the chords promise most, until they promise little more than the knots deliver.
    fn chords(&self, variable: usize, term: &Term, work: &mut u64, stop: Stop) -> Result<Chords<'_>, Interrupted> {
        let (lower, upper, cost) = (self.graph.lower[variable], self.graph.upper[variable], &self.graph.cost);
        let (price, steepest, bands) = (self.prices[CENTRE] - term.quadratic, term.steepest, self.multipliers.bands);
        *work += if self.graph.feasible_set().has_curved_cost() { 50 } else { 10 } + term.members.len() as u64;
        let mut term = |coordinate: f64| {
            *work += 3 + (term.members.len() * (1 + bands.bands.len()) / 5) as u64;
            if term.members.len() > MOST_SETS_UNPOLLED { stop.check() } else { Ok(()) }
                .map(|()| term.at(bands, cost.sd(variable, coordinate)))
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
}

/// One variable's part of the bound, copied together because each knot reads all of it.
#[derive(Default)]
struct Term {
    members: Vec<Member>,
    /// Member by member, then band by band.
    thresholds: Vec<f64>,
    /// What the tangents add for each unit of spend.
    quadratic: f64,
    /// At least the slope of the rest in the sd.
    steepest: f64,
}

/// The variable's place in one set that has thresholds.
struct Member {
    weight: f64,
    mean: f64,
    slope: f64,
    least_lead: f64,
}

impl Term {
    fn gather(&mut self, graph: &Graph, multipliers: &Multipliers, variable: usize) {
        self.members.clear();
        self.thresholds.clear();
        (self.quadratic, self.steepest) = (0.0, 0.0);
        for (set, membership) in graph.sets_of(variable) {
            let (weight, mean, slope) = (graph.weights[set], graph.offsets[membership], graph.slopes[membership]);
            if multipliers.tangent_slope(set) > 0.0 {
                self.quadratic += weight * slope * slope * multipliers.tangent_slope(set);
                continue;
            }
            let thresholds = multipliers.thresholds(set);
            let least_lead = thresholds.iter().copied().fold(f64::INFINITY, smaller) - mean;
            self.steepest += weight * slope * multipliers.bands.steepest;
            self.members.push(Member { weight, mean, slope, least_lead });
            self.thresholds.extend(thresholds.iter().copied());
        }
    }

    /// At least the sum of the threshold terms.
    fn at(&self, bands: &Bands, sd: f64) -> f64 {
        let term = |(member, thresholds): (&Member, &[f64])| {
            let sd = member.slope * sd;
            member.weight
                * bands.far_term(member.least_lead, sd).unwrap_or_else(|| bands.term(thresholds, member.mean, sd))
        };
        self.members.iter().zip(self.thresholds.chunks_exact(bands.bands.len())).map(term).sum()
    }
}
