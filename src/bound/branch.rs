//! Branching on the sd ranges of the variables that the dual leaves undecided.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::sync::Arc;

use super::tuning::{Mixture, Relaxation};
use crate::model::{Interrupted, Stop};
use crate::objective::Graph;

/// What the open nodes may take of memory. At the limit, nodes are tightened instead of split.
const MOST_BYTES: usize = 64 << 20;
const ROUNDS_PER_NODE: usize = 24;
/// The age at which a node's tuning starts: young enough to follow its cut, old enough to keep the parent's work.
const NODE_AGE: usize = 6;

#[derive(Clone, Copy)]
struct Cut {
    variable: usize,
    lower: f64,
    upper: f64,
}

struct Node {
    bound: f64,
    cuts: Vec<Cut>,
    /// The parent's mixtures, to start from.
    mixtures: Arc<Vec<Mixture>>,
}

impl Node {
    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.cuts[..]) + size_of_val(&self.mixtures[..])
    }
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

/// Boxes that together hold an optimal point. The bound is the highest of theirs.
pub(crate) struct Tree<'a> {
    graph: &'a Graph,
    pub relaxation: Relaxation<'a>,
    open: BinaryHeap<Node>,
    bytes: usize,
    /// The highest bound among the boxes that were good enough to forget.
    closed: f64,
    /// Each variable's first twin, or itself.
    twins: Vec<usize>,
}

impl<'a> Tree<'a> {
    pub fn new(graph: &'a Graph, relaxation: Relaxation<'a>) -> Self {
        let root = Node { bound: relaxation.bound, cuts: Vec::new(), mixtures: Arc::new(relaxation.mixtures.clone()) };
        let (bytes, closed) = (root.bytes(), f64::NEG_INFINITY);
        Self { graph, relaxation, open: BinaryHeap::from([root]), bytes, closed, twins: twins(graph) }
    }

    pub fn bound(&self) -> f64 {
        self.open.peek().map_or(self.closed, |node| node.bound.max(self.closed))
    }

    /// Tightens the box with the highest bound, and splits it unless that falls to `goal`.
    pub fn step(&mut self, goal: f64, stop: Stop) -> Result<(), Interrupted> {
        // The node stays in the heap until its work is done, so that an interruption loses no box.
        let Some(node) = self.open.peek() else { return stop.check() };
        let feasible = enter(self.graph, node, &self.twins, &mut self.relaxation);
        let mut rounds = 0;
        while feasible && self.relaxation.bound > goal && rounds < ROUNDS_PER_NODE {
            self.relaxation.round(stop)?;
            rounds += 1;
        }
        let Some(node) = self.open.pop() else { return Ok(()) };
        self.bytes -= node.bytes();
        let bound = if feasible { self.relaxation.bound } else { f64::NEG_INFINITY };
        if bound <= goal {
            self.closed = self.closed.max(bound);
            return Ok(());
        }
        let mixtures = Arc::new(self.relaxation.mixtures.clone());
        let halves = self.split().filter(|_| self.bytes + 2 * node.bytes() < MOST_BYTES);
        let cuts = halves.map_or(vec![None], |halves| halves.map(Some).to_vec());
        for cut in cuts {
            let child =
                Node { bound, cuts: node.cuts.iter().copied().chain(cut).collect(), mixtures: mixtures.clone() };
            self.bytes += child.bytes();
            self.open.push(child);
        }
        Ok(())
    }

    /// Halves the range of the variable whose mixture spreads most.
    fn split(&self) -> Option<[Cut; 2]> {
        let Relaxation { mixtures, lower, upper, .. } = &self.relaxation;
        let spread = |mixture: &Mixture| mixture.mean_square() - mixture.mean().powi(2);
        let widest = (0..mixtures.len()).max_by(|&a, &b| spread(&mixtures[a]).total_cmp(&spread(&mixtures[b])))?;
        let mixture = &mixtures[widest];
        let level = 0.5 * (mixture.mean() + mixture.mean_square() / mixture.mean());
        // Twins are kept in descending order. Cut the one at the rank where their mixtures cross the level.
        let class = || (0..mixtures.len()).filter(|&other| self.twins[other] == self.twins[widest]);
        let above: f64 =
            class().flat_map(|twin| mixtures[twin].atoms()).filter(|atom| atom.0 > level).map(|atom| atom.1).sum();
        let can_split = |&(_, twin): &(usize, usize)| lower[twin] < level && level < upper[twin];
        let (_, variable) =
            class().enumerate().filter(can_split).min_by_key(|(rank, _)| rank.abs_diff(above as usize))?;
        Some([Cut { variable, lower: level, upper: f64::INFINITY }, Cut { variable, lower: 0.0, upper: level }])
    }
}

/// Points the relaxation at the node's box. Returns whether the budget reaches the box.
fn enter(graph: &Graph, node: &Node, twins: &[usize], relaxation: &mut Relaxation) -> bool {
    let Relaxation { lower, upper, mixtures, .. } = relaxation;
    lower.copy_from_slice(&graph.lower);
    upper.copy_from_slice(&graph.upper);
    for cut in &node.cuts {
        for twin in (0..twins.len()).filter(|&other| twins[other] == twins[cut.variable]) {
            lower[twin] = lower[twin].max(if twin <= cut.variable { cut.lower } else { 0.0 });
            upper[twin] = upper[twin].min(if twin >= cut.variable { cut.upper } else { f64::INFINITY });
        }
    }
    let spare = graph.budget * (1.0 + 1e-9) - lower.iter().map(|sd| sd * sd).sum::<f64>();
    if spare < 0.0 || lower.iter().zip(&*upper).any(|(lower, upper)| lower > upper) {
        return false;
    }
    mixtures.copy_from_slice(&node.mixtures);
    for ((mixture, upper), &lower) in mixtures.iter_mut().zip(upper).zip(&*lower) {
        *upper = upper.min((lower * lower + spare).sqrt()).max(lower);
        mixture.clamp(lower, *upper);
    }
    (relaxation.bound, relaxation.age) = (node.bound, NODE_AGE);
    true
}

/// Groups variables that can trade places without changing anything, so that an optimum has them in order.
fn twins(graph: &Graph) -> Vec<usize> {
    let mut first_alike = rustc_hash::FxHashMap::default();
    let first = |variable: usize| {
        if graph.members.len() > 200_000 {
            return variable;
        }
        let places = graph.sets_of(variable).flat_map(|(set, k)| [set as f64, graph.offsets[k], graph.slopes[k]]);
        let key: Vec<u64> = places.chain([graph.lower[variable], graph.upper[variable]]).map(f64::to_bits).collect();
        *first_alike.entry(key).or_insert(variable)
    };
    (0..graph.variable_count()).map(first).collect()
}
