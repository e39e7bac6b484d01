//! Copies a problem's sets into a [`Graph`], each in units of its own.

use std::collections::hash_map::Entry;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHasher};

use super::{Graph, for_each_part, split_by};
use crate::gauss::larger;
use crate::model::{Interrupted, Problem, Stop};

/// A normal's tail beyond this many sds is below the least normal float.
const NEVER: f64 = 38.0;
const MEMBERSHIPS_PER_PART: usize = 2048;

/// What the sets need of a variable, side by side so that one cache miss fetches it.
#[derive(Clone, Copy)]
pub(super) struct Variable {
    pub mean: f64,
    pub largest_sd: f64,
    /// The problem's sd that an sd of 1 in the graph stands for.
    pub unit_sd: f64,
}

#[derive(Clone, Copy, Default)]
struct Member {
    variable: u32,
    mean: f64,
    largest_sd: f64,
    unit_sd: f64,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Keep {
    /// Every set and every member, in their order.
    All,
    /// What can change the objective, with identical sets merged.
    Contenders,
}

/// A graph that has only its sets. Its members are still the problem's variables.
pub(super) fn read(problem: &Problem, variables: &[Variable], keep: Keep, stop: Stop) -> Result<Graph, Interrupted> {
    let (count, memberships) = (problem.set_count(), problem.membership_count());
    let size = (MEMBERSHIPS_PER_PART * count / memberships).max(1);
    let parts: Vec<Range<usize>> = (0..count).step_by(size).map(|first| first..count.min(first + size)).collect();
    // Each set is written where the problem has it, so threads never meet. The gaps are closed afterwards.
    let (mut members, mut offsets, mut slopes) = (vec![0; memberships], vec![0.0; memberships], vec![0.0; memberships]);
    let mut heads = vec![Head::default(); count];
    let lengths = || parts.iter().map(|sets| problem.memberships_of(sets.clone()).len());
    let rows =
        split_by(&mut members, lengths()).zip(split_by(&mut offsets, lengths())).zip(split_by(&mut slopes, lengths()));
    for_each_part(
        parts.iter().zip(heads.chunks_mut(size)).zip(rows),
        stop,
        |((sets, heads), ((members, offsets), slopes))| {
            let (mut contenders, start) = (Vec::new(), problem.memberships_of(sets.clone()).start);
            for (set, head) in sets.clone().zip(heads) {
                let first = problem.memberships_of(set..set + 1).start - start;
                let row = Row {
                    members: &mut members[first..],
                    offsets: &mut offsets[first..],
                    slopes: &mut slopes[first..],
                };
                *head = read_set(problem, set, variables, keep, &mut contenders, row);
            }
            Ok(())
        },
    )?;
    let mut graph = Graph { members, offsets, slopes, ..Graph::default() };
    graph.close_gaps(problem, &heads, keep, stop)?;
    Ok(graph)
}

/// All of a set but its members. A set that is left out has none.
#[derive(Clone, Copy, Default)]
struct Head {
    size: u32,
    hash: u32,
    weight: f64,
    reserve: f64,
}

/// Where one set's members go.
struct Row<'a> {
    members: &'a mut [u32],
    offsets: &'a mut [f64],
    slopes: &'a mut [f64],
}

#[inline(always)]
fn read_set(
    problem: &Problem,
    set: usize,
    variables: &[Variable],
    keep: Keep,
    members: &mut Vec<Member>,
    row: Row,
) -> Head {
    members.clear();
    members.extend(problem.members(set).map(|(variable, bid)| {
        let Variable { mean, largest_sd, unit_sd } = variables[variable];
        // Dividing by anything smaller could overflow.
        let [largest_sd, unit_sd] =
            if bid * largest_sd < 1e-240 { [0.0; 2] } else { [bid * largest_sd, bid * unit_sd] };
        Member { variable: variable as u32, mean: bid * mean, largest_sd, unit_sd }
    }));
    let mut reserve = problem.reserve(set);
    let top = members.iter().fold(reserve, |top, member| larger(top, member.mean));
    if keep == Keep::Contenders {
        reserve = keep_contenders(reserve, members);
        if !members.is_sorted_by_key(|member| member.variable) {
            members.sort_unstable_by_key(|member| member.variable);
        }
    }
    let unit = members.iter().fold(f64::MIN_POSITIVE, |unit, member| larger(unit, member.largest_sd));
    let weight = problem.weight(set) * unit;
    if keep == Keep::Contenders && (weight == 0.0 || members.len() + usize::from(reserve.is_finite()) < 2) {
        return Head::default();
    }
    let (offset_of, mut hasher) = (|mean: f64| larger((mean - top) / unit, -1e6), FxHasher::default());
    for (((member, variable), offset), slope) in members.iter().zip(row.members).zip(row.offsets).zip(row.slopes) {
        (*variable, *offset, *slope) = (member.variable, offset_of(member.mean), (member.unit_sd / unit).min(1e250));
        (u64::from(member.variable) ^ member.mean.to_bits() ^ member.unit_sd.to_bits().rotate_left(29))
            .hash(&mut hasher);
    }
    reserve.to_bits().hash(&mut hasher);
    let reserve = if reserve.is_finite() { offset_of(reserve) } else { reserve };
    Head { size: members.len() as u32, hash: hasher.finish() as u32, weight, reserve }
}

/// Drops the members that can never win, and returns the reserve with those that never vary folded in.
#[inline(always)]
fn keep_contenders(mut reserve: f64, members: &mut Vec<Member>) -> f64 {
    let mut lo = reserve;
    for member in members.iter() {
        reserve = if member.largest_sd == 0.0 { larger(reserve, member.mean) } else { reserve };
        lo = larger(lo, member.mean - NEVER * member.largest_sd);
    }
    members.retain(|member| member.largest_sd > 0.0 && member.mean + NEVER * member.largest_sd >= lo);
    if reserve < lo { f64::NEG_INFINITY } else { reserve }
}

impl Graph {
    fn close_gaps(&mut self, problem: &Problem, heads: &[Head], keep: Keep, stop: Stop) -> Result<(), Interrupted> {
        let merged = if keep == Keep::Contenders { heads.len() } else { 0 };
        let mut first_with_hash = FxHashMap::<u32, u32>::with_capacity_and_hasher(merged, Default::default());
        (self.weights, self.reserves) = (Vec::with_capacity(heads.len()), Vec::with_capacity(heads.len()));
        self.set_starts = Vec::with_capacity(heads.len() + 1);
        self.set_starts.push(0);
        let mut end = 0;
        for (set, head) in heads.iter().enumerate().filter(|(_, head)| head.size > 0) {
            stop.check_at(set)?;
            let start = problem.memberships_of(set..set + 1).start;
            let span = start..start + head.size as usize;
            if keep == Keep::Contenders {
                // Sets whose hashes only collide stay apart, and are as right that way.
                match first_with_hash.entry(head.hash) {
                    Entry::Vacant(place) => _ = place.insert(self.set_count() as u32),
                    Entry::Occupied(first) => {
                        let first = *first.get() as usize;
                        if self.reserves[first] == head.reserve
                            && self.content(self.span(first)) == self.content(span.clone())
                        {
                            self.weights[first] += head.weight;
                            continue;
                        }
                    }
                }
            }
            if start > end {
                self.members.copy_within(span.clone(), end);
                self.offsets.copy_within(span.clone(), end);
                self.slopes.copy_within(span.clone(), end);
            }
            end += span.len();
            self.set_starts.push(end as u32);
            self.weights.push(head.weight);
            self.reserves.push(head.reserve);
        }
        self.members.truncate(end);
        for values in [&mut self.offsets, &mut self.slopes] {
            values.truncate(end);
            values.shrink_to_fit();
        }
        Ok(())
    }

    fn content(&self, span: Range<usize>) -> (&[u32], &[f64], &[f64]) {
        (&self.members[span.clone()], &self.offsets[span.clone()], &self.slopes[span])
    }
}
