//! Improves a plan of whole observations, where rounding has cost it something.

use super::oracle::Oracle;
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::{Graph, spend};

/// Up to this many steps, every plan that leaves no room for another observation is scored.
const MOST_ENUMERATED: usize = 30_000;

/// A repacking moves each count by up to this many, or to its floor. It keeps so many packings, and scores the best few.
const FARTHEST_MOVE: i32 = 6;
const MOST_PACKINGS: usize = 2048;
const SCORED_PACKINGS: usize = 12;
/// Of many variables it moves only this many of the best takers, and as many of the best givers.
const CORE: usize = 12;
/// A round takes the square of each set's size, so it is cut short at this multiple of the allowance of work.
const MOST_OVERRUN: u64 = 3;

/// Counts for the variables so far, with what they add to the spend and, each taken alone, to the value.
#[derive(Clone)]
struct Packing {
    counts: Vec<f64>,
    spend: f64,
    gain: f64,
}

struct Plan<'a, 'g> {
    oracle: &'a mut Oracle<'g>,
    graph: &'g Graph,
    rule: QuadratureRule,
    counts: Vec<f64>,
    sds: Vec<f64>,
    /// Each variable's least and most observations, and the spend of one.
    floors: Vec<f64>,
    caps: Vec<f64>,
    steps: Vec<f64>,
    /// The budget that is not spent, and what rounding has taken from that figure.
    left: f64,
    rounding: f64,
    /// The oracle's work at which a round is cut short.
    cutoff_work: u64,
    /// A smaller gain is rounding.
    least_gain: f64,
}

/// A plan at least as good as `point`, which is whole and worth about `value`. A point that overspends is
/// first cut back a little, and if that is not enough it stays too dear.
pub(super) fn improve(oracle: &mut Oracle, point: &[f64], value: f64) -> Result<Vec<f64>, Interrupted> {
    let graph = oracle.graph;
    let counts_of =
        |point: &[f64]| point.iter().enumerate().map(|(i, &coordinate)| graph.amount(i, coordinate).round()).collect();
    let mut plan = Plan {
        graph,
        rule: QuadratureRule::exact(oracle.steering_rule(value).reach.max(QuadratureRule::EXACT.reach)),
        counts: counts_of(point),
        sds: graph.cost.sds(point).into_owned(),
        floors: counts_of(&graph.lower),
        caps: counts_of(&graph.upper),
        steps: (0..point.len()).map(|i| spend(graph.coordinate(i, 1.0))).collect(),
        left: graph.budget * (1.0 + 1e-14) - point.iter().copied().map(spend).sum::<f64>(),
        rounding: 0.0,
        cutoff_work: oracle.work() + MOST_OVERRUN * graph.schedule.transfer_work,
        least_gain: 1e-9 * (value - oracle.baseline),
        oracle,
    };
    if plan.cut_back()? && !plan.enumerate()? {
        let most_work = plan.oracle.work() + graph.schedule.transfer_work;
        while (plan.transfer_round()? || !graph.schedule.is_large && plan.repack()?) && plan.oracle.work() < most_work {
        }
    }
    Ok(plan.counts.iter().enumerate().map(|(i, &count)| graph.coordinate(i, count)).collect())
}

/// Knuth's sum, with its exact error.
fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let (sum, of_b) = (a + b, (a + b) - a);
    (sum, (a - (sum - of_b)) + (b - of_b))
}

impl Plan<'_, '_> {
    fn set(&mut self, i: usize, count: f64) {
        // Many thousands of changes would otherwise drift past the slack, and lose the plans that fill the budget.
        for change in [self.steps[i] * self.counts[i], -self.steps[i] * count] {
            let (sum, error) = two_sum(self.left, change);
            (self.left, self.rounding) = two_sum(sum, self.rounding + error);
        }
        (self.counts[i], self.sds[i]) = (count, self.graph.cost.sd(i, self.graph.coordinate(i, count)));
    }

    /// Sets a count, and returns what that gains.
    fn change(&mut self, i: usize, count: f64) -> Result<f64, Interrupted> {
        let before = self.oracle.value_around(i, &self.sds, self.rule)?;
        self.set(i, count);
        Ok(self.oracle.value_around(i, &self.sds, self.rule)? - before)
    }

    fn has_overrun(&self) -> bool {
        self.oracle.work() > self.cutoff_work
    }

    fn affordable(&self, i: usize) -> f64 {
        self.caps[i].min(self.counts[i] + (self.left / self.steps[i]).floor())
    }

    /// Gives up the observations that are least missed, at most one each, until the plan is affordable. Returns whether it is.
    fn cut_back(&mut self) -> Result<bool, Interrupted> {
        for (_, giver) in if self.left < 0.0 { self.ranked(-1.0)? } else { Vec::new() } {
            if self.left < 0.0 {
                self.set(giver, self.counts[giver] - 1.0);
            }
        }
        Ok(self.left >= 0.0)
    }

    /// Moves to the best of all plans, and returns true, if there are few enough.
    fn enumerate(&mut self) -> Result<bool, Interrupted> {
        let held = self.counts.clone();
        (0..held.len()).for_each(|i| self.set(i, self.floors[i]));
        let (mut plans, mut visits) = (Vec::new(), 0);
        let is_few = held.len() <= 64 && self.list_plans(0, &mut plans, &mut visits);
        let mut best = (f64::NEG_INFINITY, held);
        for counts in plans.into_iter().filter(|_| is_few) {
            (0..counts.len()).for_each(|i| self.set(i, counts[i]));
            let value = self.oracle.value_of_sds(&self.sds, self.rule)?;
            if value > best.0 {
                best = (value, counts);
            }
        }
        (0..best.1.len()).for_each(|i| self.set(i, best.1[i]));
        Ok(is_few)
    }

    /// The value never falls with an observation, so only plans without room for one are listed.
    fn list_plans(&mut self, next: usize, plans: &mut Vec<Vec<f64>>, visits: &mut usize) -> bool {
        *visits += 1 + self.graph.members.len() / 32;
        if next == self.counts.len() {
            plans.extend((0..next).all(|i| self.affordable(i) <= self.counts[i]).then(|| self.counts.clone()));
            return true;
        }
        let most = self.affordable(next).max(self.floors[next]);
        let mut count = if next + 1 == self.counts.len() { most } else { self.floors[next] };
        let mut is_few = true;
        while count <= most && is_few {
            self.set(next, count);
            is_few = *visits < MOST_ENUMERATED && self.list_plans(next + 1, plans, visits);
            count += 1.0;
        }
        self.set(next, self.floors[next]);
        is_few
    }

    /// Returns whether anything was gained.
    fn transfer_round(&mut self) -> Result<bool, Interrupted> {
        let (takers, givers) = (self.ranked(1.0)?, self.ranked(-1.0)?);
        let mut has_gained = false;
        for &(_, taker) in &takers {
            if self.affordable(taker) > self.counts[taker] {
                has_gained |= self.change(taker, self.counts[taker] + 1.0)? > self.least_gain;
            }
        }
        let pairs: Vec<(usize, usize)> = if self.graph.schedule.transfers_between_all {
            takers.iter().flat_map(|taker| givers.iter().map(|giver| (taker.1, giver.1))).collect()
        } else {
            takers
                .iter()
                .zip(&givers)
                .take_while(|(taker, giver)| taker.0 + giver.0 > 0.0)
                .map(|(taker, giver)| (taker.1, giver.1))
                .collect()
        };
        for (taker, giver) in pairs.into_iter().filter(|(taker, giver)| taker != giver) {
            let enough = ((self.steps[taker] - self.left) / self.steps[giver]).ceil().max(1.0);
            has_gained |= self.transfer(taker, giver, self.counts[giver] - enough)?;
            if self.graph.schedule.transfers_between_all {
                has_gained |= self.transfer(taker, giver, self.floors[giver])?;
            }
        }
        Ok(has_gained)
    }

    /// The variables that a repacking moves.
    fn core(&mut self) -> Result<Vec<usize>, Interrupted> {
        if self.graph.schedule.transfers_between_all {
            return Ok((0..self.counts.len()).collect());
        }
        let best = [self.ranked(1.0)?, self.ranked(-1.0)?].map(|ranked| ranked.into_iter().take(CORE));
        let mut core: Vec<usize> = best.into_iter().flatten().map(|(_, i)| i).collect();
        core.sort_unstable();
        core.dedup();
        Ok(core)
    }

    /// Moves many counts at once, as a knapsack. With large and unlike costs, no transfer between two fills the budget.
    fn repack(&mut self) -> Result<bool, Interrupted> {
        let (core, left) = (self.core()?, self.left);
        if self.has_overrun() {
            return Ok(false);
        }
        let held: Vec<f64> = core.iter().map(|&i| self.counts[i]).collect();
        let mut packings = vec![Packing { counts: Vec::new(), spend: 0.0, gain: 0.0 }];
        for (&i, &now) in core.iter().zip(&held) {
            let near = (-FARTHEST_MOVE..=FARTHEST_MOVE)
                .map(|step| now + f64::from(step))
                .filter(|&count| count > self.floors[i]);
            let choices: Vec<f64> = near.chain([self.floors[i]]).filter(|&count| count <= self.caps[i]).collect();
            let mut longer = Vec::new();
            for count in choices {
                let (gain, spend) = (self.change(i, count)?, self.steps[i] * (count - now));
                self.set(i, now);
                let extended = |packing: &Packing| Packing {
                    counts: [&packing.counts[..], &[count]].concat(),
                    spend: packing.spend + spend,
                    gain: packing.gain + gain,
                };
                longer.extend(packings.iter().map(extended));
            }
            // Only packings that gain more than every cheaper one can lead to the best.
            longer.sort_by(|a, b| a.spend.total_cmp(&b.spend).then(b.gain.total_cmp(&a.gain)));
            self.oracle.count_work(8 * longer.len() as u64);
            longer.dedup_by(|dearer, cheaper| dearer.gain <= cheaper.gain);
            let nearest = longer.partition_point(|packing| packing.spend <= left);
            longer.truncate(nearest + MOST_PACKINGS / 2);
            packings = longer.split_off(nearest.saturating_sub(MOST_PACKINGS / 2));
        }
        let first = self.oracle.value_of_sds(&self.sds, self.rule)?;
        let (mut best_value, mut best) = (first + self.least_gain, &held);
        for Packing { counts, .. } in
            packings.iter().rev().filter(|packing| packing.spend <= left).take(SCORED_PACKINGS)
        {
            core.iter().zip(counts).for_each(|(&i, &count)| self.set(i, count));
            let value = self.oracle.value_of_sds(&self.sds, self.rule)?;
            if value > best_value {
                (best_value, best) = (value, counts);
            }
        }
        core.iter().zip(best).for_each(|(&i, &count)| self.set(i, count));
        Ok(*best != held)
    }

    /// The variables that can take this change of one, by what it gains them for its cost.
    fn ranked(&mut self, change: f64) -> Result<Vec<(f64, usize)>, Interrupted> {
        let mut ranked = Vec::new();
        for i in 0..self.counts.len() {
            let held = self.counts[i];
            if (self.floors[i]..=self.caps[i]).contains(&(held + change)) && !self.has_overrun() {
                ranked.push((self.change(i, held + change)? / self.steps[i], i));
                self.set(i, held);
            }
            self.oracle.clock.search_stop().check_at(64 * i + 63)?;
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok(ranked)
    }

    /// Lowers `giver` to `count` and gives `taker` all that this pays for, if that gains.
    fn transfer(&mut self, taker: usize, giver: usize, count: f64) -> Result<bool, Interrupted> {
        let held = (self.counts[taker], self.counts[giver]);
        if count < self.floors[giver] || count >= held.1 || self.has_overrun() {
            return Ok(false);
        }
        let gain = self.change(giver, count)? + self.change(taker, self.affordable(taker).max(held.0))?;
        if gain <= self.least_gain {
            self.set(taker, held.0);
            self.set(giver, held.1);
        }
        Ok(gain > self.least_gain)
    }
}
