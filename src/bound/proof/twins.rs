use crate::objective::Graph;

/// Chains the variables that can trade places without changing anything, so that an optimum has them in order.
pub(in crate::bound) fn twins(graph: &Graph) -> Vec<usize> {
    let mut last_alike = rustc_hash::FxHashMap::default();
    let previous = |variable: usize| {
        let places = graph.sets_of(variable).flat_map(|(set, k)| [set as f64, graph.offsets[k], graph.slopes[k]]);
        let curve = graph
            .feasible_set()
            .has_curved_cost()
            .then(|| [graph.units[variable], graph.cost.saturation(variable)])
            .into_iter()
            .flatten();
        let key: Vec<u64> =
            places.chain(curve).chain([graph.lower[variable], graph.upper[variable]]).map(f64::to_bits).collect();
        last_alike.insert(key, variable).unwrap_or(variable)
    };
    (0..graph.variable_count()).map(previous).collect()
}
