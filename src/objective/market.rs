//! The feasible set of a serving plan, and the linear term of its objective.
//!
//! Each set has *room*: its impressions over the lookahead, less those of the least shares. An impression from that room
//! costs its member's *regret*, which is what it gives up against the set's marginal member. Without caps that is its leader.

use super::clearing::{Bidder, clear, clear_with_caps};
use super::prepare::Supply;
use crate::gauss::larger;
use crate::model::{Interrupted, Lists, Problem, Serving, Stop, share_evenly};

pub(crate) struct Market {
    pub problem: Problem,
    /// By membership.
    regrets: Vec<f64>,
    /// By membership, where any set has caps: the most that it may take of its set's room.
    caps: Option<Vec<f64>>,
    /// By set.
    pub rooms: Vec<f64>,
    /// Each variable's least and most impressions, at a cost of 1.
    pub supplies: Vec<Supply>,
    /// Whether some member is in two sets. If none is, one sweep is exact.
    pub has_overlaps: bool,
}

/// Up to `size` impressions of one set, for one of its members, at `cost` each.
#[derive(Clone, Copy)]
pub(crate) struct Offer {
    membership: usize,
    pub member: usize,
    pub cost: f64,
    pub size: f64,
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
        let (mut has_overlaps, mut caps) = (false, serving.max_shares.as_ref().map(|_| Vec::new()));
        for (set, members) in sets.iter().enumerate() {
            let (impressions, limits) = (ahead * problem.weight(set), serving.limits(set, members.len()));
            for (place, &member) in members.iter().enumerate() {
                let (least, cap, supply) = (
                    impressions * limits.least(place),
                    impressions * limits.headroom(place),
                    &mut supplies[member as usize],
                );
                has_overlaps |= supply.most > 0.0;
                (supply.least, supply.most) = (supply.least + least, supply.most + least + cap);
                caps.iter_mut().for_each(|caps| caps.push(cap));
            }
            regrets.extend(serving.regrets(&problem, set));
            rooms.push(impressions * limits.free);
        }
        Self { problem, regrets, caps, rooms, supplies, has_overlaps }
    }

    fn serving_of(problem: &Problem) -> &Serving {
        problem.serving().expect("only a serving problem has a market")
    }

    pub fn serving(&self) -> &Serving {
        Self::serving_of(&self.problem)
    }

    /// The set's caps, if any of them can hold a member back.
    #[inline]
    fn caps_of(&self, set: usize) -> Option<&[f64]> {
        Some(&self.caps.as_ref()?[self.problem.sets().span(set)])
            .filter(|caps| caps.iter().any(|&cap| cap < self.rooms[set]))
    }

    pub fn leaders(&self) -> Flow {
        self.flow_of(|_, _| {})
    }

    pub fn even_split(&self) -> Flow {
        self.flow_of(|set, taken| match self.caps_of(set) {
            Some(caps) => share_evenly(self.rooms[set], taken, |place| Some(caps[place])),
            None => taken.fill(self.rooms[set] / taken.len() as f64),
        })
    }

    /// A feasible plan near the shares that `shares_of` gives for each set.
    pub fn nearest_to<'a>(&self, shares_of: impl Fn(usize) -> &'a [f64]) -> Flow {
        let serving = self.serving();
        self.flow_of(|set, taken| {
            let limits = serving.limits(set, taken.len());
            let above = || {
                shares_of(set)
                    .iter()
                    .enumerate()
                    .map(|(place, share)| larger(share.min(limits.most(place)) - limits.least(place), 0.0))
            };
            let per_share = self.rooms[set] / above().sum::<f64>().max(limits.free).max(f64::MIN_POSITIVE);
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
        if let Some(caps) = self.caps_of(set) {
            for takes in [|regret: f64| regret < 0.0, |regret: f64| regret == 0.0] {
                let rest = self.rooms[set] - taken.iter().sum::<f64>();
                share_evenly(rest, taken, |place| takes(regrets[place]).then_some(caps[place]));
            }
            return;
        }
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
        let terms = flow.taken.iter().zip(&self.regrets);
        match &self.caps {
            // The leaders' shares fill those that are better than the marginal member.
            Some(caps) => terms
                .zip(caps)
                .map(|((taken, &regret), cap)| regret * if regret < 0.0 { taken - cap } else { *taken })
                .sum(),
            None => terms.map(|(taken, regret)| taken * regret).sum(),
        }
    }

    /// Writes the shares of `set`. One without traffic goes to its leaders.
    pub fn write_shares(&self, flow: &Flow, set: usize, out: &mut [f64]) {
        let serving = self.serving();
        let (limits, room) = (serving.limits(set, out.len()), self.rooms[set]);
        if room == 0.0 {
            return out.copy_from_slice(&serving.leaders_shares_of(&self.problem, set));
        }
        for (place, (share, taken)) in out.iter_mut().zip(&flow.taken[self.problem.sets().span(set)]).enumerate() {
            *share = (limits.least(place) + limits.free * (taken / room)).min(limits.most(place));
        }
    }

    /// Each membership that can take anything, at these prices.
    pub fn offers(&self, prices: &[f64]) -> impl Iterator<Item = Offer> {
        let sets = self.problem.sets();
        let offer = move |set: usize, k: usize| Offer {
            membership: k,
            member: sets.items()[k] as usize,
            cost: prices[set] + self.regrets[k],
            size: self.caps.as_ref().map_or(self.rooms[set], |caps| caps[k]),
        };
        let open = (0..sets.len()).filter(|&set| self.rooms[set] > 0.0);
        open.flat_map(move |set| sets.span(set).map(move |k| offer(set, k))).filter(|offer| offer.size > 0.0)
    }

    /// What one more impression costs each variable at these prices. Infinite if it can have none.
    ///
    /// That is its cheapest offer, or one that `flow` takes after it has used up the cheaper ones.
    pub fn costs(&self, prices: &[f64], flow: &Flow) -> Vec<f64> {
        // The cheapest, the cheapest that is not used up, and the dearest that is taken.
        let mut costs = vec![[f64::INFINITY, f64::INFINITY, f64::NEG_INFINITY]; self.supplies.len()];
        for Offer { membership, member, cost, size } in self.offers(prices) {
            let (taken, [cheapest, open, dearest]) = (flow.taken[membership], &mut costs[member]);
            *cheapest = cheapest.min(cost);
            *open = if taken < (1.0 - 1e-9) * size { open.min(cost) } else { *open };
            *dearest = if taken > 0.0 { dearest.max(cost) } else { *dearest };
        }
        costs.into_iter().map(|[cheapest, open, dearest]| cheapest.max(dearest.min(open))).collect()
    }

    /// What the offers' sizes add to a bound that charges each variable these `costs`, and the size of the terms in that.
    ///
    /// An offer under its variable's cost is refunded the difference, as if it were full. The leaders' own regret is taken off.
    pub fn rent_of_offers(&self, prices: &[f64], costs: &[f64]) -> (f64, f64) {
        self.offers(prices).fold((0.0, 0.0), |(rent, magnitude), Offer { membership, member, cost, size }| {
            let (refund, held_back) = (larger(costs[member] - cost, 0.0), self.regrets[membership].min(0.0));
            let terms = if refund > 0.0 { costs[member] + cost.abs() } else { 0.0 } - held_back;
            (rent + size * (refund + held_back), magnitude + size * terms)
        })
    }

    /// What each member of `set` takes of its room.
    pub fn taken<'a>(&self, flow: &'a Flow, set: usize) -> &'a [f64] {
        &flow.taken[self.problem.sets().span(set)]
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
            if pulls[member] > 0.0 || self.regrets[membership] < 0.0 {
                let (pull, evidence, regret) = (pulls[member], evidence[member], self.regrets[membership]);
                bidders.push(Bidder { membership, pull, evidence, held, regret, taken: 0.0, fall: 0.0 });
            }
        }
        flow.prices[set] = match self.caps.as_ref().filter(|_| self.caps_of(set).is_some()) {
            Some(caps) => clear_with_caps(bidders, caps, self.rooms[set], flow.prices[set]),
            None => clear(bidders, self.rooms[set], flow.prices[set]),
        };
        bidders.iter().for_each(|bidder| flow.taken[bidder.membership] = bidder.taken);
        let taken = &mut flow.taken[sets.span(set)];
        if flow.prices[set] == 0.0 {
            self.give_rest_to_leaders(set, taken);
        }
        sets[set].iter().zip(taken).for_each(|(&member, taken)| flow.impressions[member as usize] += *taken);
    }
}
