//! Boxes, each bounded by messages. This module carries proof: a box is given up only when the budget does not reach it,
//! a twin's order rules it out, it cannot earn its price, or its bound is on record.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::time::Instant;

use rayon::prelude::*;

use super::proof::{Bands, Certificate, Cover, Grid, Knots, snapped, tops_worth_buying, twins};
use super::tuning::{Accuracy, Cooling, Entries, Hints, Messages, choose_split, covers, first_knots, refine};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, spend};
use crate::schedule::Banding;

/// What the open boxes may take of memory. At the limit, they are refined instead of split.
const MOST_BYTES: usize = 128 << 20;
/// Without splitting, the price stays above this share of the first, which lets each range be cut short.
const LEAST_PRICE_SHARE: f64 = 0.85;
/// A box is refined, rather than split, while its chords account for this share of its distance from the goal.
const REFINING_SHARE: f64 = 0.25;
/// So is one that has shrunk to less than this share of its volume, but only so many times in a row.
const LEAST_KEPT: f64 = 0.1;
const MOST_REFINEMENTS: usize = 3;
/// What a box may give away, as shares of the gap that is allowed and of its own gap. Less takes more knots.
const TOLERANCE_OF_ALLOWED: f64 = 0.3;
const TOLERANCE_OF_OWN: f64 = 0.05;
/// A sleeper's chords may overstate as much as those of a variable with this share of an even spend.
const SLEEPERS_SHARE: f64 = 0.3;
/// Below this gap the bands' own error shows, and the finest are worth their time.
const FINEST_BELOW: f64 = 0.015;
/// The sweeps of the first pass and of each later one, and their first temperature as a share of the box's gap.
const FIRST_SWEEPS: usize = 14;
const LATER_SWEEPS: usize = 8;
const FIRST_TEMPERATURE: f64 = 0.6;
/// A box that is not split is tuned as if its gap were no wider, since one pass takes it well below this.
const WIDEST_GAP: f64 = 0.15;
/// What is kept back before the deadline for the certificate, as a share of the time that the tables took.
const CERTIFYING_SHARE: f64 = 0.4;
/// The certificate tries prices within this factor of the messages' own. A wider range finds the best less exactly.
const PRICE_SPREAD: f64 = 1.0 / 0.9;
/// The work of moving one variable's knots.
const REFINING_WORK: u64 = 150;
/// What a pass takes even where no range is open: in all, and for each membership.
const LEAST_PASS_WORK: u64 = 400;
const LEAST_WORK_PER_MEMBERSHIP: u64 = 100;
/// Fewer do not repay waking a thread.
const VARIABLES_PER_TASK: usize = 512;

/// What the tree is measured against, in the graph's units.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// The incumbent's value, and the baseline.
    pub value: f64,
    pub baseline: f64,
    /// A box with a bound at or under this needs no more work.
    pub enough: f64,
    pub most_entries: Entries,
    /// Present to cut a pass short.
    pub sweeps: Option<usize>,
}

struct Node {
    bound: f64,
    messages: Messages,
    /// Passes since the last split.
    refinements: usize,
}

impl Ord for Node {
    fn cmp(&self, other: &Self) -> Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Node {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Node {}

pub(crate) struct Tree<'a> {
    graph: &'a Graph,
    may_correlate: bool,
    open: BinaryHeap<Node>,
    /// The highest bound among the boxes, and parts of boxes, that were good enough to give up.
    closed: f64,
    /// Each variable's previous twin, or itself.
    twins: Vec<usize>,
    /// Present where ranges are cut short and not split. The price then stays above it.
    least_price: Option<f64>,
    /// Where the latest box would start a search.
    pub hints: Option<Hints>,
    /// The work of all passes, and of the latest.
    pub work: u64,
    pub last_work: u64,
}

impl<'a> Tree<'a> {
    /// Starts from the incumbent's `point`, a guess of the `price`, and a `bound` that the caller has already.
    /// That bound stands for every box until a pass proves a lower one.
    pub fn new(
        graph: &'a Graph,
        may_correlate: bool,
        point: &[f64],
        price: f64,
        bound: f64,
        stop: Stop,
    ) -> Result<Self, Interrupted> {
        let count = graph.variable_count();
        let least_price = (!graph.schedule.bound.splits_boxes).then_some(LEAST_PRICE_SHARE * price);
        let tops = match graph.feasible_set().least_price(least_price) {
            Some(price) => tops_worth_buying(graph, may_correlate, price, stop)?,
            None => graph.upper.clone(),
        };
        let knots = |i: usize| {
            let range = (graph.lower[i], tops[i].max(graph.lower[i]));
            Knots::new(graph, i, range, first_knots(range, point[i]))
        };
        let messages = Messages::new(graph, (0..count).map(knots).collect(), point, price);
        let twins = if least_price.is_some() { (0..count).collect() } else { twins(graph) };
        let open = BinaryHeap::from([Node { bound, messages, refinements: 0 }]);
        Ok(Self {
            graph,
            may_correlate,
            open,
            closed: f64::NEG_INFINITY,
            twins,
            least_price,
            hints: None,
            work: 0,
            last_work: 0,
        })
    }

    pub fn bound(&self) -> f64 {
        self.open.peek().map_or(self.closed, |node| node.bound.max(self.closed))
    }

    /// The entries that the next pass would table if it followed every member, in tables of at most `each`.
    pub fn entries(&self, each: usize) -> usize {
        let Some(Node { messages, .. }) = self.open.peek() else { return 0 };
        let members = |set: usize| self.graph.members[self.graph.span(set)].iter();
        let of_set = |set| members(set).fold(1, |entries, &i| each.min(entries * messages.knots[i as usize].len()));
        (0..self.graph.set_count()).map(of_set).sum()
    }

    pub fn is_exhausted(&self) -> bool {
        self.open.is_empty()
    }

    /// Tightens the box with the highest bound, and then refines, splits or closes it.
    pub fn step(&mut self, goal: Goal, stop: Stop) -> Result<(), Interrupted> {
        let Some(mut node) = self.open.pop() else { return stop.check() };
        let knots = node.messages.knots.clone();
        match self.pass(&mut node, &knots, goal, stop) {
            Ok(_) if node.bound <= goal.enough => self.closed = self.closed.max(node.bound),
            Ok((certificate, tolerance)) => self.narrow_and_split(node, &certificate, &knots, goal.enough, tolerance),
            Err(Interrupted) => {
                self.open.push(node);
                return Err(Interrupted);
            }
        }
        Ok(())
    }

    /// Tunes a box's messages and lowers its bound. Returns the certificate, and what it was allowed to give away.
    ///
    /// Near the deadline the tuning ends early, and the bound is lowered by what the messages prove so far.
    fn pass<'k>(
        &mut self,
        node: &mut Node,
        knots: &'k [Knots],
        goal: Goal,
        stop: Stop,
    ) -> Result<(Certificate<'k>, f64), Interrupted>
    where
        'a: 'k,
    {
        let (graph, messages, lift, started) =
            (self.graph, &mut node.messages, goal.value - goal.baseline, Instant::now());
        let can_split = self.least_price.is_none();
        let distance = (node.bound - goal.value).min(if can_split { lift } else { WIDEST_GAP * lift });
        let tolerance =
            (TOLERANCE_OF_ALLOWED * (goal.enough - goal.value)).max(TOLERANCE_OF_OWN * distance).max(1e-9 * goal.value);
        let bands = match self.may_correlate {
            true => Bands::one(),
            false if can_split && distance < FINEST_BELOW * lift => Bands::of(Banding::Finest),
            false => Bands::of(Banding::Many),
        };
        let most_entries = if self.may_correlate { Entries { each: 0, in_all: 0 } } else { goal.most_entries };
        let (mut covers, work) =
            covers(&Grid::new(graph, knots), Accuracy { tolerance, value: goal.value, most_entries, bands }, stop)?;
        assert!(!(self.may_correlate && covers.iter().any(Cover::needs_independence)));
        let sweeps = goal.sweeps.unwrap_or(if self.work == 0 { FIRST_SWEEPS } else { LATER_SWEEPS });
        let (heat, least_price) = (FIRST_TEMPERATURE * distance, self.least_price.unwrap_or(0.0));
        let tuning_stop = stop.reserving(started.elapsed().mul_f64(CERTIFYING_SHARE));
        let (sent, tuning_work) = messages.tune(graph, &mut covers, Cooling { heat, sweeps, least_price }, tuning_stop);
        stop.check()?;
        let prices = [messages.price / PRICE_SPREAD, messages.price * PRICE_SPREAD].map(|price| price.max(least_price));
        let certificate = Certificate::new(graph, knots, &covers, &sent, prices.into());
        node.bound = node.bound.min(certificate.bound);
        let (tuning_work, open_ranges) = (tuning_work?, knots.iter().filter(|knots| knots.len() > 1).count());
        let counted = work + tuning_work + tuning_work / sweeps as u64 + REFINING_WORK * open_ranges as u64;
        self.last_work = counted.max(LEAST_PASS_WORK + LEAST_WORK_PER_MEMBERSHIP * graph.members.len() as u64);
        self.work += self.last_work;
        self.hints = Some(hints(messages, &certificate));
        Ok((certificate, tolerance))
    }

    /// Cuts off what is good enough, moves the `knots`, and opens what is left as one box or as two.
    fn narrow_and_split(
        &mut self,
        node: Node,
        certificate: &Certificate,
        knots: &[Knots],
        enough: f64,
        tolerance: f64,
    ) {
        let (graph, can_split, Node { bound, mut messages, refinements }) =
            (self.graph, self.least_price.is_none(), node);
        let (mut excess, mut kept) = (0.0, 1.0);
        let moved = |(i, old): (usize, &Knots)| {
            // A cut short range holds the Lagrangian's maximum, not every feasible point, so it cannot be cut further.
            let range = if can_split { certificate.range_above(i, enough) } else { old.range() };
            let share = messages.moments(i).1 / graph.budget + SLEEPERS_SHARE / knots.len() as f64;
            let (refined, over) = refine(graph, i, (old, range), certificate, tolerance * share);
            (Knots::new(graph, i, range, refined), over)
        };
        let moves: Vec<(Knots, f64)> =
            knots.par_iter().enumerate().with_min_len(VARIABLES_PER_TASK).map(moved).collect();
        for (i, (old, (new, over))) in knots.iter().zip(moves).enumerate() {
            if new.range() != old.range() {
                self.closed = self.closed.max(enough);
                kept *= (new.range().1 - new.range().0) / (old.range().1 - old.range().0);
            }
            messages.regrid(graph, i, new);
            excess += over;
        }

        let gains_by_refining =
            refinements < MOST_REFINEMENTS && (excess > REFINING_SHARE * (bound - enough) || kept < LEAST_KEPT);
        let has_room = can_split && (self.open.len() + 2) * messages.bytes() < MOST_BYTES;
        match choose_split(&messages, &self.twins).filter(|_| has_room && !gains_by_refining) {
            Some((variable, level)) => {
                let ((lower, upper), below) =
                    (messages.knots[variable].range(), snapped(graph, variable, level, f64::floor));
                let above = if graph.feasible_set().has_whole_amounts() {
                    graph.coordinate(variable, graph.amount(variable, below).round() + 1.0)
                } else {
                    level
                };
                for range in [(lower, below), (above, upper)] {
                    self.push(Node { bound, messages: messages.clone(), refinements: 0 }, Some((variable, range)));
                }
            }
            None => self.push(Node { bound, messages, refinements: refinements + 1 }, None),
        }
    }

    /// Opens a box with one range changed, after narrowing it by the twins' order and the budget, unless it is empty.
    fn push(&mut self, mut node: Node, cut: Option<(usize, (f64, f64))>) {
        let (graph, mut ranges) = (self.graph, node.messages.knots.iter().map(Knots::range).collect::<Vec<_>>());
        if let Some((variable, range)) = cut {
            ranges[variable] = range;
        }
        for (later, &earlier) in self.twins.iter().enumerate() {
            ranges[later].1 = ranges[later].1.min(ranges[earlier].1);
        }
        for (later, &earlier) in self.twins.iter().enumerate().rev() {
            ranges[earlier].0 = ranges[earlier].0.max(ranges[later].0);
        }
        let spare = graph.feasible_set().spare_at(ranges.iter().map(|range| range.0));
        if spare < 0.0 || ranges.iter().any(|(lower, upper)| lower > upper) {
            return;
        }
        for (i, (lower, upper)) in ranges.into_iter().enumerate() {
            let (old, affordable) =
                (node.messages.knots[i], snapped(graph, i, (spend(lower) + spare).sqrt().min(upper), f64::floor));
            let range = (lower, affordable.clamp(lower, upper));
            if range != old.range() {
                let margin = 0.05 * (range.1 - range.0);
                let inner = old
                    .iter()
                    .copied()
                    .filter(|&knot| knot > range.0 + margin.min(0.05 * knot) && knot < range.1 - margin);
                let middle = (inner.clone().count() == 0).then_some(0.5 * (range.0 + range.1));
                node.messages.regrid(graph, i, Knots::new(graph, i, range, inner.chain(middle)));
            }
        }
        self.open.push(node);
    }
}

fn hints(messages: &Messages, certificate: &Certificate) -> Hints {
    let variables = || 0..messages.knots.len();
    let likeliest = |i: usize| messages.atoms(i).max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |atom| atom.0);
    let maximiser = |i: usize| certificate.peak(i, certificate.price).coordinate;
    Hints {
        typical: variables().map(|i| messages.moments(i).1.sqrt()).collect(),
        maximisers: [
            variables().map(likeliest).collect(),
            variables().into_par_iter().with_min_len(VARIABLES_PER_TASK).map(maximiser).collect(),
        ],
    }
}

#[cfg(test)]
mod tests {
    use std::sync::OnceLock;

    use super::*;
    use crate::model::Problem;
    use crate::schedule::Pace;

    #[test]
    fn an_interrupted_pass_keeps_its_box_and_unfinished_messages_prove_a_bound() {
        let instance = serde_json::json!({"means": [0, 0, 0], "budget": 1});
        let problem = Problem::new(serde_json::from_value(instance).unwrap()).unwrap();
        let graph = Graph::for_search(&problem, Pace::USUAL, Stop::NEVER).unwrap();
        // Three equal variances have an expected maximum of `3 sd / (2 sqrt(pi))`.
        let (point, value) = ([3f64.sqrt().recip(); 3], 0.75f64.sqrt() / std::f64::consts::PI.sqrt());
        let most_entries = Entries { each: 8000, in_all: 8000 };
        let cancelled_at = OnceLock::new();
        let cancelled = Stop::new(None, &|| true, &cancelled_at);

        let mut tree = Tree::new(&graph, false, &point, 0.5 * value, 9.0, Stop::NEVER).unwrap();
        assert_eq!(
            tree.step(Goal { value, baseline: 0.0, enough: value, most_entries, sweeps: None }, cancelled),
            Err(Interrupted)
        );
        assert_eq!(tree.bound(), 9.0);

        let mut messages = tree.open.pop().unwrap().messages;
        let (knots, accuracy) =
            (messages.knots.clone(), Accuracy { tolerance: 0.01, value, most_entries, bands: Bands::one() });
        let (mut covers, _) = covers(&Grid::new(&graph, &knots), accuracy, Stop::NEVER).unwrap();
        let (sent, work) =
            messages.tune(&graph, &mut covers, Cooling { heat: 0.1, sweeps: 9, least_price: 0.0 }, cancelled);
        let bound = Certificate::new(&graph, &knots, &covers, &sent, (0.1, 1.0)).bound;
        assert!(work.is_err() && bound >= value && bound < 9.0, "{bound}");
    }
}
