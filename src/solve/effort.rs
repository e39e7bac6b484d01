/// How much of the usual work a solve spends on further starts and on its bound.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    Usual,
    /// For a point of a curve, which starts from its neighbour's answer.
    Light,
}

impl Effort {
    /// A light solve divides each allowance by this. Less makes a long curve take as long as separate solves.
    const LIGHT_DIVISOR: u64 = 40;

    pub fn of(self, usual_work: u64) -> u64 {
        if self == Self::Light { usual_work / Self::LIGHT_DIVISOR } else { usual_work }
    }
}
