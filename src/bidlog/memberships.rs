//! Each pair of a set and a member, numbered as it comes.

use rustc_hash::FxHashMap;

/// Both are places among the sets and members that have a kept row.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Membership {
    pub set: u32,
    pub member: u32,
}

#[derive(Default)]
pub(super) struct Memberships {
    pub all: Vec<Membership>,
    /// Each member's first membership, which in many logs is its only one, and all the others.
    firsts: Vec<u32>,
    others: FxHashMap<Membership, u32>,
}

impl Memberships {
    #[inline]
    pub fn number(&mut self, membership: Membership) -> u32 {
        let next = self.all.len() as u32;
        self.firsts.extend((membership.member as usize == self.firsts.len()).then_some(next));
        let first = self.firsts[membership.member as usize];
        let number = if first == next || self.all[first as usize].set == membership.set {
            first
        } else {
            *self.others.entry(membership).or_insert(next)
        };
        self.all.extend((number == next).then_some(membership));
        number
    }
}
