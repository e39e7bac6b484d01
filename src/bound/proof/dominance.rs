//! Cuts each variable's range short where more variance cannot earn its price, whatever the other variables do.
//!
//! A set's value grows with a member's variance at half the density with which that member ties for the lead. That is at
//! most the sum of the densities with which it ties each rival, and these have a closed form.

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};

use super::grid::snapped;
use crate::gauss::{DENSITY_AT_ZERO, bell, larger, vector_level};
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, for_each_part, spend, split_by};

/// A range is cut at the start of one of this many cells.
const CELLS: usize = 8;
/// A larger set counts as if its member always tied, since its rivals take the square of its size.
const MOST_MEMBERS: usize = 8;
/// Covers the error of the quick exponential, and rounding.
const MARGIN: f64 = 1.0 + 1e-4;
/// A member with less is never cut, since its gains could underflow.
const LEAST_VARIANCE: f64 = 1e-200;
/// Each round goes on from the narrower rivals of the last, while that has cut this share of the ranges' summed spend.
const MOST_ROUNDS: usize = 3;
const LEAST_PROGRESS: f64 = 0.25;

/// The top of each variable's range, such that the frame's maximum lies below them at this price and any higher one.
pub(in crate::bound) fn tops_worth_buying(
    graph: &Graph,
    may_correlate: bool,
    price: f64,
    stop: Stop,
) -> Result<Vec<f64>, Interrupted> {
    // Past this, even a member that ties in all its sets gains less than it pays.
    let top = |i: usize| {
        let worth_buying = graph.cost.best_response(i, graph.steepest[i] / (1.999 * price));
        snapped(graph, i, worth_buying.min(graph.upper[i]), f64::ceil)
            .clamp(graph.lower[i], graph.upper[i].max(graph.lower[i]))
    };
    let mut tops: Vec<f64> = (0..graph.variable_count()).map(top).collect();
    let width =
        |tops: &[f64]| tops.iter().zip(&graph.lower).map(|(&top, &lower)| spend(top) - spend(lower)).sum::<f64>();
    for _ in 0..if may_correlate { 0 } else { MOST_ROUNDS } {
        let before = width(&tops);
        tops = lowered(graph, price, |i| [Step { from: graph.lower[i], multiple: 1.0 }], &tops, stop)?;
        if width(&tops) >= (1.0 - LEAST_PROGRESS) * before {
            break;
        }
    }
    Ok(tops)
}

/// From the coordinate `from` on, a unit of a variable's spend costs at least `multiple` times the price.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub from: f64,
    pub multiple: f64,
}

pub(super) const STEPS: usize = 3;

/// Tops that cut off what cannot pay where each variable's spend gets dearer by these `steps`. Members are independent.
pub(super) fn tops_under_steps(
    graph: &Graph,
    price: f64,
    steps: &[[Step; STEPS]],
    stop: Stop,
) -> Result<Vec<f64>, Interrupted> {
    let top = |(i, steps): (usize, &[Step; STEPS])| {
        let crude = |step: &Step| {
            step.from.max(graph.cost.best_response(i, graph.steepest[i] / (1.999 * price * step.multiple)))
        };
        steps
            .iter()
            .filter(|step| step.from < graph.upper[i])
            .map(crude)
            .fold(graph.upper[i], f64::min)
            .max(graph.lower[i])
    };
    lowered(graph, price, |i| steps[i], &steps.iter().enumerate().map(top).collect::<Vec<_>>(), stop)
}

/// Lower tops, given that the members are independent and that none passes its place in `tops`.
fn lowered<const N: usize>(
    graph: &Graph,
    price: f64,
    steps: impl Fn(usize) -> [Step; N] + Sync,
    tops: &[f64],
    stop: Stop,
) -> Result<Vec<f64>, Interrupted> {
    let sds = |(i, (&lower, &top)): (usize, (&f64, &f64))| [graph.cost.sd(i, lower), graph.cost.sd(i, top)];
    let rivalry = Rivalry { graph, sds: graph.lower.iter().zip(tops).enumerate().map(sds).collect() };
    let (mut cut, runs) = (tops.to_vec(), &graph.variable_runs);
    for_each_part(runs.iter().zip(split_by(&mut cut, runs.iter().map(|run| run.len()))), stop, |(variables, tops)| {
        dispatch!(vector_level(), simd => {
            for (variable, top) in variables.clone().zip(tops) {
                for Step { from, multiple } in steps(variable).into_iter().rev() {
                    if *top > from {
                        *top = rivalry.cut(simd, variable, (from, *top), multiple * price);
                    }
                    if *top > from {
                        break;
                    }
                }
            }
        });
        Ok(())
    })?;
    Ok(cut)
}

struct Rivalry<'a> {
    graph: &'a Graph,
    /// Each variable's least and greatest sd.
    sds: Vec<[f64; 2]>,
}

/// A member of a set, or its reserve.
#[derive(Clone, Copy)]
struct Rival {
    mean: f64,
    /// The least and the greatest.
    variances: [f64; 2],
}

impl Rivalry<'_> {
    /// The lowest start of a cell from which no rise pays.
    #[inline(always)]
    fn cut<S: Simd>(&self, simd: S, variable: usize, (lower, top): (f64, f64), price: f64) -> f64 {
        let graph = self.graph;
        let edges: [f64; CELLS + 1] = std::array::from_fn(|edge| match edge {
            0 => lower,
            CELLS => top,
            _ => snapped(graph, variable, lower + (top - lower) * (edge as f64 / CELLS as f64), f64::round)
                .max(lower)
                .min(top),
        });
        let growths = edges.map(|edge| 1.0 + graph.cost.saturation(variable) * spend(edge));
        let variances: [f64; CELLS + 1] = std::array::from_fn(|edge| spend(edges[edge]) / growths[edge]);
        let cells = [f64x8::from_slice(simd, &variances[..CELLS]), f64x8::from_slice(simd, &variances[1..])];
        let mut gains = f64x8::splat(simd, 0.0);
        for (set, membership) in graph.sets_of(variable) {
            let scale = graph.slopes[membership].powi(2);
            if scale * variances[CELLS] < LEAST_VARIANCE {
                return top;
            }
            let ties = self.tie_densities(set, membership, [cells[0] * scale, cells[1] * scale]);
            gains = ties.mul_add(0.5 * MARGIN * graph.weights[set] * scale, gains);
        }
        let (mut cut, mut best_rise) = (top, 0.0);
        for (cell, gain) in gains.to_array().into_iter().enumerate().rev() {
            // Variance only gets dearer along a cell. A NaN stays, and ends the cuts.
            let rise = best_rise + (gain - price * growths[cell].powi(2)) * (variances[cell + 1] - variances[cell]);
            if rise < 0.0 {
                (cut, best_rise) = (edges[cell], 0.0);
            } else {
                best_rise = rise;
            }
        }
        cut
    }

    /// At least the density of a tie for the lead, while the member's variance lies between the two ends of each cell.
    #[inline(always)]
    fn tie_densities<S: Simd>(&self, set: usize, membership: usize, [least, most]: [f64x8<S>; 2]) -> f64x8<S> {
        let (graph, simd) = (self.graph, least.simd);
        let at_most = f64x8::splat(simd, DENSITY_AT_ZERO) / least.max(1e-300).sqrt();
        if graph.span(set).len() > MOST_MEMBERS {
            return at_most;
        }
        let member = |k: usize| Rival {
            mean: graph.offsets[k],
            variances: self.sds[graph.members[k] as usize].map(|sd| (graph.slopes[k] * sd).powi(2)),
        };
        let reserve =
            Some(Rival { mean: graph.reserves[set], variances: [0.0; 2] }).filter(|reserve| reserve.mean.is_finite());
        let rivals = graph.span(set).filter(|&k| k != membership).map(member).chain(reserve).enumerate();
        let Some((first_place, first)) = rivals.clone().max_by(|a, b| a.1.mean.total_cmp(&b.1.mean)) else {
            return f64x8::splat(simd, 0.0);
        };
        let (own_mean, mut densities) = (graph.offsets[membership], f64x8::splat(simd, 0.0));
        for (place, Rival { mean, variances }) in rivals {
            // A tie is likeliest where the difference has the distance for its sd.
            let distance = (own_mean - mean).powi(2);
            let per_variance =
                f64x8::splat(simd, 1.0) / (least + variances[0]).max(distance).min(most + variances[1]).max(1e-300);
            // A tie behind the first rival counts only if that falls below it.
            let shortfall = first.mean - larger(own_mean, mean);
            let (chance, exponent) = if place != first_place && shortfall >= 0.0 {
                let spread = (self.sds[graph.members[membership] as usize][1] * graph.slopes[membership])
                    .powi(2)
                    .min(variances[1]);
                (0.5, shortfall * shortfall / larger(spread + first.variances[1], 1e-300))
            } else {
                (1.0, 0.0)
            };
            let height = bell::<_, false>(per_variance.mul_add(distance, exponent).min(1000.0));
            densities = (height * per_variance.sqrt()).mul_add(chance * DENSITY_AT_ZERO, densities);
        }
        densities.min(at_most)
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::Xoshiro256PlusPlus;
    use rand::{RngExt, SeedableRng};
    use serde_json::json;

    use super::*;
    use crate::gauss::at_every_level;
    use crate::model::Problem;
    use crate::objective::Independent;
    use crate::schedule::Pace;

    const VARIABLES: usize = 4;
    /// The amounts that each variable takes in the enumeration. With observations, those are all that it can.
    const AMOUNTS: usize = 6;

    fn graph(seed: u64) -> Graph {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut each = |low: f64, high: f64| [(); VARIABLES].map(|()| random.random_range(low..high));
        let (spread, floors) = ([0.1, 0.6, 2.0][seed as usize % 3], [0, 0, 0, u64::from(seed.is_multiple_of(5))]);
        let mut instance = json!({
            "means": each(1.0, 1.0 + spread), "costs": each(0.5, 2.0), "budget": 100,
            "sets": [[0, 1, 2, 3], [0, 1, 2], [2, 3]],
            "bids": [each(0.9, 1.1), each(0.9, 1.1)[1..], each(0.9, 1.1)[2..]],
            "reserves": [null, each(0.8, 1.2 + spread)[0], null], "weights": each(0.2, 1.0)[1..],
        });
        if seed.is_multiple_of(2) {
            instance["learning"] = json!({
                "uncertainties": each(0.02, 0.3), "evidence": each(1.0, 20.0),
                "min_observations": floors, "max_observations": vec![AMOUNTS - 1; VARIABLES],
            });
        } else {
            instance["min_variances"] = json!(floors.map(|floor| 0.01 * floor as f64));
            instance["max_variances"] = json!(each(0.02, 0.3));
        }
        let problem = Problem::new(serde_json::from_value(instance).unwrap()).unwrap();
        Graph::for_search(&problem, Pace::USUAL, Stop::NEVER).unwrap()
    }

    /// Every point of a grid over the whole box.
    fn points(graph: &Graph) -> impl Iterator<Item = Vec<f64>> {
        let count = graph.variable_count();
        let coordinate = move |i: usize, step: usize| {
            let most = graph.amount(i, graph.upper[i]);
            graph.coordinate(i, most * step as f64 / (AMOUNTS - 1) as f64).max(graph.lower[i])
        };
        (0..AMOUNTS.pow(count as u32))
            .map(move |code| (0..count).map(|i| coordinate(i, code / AMOUNTS.pow(i as u32) % AMOUNTS)).collect())
    }

    #[test]
    fn lowering_any_enumerated_point_to_the_tops_loses_less_than_it_saves() {
        let (mut asleep, mut narrowed) = (0, 0);
        for seed in 0..120 {
            let (graph, mut random) = (graph(seed), Xoshiro256PlusPlus::seed_from_u64(seed));
            let mut scorer = Independent::new(&graph);
            let mut value = |point: &[f64]| scorer.certify(&graph.cost.sds(point), None, Stop::NEVER).unwrap().value;
            let spent = |point: &[f64]| point.iter().copied().map(spend).sum::<f64>();
            let mean_gain = (value(&graph.upper) - value(&graph.lower)) / spent(&graph.upper);
            let price = mean_gain * random.random_range(0.5..3.0);
            let [crude, tops] = [true, false]
                .map(|may_correlate| tops_worth_buying(&graph, may_correlate, price, Stop::NEVER).unwrap());
            for point in points(&graph) {
                let lowered: Vec<f64> = point.iter().zip(&tops).map(|(at, top)| at.min(*top)).collect();
                let saved = price * (spent(&point) - spent(&lowered));
                assert!(value(&point) - value(&lowered) <= saved + 1e-11, "{point:?} of seed {seed}");
            }
            asleep += tops.iter().zip(&crude).filter(|(top, crude)| **top == 0.0 && **crude > 0.0).count();
            narrowed += tops.iter().zip(&crude).filter(|(top, crude)| **top > 0.0 && **top < 0.9 * **crude).count();
        }
        assert!(asleep > 60 && narrowed > 60, "only {asleep} were put to sleep and {narrowed} narrowed");
    }

    #[test]
    fn lowering_any_enumerated_point_to_the_tops_under_steps_loses_less_than_the_steps_cost() {
        let mut narrowed = 0;
        for seed in (1..120).step_by(2) {
            let (graph, mut random) = (graph(seed), Xoshiro256PlusPlus::seed_from_u64(seed));
            let mut scorer = Independent::new(&graph);
            let mut value = |point: &[f64]| scorer.certify(&graph.cost.sds(point), None, Stop::NEVER).unwrap().value;
            let price =
                0.5 * (value(&graph.upper) - value(&graph.lower)) / graph.upper.iter().copied().map(spend).sum::<f64>();
            let mut steps_of = |(&lower, &upper): (&f64, &f64)| {
                let (mut from, mut multiple) = (lower, 1.0);
                [(); STEPS].map(|()| {
                    (from, multiple) = (
                        from + random.random_range(0.0..0.5) * (upper - lower),
                        multiple * random.random_range(1.0..2.5),
                    );
                    Step { from, multiple }
                })
            };
            let steps: Vec<[Step; STEPS]> = graph.lower.iter().zip(&graph.upper).map(&mut steps_of).collect();
            // Nothing is charged below the first step.
            let cost = |point: &[f64]| -> f64 {
                let of_step = |(at, steps): (&f64, &[Step; STEPS]), k: usize| {
                    let rise = steps[k].multiple - k.checked_sub(1).map_or(0.0, |before| steps[before].multiple);
                    price * rise * (spend(*at) - spend(steps[k].from)).max(0.0)
                };
                point.iter().zip(&steps).flat_map(|pair| (0..STEPS).map(move |k| of_step(pair, k))).sum()
            };
            let tops = tops_under_steps(&graph, price, &steps, Stop::NEVER).unwrap();
            for point in points(&graph) {
                let lowered: Vec<f64> = point.iter().zip(&tops).map(|(at, top)| at.min(*top)).collect();
                assert!(
                    value(&point) - value(&lowered) <= cost(&point) - cost(&lowered) + 1e-11,
                    "{point:?} of seed {seed}"
                );
            }
            narrowed += tops.iter().zip(&graph.upper).filter(|(top, upper)| **top < 0.9 * **upper).count();
        }
        assert!(narrowed > 60, "only {narrowed} were narrowed");
    }

    #[test]
    fn a_member_whose_variance_underflows_keeps_its_range() {
        let instance =
            json!({"means": [0, -37.5], "bids": [[1e-170, 1]], "sets": [[0, 1]], "reserves": [0], "budget": 1});
        let problem = Problem::new(serde_json::from_value(instance).unwrap()).unwrap();
        let graph = Graph::for_search(&problem, Pace::USUAL, Stop::NEVER).unwrap();
        assert_eq!(tops_worth_buying(&graph, false, 1e-200, Stop::NEVER).unwrap()[0], graph.upper[0]);
    }

    #[test]
    fn a_lone_challenger_is_cut_just_past_its_best_variance() {
        // Against an equal constant, an sd earns `sd / sqrt(2 pi)`.
        let instance = json!({"means": [0], "reserves": [0], "budget": 1});
        let problem = Problem::new(serde_json::from_value(instance).unwrap()).unwrap();
        let graph = Graph::for_search(&problem, Pace::USUAL, Stop::NEVER).unwrap();
        at_every_level(|_| {
            let top = lowered(
                &graph,
                DENSITY_AT_ZERO / (2.0 * 0.3),
                |_| [Step { from: 0.0, multiple: 1.0 }],
                &[1.0],
                Stop::NEVER,
            )
            .unwrap()[0];
            assert_eq!(top, 0.375);
        });
    }
}
