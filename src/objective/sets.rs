//! Copies a problem's sets into a [`Graph`], each in units of its own.

use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHasher};

use super::{Graph, for_each_part};
use crate::gauss::larger;
use crate::model::{Interrupted, Problem, Stop};

/// A normal's tail beyond this many sds is below the least normal float.
const NEVER: f64 = 38.0;
const MEMBERSHIPS_PER_BATCH: usize = 2048;
/// Few enough that a wave's batches stay in the cache until they are appended.
const BATCHES_PER_WAVE: usize = 8;

struct Member {
    variable: u32,
    mean: f64,
    bid: f64,
    largest_sd: f64,
}

/// The sets without whatever cannot change the objective, and with identical ones merged.
pub(super) fn pruned(problem: &Problem, largest_sds: &[f64], stop: Stop) -> Result<Graph, Interrupted> {
    let count = problem.set_count();
    let size = (MEMBERSHIPS_PER_BATCH * count / problem.membership_count()).max(1);
    let mut merger = Merger {
        graph: Graph::with_room(problem.membership_count()),
        first_with_hash: FxHashMap::with_capacity_and_hasher(count, Default::default()),
    };
    let (mut ready, mut next) = (Vec::<Batch>::new(), Vec::<Batch>::new());
    for start in (0..count).step_by(size * BATCHES_PER_WAVE) {
        next.resize_with((count - start).div_ceil(size).min(BATCHES_PER_WAVE), Batch::default);
        let mut read = || {
            for_each_part((start..count).step_by(size).zip(&mut next), stop, |(first, batch)| {
                batch.read(problem, first..count.min(first + size), largest_sds);
                Ok(())
            })
        };
        if ready.is_empty() { read() } else { rayon::join(|| merger.append(&ready), read).1 }?;
        std::mem::swap(&mut ready, &mut next);
    }
    merger.append(&ready);
    Ok(merger.graph)
}

/// Every set and every member.
pub(super) fn whole(problem: &Problem, sds: &[f64], stop: Stop) -> Result<Graph, Interrupted> {
    let (mut graph, mut members) = (Graph::with_room(problem.membership_count()), Vec::new());
    for set in 0..problem.set_count() {
        stop.check_at(set)?;
        let top = read_members(problem, set, sds, &mut members);
        let unit = members.iter().fold(f64::MIN_POSITIVE, |unit, member| larger(unit, member.largest_sd));
        graph.push_set(&members, problem.weight(set) * unit, problem.reserve(set), top, unit);
    }
    Ok(graph)
}

/// Some of the sets, read by one thread.
#[derive(Default)]
struct Batch {
    sets: Graph,
    hashes: Vec<u64>,
}

impl Batch {
    fn read(&mut self, problem: &Problem, sets: Range<usize>, largest_sds: &[f64]) {
        self.sets = Graph::with_room(problem.membership_count().min(MEMBERSHIPS_PER_BATCH * 5 / 4));
        self.hashes.clear();
        let mut members = Vec::new();
        for set in sets {
            let top = read_members(problem, set, largest_sds, &mut members);
            let reserve = keep_contenders(problem.reserve(set), &mut members);
            let unit = members.iter().fold(0.0, |unit, member| larger(unit, member.largest_sd));
            let weight = problem.weight(set) * unit;
            if weight > 0.0 && members.len() + usize::from(reserve.is_finite()) >= 2 {
                members.sort_unstable_by_key(|member| member.variable);
                self.sets.push_set(&members, weight, reserve, top, unit);
                self.hashes.push(self.sets.hash_of(self.hashes.len()));
            }
        }
    }
}

struct Merger {
    graph: Graph,
    first_with_hash: FxHashMap<u64, u32>,
}

impl Merger {
    fn append(&mut self, batches: &[Batch]) {
        let graph = &mut self.graph;
        for Batch { sets, hashes } in batches {
            // Copying waits for a repeated hash, so that most sets go in long runs.
            let mut copied = 0;
            for (set, &hash) in hashes.iter().enumerate() {
                match self.first_with_hash.entry(hash) {
                    Entry::Vacant(place) => _ = place.insert((graph.set_count() + set - copied) as u32),
                    Entry::Occupied(first) => {
                        graph.copy_sets(sets, copied..set);
                        copied = set;
                        let first = *first.get() as usize;
                        if graph.content(first) == sets.content(set) {
                            graph.weights[first] += sets.weights[set];
                            copied += 1;
                        }
                    }
                }
            }
            graph.copy_sets(sets, copied..hashes.len());
        }
    }
}

impl Graph {
    fn with_room(memberships: usize) -> Self {
        Self {
            set_starts: vec![0],
            members: Vec::with_capacity(memberships),
            offsets: Vec::with_capacity(memberships),
            slopes: Vec::with_capacity(memberships),
            ..Self::default()
        }
    }

    /// Until the variables have their units, a slope is the bid's alone.
    fn push_set(&mut self, members: &[Member], weight: f64, reserve: f64, top: f64, unit: f64) {
        let offset = |mean: f64| larger((mean - top) / unit, -1e6);
        for member in members {
            self.members.push(member.variable);
            self.offsets.push(offset(member.mean));
            self.slopes.push(if member.largest_sd > 0.0 { member.bid / unit } else { 0.0 });
        }
        self.set_starts.push(self.members.len() as u32);
        self.weights.push(weight);
        self.reserves.push(if reserve.is_finite() { offset(reserve) } else { reserve });
    }

    fn copy_sets(&mut self, from: &Self, sets: Range<usize>) {
        let (span, end) = (from.run_span(&sets), self.members.len() as u32);
        let ends = &from.set_starts[sets.start + 1..sets.end + 1];
        self.set_starts.extend(ends.iter().map(|old| old - span.start as u32 + end));
        self.members.extend_from_slice(&from.members[span.clone()]);
        self.offsets.extend_from_slice(&from.offsets[span.clone()]);
        self.slopes.extend_from_slice(&from.slopes[span]);
        self.weights.extend_from_slice(&from.weights[sets.clone()]);
        self.reserves.extend_from_slice(&from.reserves[sets]);
    }

    /// All of a set but its weight.
    fn content(&self, set: usize) -> (f64, &[u32], &[f64], &[f64]) {
        let span = self.span(set);
        (self.reserves[set], &self.members[span.clone()], &self.offsets[span.clone()], &self.slopes[span])
    }

    fn hash_of(&self, set: usize) -> u64 {
        let ((reserve, members, offsets, slopes), mut hasher) = (self.content(set), FxHasher::default());
        for ((member, offset), slope) in members.iter().zip(offsets).zip(slopes) {
            (member, offset.to_bits(), slope.to_bits()).hash(&mut hasher);
        }
        reserve.to_bits().hash(&mut hasher);
        hasher.finish()
    }
}

/// Returns the set's top mean, the reserve included.
#[inline]
fn read_members(problem: &Problem, set: usize, sds: &[f64], members: &mut Vec<Member>) -> f64 {
    members.clear();
    let mut top = problem.reserve(set);
    for (variable, bid) in problem.members(set) {
        let (mean, largest_sd) = (bid * problem.mean(variable), bid * sds[variable]);
        // Dividing by anything smaller could overflow.
        let largest_sd = if largest_sd < 1e-240 { 0.0 } else { largest_sd };
        members.push(Member { variable: variable as u32, mean, bid, largest_sd });
        top = larger(top, mean);
    }
    top
}

/// Drops the members that can never win, and returns the reserve with those that never vary folded in.
fn keep_contenders(mut reserve: f64, members: &mut Vec<Member>) -> f64 {
    let mut lo = reserve;
    for member in members.iter() {
        reserve = if member.largest_sd == 0.0 { larger(reserve, member.mean) } else { reserve };
        lo = larger(lo, member.mean - NEVER * member.largest_sd);
    }
    members.retain(|member| member.largest_sd > 0.0 && member.mean + NEVER * member.largest_sd >= lo);
    if reserve < lo { f64::NEG_INFINITY } else { reserve }
}
