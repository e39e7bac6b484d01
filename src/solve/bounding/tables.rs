//! The effort that goes into tables and boxes.

use super::{Bounding, MOST_ENTRIES, Stall, TABLE_WORK, USUAL_GAP, WORK_PER_ENTRY, price_at};
use crate::bound::{Entries, Goal, Tree};
use crate::model::{Interrupted, Phase};
use crate::objective::spend;
use crate::solve::incumbent::Incumbent;
use crate::solve::oracle::Oracle;

/// The work of a whole solve with tables, in hundredths of the search's.
const TABLES_PERCENT: u64 = 140;
/// The most entries of a table without a target.
const USUAL_ENTRIES: usize = 8_000;
/// A solve that has taken less work than this, some 50 ms, spends the rest on boxes.
const QUICK_SOLVE_WORK: u64 = 4_000_000;
/// When a box that is never split has proved what it can. Boxes that are split may stand still for long and then move.
const BEFORE_LAST_PASS: Stall = Stall { rounds: 5, share: 0.03 };

impl<'a> Bounding<'a> {
    /// Whether the tables would have at most this many entries, once the ranges are cut short.
    pub(super) fn has_small_tables(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &Incumbent,
        most_entries: usize,
    ) -> Result<bool, Interrupted> {
        Ok(self.started_tree(oracle, incumbent)?.entries(USUAL_ENTRIES) <= most_entries)
    }

    /// Returns false if no box is left to work on.
    pub(super) fn step_towards(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        target: f64,
    ) -> Result<bool, Interrupted> {
        let most_entries = Entries { each: MOST_ENTRIES, in_all: usize::MAX };
        self.step_of_tree(oracle, incumbent, goal(oracle, incumbent, target, most_entries))
    }

    /// Runs the first pass beside `search`.
    pub(super) fn pass_beside(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        search: impl FnOnce(&mut Oracle<'a>, &mut Incumbent) -> Result<(), Interrupted> + Send,
    ) -> Result<(), Interrupted> {
        let (goal, stop) = (self.usual_goal(oracle, incumbent), oracle.clock.stop());
        let tree = self.started_tree(oracle, incumbent)?;
        incumbent.enter(Phase::Bounding);
        let (searched, bounded) = rayon::join(|| search(oracle, incumbent), || tree.step(goal, stop));
        incumbent.offer_bound(oracle.graph, tree.bound());
        searched.and(bounded)
    }

    /// One more step of the usual effort, after the thresholds have had theirs. Returns false when there is none left.
    pub fn tighten_as_usual(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
    ) -> Result<bool, Interrupted> {
        let first_pass = if self.tables_first.is_some() { 0 } else { TABLE_WORK * oracle.graph.members.len() as u64 };
        let next_pass = self.tree.as_ref().map_or(first_pass, |tree| tree.last_work);
        if incumbent.gap() <= USUAL_GAP
            || self.may_correlate && self.pairs.is_some()
            || !oracle.graph.schedule.bound.affords_tables
            || BEFORE_LAST_PASS.shows_in(&self.passes, incumbent.value())
            || self.work() + next_pass > self.allowance(oracle)
        {
            return Ok(false);
        }
        if self.may_correlate {
            self.round_of_pairs(oracle, incumbent)
        } else {
            self.step_of_tree(oracle, incumbent, self.usual_goal(oracle, incumbent))
        }
    }

    /// The work of the whole usual effort.
    fn allowance(&self, oracle: &Oracle) -> u64 {
        let in_all = QUICK_SOLVE_WORK.max(oracle.work().max(self.least_search_work) * TABLES_PERCENT / 100);
        let fixed_work = self.tables_first.map(|first| first.work).or(oracle.graph.schedule.bound.fixed_work);
        fixed_work.unwrap_or(in_all.saturating_sub(oracle.work()))
    }

    fn usual_goal(&self, oracle: &Oracle, incumbent: &Incumbent) -> Goal {
        let (allowance, gap) =
            (self.allowance(oracle), self.target_gap.map_or(USUAL_GAP, |target| target.min(USUAL_GAP)));
        let in_all = (allowance.saturating_sub(self.work()).max(allowance / 2) / WORK_PER_ENTRY) as usize;
        let sweeps = oracle.graph.schedule.bound.usual_sweeps;
        Goal { sweeps, ..goal(oracle, incumbent, gap, Entries { each: USUAL_ENTRIES, in_all }) }
    }

    /// Returns false if no box is left to work on.
    fn step_of_tree(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        goal: Goal,
    ) -> Result<bool, Interrupted> {
        if self.thresholds.is_none() && self.tables_first.is_none() {
            return self.round(oracle, incumbent).map(|()| true);
        }
        incumbent.enter(Phase::Bounding);
        let tree = self.started_tree(oracle, incumbent)?;
        let had_boxes = !tree.is_exhausted();
        let outcome = tree.step(goal, oracle.clock.stop());
        let bound = tree.bound();
        incumbent.offer_bound(oracle.graph, bound);
        self.passes.extend((!oracle.graph.schedule.bound.splits_boxes).then_some(bound));
        outcome.map(|()| had_boxes)
    }

    /// The tree, which is started on first use.
    fn started_tree(&mut self, oracle: &mut Oracle<'a>, incumbent: &Incumbent) -> Result<&mut Tree<'a>, Interrupted> {
        match &mut self.tree {
            Some(tree) => Ok(tree),
            none => {
                let bound = self.thresholds.as_ref().map_or(oracle.linear_bound, |thresholds| thresholds.bound);
                let mut price = self.thresholds.as_ref().map_or(f64::INFINITY, |thresholds| thresholds.price);
                // Ranges are cut short by it, so it must not be too high, as that of a few rounds of thresholds is.
                if !(oracle.graph.schedule.bound.splits_boxes || self.may_correlate) || price.is_infinite() {
                    let mean_gain = (incumbent.value() - oracle.baseline)
                        / (oracle.graph.budget - oracle.graph.lower.iter().copied().map(spend).sum::<f64>());
                    price = price.min(price_at(oracle, incumbent, self.may_correlate)?).min(mean_gain).max(1e-200);
                }
                let (point, stop) = (incumbent.point(), oracle.clock.stop());
                Ok(none.insert(Tree::new(oracle.graph, self.may_correlate, point, price, bound, stop)?))
            }
        }
    }
}

fn goal(oracle: &Oracle, incumbent: &Incumbent, gap: f64, most_entries: Entries) -> Goal {
    let (value, baseline) = (incumbent.value(), oracle.baseline);
    // A little under the gap, so that the rounding of the reported figures cannot miss it.
    Goal { value, baseline, enough: baseline + (value - baseline) / (1.0 - 0.999 * gap), most_entries, sweeps: None }
}
