//! Estimates what each variable would gain from a very different sd, with the others held.
//!
//! A member's rivals are taken as one Gaussian with the mean and variance of their maximum (Clark, 1961).
//! That gives the member's gain a closed form, which is computed for sixteen sds at once.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use crate::gauss::{DENSITY_AT_ZERO, larger, scalar_tail, tail};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, spend, split_by};

/// A set is passed over when the member is this many sds further from its rivals than the search's rule reaches.
const EXTRA_REACH: f64 = 3.0;
/// The coordinates tried, as shares of the largest that could pay. The first place is for the present one.
const LADDER: [f64; 16] = [0.0, 0.0, 1.0, 0.8, 0.64, 0.51, 0.4, 0.31, 0.24, 0.18, 0.135, 0.1, 0.07, 0.048, 0.032, 0.02];
/// Within these multiples of the present coordinate, a move is the ascent's business.
const NEARBY: (f64, f64) = (0.6, 1.5);

/// Another coordinate for one variable.
#[derive(Clone, Copy, Default)]
pub(super) struct Proposal {
    pub variable: u32,
    pub coordinate: f64,
    /// The estimated gain in value, less the price of the added variance.
    pub gain: f64,
    /// The larger coordinate with the best gain per added spend, and that gain over the price.
    pub wake_coordinate: f64,
    pub wake_yield: f64,
}

#[derive(Clone, Copy)]
struct Gaussian {
    mean: f64,
    variance: f64,
}

impl Gaussian {
    const ABSENT: Self = Self { mean: -1e30, variance: 0.0 };

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        let (high, low) = if self.mean >= other.mean { (self, other) } else { (other, self) };
        let (lead, spread) = (high.mean - low.mean, high.variance + low.variance);
        if lead * lead >= 16.0 * spread {
            return high;
        }
        let theta = spread.sqrt();
        let (density, upset) = scalar_tail(lead / theta);
        let rise = theta * density - lead * upset;
        let square = high.variance * (1.0 - upset) + (lead * lead + low.variance) * upset - lead * theta * density;
        Self { mean: high.mean + rise, variance: (square - rise * rise).max(0.0) }
    }
}

/// A member's distance from its rivals' maximum, and that maximum's sd.
#[derive(Clone, Copy, Default)]
struct Rival {
    distance: f32,
    sd: f32,
}

/// One proposal for each variable.
pub(super) fn screen(
    graph: &Graph,
    point: &[f64],
    (price, reach): (f64, f64),
    stop: Stop,
) -> Result<Vec<Proposal>, Interrupted> {
    let sds = graph.cost.sds(point);
    let mut rivals = vec![Rival::default(); graph.members.len()];
    let outputs = split_by(&mut rivals, graph.set_runs.iter().map(|sets| graph.run_span(sets).len()));
    for_each_part(graph.set_runs.iter().zip(outputs), stop, |(sets, rivals)| {
        let mut before = Vec::new();
        for (set, rivals) in sets.clone().zip(split_by(rivals, sets.clone().map(|set| graph.span(set).len()))) {
            find_rivals(graph, set, &sds, &mut before, rivals);
        }
        Ok(())
    })?;
    let mut proposals = vec![Proposal::default(); point.len()];
    let outputs = split_by(&mut proposals, graph.variable_runs.iter().map(Range::len));
    let level = Level::new();
    for_each_part(graph.variable_runs.iter().zip(outputs), stop, |(variables, proposals)| {
        dispatch!(level, simd => propose_all(simd, graph, point, (price, reach), &rivals, variables.start, proposals));
        Ok(())
    })?;
    Ok(proposals)
}

fn find_rivals(
    graph: &Graph,
    set: usize,
    sds: &[f64],
    awake: &mut Vec<(usize, Gaussian, Gaussian)>,
    rivals: &mut [Rival],
) {
    let constant = |mean: f64| Gaussian { mean, variance: 0.0 };
    let (mut first, mut first_place) = (graph.reserves[set].max(Gaussian::ABSENT.mean), usize::MAX);
    let (mut second, mut all_awake) = (first, Gaussian::ABSENT);
    awake.clear();
    for (place, (mean, sd)) in graph.gaussians(set, sds).enumerate() {
        if sd > 0.0 {
            let member = Gaussian { mean, variance: sd * sd };
            awake.push((place, member, all_awake));
            all_awake = all_awake.max(member);
        } else if mean > first {
            (second, first, first_place) = (first, mean, place);
        } else {
            second = second.max(mean);
        }
    }
    let offsets = &graph.offsets[graph.span(set)];
    let rival = |place: usize, best: Gaussian| Rival {
        distance: (offsets[place] - best.mean).abs().min(1e9) as f32,
        sd: (best.variance as f32).sqrt(),
    };
    let everyone = all_awake.max(constant(first));
    rivals.iter_mut().enumerate().for_each(|(place, out)| *out = rival(place, everyone));
    if let Some(out) = rivals.get_mut(first_place) {
        *out = rival(first_place, all_awake.max(constant(second)));
    }
    let mut after = constant(first);
    for (index, &(place, member, before)) in awake.iter().enumerate().rev() {
        rivals[place] = rival(place, before.max(after));
        if index > 0 {
            after = after.max(member);
        }
    }
}

#[inline(always)]
fn propose_all<S: Simd>(
    simd: S,
    graph: &Graph,
    point: &[f64],
    (price, reach): (f64, f64),
    rivals: &[Rival],
    first: usize,
    out: &mut [Proposal],
) {
    for (variable, proposal) in (first..).zip(out) {
        let (now, lower) = (point[variable], graph.lower[variable]);
        // Past this, the price of more variance exceeds anything it could gain.
        let top =
            graph.cost.best_response(variable, graph.steepest[variable] / (2.0 * price)).min(graph.upper[variable]);
        let mut coordinates = LADDER.map(|rung| if rung * top > lower { rung * top } else { lower });
        coordinates[0] = now;
        let sds = coordinates.map(|coordinate| graph.cost.sd(variable, coordinate));
        let widest = larger(sds[0], graph.cost.sd(variable, top));
        let halves = [f64x8::from_slice(simd, &sds[..8]), f64x8::from_slice(simd, &sds[8..])];
        let mut values = [f64x8::splat(simd, 0.0); 2];
        for (set, membership) in graph.sets_of(variable) {
            let (distance, rival_sd) = (f64::from(rivals[membership].distance), f64::from(rivals[membership].sd));
            let slope = graph.slopes[membership];
            if distance > (reach + EXTRA_REACH) * (rival_sd + slope * widest) {
                continue;
            }
            for half in 0..2 {
                let own = halves[half] * slope;
                let theta = own.mul_add(own, rival_sd * rival_sd + 1e-200).sqrt();
                let z = (f64x8::splat(simd, distance) / theta).min(36.0);
                let (bell, beyond) = tail::<S, false>(z);
                values[half] =
                    (theta * (bell * DENSITY_AT_ZERO - z * beyond)).mul_add(graph.weights[set], values[half]);
            }
        }
        *proposal =
            Proposal { variable: variable as u32, coordinate: now, gain: 0.0, wake_coordinate: now, wake_yield: 0.0 };
        let values = [values[0].to_array(), values[1].to_array()];
        for (&other, value) in coordinates.iter().zip(values.as_flattened()).skip(1) {
            let (rise, cost) = (value - values[0][0], price * (spend(other) - spend(now)));
            if rise - cost > proposal.gain && (other > NEARBY.1 * now || other < NEARBY.0 * now) {
                (proposal.coordinate, proposal.gain) = (other, rise - cost);
            }
            if other > 2.0 * now && rise > proposal.wake_yield * cost * 1.02 {
                (proposal.wake_coordinate, proposal.wake_yield) = (other, rise / cost);
            }
        }
    }
}
