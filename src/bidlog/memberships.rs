//! Each set's members with their highest bids, in memory that does not grow with repeated rows.

use super::column::Both;
use crate::model::Lists;

/// Fewer entries than this are never merged before the end.
const LEAST_BATCH: usize = 1 << 20;

#[derive(Clone, Copy)]
struct Entry {
    set: u32,
    member: u32,
    bid: Both,
}

/// Rows are appended, and merged whenever they have doubled. A hash table would miss the cache on every row.
#[derive(Default)]
pub(super) struct Memberships {
    entries: Vec<Entry>,
    merged: usize,
    members: usize,
}

impl Memberships {
    #[inline]
    pub fn add(&mut self, set: u32, member: u32, bid: Both) {
        self.members = self.members.max(member as usize + 1);
        self.entries.push(Entry { set, member, bid });
        if self.entries.len() >= (2 * self.merged).max(LEAST_BATCH) {
            self.merge();
        }
    }

    /// The distinct ones at the latest merge.
    pub fn merged(&self) -> usize {
        self.merged
    }

    /// Keeps each pair once, in the order of sets and then of first appearance.
    pub fn merge(&mut self) {
        self.entries.sort_by_key(|entry| entry.set);
        let (mut place_of, mut kept) = (vec![usize::MAX; self.members], 0);
        for index in 0..self.entries.len() {
            let entry = self.entries[index];
            let place = &mut place_of[entry.member as usize];
            if *place < kept && self.entries[*place].set == entry.set {
                let highest = &mut self.entries[*place].bid;
                *highest = [highest[0].max(entry.bid[0]), highest[1].max(entry.bid[1])];
            } else {
                (*place, self.entries[kept]) = (kept, entry);
                kept += 1;
            }
        }
        self.entries.truncate(kept);
        self.merged = kept;
    }

    /// The sets, and their bids under one decimal mark, once they are merged.
    pub fn lists(&self, mark: usize) -> (Lists<u32>, Lists<f64>) {
        let sets = || self.entries.chunk_by(|a, b| a.set == b.set);
        (
            sets().map(|set| set.iter().map(|entry| entry.member)).collect(),
            sets().map(|set| set.iter().map(|entry| entry.bid[mark])).collect(),
        )
    }
}
