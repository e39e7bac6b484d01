//! The bound that messages between sets and variables prove over a box.
//!
//! A *message* is a function of one member's sd, linear between its knots. Each set is at most a constant plus its
//! members' messages, and each variable then maximises the sum of its messages less the price of its spend.

use rayon::prelude::*;

use super::bands::Bands;
use super::chords::{Chords, Peak};
use super::grid::{AtKnots, KNOTS, Knots, snapped};
use super::table::{Margins, Table};
use crate::objective::{Graph, spend};

/// Halvings of a cell when a range is cut inside it.
const CUT_STEPS: usize = 6;
/// Fewer do not repay waking a thread.
const ITEMS_PER_TASK: usize = 512;

/// How one set of a box is bounded.
pub(in crate::bound) enum Cover {
    /// Any messages will do, since the constant is the maximum of the table less them.
    Table(Table),
    /// These thresholds decide both the constant and the messages.
    Bands(&'static Bands, Vec<f64>),
}

impl Cover {
    pub fn needs_independence(&self) -> bool {
        !matches!(self, Self::Bands(bands, _) if !bands.need_independence())
    }
}

/// A member's weighted term of the threshold bound at each of its knots. It is valid if no threshold is under the reserve.
pub(in crate::bound) fn band_message(
    graph: &Graph,
    (set, membership): (usize, usize),
    knots: &Knots,
    bands: &Bands,
    thresholds: &[f64],
) -> AtKnots {
    let (variable, mut message) = (graph.members[membership] as usize, [0.0; KNOTS]);
    for (value, &knot) in message.iter_mut().zip(knots.iter()) {
        let sd = graph.slopes[membership] * graph.cost.sd(variable, knot);
        *value = graph.weights[set] * bands.term(thresholds, graph.offsets[membership], sd);
    }
    message
}

pub(in crate::bound) struct Certificate<'a> {
    graph: &'a Graph,
    /// Each variable's summed messages.
    chords: Vec<Chords<'a>>,
    knots: &'a [Knots],
    pub price: f64,
    pub bound: f64,
}

impl<'a> Certificate<'a> {
    /// Takes the best of some prices between `prices.0` and `prices.1`, unless the price is fixed. Only the tables' `messages` are read.
    pub fn new(
        graph: &'a Graph,
        knots: &'a [Knots],
        covers: &[Cover],
        messages: &[AtKnots],
        mut prices: (f64, f64),
    ) -> Self {
        let (mut totals, mut constant, mut magnitude) = (vec![[0.0; KNOTS]; knots.len()], 0.0, 0.0);
        let mut receive = |variable: usize, message: &AtKnots| {
            totals[variable].iter_mut().zip(message).for_each(|(total, value)| *total += value);
            // A NaN spreads through this sum, where a maximum would drop it.
            message[..knots[variable].len()].iter().map(|value| value.abs()).sum::<f64>()
        };
        let maximum = |(margins, negated): &mut (Margins, Vec<AtKnots>), cover: &Cover| {
            let Cover::Table(table) = cover else { return f64::NAN };
            negated.clear();
            negated.extend(table.axes.iter().map(|axis| messages[axis.membership].map(|value| -value)));
            table.maximise(negated, margins)
        };
        let maxima: Vec<f64> =
            covers.par_iter().with_min_len(ITEMS_PER_TASK).map_init(Default::default, maximum).collect();
        for (set, cover) in covers[..graph.set_count()].iter().enumerate() {
            let own = match cover {
                Cover::Table(table) => {
                    assert_eq!(table.set, set);
                    magnitude +=
                        table.axes.iter().map(|axis| receive(axis.variable, &messages[axis.membership])).sum::<f64>();
                    maxima[set]
                }
                Cover::Bands(bands, thresholds) => {
                    let valid =
                        |&threshold: &f64| if threshold.is_nan() { 0.0 } else { threshold.max(graph.reserves[set]) };
                    let thresholds = &thresholds[..bands.bands.len()].iter().map(valid).collect::<Vec<_>>();
                    for membership in graph.span(set) {
                        let variable = graph.members[membership] as usize;
                        magnitude += receive(
                            variable,
                            &band_message(graph, (set, membership), &knots[variable], bands, thresholds),
                        );
                    }
                    let terms = bands
                        .bands
                        .iter()
                        .zip(thresholds)
                        .map(|(band, threshold)| graph.weights[set] * band.mass * threshold);
                    terms.inspect(|term| magnitude += term.abs()).sum()
                }
            };
            (constant, magnitude) = (constant + own, magnitude + own.abs());
        }
        let variables = || (0..knots.len()).into_par_iter().with_min_len(ITEMS_PER_TASK);
        let chords = variables().map(|i| Chords::through(&graph.cost, i, &knots[i], &totals[i])).collect();
        let mut certificate = Self { graph, chords, knots, price: prices.0, bound: f64::INFINITY };
        // Each term passes through fewer operations than this, and each errs by half an ulp.
        let rounding = (2 * graph.members.len() + 1000) as f64 * f64::EPSILON;
        let admitted = |price: f64| graph.feasible_set().admitted_price(price);
        for _ in 0..if admitted(prices.0) == admitted(prices.1) { 1 } else { graph.schedule.bound.price_steps } {
            let price = admitted(prices.0.sqrt() * prices.1.sqrt());
            let peaks: Vec<Peak> = variables().map(|i| certificate.peak(i, price)).collect();
            let (net, spent) =
                peaks.iter().fold((0.0, 0.0), |(net, spent), peak| (net + peak.net, spent + spend(peak.coordinate)));
            let bound = constant
                + price * graph.budget
                + net
                + rounding * (2.0 * magnitude + price * (graph.budget + spent))
                + 1e-290;
            if bound.is_finite() && bound < certificate.bound {
                (certificate.price, certificate.bound) = (price, bound);
            }
            *(if spent > graph.budget { &mut prices.0 } else { &mut prices.1 }) = price;
        }
        certificate
    }

    /// A variable's best net gain over its range.
    pub fn peak(&self, variable: usize, price: f64) -> Peak {
        let cells = (0..self.knots[variable].len() - 1).map(|left| self.cell_peak(variable, left, price));
        cells.fold(self.chords[variable].at_first(price), |best, peak| if peak.net > best.net { peak } else { best })
    }

    /// The same between the knot `left` and the next. The net gain is concave there, so the best whole number of
    /// observations is next to the top.
    pub fn cell_peak(&self, variable: usize, left: usize, price: f64) -> Peak {
        let peak = self.chords[variable].peak_of(left, price);
        if peak.is_knot || !self.graph.feasible_set().has_whole_amounts() {
            return peak;
        }
        let whole = [f64::floor, f64::ceil]
            .map(|round| self.chords[variable].at(left, snapped(self.graph, variable, peak.coordinate, round), price));
        if whole[0].net > whole[1].net { whole[0] } else { whole[1] }
    }

    pub fn chords(&self, variable: usize) -> &Chords<'a> {
        &self.chords[variable]
    }

    /// A range for `variable` outside which no point of the box is worth more than `goal`.
    pub fn range_above(&self, variable: usize, goal: f64) -> (f64, f64) {
        let (knots, price) = (&self.knots[variable], self.price);
        let least_net = self.peak(variable, price).net - (self.bound - goal) * (1.0 + 1e-9);
        let mut cells =
            (0..knots.len() - 1).map(|left| self.cell_peak(variable, left, price)).filter(|peak| peak.net > least_net);
        let Some(first) = cells.next().filter(|_| self.bound.is_finite()) else { return knots.range() };
        let last = cells.next_back().unwrap_or(first);
        // The net gain falls all the way from a cell's peak to its end.
        let cut = |peak: Peak, mut outside: f64| {
            let (mut inside, is_above) =
                (peak.coordinate, |coordinate| self.chords[variable].at(peak.left, coordinate, price).net > least_net);
            for _ in 0..if is_above(outside) { 0 } else { CUT_STEPS } {
                let middle = 0.5 * (inside + outside);
                *(if is_above(middle) { &mut inside } else { &mut outside }) = middle;
            }
            outside
        };
        let (lower, upper) = (cut(first, knots[first.left]), cut(last, knots[last.left + 1]));
        (snapped(self.graph, variable, lower, f64::ceil), snapped(self.graph, variable, upper, f64::floor))
    }
}
