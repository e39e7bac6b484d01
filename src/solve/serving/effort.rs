//! Shares out the bound's work among the pieces, in proportion to their gaps.

/// What one piece asks for.
#[derive(Clone, Copy)]
pub(super) struct Need {
    /// How far its gap is above the one that is wanted.
    pub excess: f64,
    /// Less work than this would gain it nothing.
    pub least_work: f64,
}

impl Need {
    fn least_rate(self) -> f64 {
        self.least_work / self.excess
    }
}

/// Each piece's work, which is none or at least its least. Together they take no more than `work`.
pub(super) fn share_out(work: u64, needs: &[Need]) -> Vec<u64> {
    // The pieces that need least work for their gaps come first, and each that joins lowers the rate for all.
    let mut order: Vec<usize> = (0..needs.len()).filter(|&piece| needs[piece].excess > 0.0).collect();
    order.sort_by(|&a, &b| needs[a].least_rate().total_cmp(&needs[b].least_rate()));
    let (mut joined, mut excess, mut rate) = (0, 0.0, f64::INFINITY);
    for need in order.iter().map(|&piece| needs[piece]) {
        excess += need.excess;
        if work as f64 / excess < need.least_rate() {
            // What this piece cannot use would be wasted on the gaps before it, which may be next to nothing.
            rate = rate.min(need.least_rate());
            break;
        }
        (joined, rate) = (joined + 1, work as f64 / excess);
    }
    let mut shares = vec![0; needs.len()];
    for &piece in &order[..joined] {
        shares[piece] = work.min((rate * needs[piece].excess).round() as u64);
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares<const N: usize>(work: u64, needs: [(f64, f64); N]) -> Vec<u64> {
        share_out(work, &needs.map(|(excess, least_work)| Need { excess, least_work }))
    }

    #[test]
    fn work_follows_the_gaps_of_the_pieces_that_can_use_it() {
        assert_eq!(shares(800, [(1.0, 50.0), (0.0, 0.0), (3.0, 100.0)]), [200, 0, 600]);
        assert_eq!(shares(800, [(1.0, 500.0), (3.0, 100.0)]), [0, 800]);
        assert_eq!(shares(800, [(1.0, 400.0); 3]), [400, 400, 0]);
    }

    #[test]
    fn a_gap_of_next_to_nothing_does_not_set_the_rate() {
        assert_eq!(shares(800, [(1e-18, 0.0), (1.0, 900.0), (1.0, 2000.0)]), [0, 0, 0]);
    }
}
