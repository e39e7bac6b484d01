//! Values that hold for all the rows of a set, a member or a membership.

use super::series::Join;
use crate::bidlog::cells::column::Both;

/// Values that differ by less than this share are one value, printed to different lengths.
const SAME: f64 = 1e-7;

#[derive(Clone, Copy)]
pub(in crate::bidlog) struct Given {
    pub value: Both,
    pub line: u32,
    /// Whether rows of that time gave other values too.
    pub has_differed: bool,
}

impl Given {
    pub fn differs(&self, other: Both, mark: usize) -> bool {
        (self.value[mark] - other[mark]).abs() > SAME * other[mark].abs()
    }
}

/// Of values that differ at one time, the highest is kept.
impl Join for Given {
    #[inline]
    fn join(&mut self, other: &Self) {
        if other.has_differed || self.differs(other.value, 0) || self.differs(other.value, 1) {
            self.line = if self.has_differed { self.line } else { other.line };
            (self.value, self.has_differed) = ([0, 1].map(|mark| self.value[mark].max(other.value[mark])), true);
        }
    }
}
