//! Climbs from the independent answer at a rank near the number of its awake variables.
//!
//! Limits may keep many members of one set awake, and at a low rank they cannot all move against each other.

use rand::rngs::Xoshiro256PlusPlus;

use super::ascent::{self, Climb, make_feasible};
use super::shape::{self, MOST_RANK, widest_rank};
use crate::gauss::{Normals, SAMPLES_PER_GROUP};
use crate::model::Interrupted;
use crate::objective::{Draw, Factor, spend};
use crate::solve::oracle::Oracle;

/// Memberships times rank times groups in a step. With too few groups it would fit only noise.
const LOADINGS_PER_STEP: usize = 4_000_000;
const LEAST_GROUPS: usize = 32;
/// The steps between its looks at a sample that is held out.
const STEPS: [usize; 4] = [1, 3, 6, 15];
const MOST_GROUPS: usize = 2048;
/// The share of the lift that a step must promise.
const TOLERANCE: f64 = 1e-5;
/// A variable with less than this share of the largest coordinate gets no axis.
const AWAKE_SHARE: f64 = 0.02;

/// `None` if no set is too crowded for a low rank, or the graph is too large for a high one.
pub(super) fn climb(
    oracle: &mut Oracle,
    independent: &[f64],
    seed: u64,
    random: &mut Xoshiro256PlusPlus,
) -> Result<Option<Factor>, Interrupted> {
    let (graph, largest) = (oracle.graph, independent.iter().copied().fold(0.0, f64::max));
    let is_awake = |variable: usize| graph.lower[variable] > 0.0 || independent[variable] > AWAKE_SHARE * largest;
    let awake_in = |set| graph.span(set).filter(|&k| is_awake(graph.members[k] as usize)).count();
    let crowd = (0..graph.set_count()).map(awake_in).max().unwrap_or(0);
    let rank = (2 * crowd).min(widest_rank(graph)).min(LOADINGS_PER_STEP / LEAST_GROUPS / graph.members.len());
    if crowd <= MOST_RANK || rank <= MOST_RANK {
        return Ok(None);
    }
    let sds: Vec<f64> = (0..independent.len()).map(|i| if is_awake(i) { independent[i] } else { 0.0 }).collect();
    let mut factor = shape::independent(&sds, rank, random);
    make_feasible(oracle, &mut factor);
    let groups = 1 << (LOADINGS_PER_STEP / (graph.members.len() * factor.rank)).min(MOST_GROUPS).ilog2();
    let normals = Normals::until(factor.rank, groups * SAMPLES_PER_GROUP, !seed ^ 3, oracle.clock.search_stop())?;
    let held_out = Normals::until(factor.rank, groups * SAMPLES_PER_GROUP, !seed ^ 5, oracle.clock.search_stop())?;
    let (draw, mut best) = (Draw { normals: &normals, groups, round: 0 }, (f64::NEG_INFINITY, factor.clone()));
    // With so many entries, a long climb ends by fitting its sample's noise.
    for most_steps in STEPS {
        ascent::climb(oracle, &mut factor, Climb { draw, most_steps, tolerance: TOLERANCE })?;
        let value = oracle.sampled_value(&factor, Draw { normals: &held_out, ..draw })?;
        if value <= best.0 {
            break;
        }
        best = (value, factor.clone());
    }
    let (_, factor) = best;
    Ok(Some(shape::principal(&factor, &factor.sds().into_iter().map(spend).collect::<Vec<_>>(), shape::KEEP_ALL)))
}
