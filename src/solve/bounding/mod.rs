//! Decides how much effort goes into the upper bound.

mod patience;
mod tables;

pub(super) use patience::{MOST_ENTRIES, Pursuit, Stall, USUAL_GAP, WORK_PER_ENTRY};

use super::incumbent::Incumbent;
use super::oracle::Oracle;
use crate::bound::{Bands, Hints, PairRelaxation, Relaxation, Tree};
use crate::gauss::QuadratureRule;
use crate::model::{Algorithm, Interrupted, Options, Phase};
use crate::objective::Graph;
use crate::schedule::{Banding, TablesFirst};

/// Below this gap, neither search nor bound can find anything that matters.
pub(super) const NEGLIGIBLE_GAP: f64 = 2e-4;
/// Even the quickest search leaves the bound this much: about a millisecond.
const LEAST_WORK: u64 = 100_000;
/// Before tables, a small graph's thresholds only give the search its hints. This is in hundredths of the search's work.
const PERCENT_BEFORE_TABLES: u64 = 10;
/// The chords' tolerance with finer bands, as a share of the lift; with a target gap, as a share of that.
const FINE_TOLERANCE: f64 = 0.005;
const TOLERANCE_OF_TARGET: f64 = 0.1;
/// A single band is so quick that finer chords cost little.
const CORRELATED_TOLERANCE: f64 = 0.001;
/// A target under this needs many bands.
const TARGET_FOR_MANY_BANDS: f64 = 0.15;
/// The thresholds get one part in this many of the work towards a target: while they lead, and after.
const PARTS_WHILE_LEADING: u64 = 2;
const PARTS_WHILE_BEHIND: u64 = 16;
/// The work of a round for each membership, until one has been counted.
const ROUND_WORK: u64 = 30;
/// Finer bands are not worth changing to for fewer rounds.
const LEAST_FINE_ROUNDS: u64 = 12;
/// The first pass of tables takes about this for each membership.
const TABLE_WORK: u64 = 700;

/// When to change to finer bands, to end the usual effort, and to end for good. Patience costs rounds that gain little.
const BEFORE_REFINING: Stall = Stall { rounds: 6, share: 0.1 };
const BEFORE_ENDING: Stall = Stall { rounds: 24, share: 0.03 };
const BEFORE_RETIRING: Stall = Stall { rounds: 60, share: 0.03 };

/// Three methods, of which the least bound stands: thresholds, boxes with tables, and an eigenvalue for correlated pairs.
pub(super) struct Bounding<'a> {
    may_correlate: bool,
    target_gap: Option<f64>,
    /// Present while tables have nearly all of the usual effort.
    tables_first: Option<TablesFirst>,
    thresholds: Option<Relaxation<'a>>,
    tree: Option<Tree<'a>>,
    pairs: Option<PairRelaxation<'a>>,
    /// The bound after each round of thresholds since the bands last changed.
    history: Vec<f64>,
    /// The bound after each pass of tables, where the only box is never split.
    passes: Vec<f64>,
    /// What the search counts for, if it has done less.
    least_search_work: u64,
    is_fine: bool,
    is_on_target: bool,
    pursuit: Pursuit,
}

impl<'a> Bounding<'a> {
    pub fn new(graph: &Graph, may_correlate: bool, options: &Options) -> Self {
        let gets_a_pass = |first: &TablesFirst| {
            options.algorithm == Algorithm::Auto && options.time_limit() >= first.least_time_limit
        };
        let (thresholds, tree, pairs, history, passes) = Default::default();
        Self {
            may_correlate,
            target_gap: options.target_gap,
            tables_first: graph.schedule.bound.tables_first.filter(gets_a_pass),
            thresholds,
            tree,
            pairs,
            history,
            passes,
            least_search_work: 0,
            is_fine: false,
            is_on_target: false,
            pursuit: Pursuit::new(20 * TABLE_WORK * graph.members.len() as u64),
        }
    }

    /// From the latest box, or else from the thresholds.
    pub fn hints(&mut self) -> Option<Hints> {
        self.tree
            .as_mut()
            .and_then(|tree| tree.hints.take())
            .or_else(|| self.thresholds.as_ref().map(Relaxation::hints))
    }

    pub fn work(&self) -> u64 {
        self.thresholds.as_ref().map_or(0, |thresholds| thresholds.work)
            + self.tree.as_ref().map_or(0, |tree| tree.work)
            + self.pairs.as_ref().map_or(0, |pairs| pairs.work)
    }

    /// Tunes the thresholds until it has had its share of the search's work, or has stopped moving.
    pub fn catch_up(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        at_least_once: bool,
    ) -> Result<(), Interrupted> {
        let (graph, percent) =
            (oracle.graph, oracle.graph.schedule.bound.thresholds_percent[usize::from(self.may_correlate)]);
        if self.tables_first.is_some() && oracle.is_large() {
            return Ok(());
        }
        let percent = if self.tables_first.is_some() { PERCENT_BEFORE_TABLES } else { percent };
        let allowance = (oracle.work().max(self.least_search_work) * percent / 100).max(LEAST_WORK);
        let allowance = graph.schedule.bound.most_thresholds_work.map_or(allowance, |most| most.min(allowance));
        let mut round_work = ROUND_WORK * graph.members.len() as u64;
        while self.work() == 0 && at_least_once || self.work() + round_work <= allowance && !self.is_final(incumbent) {
            let affords_fine_bands =
                self.work() + LEAST_FINE_ROUNDS * round_work <= allowance && graph.schedule.bound.affords_fine_bands;
            if !self.is_fine && affords_fine_bands && BEFORE_REFINING.shows_in(&self.history, incumbent.value()) {
                self.refine(Banding::Many, FINE_TOLERANCE);
            }
            let before = self.work();
            self.round(oracle, incumbent)?;
            round_work = self.work() - before;
        }
        Ok(())
    }

    /// Runs `rounds` of thresholds, or the first pass of tables, beside `search` on the threads that it leaves idle.
    pub fn beside(
        &mut self,
        rounds: usize,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        search: impl FnOnce(&mut Oracle<'a>, &mut Incumbent) -> Result<(), Interrupted> + Send,
    ) -> Result<(), Interrupted> {
        if let Some(TablesFirst { most_entries, .. }) = self.tables_first {
            if self.tree.is_some() {
                return search(oracle, incumbent);
            }
            if self.has_small_tables(oracle, incumbent, most_entries)? {
                return self.pass_beside(oracle, incumbent, search);
            }
            (self.tables_first, self.tree) = (None, None);
        }
        let thresholds = started(&mut self.thresholds, oracle, incumbent, self.may_correlate)?;
        self.least_search_work = oracle.graph.schedule.bound.least_search_work;
        let (stop, history) = (oracle.clock.stop(), &mut self.history);
        let bound = || (0..rounds).try_for_each(|_| thresholds.round(stop).map(|()| history.push(thresholds.bound)));
        incumbent.enter(Phase::Bounding);
        let (searched, bounded) = rayon::join(|| search(oracle, incumbent), bound);
        incumbent.offer_bound(oracle.graph, thresholds.bound);
        searched.and(bounded)
    }

    /// One more step towards the target gap, by the method that has had less work. Returns false if it is out of reach.
    pub fn tighten(&mut self, oracle: &mut Oracle<'a>, incumbent: &mut Incumbent) -> Result<bool, Interrupted> {
        let (graph, target) = (oracle.graph, self.target_gap.unwrap_or(0.0));
        let work = self.work();
        if self.pursuit.is_hopeless(work, incumbent.gap(), target) {
            return Ok(false);
        }
        if self.thresholds.is_some() && !std::mem::replace(&mut self.is_on_target, true) {
            let wanted = if self.is_fine || target < TARGET_FOR_MANY_BANDS { Banding::Many } else { Banding::Several };
            let bands = graph.schedule.bound.target_bands.unwrap_or(wanted);
            self.refine(bands, (TOLERANCE_OF_TARGET * target).clamp(1e-4, 0.02));
        }
        let (thresholds_work, thresholds_bound) =
            self.thresholds.as_ref().map_or((0, f64::INFINITY), |thresholds| (thresholds.work, thresholds.bound));
        let others_lead = self
            .tree
            .iter()
            .map(Tree::bound)
            .chain(self.pairs.iter().map(|pairs| pairs.bound))
            .any(|bound| bound < thresholds_bound);
        let share = if others_lead { PARTS_WHILE_BEHIND } else { PARTS_WHILE_LEADING };
        let is_thresholds_turn =
            !BEFORE_RETIRING.shows_in(&self.history, incumbent.value()) && share * thresholds_work <= self.work() + 1;
        if self.thresholds.is_none() || is_thresholds_turn || !graph.schedule.bound.affords_tables {
            return self.round(oracle, incumbent).map(|()| true);
        }
        let tree_work = self.tree.as_ref().map_or(0, |tree| tree.work);
        if self.may_correlate
            && self.pairs.as_ref().is_none_or(|pairs| pairs.work <= tree_work)
            && self.round_of_pairs(oracle, incumbent)?
        {
            return Ok(true);
        }
        self.step_towards(oracle, incumbent, target)
    }

    /// Returns false if the graph is not one of pairs.
    fn round_of_pairs(&mut self, oracle: &mut Oracle<'a>, incumbent: &mut Incumbent) -> Result<bool, Interrupted> {
        self.pairs = self.pairs.take().or_else(|| PairRelaxation::new(oracle.graph));
        let Some(pairs) = &mut self.pairs else { return Ok(false) };
        incumbent.enter(Phase::Bounding);
        pairs.round(oracle.clock.stop())?;
        incumbent.offer_bound(oracle.graph, pairs.bound);
        Ok(true)
    }

    fn round(&mut self, oracle: &mut Oracle<'a>, incumbent: &mut Incumbent) -> Result<(), Interrupted> {
        incumbent.enter(Phase::Bounding);
        let thresholds = started(&mut self.thresholds, oracle, incumbent, self.may_correlate)?;
        // A round that is cut off may have proved a bound at its first prices.
        let outcome = thresholds.round(oracle.clock.stop());
        self.history.push(thresholds.bound);
        incumbent.offer_bound(oracle.graph, thresholds.bound);
        outcome
    }

    fn refine(&mut self, banding: Banding, tolerance: f64) {
        if let Some(thresholds) = &mut self.thresholds {
            let (bands, tolerance) = if self.may_correlate {
                (Bands::one(), tolerance.min(CORRELATED_TOLERANCE))
            } else {
                (Bands::of(banding), tolerance)
            };
            thresholds.refine(bands, tolerance);
            self.history.clear();
            self.is_fine = true;
        }
    }

    /// Whether more rounds are not worth having without a target gap.
    fn is_final(&self, incumbent: &Incumbent) -> bool {
        self.work() > 0 && incumbent.gap() <= NEGLIGIBLE_GAP || BEFORE_ENDING.shows_in(&self.history, incumbent.value())
    }
}

/// The relaxation in `slot`, which is started on first use.
fn started<'s, 'a>(
    slot: &'s mut Option<Relaxation<'a>>,
    oracle: &mut Oracle<'a>,
    incumbent: &Incumbent,
    may_correlate: bool,
) -> Result<&'s mut Relaxation<'a>, Interrupted> {
    match slot {
        Some(thresholds) => Ok(thresholds),
        None => Ok(slot.insert(relax(oracle, incumbent, may_correlate)?)),
    }
}

/// The price of the budget at the incumbent.
fn price_at(oracle: &mut Oracle, incumbent: &Incumbent, may_correlate: bool) -> Result<f64, Interrupted> {
    let (graph, feasible) = (oracle.graph, oracle.feasible_set());
    let mut gradient = vec![0.0; graph.variable_count()];
    let steering = oracle.steering_rule(incumbent.value());
    let rule = if oracle.is_large() || steering.is_exact() { steering } else { QuadratureRule::EXACT };
    let value = oracle.value_and_gradient(incumbent.point(), rule, &mut gradient)?;
    let mut scratch = gradient.clone();
    let mut price = feasible.maximise_linear(&gradient, &mut scratch);
    if price == 0.0 {
        price = 0.01 * feasible.maximise_linear(&graph.steepest, &mut scratch);
    }
    if may_correlate && incumbent.value() > value {
        price *= (incumbent.value() / value).min(2.0);
    }
    Ok(price)
}

/// Starts a relaxation from the incumbent.
fn relax<'a>(
    oracle: &mut Oracle<'a>,
    incumbent: &Incumbent,
    may_correlate: bool,
) -> Result<Relaxation<'a>, Interrupted> {
    let (graph, price) = (oracle.graph, price_at(oracle, incumbent, may_correlate)?);
    let bands = if may_correlate { Bands::one() } else { Bands::of(graph.schedule.bound.first_bands) };
    let mut thresholds = Relaxation::new(graph, bands, incumbent.point(), price);
    if may_correlate {
        thresholds.refine(bands, CORRELATED_TOLERANCE);
    }
    Ok(thresholds)
}
