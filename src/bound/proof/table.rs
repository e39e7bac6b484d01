//! A set's true value at every combination of its members' knots.
//!
//! The value is convex in the sds, so between the knots it lies under the table's multilinear interpolant. It never
//! falls as an sd grows, so a member may also be held at the top of its range.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};

use super::grid::{AtKnots, Grid, KNOTS};
use crate::gauss::{Choices, Fineness, larger, pair_lift, tabulate, vector_level};

/// The last axes are laid side by side until a row has about this many columns, which keeps the vectors full.
const LEAST_COLUMNS: usize = 24;

/// A member whose knots the table follows.
#[derive(Clone, Copy)]
pub(in crate::bound) struct Axis {
    pub membership: usize,
    pub variable: usize,
    pub len: usize,
}

pub(in crate::bound) struct Table {
    pub(super) set: usize,
    pub axes: Vec<Axis>,
    /// The axes from this one on run along a row.
    split: usize,
    columns: usize,
    /// Weighted, and at or above the true values. Minus infinity where no feasible point gives an entry any weight.
    rows: Vec<[f64; 8]>,
}

/// Room for the sums over a table's rows and columns.
#[derive(Default)]
pub(in crate::bound) struct Margins {
    /// What the axes' terms add to each row and each column.
    pub row_terms: Vec<f64>,
    pub column_terms: Vec<f64>,
    /// The maximum of each row and each column, terms included.
    pub row_maxima: Vec<f64>,
    pub column_maxima: Vec<f64>,
}

impl Table {
    /// Tables `set` along the memberships that are `followed`, and holds the others. One that is held and adds no more than
    /// `negligible` to the leader alone is counted as adding just that. Returns the work done too.
    pub fn new(grid: &Grid, set: usize, followed: &[usize], negligible: f64, fineness: Fineness) -> (Self, u64) {
        let Grid { graph, knots, spare } = *grid;
        let axis = |membership: usize| {
            let variable = graph.members[membership] as usize;
            Axis { membership, variable, len: knots[variable].len() }
        };
        let axes: Vec<Axis> = graph.span(set).filter(|membership| followed.contains(membership)).map(axis).collect();
        let choices = |membership: usize, is_axis: bool| {
            let variable = graph.members[membership] as usize;
            let (knots, sd) =
                (&knots[variable], |&knot: &f64| graph.slopes[membership] * graph.cost.sd(variable, knot));
            let costs = (0..knots.len()).map(|knot| knots.least_extra_spend(graph, variable, knot));
            let options =
                if is_axis { knots.iter().map(sd).zip(costs).collect() } else { vec![(sd(&knots.range().1), 0.0)] };
            Choices { mean: graph.offsets[membership], options }
        };
        let reserve = Some(graph.reserves[set])
            .filter(|reserve| reserve.is_finite())
            .map(|mean| Choices { mean, options: vec![(0.0, 0.0)] });
        let held = graph.span(set).filter(|&membership| axes.iter().all(|axis| axis.membership != membership));
        let mut members: Vec<Choices> =
            reserve.into_iter().chain(held.map(|membership| choices(membership, false))).collect();
        let held_count = members.len();
        members.extend(axes.iter().map(|axis| choices(axis.membership, true)));
        let apart = set_apart(&mut members, held_count, negligible / graph.weights[set]);
        let (values, work) = tabulate(&members, spare, fineness);

        let (mut split, mut columns) = (axes.len(), 1);
        while split > 0 && columns < LEAST_COLUMNS {
            split -= 1;
            columns *= axes[split].len;
        }
        let weighted = |value: Option<&f64>| {
            value
                .filter(|value| **value != f64::NEG_INFINITY)
                .map_or(f64::NEG_INFINITY, |value| graph.weights[set] * (value + apart))
        };
        let vectors = values
            .chunks(columns)
            .flat_map(|row| row.chunks(8))
            .map(|part| std::array::from_fn(|lane| weighted(part.get(lane))));
        (Self { set, axes, split, columns, rows: vectors.collect() }, work + values.len() as u64 / 8)
    }

    /// The work of a pass over it.
    pub fn pass_work(&self) -> u64 {
        (12 + 6 * self.axes.len() + self.rows.len() / 6 + self.rows.len() / self.columns.div_ceil(8) / 2) as u64
    }

    pub fn rows(&self) -> impl Iterator<Item = &[[f64; 8]]> {
        self.rows.chunks_exact(self.columns.div_ceil(8))
    }

    /// The maximum of the entries plus a term for each axis at its knot. Fills in `margins` on the way.
    pub fn maximise(&self, terms: &[AtKnots], margins: &mut Margins) -> f64 {
        let Margins { row_terms, column_terms, row_maxima, column_maxima } = margins;
        outer_sum(&self.axes[..self.split], terms, row_terms);
        outer_sum(&self.axes[self.split..], &terms[self.split..], column_terms);
        column_terms.resize(self.columns.next_multiple_of(8), 0.0);
        row_maxima.clear();
        column_maxima.clear();
        column_maxima.resize(column_terms.len(), f64::NEG_INFINITY);
        dispatch!(vector_level(), simd => {
            for (row, &row_term) in self.rows().zip(&*row_terms) {
                let mut highest = f64x8::splat(simd, f64::NEG_INFINITY);
                for ((entries, terms), maxima) in row.iter().zip(column_terms.as_chunks().0).zip(column_maxima.as_chunks_mut().0) {
                    let sums = f64x8::load_array_ref(simd, entries) + f64x8::load_array_ref(simd, terms) + row_term;
                    highest = highest.max(sums);
                    *maxima = f64x8::load_array_ref(simd, maxima).max(sums).to_array();
                }
                row_maxima.push(highest.to_array().into_iter().fold(f64::NEG_INFINITY, larger));
            }
        });
        row_maxima.iter().copied().fold(f64::NEG_INFINITY, larger)
    }

    /// Folds a figure for each row and each column into one for each knot of each axis. The figures are used up.
    pub fn fold_by_knot(
        &self,
        [rows, columns]: [&mut [f64]; 2],
        start: f64,
        fold: impl Fn(f64, f64) -> f64,
        out: &mut Vec<AtKnots>,
    ) {
        out.clear();
        out.resize(self.axes.len(), [start; KNOTS]);
        for (axes, mut figures) in [(0..self.split, rows), (self.split..self.axes.len(), &mut columns[..self.columns])]
        {
            for axis in axes.rev() {
                let len = self.axes[axis].len;
                for outer in 0..figures.len() / len {
                    let mut across = start;
                    for (&figure, by_knot) in figures[outer * len..][..len].iter().zip(&mut out[axis]) {
                        (*by_knot, across) = (fold(*by_knot, figure), fold(across, figure));
                    }
                    figures[outer] = across;
                }
                let left = figures.len() / len;
                figures = &mut figures[..left];
            }
        }
    }
}

/// Removes those of the first `held` members that hardly ever pass the leader, and returns at least what they add.
fn set_apart(members: &mut Vec<Choices>, held: usize, negligible: f64) -> f64 {
    let leader = (0..members.len()).max_by(|&a, &b| members[a].mean.total_cmp(&members[b].mean)).unwrap_or(0);
    let (top, leaders_sd) = (members[leader].mean, members[leader].widest());
    let (mut places, mut added) = (0.., 0.0);
    members.retain(|member| {
        let is_held = places.next().is_some_and(|place| place < held && place != leader);
        let lift = is_held
            .then(|| pair_lift(top - member.mean, leaders_sd, member.widest()))
            .filter(|&lift| lift <= negligible);
        added += lift.unwrap_or(0.0);
        lift.is_none()
    });
    added
}

/// The sum of one term from each axis, for every combination, with the last axis running fastest.
fn outer_sum(axes: &[Axis], terms: &[AtKnots], sums: &mut Vec<f64>) {
    sums.clear();
    sums.push(0.0);
    for (axis, terms) in axes.iter().zip(terms) {
        let before = sums.len();
        sums.resize(before * axis.len, 0.0);
        for outer in (0..before).rev() {
            let so_far = sums[outer];
            sums[outer * axis.len..][..axis.len].iter_mut().zip(terms).for_each(|(sum, term)| *sum = so_far + term);
        }
    }
}
