//! The feasible set of a serving plan, and the linear term of its objective.
//!
//! Each set has *room*: its impressions over the lookahead, less those of the least shares. An impression from that room
//! costs its member's *regret*, which is what it gives up against the set's leader.

use super::clearing::{Bidder, clear};
use super::prepare::Supply;
use crate::gauss::larger;
use crate::model::{Interrupted, Lists, Problem, Serving, Stop};

pub(crate) struct Market {
    pub problem: Problem,
    /// By membership.
    regrets: Vec<f64>,
    /// By set.
    pub rooms: Vec<f64>,
    /// Each variable's least and most impressions, at a cost of 1.
    pub supplies: Vec<Supply>,
    /// Whether some member is in two sets. If none is, one sweep is exact.
    pub has_overlaps: bool,
}

/// A feasible plan.
#[derive(Clone, Default)]
pub(crate) struct Flow {
    /// What each membership takes of its set's room.
    taken: Vec<f64>,
    /// Each variable's impressions, with those of the least shares.
    pub impressions: Vec<f64>,
    /// What one more impression of room would gain each set, at the latest sweep.
    pub prices: Vec<f64>,
}

impl Market {
    /// Only for a problem with `serving`.
    pub fn new(problem: Problem) -> Self {
        let serving = Self::serving_of(&problem);
        let (sets, ahead) = (problem.sets(), serving.rounds_ahead());
        let mut supplies = vec![Supply { least: 0.0, most: 0.0, cost: 1.0 }; problem.variable_count()];
        let (mut regrets, mut rooms) = (Vec::with_capacity(problem.membership_count()), Vec::with_capacity(sets.len()));
        let mut has_overlaps = false;
        for (set, members) in sets.iter().enumerate() {
            let (impressions, size) = (ahead * problem.weight(set), members.len());
            let (least, room) = (impressions * serving.least_share(size), impressions * serving.free_share(size));
            for &member in members {
                let supply = &mut supplies[member as usize];
                has_overlaps |= supply.most > 0.0;
                (supply.least, supply.most) = (supply.least + least, supply.most + least + room);
            }
            regrets.extend(problem.regrets(set));
            rooms.push(room);
        }
        Self { problem, regrets, rooms, supplies, has_overlaps }
    }

    fn serving_of(problem: &Problem) -> &Serving {
        problem.serving().expect("only a serving problem has a market")
    }

    pub fn serving(&self) -> &Serving {
        Self::serving_of(&self.problem)
    }

    /// Each set's members with their regrets.
    pub fn members(&self, set: usize) -> impl Iterator<Item = (usize, f64)> {
        let sets = self.problem.sets();
        sets[set].iter().zip(&self.regrets[sets.span(set)]).map(|(&member, &regret)| (member as usize, regret))
    }

    pub fn leaders(&self) -> Flow {
        self.flow_of(|_, _| {})
    }

    pub fn even_split(&self) -> Flow {
        self.flow_of(|set, taken| taken.fill(self.rooms[set] / taken.len() as f64))
    }

    /// A feasible plan near the shares that `shares_of` gives for each set.
    pub fn nearest_to<'a>(&self, shares_of: impl Fn(usize) -> &'a [f64]) -> Flow {
        let serving = self.serving();
        self.flow_of(|set, taken| {
            let (least, free) = (serving.least_share(taken.len()), serving.free_share(taken.len()));
            let above = || shares_of(set).iter().map(|share| larger(share - least, 0.0));
            let per_share = self.rooms[set] / above().sum::<f64>().max(free).max(f64::MIN_POSITIVE);
            taken.iter_mut().zip(above()).for_each(|(taken, above)| *taken = above * per_share);
        })
    }

    /// `take` shares out no more than a set's room. The rest goes to its leaders.
    fn flow_of(&self, take: impl Fn(usize, &mut [f64])) -> Flow {
        let mut flow =
            Flow { taken: vec![0.0; self.regrets.len()], prices: vec![0.0; self.rooms.len()], impressions: Vec::new() };
        for set in 0..self.rooms.len() {
            let taken = &mut flow.taken[self.problem.sets().span(set)];
            take(set, taken);
            self.give_rest_to_leaders(set, taken);
        }
        self.recount(&mut flow);
        flow
    }

    /// It stays unsold if the reserve leads.
    fn give_rest_to_leaders(&self, set: usize, taken: &mut [f64]) {
        let regrets = &self.regrets[self.problem.sets().span(set)];
        let each = larger(self.rooms[set] - taken.iter().sum::<f64>(), 0.0)
            / regrets.iter().filter(|&&regret| regret == 0.0).count() as f64;
        taken.iter_mut().zip(regrets).filter(|(_, regret)| **regret == 0.0).for_each(|(taken, _)| *taken += each);
    }

    /// Sums the impressions afresh, since a sweep's running sums keep the rounding of what they once held.
    fn recount(&self, Flow { taken, impressions, .. }: &mut Flow) {
        impressions.clear();
        impressions.extend(self.supplies.iter().map(|supply| supply.least));
        self.problem
            .sets()
            .items()
            .iter()
            .zip(taken)
            .for_each(|(&member, taken)| impressions[member as usize] += *taken);
    }

    /// What the plan gives up over the lookahead, against the leaders' shares.
    pub fn regret(&self, flow: &Flow) -> f64 {
        flow.taken.iter().zip(&self.regrets).map(|(taken, regret)| taken * regret).sum()
    }

    /// Writes the shares of `set`. One without traffic goes to its leaders.
    pub fn write_shares(&self, flow: &Flow, set: usize, out: &mut [f64]) {
        let serving = self.serving();
        let (least, free, room) = (serving.least_share(out.len()), serving.free_share(out.len()), self.rooms[set]);
        if room > 0.0 {
            let taken = &flow.taken[self.problem.sets().span(set)];
            out.iter_mut().zip(taken).for_each(|(share, taken)| *share = (least + free * (taken / room)).min(1.0));
        } else {
            out.iter_mut()
                .zip(serving.leaders_shares_of(&self.problem, set))
                .for_each(|(share, leaders)| *share = leaders);
        }
    }

    /// What one more impression costs each variable at these prices, where it is cheapest. Infinite if it can have none.
    pub fn costs(&self, prices: &[f64]) -> Vec<f64> {
        let mut costs = vec![f64::INFINITY; self.supplies.len()];
        for (set, price) in prices.iter().enumerate().filter(|(set, _)| self.rooms[*set] > 0.0) {
            self.members(set).for_each(|(member, regret)| costs[member] = costs[member].min(price + regret));
        }
        costs
    }

    /// Moves towards the plan that goes farthest along a tangent, less its regret. Each set in turn takes its best shares,
    /// with the others held. `pulls` are the tangent's slopes in the form that `clearing` describes.
    ///
    /// The plan stays feasible, also when interrupted.
    pub fn maximise_linear(
        &self,
        pulls: &[f64],
        sweeps: usize,
        flow: &mut Flow,
        stop: Stop,
    ) -> Result<(), Interrupted> {
        let (sets, mut bidders) = (self.problem.sets(), Vec::new());
        let sweeps = if self.has_overlaps { sweeps } else { 1 };
        let swept = (0..sweeps).flat_map(|_| 0..sets.len()).try_for_each(|set| {
            if self.rooms[set] > 0.0 {
                self.fill(sets, set, pulls, flow, &mut bidders);
            }
            stop.check_at(set)
        });
        self.recount(flow);
        swept
    }

    #[inline]
    fn fill(&self, sets: &Lists<u32>, set: usize, pulls: &[f64], flow: &mut Flow, bidders: &mut Vec<Bidder>) {
        let evidence = self.problem.learning().map_or(&[][..], |learning| &learning.evidence);
        bidders.clear();
        for (membership, &member) in sets.span(set).zip(&sets[set]) {
            let member = member as usize;
            let held = larger(flow.impressions[member] - std::mem::take(&mut flow.taken[membership]), 0.0);
            flow.impressions[member] = held;
            if pulls[member] > 0.0 {
                let (pull, evidence, regret) = (pulls[member], evidence[member], self.regrets[membership]);
                bidders.push(Bidder { membership, pull, evidence, held, regret, taken: 0.0, fall: 0.0 });
            }
        }
        flow.prices[set] = clear(bidders, self.rooms[set], flow.prices[set]);
        bidders.iter().for_each(|bidder| flow.taken[bidder.membership] = bidder.taken);
        let taken = &mut flow.taken[sets.span(set)];
        if flow.prices[set] == 0.0 {
            self.give_rest_to_leaders(set, taken);
        }
        sets[set].iter().zip(taken).for_each(|(&member, taken)| flow.impressions[member as usize] += *taken);
    }
}
