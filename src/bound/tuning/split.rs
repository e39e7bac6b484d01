//! Chooses where to split a box.

use super::messages::Messages;

/// Each side of a split keeps at least this share of the range, so that boxes shrink.
const LEAST_PART: f64 = 0.15;
/// How much a range's width counts beside its belief's spread. It decides when every belief is sure.
const WIDTH_WEIGHT: f64 = 1e-3;

/// The variable whose belief spreads most, and a level inside its range that parts that belief.
pub(in crate::bound) fn choose_split(messages: &Messages, twins: &[usize]) -> Option<(usize, f64)> {
    let spread = |i: usize| {
        let ((mean, spent), (lower, upper)) = (messages.moments(i), messages.knots[i].range());
        spent - mean * mean + WIDTH_WEIGHT * (upper - lower).powi(2)
    };
    let is_open = |&i: &usize| messages.knots[i].len() > 1;
    let widest = (0..twins.len()).filter(is_open).max_by(|&a, &b| spread(a).total_cmp(&spread(b)))?;
    let ((mean, spent), (lower, upper)) = (messages.moments(widest), messages.knots[widest].range());
    let level = (0.5 * (mean + spent / mean))
        .max(lower + LEAST_PART * (upper - lower))
        .min(upper - LEAST_PART * (upper - lower));
    // Twins are kept in descending order. Cut the one at the rank where their beliefs cross the level.
    let first_twin = |i: usize| std::iter::successors(Some(i), |&i| (twins[i] != i).then_some(twins[i])).last();
    let class: Vec<usize> = (0..twins.len()).filter(|&other| first_twin(other) == first_twin(widest)).collect();
    let above: f64 =
        class.iter().flat_map(|&twin| messages.atoms(twin)).filter(|atom| atom.0 > level).map(|atom| atom.1).sum();
    let holds_level =
        |(_, twin): &(usize, usize)| messages.knots[*twin].range().0 < level && level < messages.knots[*twin].range().1;
    let (_, variable) =
        class.into_iter().enumerate().filter(holds_level).min_by_key(|(rank, _)| rank.abs_diff(above as usize))?;
    Some((variable, level))
}
