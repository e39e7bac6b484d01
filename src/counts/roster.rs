//! Who has counts: the sets, the members and their memberships, each numbered in the order in which it first came.

use rustc_hash::FxHashMap;

use super::names::Names;
use super::period::{Owner, Renumbering};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Membership {
    pub set: u32,
    pub member: u32,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Roster {
    pub sets: Names,
    pub members: Names,
    pub memberships: Vec<Membership>,
    pub groups: Names,
    /// By member.
    pub group_of: Vec<Option<u32>>,
}

impl Roster {
    pub fn count(&self, owner: Owner) -> usize {
        match owner {
            Owner::Set => self.sets.len(),
            Owner::Member => self.members.len(),
            Owner::Membership => self.memberships.len(),
        }
    }

    /// A membership as a message names it.
    pub fn quoted(&self, membership: usize) -> String {
        let Membership { set, member } = self.memberships[membership];
        format!("{} in {}", self.members.quoted(member), self.sets.quoted(set))
    }

    /// Each member's group. Members without one make a group of their own.
    pub fn group_numbers(&self) -> Vec<u32> {
        self.group_of.iter().map(|group| group.unwrap_or(self.groups.len() as u32)).collect()
    }

    /// Adds whoever is new in `other`, whose groups then stand.
    pub fn enrol(&mut self, other: &Self) -> Renumbering {
        let (sets, members) = (self.sets.enrol(&other.sets), self.members.enrol(&other.members));
        let groups = self.groups.enrol(&other.groups);
        self.group_of.resize(self.members.len(), None);
        for (&member, group) in members.iter().zip(&other.group_of) {
            let held = &mut self.group_of[member as usize];
            *held = group.map(|group| groups[group as usize]).or(*held);
        }
        let known: FxHashMap<Membership, u32> = self.memberships.iter().copied().zip(0..).collect();
        let number = |pair: &Membership| {
            let here = Membership { set: sets[pair.set as usize], member: members[pair.member as usize] };
            known.get(&here).copied().unwrap_or_else(|| {
                self.memberships.push(here);
                self.memberships.len() as u32 - 1
            })
        };
        let memberships = other.memberships.iter().map(number).collect();
        Renumbering([sets, members, memberships])
    }

    pub(super) fn retain(&mut self, is_kept: &[bool]) -> Renumbering {
        let (mut has_set, mut has_member) = (vec![false; self.sets.len()], vec![false; self.members.len()]);
        let memberships = keep(&mut self.memberships, is_kept);
        for pair in &self.memberships {
            (has_set[pair.set as usize], has_member[pair.member as usize]) = (true, true);
        }
        let (sets, members) = (keep(&mut self.sets.0, &has_set), keep(&mut self.members.0, &has_member));
        keep(&mut self.group_of, &has_member);
        for pair in &mut self.memberships {
            *pair = Membership { set: sets[pair.set as usize], member: members[pair.member as usize] };
        }
        Renumbering([sets, members, memberships])
    }
}

/// Gives each item's new number.
fn keep<T>(items: &mut Vec<T>, is_kept: &[bool]) -> Vec<u32> {
    let (mut flags, mut numbers) = (is_kept.iter(), 0..);
    items.retain(|_| flags.next() == Some(&true));
    is_kept.iter().map(|is_kept| is_kept.then(|| numbers.next()).flatten().unwrap_or(Renumbering::GONE)).collect()
}
