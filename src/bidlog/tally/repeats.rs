//! Notices a block of rows that comes twice, as from exports that overlap.

use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashSet};

use crate::bidlog::cells::column::Both;
use crate::bidlog::table::rows::Row;

/// Past this many, only every second hash is remembered, and so on.
const MOST_REMEMBERED: usize = 1 << 14;
/// Smaller rows are often alike by chance.
const LEAST_IMPRESSIONS: f64 = 10.0;
/// So many of a time's rows, and this share of them, must be repeats.
const LEAST_REPEATS: u32 = 2;
const LEAST_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Default)]
struct OfStamp {
    rows: usize,
    sampled: u32,
    repeated: u32,
    first_repeat: usize,
}

#[derive(Default)]
pub(in crate::bidlog) struct Repeated {
    hashes: FxHashSet<u64>,
    /// A hash is remembered if it starts with so many zeros.
    zeros: u32,
    stamps: Vec<OfStamp>,
}

impl Repeated {
    #[inline]
    pub(super) fn note(&mut self, row: &Row, stamp: u32, impressions: Both) {
        self.stamps.resize(self.stamps.len().max(stamp as usize + 1), OfStamp::default());
        let own = &mut self.stamps[stamp as usize];
        own.rows += 1;
        if impressions[0].max(impressions[1]) < LEAST_IMPRESSIONS {
            return;
        }
        let hash = FxBuildHasher.hash_one(row.text());
        if hash.leading_zeros() >= self.zeros {
            own.sampled += 1;
            if !self.hashes.insert(hash) {
                own.first_repeat = if own.repeated == 0 { row.line } else { own.first_repeat };
                own.repeated += 1;
            }
            if self.hashes.len() > MOST_REMEMBERED {
                self.zeros += 1;
                self.hashes.retain(|hash| hash.leading_zeros() >= self.zeros);
            }
        }
    }

    /// The line of a row that repeats another word for word, if many of this stamp's do.
    pub fn repeating_line(&self, stamp: u32) -> Option<usize> {
        let own = self.stamps.get(stamp as usize)?;
        (own.repeated >= LEAST_REPEATS && f64::from(own.repeated) >= LEAST_SHARE * f64::from(own.sampled))
            .then_some(own.first_repeat)
    }

    pub fn rows(&self, stamp: u32) -> usize {
        self.stamps.get(stamp as usize).map_or(0, |own| own.rows)
    }
}
