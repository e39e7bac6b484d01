//! A table's softened maximum, given each member's knot.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};

use crate::bound::proof::{AtKnots, Margins, Table};
use crate::gauss::{bell, larger, vector_level};

/// Entries this many temperatures below the maximum have no weight.
pub(super) const COLD: f64 = 16.0;

#[derive(Default)]
pub(super) struct Marginals {
    margins: Margins,
    pub terms: Vec<AtKnots>,
    pub marginals: Vec<AtKnots>,
    soft: Vec<AtKnots>,
    row_sums: Vec<f64>,
    column_sums: Vec<f64>,
}

impl Marginals {
    /// The maximum of the table plus `terms` with each axis at each knot, less the greatest. `softness` may be 0.
    #[inline(always)]
    pub fn compute(&mut self, table: &Table, terms: impl Iterator<Item = AtKnots>, softness: f64) {
        self.terms.clear();
        self.terms.extend(terms);
        let Self { margins, terms, marginals, soft, row_sums, column_sums } = self;
        let (top, softness) = (table.maximise(terms, margins), if table.axes.len() > 1 { softness } else { 0.0 });
        if softness > 0.0 {
            weigh(table, margins, (top, softness), row_sums, column_sums);
            table.fold_by_knot([row_sums, column_sums], 0.0, |sum, weight| sum + weight, soft);
        }
        table.fold_by_knot([&mut margins.row_maxima, &mut margins.column_maxima], f64::NEG_INFINITY, larger, marginals);
        for (index, (axis, marginals)) in table.axes.iter().zip(marginals).enumerate() {
            let mut last = 0.0;
            for (knot, marginal) in marginals[..axis.len].iter_mut().enumerate() {
                last = match *marginal - top {
                    // A knot that the budget rules out takes the value of the one before it.
                    f64::NEG_INFINITY => last,
                    below_top if below_top > -0.5 * COLD * softness => softness * soft[index][knot].ln(),
                    below_top => below_top,
                };
                *marginal = last;
            }
        }
    }
}

/// Sums `exp((entry - top) / softness)` along each row and each column, passing over rows that have no weight.
fn weigh(
    table: &Table,
    margins: &Margins,
    (top, softness): (f64, f64),
    row_sums: &mut Vec<f64>,
    column_sums: &mut Vec<f64>,
) {
    row_sums.clear();
    column_sums.clear();
    column_sums.resize(margins.column_terms.len(), 0.0);
    dispatch!(vector_level(), simd => {
        for ((row, &row_term), &highest) in table.rows().zip(&margins.row_terms).zip(&margins.row_maxima) {
            let mut sum = f64x8::splat(simd, 0.0);
            if highest > top - COLD * softness {
                for ((entries, terms), sums) in row.iter().zip(margins.column_terms.as_chunks().0).zip(column_sums.as_chunks_mut().0) {
                    let below = (f64x8::load_array_ref(simd, entries) + f64x8::load_array_ref(simd, terms) + row_term - top) * (-2.0 / softness);
                    let weights = bell::<_, false>(below.min(200.0));
                    sum += weights;
                    *sums = (f64x8::load_array_ref(simd, sums) + weights).to_array();
                }
            }
            row_sums.push(sum.reduce_sum());
        }
    });
}
