//! The members that a grid search gives variance to, and their supports.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::model::Options;
use crate::objective::Graph;

#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub(super) variable: usize,
    pub(super) mean: f64,
    /// Its sd when it has the whole budget.
    pub(super) reach: f64,
}

/// The members of the one set that can need variance, by descending mean.
pub(in crate::solve) struct Grid {
    pub(super) candidates: Vec<Candidate>,
    /// The reserve, or the highest mean of the other members.
    constant: f64,
    pub(super) most_awake: usize,
    pub(super) step: f64,
}

impl Grid {
    pub fn for_options(graph: &Graph, options: &Options) -> Self {
        // The nudge keeps an epsilon of 0.1, whose square is not exact, at 100.
        let most_awake = (options.epsilon.powi(-2) - 1e-9).ceil() as usize;
        Self::new(graph, most_awake, options.grid_step.unwrap_or(options.epsilon.powi(3)))
    }

    /// Leaves out a member when `most_awake + 1` others have no lower a mean and no lower a bid.
    ///
    /// If it had variance, two of those would have none, and moving its variance to the lower one could not hurt.
    pub(super) fn new(graph: &Graph, most_awake: usize, step: f64) -> Self {
        let radius = graph.budget.sqrt();
        let member = |k: usize| Candidate {
            variable: graph.members[k] as usize,
            mean: graph.offsets[k],
            reach: radius * graph.slopes[k],
        };
        let mut members: Vec<Candidate> = graph.span(0).map(member).collect();
        members.sort_by(|a, b| b.mean.total_cmp(&a.mean).then(b.reach.total_cmp(&a.reach)));
        let (mut constant, mut longest_reaches) = (graph.reserves[0], BinaryHeap::new());
        members.retain(|member| {
            let reach = member.reach.to_bits();
            let is_full = longest_reaches.len() > most_awake;
            if is_full && longest_reaches.peek().is_some_and(|&Reverse(shortest)| shortest >= reach) {
                constant = constant.max(member.mean);
                return false;
            }
            longest_reaches.push(Reverse(reach));
            if is_full {
                longest_reaches.pop();
            }
            true
        });
        Self { most_awake: most_awake.min(members.len()), candidates: members, constant, step }
    }

    /// Every support of `size` candidates. Of equal candidates, only the first ones are taken.
    pub(super) fn supports(&self, size: usize) -> impl Iterator<Item = Vec<usize>> {
        let count = self.candidates.len();
        let is_new = move |index: usize| !self.is_twin(index - 1, index);
        std::iter::successors(Some((0..size).collect::<Vec<usize>>()), move |support| {
            let next_new = |place: usize| (support[place] + 1..=count - (size - place)).find(|&index| is_new(index));
            let (place, index) = (0..size).rev().find_map(|place| Some((place, next_new(place)?)))?;
            Some(support[..place].iter().copied().chain(index..index + size - place).collect())
        })
    }

    pub(super) fn is_twin(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.candidates[a], &self.candidates[b]);
        a.mean == b.mean && a.reach == b.reach
    }

    /// The highest value among the members outside `support`.
    pub(super) fn constant_outside(&self, support: &[usize]) -> f64 {
        let first_outside = (0..self.candidates.len()).find(|index| !support.contains(index));
        first_outside.map_or(self.constant, |index| self.constant.max(self.candidates[index].mean))
    }
}
