//! Bounds on what a serving plan can add to its baseline.
//!
//! Charge each set's room at a price of at least 0, and hand the charge back as a constant. An impression then costs its
//! member that set's price plus its regret there, and a member takes its cheapest offers first. Its range is cut short where
//! the dearer ones cannot pay. The rest is charged at one cost, with a refund for the offers below that. Nothing else ties
//! the sets together, so what is left is a graph at fixed costs, which the other bounds cover.

use super::dominance::{STEPS, Step, tops_under_steps};
use crate::gauss::DENSITY_AT_ZERO;
use crate::model::{Interrupted, Stop};
use crate::objective::{Flow, Graph, Market, Offer, Supply};
use crate::schedule::Pace;

/// Covers the rounding of sums of positive terms.
const MARGIN: f64 = 1.0 + 1e-8;
/// An offer that costs less than this many times its member's cost would cut nothing.
const LEAST_STEP: f64 = 1.2;

/// Gives every member all of its traffic for nothing. None adds more to a set than `bid * sd / sqrt(2 pi)`.
pub(crate) fn crude_serving_bound(market: &Market) -> f64 {
    let problem = &market.problem;
    let sds: Vec<f64> =
        market.supplies.iter().enumerate().map(|(i, supply)| problem.variance(i, supply.most).sqrt()).collect();
    let of_set = |set: usize| problem.weight(set) * problem.members(set).map(|(i, bid)| bid * sds[i]).sum::<f64>();
    MARGIN * market.serving().later_rounds() * DENSITY_AT_ZERO * (0..problem.set_count()).map(of_set).sum::<f64>()
}

/// A market whose rooms are charged for, and no longer limit anyone.
pub(crate) struct PricedMarket {
    pub graph: Graph,
    pub price: f64,
    /// A bound on the graph, times this, plus the constant, bounds the market.
    worth: f64,
    constant: f64,
    /// The magnitudes in the constant, and the relative rounding that they and the graph's units may carry.
    magnitude: f64,
    rounding: f64,
}

impl PricedMarket {
    /// `prices` are by set, and are raised to `least_price`, which is above 0. The `flow` only guides the costs and the units.
    ///
    /// Gives `None` if the units leave the range of floats.
    pub fn new(
        market: &Market,
        prices: &[f64],
        least_price: f64,
        flow: &Flow,
        pace: Pace,
        stop: Stop,
    ) -> Result<Option<Self>, Interrupted> {
        let prices: Vec<f64> = prices.iter().map(|price| price.max(least_price)).collect();
        let later = market.serving().later_rounds();
        // A member without room stays at its least, so any cost will do.
        let usable = |cost: f64| if cost.is_finite() { cost.max(least_price) } else { least_price };
        let costs: Vec<f64> = market.costs(&prices, flow).into_iter().map(usable).collect();
        let priced = |(supply, cost): (&Supply, &f64)| Supply { cost: cost / later, ..*supply };
        let supplies: Vec<Supply> = market.supplies.iter().zip(&costs).map(priced).collect();
        let outlay =
            supplies.iter().zip(&flow.impressions).map(|(supply, impressions)| supply.cost * impressions).sum::<f64>();
        let outlay = outlay.max(least_price / later * market.rooms.iter().sum::<f64>());
        let is_sound = |value: f64| (1e-120..1e120).contains(&value);
        if !is_sound(outlay) || !supplies.iter().all(|supply| is_sound(supply.cost / outlay)) {
            return Ok(None);
        }
        let mut graph = Graph::at_fixed_costs(&market.problem, &supplies, outlay, pace, stop)?;
        let rent: f64 = prices.iter().zip(&market.rooms).map(|(price, room)| price * room).sum();
        let (of_offers, size_of_offers) = market.rent_of_offers(&prices, &costs);
        // The graph charges for the least impressions too, which take no room. One that it leaves out is never charged.
        let refund: f64 = graph
            .originals
            .iter()
            .map(|&i| supplies[i as usize])
            .map(|supply| later * supply.cost * supply.least)
            .sum();
        let Some(price) = graph.feasible_set().least_price(None).filter(|&price| is_sound(price)) else {
            return Ok(None);
        };
        if market.has_overlaps && !graph.schedule.is_huge {
            graph.upper = tops_under_steps(&graph, price, &steps(market, &graph, &prices, &costs), stop)?;
        }
        Ok(Some(Self {
            price,
            worth: later * graph.scale,
            constant: rent + of_offers + refund - later * outlay,
            magnitude: rent + size_of_offers + refund + later * outlay,
            rounding: (4 * market.problem.membership_count() + 1000) as f64 * f64::EPSILON,
            graph,
        }))
    }

    /// The most that a plan adds to the baseline, given a bound on the graph at its price.
    pub fn to_lift(&self, bound: f64) -> f64 {
        let value = self.worth * bound;
        self.constant + value + self.rounding * (self.magnitude + value.abs())
    }

    /// A difference of lifts, as one of bounds on the graph.
    pub fn in_graph_units(&self, difference: f64) -> f64 {
        difference / self.worth
    }

    /// The bound on the graph that would prove this lift, but for rounding.
    pub fn to_graph(&self, lift: f64) -> f64 {
        (lift - self.constant) / self.worth
    }
}

/// For each of the graph's variables, where its first offers above its cost begin. The last stands for all dearer ones too.
fn steps(market: &Market, graph: &Graph, prices: &[f64], costs: &[f64]) -> Vec<[Step; STEPS]> {
    let mut starts: Vec<f64> = market.supplies.iter().map(|supply| supply.least).collect();
    let mut dearer = vec![[(f64::INFINITY, 0.0); STEPS]; costs.len()];
    for Offer { member, cost, size, .. } in market.offers(prices) {
        let known = &mut dearer[member];
        if cost <= LEAST_STEP * costs[member] {
            starts[member] += size;
        } else if let Some(place) = known.iter().position(|known| cost < known.0) {
            known.copy_within(place..STEPS - 1, place + 1);
            known[place] = (cost, size);
        }
    }
    let of_variable = |(variable, &member): (usize, &u32)| {
        let (member, mut start) = (member as usize, starts[member as usize]);
        dearer[member].map(|(cost, size)| {
            let from = if cost.is_finite() { graph.coordinate(variable, MARGIN * start) } else { f64::INFINITY };
            start += size;
            Step { from, multiple: cost / costs[member] }
        })
    };
    graph.originals.iter().enumerate().map(of_variable).collect()
}
