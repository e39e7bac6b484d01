//! Values that hold for all the rows of a set, a member or a membership.

use super::column::Both;

/// Values that differ by less than this share are one value, printed to different lengths.
const SAME: f64 = 1e-7;
/// The rank of a value that counts only if no other row gives one.
pub(super) const LAST_RESORT: i64 = i64::MIN;

#[derive(Clone, Copy)]
pub(super) struct Given {
    pub value: Both,
    /// When its row was, and its line.
    pub rank: i64,
    pub line: usize,
    /// Whether rows of that time gave other values too.
    pub has_differed: bool,
}

impl Given {
    pub fn differs(&self, other: Both, mark: usize) -> bool {
        (self.value[mark] - other[mark]).abs() > SAME * other[mark].abs()
    }
}

/// One role's values, by their owners' numbers.
#[derive(Default)]
pub(super) struct Givens(Vec<Option<Given>>);

impl Givens {
    pub fn of(&self, owner: u32) -> Option<Given> {
        self.0.get(owner as usize).copied().flatten()
    }

    /// Keeps the latest value, and of those that differ at one time the highest.
    #[inline]
    pub fn offer(&mut self, owner: u32, value: Both, rank: i64, line: usize) {
        self.0.resize(self.0.len().max(owner as usize + 1), None);
        match &mut self.0[owner as usize] {
            Some(held) if held.rank > rank => {}
            Some(held) if held.rank == rank => {
                if held.differs(value, 0) || held.differs(value, 1) {
                    held.line = if held.has_differed { held.line } else { line };
                    (held.value, held.has_differed) = ([0, 1].map(|mark| held.value[mark].max(value[mark])), true);
                }
            }
            place => *place = Some(Given { value, rank, line, has_differed: false }),
        }
    }
}
