//! One period's counts, and the terms on which they were made.

use std::ops::AddAssign;

/// What becomes of the sums that are held for a cell, when it comes again.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(feature = "server"), allow(dead_code, reason = "only campaigns merge"))]
pub(crate) enum Merge {
    Add,
    Replace,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Sums {
    pub impressions: f64,
    pub clicks: f64,
    pub revenue: f64,
    /// Of the single amounts, where money is the outcome.
    pub squares: f64,
}

impl Sums {
    pub fn earned_nothing(&self) -> bool {
        self.clicks == 0.0 && self.revenue == 0.0
    }
}

impl AddAssign for Sums {
    fn add_assign(&mut self, other: Self) {
        self.impressions += other.impressions;
        self.clicks += other.clicks;
        self.revenue += other.revenue;
        self.squares += other.squares;
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Cell {
    pub membership: u32,
    pub sums: Sums,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Owner {
    Set,
    Member,
    Membership,
}

/// A number that is given and not counted. The latest holds.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Term {
    Bid,
    Mean,
    Weight,
    Traffic,
    Reserve,
    Cost,
}

impl Term {
    pub const ALL: [Self; 6] = [Self::Bid, Self::Mean, Self::Weight, Self::Traffic, Self::Reserve, Self::Cost];

    pub fn owner(self) -> Owner {
        match self {
            Self::Bid => Owner::Membership,
            Self::Mean | Self::Cost => Owner::Member,
            Self::Weight | Self::Traffic | Self::Reserve => Owner::Set,
        }
    }
}

/// The new number of each set, member and membership.
pub(crate) struct Renumbering(pub [Vec<u32>; 3]);

impl Renumbering {
    pub const GONE: u32 = u32::MAX;
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct PeriodCounts {
    /// By rising membership.
    pub cells: Vec<Cell>,
    /// For each [`Term`], its values by rising owner.
    pub terms: [Vec<(u32, f64)>; Term::ALL.len()],
}

impl PeriodCounts {
    pub fn sums(&self, membership: u32) -> Option<&Sums> {
        self.cells.binary_search_by_key(&membership, |cell| cell.membership).ok().map(|place| &self.cells[place].sums)
    }

    pub fn renumber(&mut self, Renumbering(numbers): &Renumbering) {
        let renumbered = |owner: Owner, number: &mut u32| {
            *number = numbers[owner as usize][*number as usize];
            *number != Renumbering::GONE
        };
        self.cells.retain_mut(|cell| renumbered(Owner::Membership, &mut cell.membership));
        self.cells.sort_by_key(|cell| cell.membership);
        for (term, values) in Term::ALL.into_iter().zip(&mut self.terms) {
            values.retain_mut(|(number, _)| renumbered(term.owner(), number));
            values.sort_by_key(|(number, _)| *number);
        }
    }

    pub fn merge(&mut self, other: Self, how: Merge) {
        let settle = |held: &mut Cell, new: Cell| match how {
            Merge::Add => held.sums += new.sums,
            Merge::Replace => held.sums = new.sums,
        };
        unite(&mut self.cells, other.cells, |cell| cell.membership, settle);
        for (held, new) in self.terms.iter_mut().zip(other.terms) {
            unite(held, new, |(owner, _)| *owner, |held, new| *held = new);
        }
    }
}

fn unite<T: Copy>(held: &mut Vec<T>, new: Vec<T>, key: impl Fn(&T) -> u32, settle: impl Fn(&mut T, T)) {
    held.extend(new);
    held.sort_by_key(&key);
    held.dedup_by(|new, held| (key(new) == key(held)).then(|| settle(held, *new)).is_some());
}
