//! Spends a given effort on the bound of one piece, at `prices` that follow its best plan.

use super::piece::{Context, Piece};
use super::prices;
use crate::bound::{Bands, Entries, Goal, Hints, PricedMarket, Relaxation, Tree};
use crate::model::Interrupted;
use crate::objective::Graph;
use crate::schedule::Banding;
use crate::solve::bounding::{MOST_ENTRIES, Stall, WORK_PER_ENTRY};

/// All rooms together are charged at least this share of the lift, so that no impression is free.
const LEAST_RENT: f64 = 1e-6;
/// The work of a round of thresholds for each membership and band, and the rounds that the bands must leave room for.
const BAND_WORK: u64 = 3;
const LEAST_ROUNDS: u64 = 3;
/// The chords may add this share of the gap that is wanted.
const CHORDS_SHARE: f64 = 0.25;
/// When thresholds give way to tables.
const BEFORE_TABLES: Stall = Stall { rounds: 8, share: 0.1 };
/// The first pass of tables takes about this for each membership.
const TABLE_WORK: u64 = 1500;
/// The search climbs from one box in this many.
const STEPS_PER_HINT: usize = 8;

impl Piece {
    /// The lift that tolerances are shares of.
    fn stake(&self, wanted: f64) -> f64 {
        self.lift.value.max(wanted).max(1e-9 * self.bound())
    }

    /// `None` if nothing in the market is left to bound.
    fn priced(&self, context: &Context, wanted: f64) -> Result<Option<PricedMarket>, Interrupted> {
        let least_price = LEAST_RENT * self.stake(wanted) / self.market.rooms.iter().sum::<f64>();
        let prices = match context.schedule.lowers_prices {
            true => prices::for_bounding(&self.market, &self.flow),
            false => self.flow.prices.clone(),
        };
        let priced =
            PricedMarket::new(&self.market, &prices, least_price, &self.flow, context.pace, context.clock.stop())?;
        Ok(priced.filter(|priced| priced.graph.set_count() > 0))
    }

    /// Tightens the bound for about `work`, or until the gap is `wanted`. A bound that is cut short keeps what it has.
    pub fn tighten(&mut self, context: &Context, work: u64, wanted: f64) -> Result<(), Interrupted> {
        if self.gap() <= wanted {
            return Ok(());
        }
        self.bound_work = work;
        let Some(priced) = self.priced(context, wanted)? else { return Ok(()) };
        let (graph, memberships) = (&priced.graph, priced.graph.members.len() as u64);
        if context.schedule.tables_first && !graph.schedule.bound.splits_boxes {
            return self.tighten_by_tables(context, &priced, work, wanted);
        }
        let has_tables = graph.schedule.bound.affords_tables && work >= 2 * TABLE_WORK * memberships;
        let spent = self.tighten_by_thresholds(context, &priced, work, wanted, has_tables)?;
        if has_tables && self.gap() > wanted {
            self.tighten_by_tables(context, &priced, work.saturating_sub(spent), wanted)
        } else {
            Ok(())
        }
    }

    /// Returns the work done. If `has_tables`, that is at most half of `work`, and ends once the rounds gain little.
    fn tighten_by_thresholds(
        &mut self,
        context: &Context,
        priced: &PricedMarket,
        work: u64,
        wanted: f64,
        has_tables: bool,
    ) -> Result<u64, Interrupted> {
        let (graph, memberships, stop) = (&priced.graph, priced.graph.members.len() as u64, context.clock.stop());
        let (point, stake) = (graph.to_point(&self.flow.impressions), self.stake(wanted));
        let affords = |banding: &Banding| LEAST_ROUNDS * BAND_WORK * banding.count() as u64 * memberships <= work;
        let finest = [Banding::Finest, Banding::Many].into_iter().find(affords).unwrap_or(Banding::Several);
        let bands = Bands::of(if graph.schedule.bound.splits_boxes { Banding::Finest } else { finest });
        let mut thresholds = Relaxation::new(graph, bands, &point, priced.price);
        thresholds.refine(bands, CHORDS_SHARE * priced.in_graph_units(wanted.max(1e-3 * stake)) / priced.price);
        let mut history = Vec::new();
        while self.gap() > wanted && thresholds.work < if has_tables { work / 2 } else { work } {
            let outcome = thresholds.round(stop);
            self.offer_bound(priced.to_lift(thresholds.bound));
            outcome?;
            history.push(priced.to_lift(thresholds.bound));
            if has_tables && BEFORE_TABLES.shows_in(&history, self.lift.value) {
                break;
            }
        }
        if self.gap() > wanted && (has_tables || !graph.schedule.is_large) {
            self.follow(context, &impressions_at(graph, thresholds.hints(), &self.flow.impressions))?;
        }
        Ok(thresholds.work)
    }

    /// Makes one pass, and more while they fit in `work`.
    fn tighten_by_tables(
        &mut self,
        context: &Context,
        priced: &PricedMarket,
        work: u64,
        wanted: f64,
    ) -> Result<(), Interrupted> {
        let (graph, stop, stake) = (&priced.graph, context.clock.stop(), self.stake(wanted));
        let point = graph.to_point(&self.flow.impressions);
        let mut tree = Tree::new(graph, false, &point, priced.price, priced.to_graph(self.bound()), stop)?;
        let most_entries = Entries { each: MOST_ENTRIES, in_all: (work / 2 / WORK_PER_ENTRY) as usize };
        let sweeps = graph.schedule.bound.usual_sweeps.filter(|_| work < TABLE_WORK * graph.members.len() as u64);
        for step in 1.. {
            if self.gap() <= wanted || tree.is_exhausted() || tree.work + tree.last_work > work {
                break;
            }
            // A little under the gap, so that rounding cannot miss it.
            let (value, enough) = (priced.to_graph(self.lift.value), priced.to_graph(self.lift.value + 0.99 * wanted));
            let outcome = tree.step(
                Goal { value, baseline: value - priced.in_graph_units(stake), enough, most_entries, sweeps },
                stop,
            );
            self.offer_bound(priced.to_lift(tree.bound()));
            outcome?;
            if let Some(hints) = tree.hints.take().filter(|_| step % STEPS_PER_HINT == 0) {
                self.follow(context, &impressions_at(graph, hints, &self.flow.impressions))?;
            }
        }
        Ok(())
    }
}

/// The impressions at the points that a bound suggests. Variables outside its graph keep those that they have `now`.
fn impressions_at(graph: &Graph, Hints { typical, maximisers: [likeliest, _] }: Hints, now: &[f64]) -> [Vec<f64>; 2] {
    [likeliest, typical].map(|point| {
        let mut impressions = now.to_vec();
        graph
            .originals
            .iter()
            .zip(point)
            .enumerate()
            .for_each(|(i, (&original, at))| impressions[original as usize] = graph.amount(i, at));
        impressions
    })
}
