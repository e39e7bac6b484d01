//! Builds a [`Graph`] from a [`Problem`].

use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::graph::{Appearance, Graph};
use super::parallel::balanced_runs;
use crate::gauss::DENSITY_AT_ZERO;
use crate::model::{Interrupted, Problem, Stop};

/// A normal's tail beyond this many sds is below the least normal float.
const NEVER: f64 = 38.0;

struct Member {
    variable: u32,
    mean: f64,
    bid: f64,
    largest_sd: f64,
}

impl Graph {
    /// The graph to search on: without whatever cannot change the objective, and with identical sets merged.
    pub fn for_search(problem: &Problem, stop: Stop) -> Result<Self, Interrupted> {
        let spare = (problem.budget() - problem.spent(&problem.min_variances())).max(0.0);
        let largest_sds: Vec<f64> = (0..problem.variable_count())
            .map(|i| problem.max_variance(i).min(problem.min_variance(i) + spare / problem.cost(i)).sqrt())
            .collect();
        let mut graph = Self::with_room_for(problem);
        let mut first_with_hash = FxHashMap::with_capacity_and_hasher(problem.set_count(), Default::default());
        let mut members = Vec::new();
        for set in 0..problem.set_count() {
            let top = read_members(problem, set, &largest_sds, &mut members);
            stop.check_at(if members.len() > 64 { 4095 } else { set })?;
            let reserve = keep_contenders(problem.reserve(set), &mut members);
            let unit = members.iter().fold(0f64, |unit, member| unit.max(member.largest_sd));
            let weight = problem.weight(set) * unit;
            if weight == 0.0 || members.len() + usize::from(reserve.is_finite()) < 2 {
                continue;
            }
            members.sort_unstable_by_key(|member| member.variable);
            graph.push_set(&members, weight, reserve, top, unit);
            match first_with_hash.entry(graph.hash_of_last_set()) {
                Entry::Occupied(first) => graph.merge_last_set_if_equal(*first.get() as usize),
                Entry::Vacant(place) => _ = place.insert(graph.set_count() as u32 - 1),
            }
        }
        drop(first_with_hash);
        graph.keep_used_variables(problem, &largest_sds, spare);
        graph.finish(problem, stop)
    }

    /// The problem set for set and member for member, such that the point of all ones has these variances.
    pub fn for_scoring(problem: &Problem, variances: &[f64], stop: Stop) -> Result<Self, Interrupted> {
        let mut graph = Self::with_room_for(problem);
        let sds: Vec<f64> = variances.iter().map(|variance| variance.sqrt()).collect();
        let mut members = Vec::new();
        for set in 0..problem.set_count() {
            stop.check_at(set)?;
            let top = read_members(problem, set, &sds, &mut members);
            let unit = members.iter().fold(f64::MIN_POSITIVE, |unit, member| unit.max(member.largest_sd));
            graph.push_set(&members, problem.weight(set) * unit, problem.reserve(set), top, unit);
        }
        graph.originals = (0..sds.len() as u32).collect();
        graph.unit_sds = sds;
        graph.finish(problem, stop)
    }

    fn with_room_for(problem: &Problem) -> Self {
        let memberships = problem.membership_count();
        Self {
            set_starts: vec![0],
            members: Vec::with_capacity(memberships),
            offsets: Vec::with_capacity(memberships),
            slopes: Vec::with_capacity(memberships),
            ..Self::default()
        }
    }

    /// Until [`Self::finish`], a slope is the bid's alone.
    fn push_set(&mut self, members: &[Member], weight: f64, reserve: f64, top: f64, unit: f64) {
        let offset = |mean: f64| ((mean - top) / unit).max(-1e6);
        self.members.extend(members.iter().map(|member| member.variable));
        self.offsets.extend(members.iter().map(|member| offset(member.mean)));
        self.slopes.extend(members.iter().map(|member| if member.largest_sd > 0.0 { member.bid / unit } else { 0.0 }));
        self.set_starts.push(self.members.len() as u32);
        self.weights.push(weight);
        self.reserves.push(if reserve.is_finite() { offset(reserve) } else { reserve });
    }

    fn hash_of_last_set(&self) -> u64 {
        let set = self.set_count() - 1;
        let mut hasher = FxHasher::default();
        for k in self.span(set) {
            (self.members[k], self.offsets[k].to_bits(), self.slopes[k].to_bits()).hash(&mut hasher);
        }
        self.reserves[set].to_bits().hash(&mut hasher);
        hasher.finish()
    }

    fn merge_last_set_if_equal(&mut self, earlier: usize) {
        let last = self.set_count() - 1;
        let (old, new) = (self.span(earlier), self.span(last));
        let equal = self.reserves[earlier] == self.reserves[last]
            && self.members[old.clone()] == self.members[new.clone()]
            && self.offsets[old.clone()] == self.offsets[new.clone()]
            && self.slopes[old] == self.slopes[new.clone()];
        if equal {
            self.weights[earlier] += self.weights[last];
            self.weights.truncate(last);
            self.reserves.truncate(last);
            self.set_starts.truncate(last + 1);
            self.members.truncate(new.start);
            self.offsets.truncate(new.start);
            self.slopes.truncate(new.start);
        }
    }

    fn keep_used_variables(&mut self, problem: &Problem, largest_sds: &[f64], spare: f64) {
        const UNUSED: u32 = u32::MAX;
        let mut renumbered = vec![UNUSED; problem.variable_count()];
        self.members.iter().for_each(|&variable| renumbered[variable as usize] = 0);
        // Floors may pass a budget of zero by an underflow, and the unit must not vanish with it.
        let unit_spend = problem.budget().max(f64::MIN_POSITIVE).sqrt();
        for (original, number) in renumbered.iter_mut().enumerate().filter(|(_, number)| **number != UNUSED) {
            *number = self.originals.len() as u32;
            let unit_sd = unit_spend / problem.cost(original).sqrt();
            self.originals.push(original as u32);
            self.unit_sds.push(unit_sd);
            self.lower.push(problem.min_variance(original).sqrt() / unit_sd);
            self.upper.push(largest_sds[original] / unit_sd);
        }
        self.members.iter_mut().for_each(|variable| *variable = renumbered[*variable as usize]);
        self.budget = self.lower.iter().map(|sd| sd * sd).sum::<f64>() + spare / (unit_spend * unit_spend);
    }

    fn finish(mut self, problem: &Problem, stop: Stop) -> Result<Self, Interrupted> {
        (self.constant, self.rounding) = Self::value_without_variance(problem);
        self.scale = self.weights.iter().fold(f64::MIN_POSITIVE, |scale, &weight| scale.max(weight));
        self.weights.iter_mut().for_each(|weight| *weight /= self.scale);
        stop.check()?;
        let mut next = vec![0u32; self.variable_count() + 1];
        for (k, (&variable, slope)) in self.members.iter().zip(&mut self.slopes).enumerate() {
            stop.check_at(k)?;
            *slope = (*slope * self.unit_sds[variable as usize]).min(1e250);
            next[variable as usize + 1] += 1;
        }
        for variable in 0..self.variable_count() {
            next[variable + 1] += next[variable];
        }
        self.variable_starts = next.clone();
        self.appearances = vec![Appearance::default(); self.members.len()];
        self.steepest = vec![0.0; self.variable_count()];
        for set in 0..self.set_count() {
            for membership in self.span(set) {
                stop.check_at(membership)?;
                let variable = self.members[membership] as usize;
                self.steepest[variable] += DENSITY_AT_ZERO * self.weights[set] * self.slopes[membership];
                let place = &mut next[variable];
                self.appearances[*place as usize] = Appearance { set: set as u32, membership: membership as u32 };
                *place += 1;
            }
        }
        self.set_runs = balanced_runs(&self.set_starts);
        self.variable_runs = balanced_runs(&self.variable_starts);
        Ok(self)
    }

    /// The objective when every variance is 0, and a bound on its rounding.
    pub fn value_without_variance(problem: &Problem) -> (f64, f64) {
        let (mut sum, mut lost, mut magnitude) = (0.0, 0.0, 0.0);
        for set in 0..problem.set_count() {
            let means = problem.members(set).map(|(variable, bid)| bid * problem.mean(variable));
            let term = problem.weight(set) * means.fold(problem.reserve(set), f64::max);
            let next = sum + (term - lost);
            lost = (next - sum) - (term - lost);
            sum = next;
            magnitude += term.abs();
        }
        (sum, 4.0 * f64::EPSILON * magnitude)
    }
}

/// Returns the set's top mean, the reserve included.
fn read_members(problem: &Problem, set: usize, sds: &[f64], members: &mut Vec<Member>) -> f64 {
    members.clear();
    members.extend(problem.members(set).map(|(variable, bid)| {
        let largest_sd = bid * sds[variable];
        // Dividing by anything smaller could overflow.
        let largest_sd = if largest_sd < 1e-240 { 0.0 } else { largest_sd };
        Member { variable: variable as u32, mean: bid * problem.mean(variable), bid, largest_sd }
    }));
    members.iter().fold(problem.reserve(set), |top, member| top.max(member.mean))
}

/// Drops the members that can never win, and returns the reserve with those that never vary folded in.
fn keep_contenders(reserve: f64, members: &mut Vec<Member>) -> f64 {
    let constants = members.iter().filter(|member| member.largest_sd == 0.0);
    let reserve = constants.fold(reserve, |reserve, member| reserve.max(member.mean));
    let lo = members.iter().fold(reserve, |lo, member| lo.max(member.mean - NEVER * member.largest_sd));
    members.retain(|member| member.largest_sd > 0.0 && member.mean + NEVER * member.largest_sd >= lo);
    if reserve < lo { f64::NEG_INFINITY } else { reserve }
}
