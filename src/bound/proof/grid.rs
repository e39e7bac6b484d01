//! A box of points, with knots along each variable's range.

use crate::objective::{Graph, spend};

/// More knots follow the value more closely, and multiply the size of each table that the variable is in.
pub(in crate::bound) const KNOTS: usize = 12;

/// A value at each of a variable's knots.
pub(in crate::bound) type AtKnots = [f64; KNOTS];

/// Ascending coordinates. The first and the last are the variable's range.
#[derive(Clone, Copy)]
pub(in crate::bound) struct Knots {
    len: usize,
    coordinates: AtKnots,
}

impl std::ops::Deref for Knots {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.coordinates[..self.len]
    }
}

impl Knots {
    /// The ends of a range, and the first of `inner` that lie clearly apart inside it, as far as there is room.
    ///
    /// Knots for observations are whole, and so must the ends be.
    pub fn new(
        graph: &Graph,
        variable: usize,
        (lower, upper): (f64, f64),
        inner: impl IntoIterator<Item = f64>,
    ) -> Self {
        let mut knots = Self { len: 1 + usize::from(upper > lower), coordinates: [upper.max(lower); KNOTS] };
        knots.coordinates[0] = lower;
        for coordinate in inner.into_iter().map(|coordinate| snapped(graph, variable, coordinate, f64::round)) {
            let place = knots.partition_point(|&knot| knot < coordinate);
            let is_apart = |knot: f64| (knot - coordinate).abs() > 1e-7 * coordinate;
            if knots.len < KNOTS
                && (1..knots.len).contains(&place)
                && is_apart(knots[place - 1])
                && is_apart(knots[place])
            {
                knots.coordinates.copy_within(place..knots.len, place + 1);
                (knots.coordinates[place], knots.len) = (coordinate, knots.len + 1);
            }
        }
        knots
    }

    pub fn range(&self) -> (f64, f64) {
        (self[0], self[self.len - 1])
    }

    /// The least spend above the range's start at which interpolation gives `knot` any weight.
    pub(super) fn least_extra_spend(&self, graph: &Graph, variable: usize, knot: usize) -> f64 {
        let Some(before) = knot.checked_sub(1).map(|before| self[before]) else { return 0.0 };
        let next_whole = || graph.coordinate(variable, graph.amount(variable, before).round() + 1.0);
        spend(if graph.feasible_set().has_whole_amounts() { next_whole() } else { before }) - spend(self[0])
    }
}

/// Every variable's knots.
pub(in crate::bound) struct Grid<'a> {
    pub graph: &'a Graph,
    pub knots: &'a [Knots],
    pub(super) spare: f64,
}

impl<'a> Grid<'a> {
    pub fn new(graph: &'a Graph, knots: &'a [Knots]) -> Self {
        Self { graph, knots, spare: graph.feasible_set().spare_at(knots.iter().map(|knots| knots[0])) }
    }
}

/// For observations, the coordinate of the whole number that `round` picks. A count within rounding of one stays at it.
pub(in crate::bound) fn snapped(graph: &Graph, variable: usize, coordinate: f64, round: fn(f64) -> f64) -> f64 {
    if !graph.feasible_set().has_whole_amounts() {
        return coordinate;
    }
    let count = graph.amount(variable, coordinate);
    graph
        .coordinate(variable, if (count - count.round()).abs() <= 1e-14 * count { count.round() } else { round(count) })
}
