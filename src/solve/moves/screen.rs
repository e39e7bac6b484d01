//! Estimates what each variable would gain from a very different sd, with the others held.
//!
//! A member's rivals are taken as one Gaussian with the mean and variance of their maximum (Clark, 1961).
//! That gives the member's gain a closed form, which is computed for sixteen sds at once.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f32x16, f64x8};

use crate::gauss::{DENSITY_AT_ZERO, larger, scalar_tail, single_tail, tail, vector_level};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, spend, split_by};

/// A set is passed over when the member is this many sds further from its rivals than the search's rule reaches.
const EXTRA_REACH: f64 = 3.0;
/// A search that looks no further than this has its lift within reach of single precision.
const LONGEST_SINGLE_REACH: f64 = 5.0;
/// The coordinates tried, as shares of the largest that could pay. The first place is for the present one.
const LADDER: [f64; 16] = [0.0, 0.0, 1.0, 0.8, 0.64, 0.51, 0.4, 0.31, 0.24, 0.18, 0.135, 0.1, 0.07, 0.048, 0.032, 0.02];
/// Within these multiples of the present coordinate, a move is the ascent's business.
const NEAR_BELOW: f64 = 0.6;
const NEAR_ABOVE: f64 = 1.5;

#[derive(Clone, Copy)]
pub(in crate::solve) struct Terms<'a> {
    /// What a unit of spend costs each variable.
    pub price: &'a (dyn Fn(usize) -> f64 + Sync),
    /// How many sds the search's rule reaches.
    pub reach: f64,
}

/// Another coordinate for one variable.
#[derive(Clone, Copy, Default)]
pub(in crate::solve) struct Proposal {
    pub variable: u32,
    pub coordinate: f64,
    /// The estimated gain in value, less the price of the added spend.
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
pub(super) fn screen(graph: &Graph, point: &[f64], terms: Terms, stop: Stop) -> Result<Vec<Proposal>, Interrupted> {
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
    let level = vector_level();
    for_each_part(graph.variable_runs.iter().zip(outputs), stop, |(variables, proposals)| {
        dispatch!(level, simd => propose_all(simd, graph, point, terms, &rivals, variables.start, proposals));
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
    Terms { price, reach }: Terms,
    rivals: &[Rival],
    first: usize,
    out: &mut [Proposal],
) {
    for (variable, proposal) in (first..).zip(out) {
        let (now, lower, price) = (point[variable], graph.lower[variable], price(variable));
        // Past this, the price of more spend exceeds anything it could gain.
        let top =
            graph.cost.best_response(variable, graph.steepest[variable] / (2.0 * price)).min(graph.upper[variable]);
        let mut coordinates = LADDER.map(|rung| if rung * top > lower { rung * top } else { lower });
        coordinates[0] = now;
        let sds = coordinates.map(|coordinate| graph.cost.sd(variable, coordinate));
        let widest = larger(sds[0], graph.cost.sd(variable, top));
        let contests = graph.sets_of(variable).filter_map(|(set, membership)| {
            let (rival, slope) = (rivals[membership], graph.slopes[membership]);
            let is_in_reach =
                f64::from(rival.distance) <= (reach + EXTRA_REACH) * (f64::from(rival.sd) + slope * widest);
            is_in_reach.then(|| (graph.weights[set], slope, rival))
        });
        let values = if reach <= LONGEST_SINGLE_REACH {
            single_values(simd, &sds, contests)
        } else {
            values(simd, &sds, contests)
        };
        *proposal =
            Proposal { variable: variable as u32, coordinate: now, gain: 0.0, wake_coordinate: now, wake_yield: 0.0 };
        for (&other, value) in coordinates.iter().zip(values).skip(1) {
            let (rise, cost) = (value - values[0], price * (spend(other) - spend(now)));
            if rise - cost > proposal.gain && (other > NEAR_ABOVE * now || other < NEAR_BELOW * now) {
                (proposal.coordinate, proposal.gain) = (other, rise - cost);
            }
            if other > 2.0 * now && rise > proposal.wake_yield * cost * 1.02 {
                (proposal.wake_coordinate, proposal.wake_yield) = (other, rise / cost);
            }
        }
    }
}

/// What the member adds to its sets at each of the sds. A contest is a set's weight, the member's slope and its rival.
#[inline(always)]
fn values<S: Simd>(simd: S, sds: &[f64; 16], contests: impl Iterator<Item = (f64, f64, Rival)>) -> [f64; 16] {
    let mut values = [0.0; 16];
    for (weight, slope, rival) in contests {
        for (sds, values) in sds.as_chunks().0.iter().zip(values.as_chunks_mut().0) {
            let own = f64x8::load_array_ref(simd, sds) * slope;
            let theta = own.mul_add(own, f64::from(rival.sd).powi(2) + 1e-200).sqrt();
            let z = (f64x8::splat(simd, rival.distance.into()) / theta).min(36.0);
            let (bell, beyond) = tail::<S, false>(z);
            let gain = theta * (bell * DENSITY_AT_ZERO - z * beyond);
            *values = gain.mul_add(weight, f64x8::load_array_ref(simd, values)).to_array();
        }
    }
    values
}

/// The same in half the time, where the tails do not matter.
#[inline(always)]
fn single_values<S: Simd>(simd: S, sds: &[f64; 16], contests: impl Iterator<Item = (f64, f64, Rival)>) -> [f64; 16] {
    // In units of the widest, so that no sd leaves single precision.
    let unit = sds.iter().copied().fold(f64::MIN_POSITIVE, larger);
    let (sds, mut values) = (f32x16::from_fn(simd, |rung| (sds[rung] / unit) as f32), f32x16::splat(simd, 0.0));
    for (weight, slope, rival) in contests {
        let own = sds * (slope * unit) as f32;
        let theta = own.mul_add(own, rival.sd * rival.sd + 1e-30).sqrt();
        let z = (f32x16::splat(simd, rival.distance) / theta).min(9.0);
        let (density, beyond) = single_tail(z);
        values = (theta * (density - z * beyond)).mul_add(weight as f32, values);
    }
    values.to_array().map(f64::from)
}
