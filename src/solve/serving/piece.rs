//! One unconnected part of a serving instance, or a bundle of small ones. It shares nothing with any other piece.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::ascent::Ascent;
use super::search::Search;
use crate::bound::crude_serving_bound;
use crate::model::{Interrupted, Lists, Problem, Serving};
use crate::objective::{Estimate, Flow, Graph, Independent, Market};
use crate::schedule::{Pace, ServingSchedule};
use crate::solve::better::{Choice, Score, better_of};
use crate::solve::clock::Clock;
use crate::solve::moves::kick;
use crate::solve::oracle::Oracle;

/// What all the pieces of a solve share.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub serving: &'a Serving,
    pub pace: Pace,
    pub schedule: ServingSchedule,
    pub clock: Clock<'a>,
    pub seed: u64,
}

/// Every figure is a lift over the baseline.
pub(super) struct Piece {
    /// Its sets in the whole problem.
    pub sets: Vec<u32>,
    pub market: Market,
    /// Absent until the leaders are scored, and where nothing can be learned.
    graph: Option<Graph>,
    pub flow: Flow,
    pub lift: Estimate,
    pub leaders_lift: f64,
    pub is_scored: bool,
    pub uniform_lift: Option<f64>,
    /// The least that was offered, and the one that needs no search.
    least_bound: f64,
    crude_bound: f64,
    /// The work of its latest bound.
    pub bound_work: u64,
}

impl Piece {
    /// Starts with the leaders' shares, so that there is an answer whenever the solve stops.
    pub fn new(problem: Problem, sets: Vec<u32>) -> Self {
        let market = Market::new(problem);
        let bound = crude_serving_bound(&market);
        // Until they are scored, they are known only to lie between no lift and the bound.
        let lift = Estimate { value: 0.5 * bound, error: 0.5 * bound };
        let (flow, leaders_lift) = (market.leaders(), lift.value);
        Self {
            sets,
            market,
            graph: None,
            flow,
            lift,
            leaders_lift,
            is_scored: false,
            uniform_lift: None,
            least_bound: bound,
            crude_bound: bound,
            bound_work: 0,
        }
    }

    pub fn offer_bound(&mut self, bound: f64) {
        self.least_bound = self.least_bound.min(bound);
    }

    /// A bound under a plan that is in hand shows a fault, and proves nothing.
    pub fn has_broken_bound(&self) -> bool {
        let least_lift = (self.lift.value - self.lift.error).max(0.0) * (1.0 - 1e-12);
        self.least_bound.is_nan() || self.least_bound < least_lift
    }

    pub fn bound(&self) -> f64 {
        if self.has_broken_bound() { self.crude_bound } else { self.least_bound }
    }

    pub fn gap(&self) -> f64 {
        self.bound() - self.lift.value
    }

    pub fn gain(&self) -> f64 {
        self.lift.value - self.leaders_lift
    }

    pub fn score_leaders(&mut self, context: &Context) -> Result<(), Interrupted> {
        let (Market { problem, supplies, rooms, .. }, stop) = (&self.market, context.clock.last_stop());
        let outlay = rooms.iter().sum::<f64>().max(1.0);
        let graph = Graph::at_fixed_costs(problem, supplies, outlay, context.pace, stop)?;
        let (worth, point) = (context.serving.later_rounds() * graph.scale, graph.to_point(&self.flow.impressions));
        if graph.set_count() > 0 && worth > 0.0 {
            let learnt = Independent::new(&graph).certify(&graph.cost.sds(&point), None, stop)?;
            self.lift = Estimate { value: worth * learnt.value, error: worth * learnt.error };
            // Least shares that fill every set leave no choice.
            if graph.lower == graph.upper {
                self.least_bound = self.lift.value + self.lift.error;
            }
            self.graph = Some(graph);
        } else {
            (self.lift, self.least_bound) = (Estimate::default(), 0.0);
        }
        (self.leaders_lift, self.is_scored) = (self.lift.value, true);
        Ok(())
    }

    /// Finds a good plan quickly. New counts move most shares, so an earlier plan is no better a start than the even split.
    pub fn start(&mut self, context: &Context) -> Result<(), Interrupted> {
        self.search(context, Some(self.market.even_split()), |search| search.start().map(|()| true))
    }

    /// Wakes and drops members, while that gains.
    pub fn explore(&mut self, context: &Context) -> Result<(), Interrupted> {
        let ServingSchedule { rounds_of_moves, kick_work, .. } = context.schedule;
        let kick_work = (kick_work * self.market.problem.membership_count() as f64) as u64;
        self.search(context, None, |search| {
            search.settle()?;
            for _ in 0..rounds_of_moves {
                if !search.make_moves()? {
                    break;
                }
            }
            if kick_work > 0 {
                kick(
                    search,
                    search.ascent.oracle.work() + kick_work,
                    &mut Xoshiro256PlusPlus::seed_from_u64(context.seed),
                )?;
            }
            Ok(true)
        })
    }

    /// Climbs from each of these impressions, which a bound has pointed to.
    pub fn follow(&mut self, context: &Context, hints: &[Vec<f64>]) -> Result<(), Interrupted> {
        self.search(context, None, |search| {
            let graph = search.ascent.oracle.graph;
            hints.iter().try_fold(false, |has_gained, hint| Ok(search.try_from(graph.to_point(hint))? || has_gained))
        })
    }

    /// Keeps these shares of the whole problem if they are better than the plan in hand.
    pub fn score_start(&mut self, context: &Context, shares: &Lists<f64>) -> Result<(), Interrupted> {
        let flow = self.market.nearest_to(|set| &shares[self.sets[set] as usize]);
        let Some(mut ascent) = self.ascent(context) else { return Ok(()) };
        let lift = ascent.score(&flow)?;
        self.offer(flow, lift);
        Ok(())
    }

    pub fn score_even_split(&mut self, context: &Context) -> Result<(), Interrupted> {
        let even = self.market.even_split();
        let lift = match self.ascent(context) {
            Some(mut ascent) => ascent.score(&even)?,
            None => Estimate { value: -self.market.regret(&even), error: 0.0 },
        };
        self.uniform_lift = Some(lift.value);
        self.offer(even, lift);
        Ok(())
    }

    /// Runs a `stage` of the search from `flow` or the best plan, and scores what it has unless it says that nothing is new.
    fn search(
        &mut self,
        context: &Context,
        flow: Option<Flow>,
        stage: impl FnOnce(&mut Search) -> Result<bool, Interrupted>,
    ) -> Result<(), Interrupted> {
        let Some(ascent) = self.ascent(context) else { return Ok(()) };
        let lift = if flow.is_some() { f64::NEG_INFINITY } else { self.lift.value };
        let mut search = Search::new(ascent, &context.schedule, flow.unwrap_or_else(|| self.flow.clone()), lift);
        // An interrupted stage has a plan in hand, and has kept back the time to score it.
        let outcome = stage(&mut search);
        if outcome != Ok(false) {
            let Search { mut ascent, best, .. } = search;
            let lift = ascent.score(&best.flow)?;
            self.offer(best.flow, lift);
        }
        outcome.map(drop)
    }

    fn ascent<'a>(&'a self, context: &Context<'a>) -> Option<Ascent<'a>> {
        let graph = self.graph.as_ref()?;
        let (oracle, worth) = (Oracle::new(graph, 0.0, context.clock), context.serving.later_rounds() * graph.scale);
        Some(Ascent { market: &self.market, oracle, worth, leaders_lift: self.leaders_lift })
    }

    /// The prices are kept either way, since the leaders' own shares come without any.
    fn offer(&mut self, mut flow: Flow, lift: Estimate) {
        if better_of(Score::exact(self.lift.value), Score::exact(lift.value), 0.0) == Choice::Offered {
            std::mem::swap(&mut self.flow, &mut flow);
            self.lift = lift;
        }
        if self.flow.prices.iter().all(|&price| price == 0.0) {
            self.flow.prices = flow.prices;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_that_is_negative_or_no_number_proves_nothing() {
        let instance = serde_json::json!({"means": [0.05, 0.04], "serving": {"traffic": [1000], "rounds": 10},
            "learning": {"uncertainties": [1e-4, 1e-4], "evidence": [400, 400]}});
        let mut piece = Piece::new(Problem::new(serde_json::from_value(instance).unwrap()).unwrap(), vec![0]);
        let crude = piece.bound();
        piece.offer_bound(f64::NAN);
        assert!(piece.bound() == crude && crude > 0.0);
        piece.offer_bound(-1.0);
        assert!(piece.bound() == crude && piece.has_broken_bound());
    }
}
