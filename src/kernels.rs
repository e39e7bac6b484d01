//! The inner loops, opened to `benches/`. Not a stable API.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};

use crate::gauss::{QuadratureRule, bell, tail, vector_level};
use crate::model::{Problem, Stop};
use crate::objective::{Estimate, Graph, Independent};
use crate::schedule::Pace;

/// Prepares `problem`, and hands `measure` a function that computes the objective and its gradient at full accuracy.
pub fn with_value_and_gradient<T>(
    problem: &Problem,
    variances: &[f64],
    measure: impl FnOnce(&mut dyn FnMut() -> f64) -> T,
) -> T {
    let graph = Stop::never(|stop| Graph::for_search(problem, Pace::USUAL, stop));
    let (point, mut scorer) = (graph.to_point(variances), Independent::new(&graph));
    let mut gradient = point.clone();
    measure(&mut || {
        let value = Stop::never(|stop| scorer.value_and_gradient(&point, QuadratureRule::EXACT, &mut gradient, stop));
        graph.to_objective(Estimate { value, error: 0.0 }).value
    })
}

/// Writes `exp(-z^2 / 2)`.
pub fn exp(zs: &[[f64; 8]], out: &mut [[f64; 8]]) {
    dispatch!(vector_level(), simd => {
        for (z, out) in zs.iter().zip(out) {
            let z = f64x8::load_array_ref(simd, z);
            *out = bell::<_, true>(z * z).to_array();
        }
    });
}

/// Writes `Phi(z)`, as the quadrature computes it.
pub fn phi(zs: &[[f64; 8]], out: &mut [[f64; 8]]) {
    dispatch!(vector_level(), simd => {
        for (z, out) in zs.iter().zip(out) {
            let z = f64x8::load_array_ref(simd, z);
            let beyond = tail::<_, true>(z).1;
            *out = z.simd_gt(0.0).select(f64x8::splat(simd, 1.0) - beyond, beyond).to_array();
        }
    });
}
