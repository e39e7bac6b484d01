//! Each pair of a set and a member, numbered as it comes.

use rustc_hash::FxHashMap;

use crate::counts::Membership;

/// The newest set is searched, and not looked up, while this few memberships have come since its first.
const MOST_SEARCHED: usize = 24;

#[derive(Default)]
pub(in crate::bidlog) struct Memberships {
    pub all: Vec<Membership>,
    /// Each member's first membership, which in many logs is its only one.
    firsts: Vec<u32>,
    /// The others among the first `indexed`. A log that keeps each small set's rows together never needs them.
    others: FxHashMap<Membership, u32>,
    indexed: usize,
    /// The newest set, and its first membership.
    newest: (u32, usize),
}

impl Memberships {
    #[inline]
    pub fn number(&mut self, membership: Membership) -> u32 {
        let next = self.all.len();
        self.firsts.extend((membership.member as usize == self.firsts.len()).then_some(next as u32));
        if membership.set > self.newest.0 {
            self.newest = (membership.set, next);
        }
        self.find(membership).unwrap_or_else(|| {
            self.all.push(membership);
            next as u32
        })
    }

    #[inline]
    fn find(&mut self, membership: Membership) -> Option<u32> {
        let (set, start) = self.newest;
        if membership.set == set && self.all.len() - start <= MOST_SEARCHED {
            return (start..self.all.len()).find(|&number| self.all[number] == membership).map(|number| number as u32);
        }
        let first = self.firsts[membership.member as usize];
        if self.all.get(first as usize)?.set == membership.set {
            return Some(first);
        }
        let unindexed = (self.indexed as u32..).zip(&self.all[self.indexed..]);
        let others = unindexed.filter(|(number, other)| self.firsts[other.member as usize] != *number);
        self.others.extend(others.map(|(number, other)| (*other, number)));
        self.indexed = self.all.len();
        self.others.get(&membership).copied()
    }
}
