//! Values by stamp and by owner, in memory that does not grow with repeated rows.

use crate::bidlog::cells::column::Both;
use crate::bidlog::cells::date::DAY;

/// The rank of a value that counts only if no other row gives one.
pub(in crate::bidlog) const LAST_RESORT: i32 = i32::MIN;
/// So many entries may wait to be sorted in, beside half as many as are sorted.
const LEAST_WAITING: usize = 64;

/// Joins another value of the same owner, time and rank.
pub(in crate::bidlog) trait Join: Copy {
    fn join(&mut self, other: &Self);
}

/// Two counts, which add up.
impl Join for [Both; 2] {
    #[inline]
    fn join(&mut self, other: &Self) {
        self.as_flattened_mut().iter_mut().zip(other.as_flattened()).for_each(|(sum, other)| *sum += other);
    }
}

#[derive(Clone, Copy)]
pub(in crate::bidlog) struct Entry<T> {
    pub owner: u32,
    /// A higher one replaces a lower.
    pub rank: i32,
    pub value: T,
}

impl<T: Join> Entry<T> {
    #[inline]
    fn take_in(&mut self, other: &Self) {
        match other.rank.cmp(&self.rank) {
            std::cmp::Ordering::Less => {}
            std::cmp::Ordering::Equal => self.value.join(&other.value),
            std::cmp::Ordering::Greater => *self = *other,
        }
    }
}

struct Slab<T> {
    entries: Vec<Entry<T>>,
    /// So many at the start have rising owners. Sorting the rest in by batches misses the cache less than searching.
    sorted: usize,
}

pub(in crate::bidlog) struct Series<T>(Vec<Slab<T>>);

impl<T> Default for Series<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Join> Series<T> {
    #[inline]
    pub fn add(&mut self, stamp: u32, new: Entry<T>) {
        if stamp as usize >= self.0.len() {
            self.0.resize_with(stamp as usize + 1, || Slab { entries: Vec::new(), sorted: 0 });
        }
        let Slab { entries, sorted } = &mut self.0[stamp as usize];
        // Where every owner has an entry, its number is its place.
        let likely = (new.owner as usize).min(entries.len().saturating_sub(1));
        if let Some(held) = entries.get_mut(likely).filter(|held| held.owner == new.owner) {
            return held.take_in(&new);
        }
        *sorted += usize::from(*sorted == entries.len() && entries.last().is_none_or(|last| last.owner < new.owner));
        entries.push(new);
        if entries.len() - *sorted > *sorted / 2 + LEAST_WAITING {
            *sorted = sort_in(entries);
        }
    }

    /// Takes out the entries of one period by rising owner. Its `stamps` come with their days since its start, and
    /// under `latest_wins` a later day outranks an earlier.
    pub fn take(&mut self, stamps: &[(u32, i64)], latest_wins: bool) -> Vec<Entry<T>> {
        let mut all = Vec::new();
        for &(stamp, day) in stamps {
            let Some(slab) = self.0.get_mut(stamp as usize) else { continue };
            let mut entries = std::mem::take(&mut slab.entries);
            for entry in entries.iter_mut().filter(|entry| latest_wins && entry.rank != LAST_RESORT) {
                entry.rank += (3 * DAY * day) as i32;
            }
            if all.is_empty() { all = entries } else { all.append(&mut entries) }
        }
        sort_in(&mut all);
        all
    }
}

fn sort_in<T: Join>(entries: &mut Vec<Entry<T>>) -> usize {
    if !entries.is_sorted_by(|a, b| a.owner < b.owner) {
        entries.sort_by_key(|entry| entry.owner);
        entries.dedup_by(|later, held| (later.owner == held.owner).then(|| held.take_in(later)).is_some());
    }
    entries.len()
}
