use std::num::NonZeroUsize;
use std::sync::LazyLock;

use gauss_quad::GaussLegendre;

pub(super) const MOST_VECTORS: usize = 6;

/// Eight nodes of a rule on `[0, 1]`.
pub(crate) struct NodeVector {
    pub nodes: [f64; 8],
    pub weights: [f64; 8],
}

static RULES: LazyLock<[Vec<NodeVector>; MOST_VECTORS]> = LazyLock::new(|| {
    std::array::from_fn(|index| {
        let degree = NonZeroUsize::new(8 * (index + 1)).expect("a positive multiple of 8");
        let mut pairs = GaussLegendre::new(degree).as_node_weight_pairs().to_vec();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let vector = |pairs: &[(f64, f64)]| NodeVector {
            nodes: std::array::from_fn(|lane| 0.5 * (1.0 + pairs[lane].0)),
            weights: std::array::from_fn(|lane| 0.5 * pairs[lane].1),
        };
        pairs.chunks(8).map(vector).collect()
    })
});

/// The Gauss-Legendre rule of `8 * vectors` nodes, in ascending order.
#[inline]
pub(crate) fn legendre(vectors: usize) -> &'static [NodeVector] {
    &RULES[vectors - 1]
}
