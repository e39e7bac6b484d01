//! Starts that move budget between a graph's unconnected parts. A part that has none has no gradient to draw it.

use rand::rngs::Xoshiro256PlusPlus;

use super::shape;
use crate::model::Parts;
use crate::objective::{Factor, Graph, spend};

/// The parts that give, and that take. Every pair of them is tried.
const MOST_TRADERS: usize = 4;
/// A part sleeps under this share of what the largest spends.
const AWAKE_SHARE: f64 = 0.01;
/// Keeps a woken part's rows off one line, from which they could not turn.
const SCATTER: f64 = 0.2;

/// `typical` is the point that the bound suggests. No start keeps to the budget yet.
pub(super) fn starts(graph: &Graph, best: &Factor, typical: &[f64], random: &mut Xoshiro256PlusPlus) -> Vec<Factor> {
    let parts = Parts::of(graph.variable_count(), (0..graph.set_count()).map(|set| &graph.members[graph.span(set)]));
    if parts.count < 2 {
        return Vec::new();
    }
    let spends_of = |point: &[f64]| {
        let mut spends = vec![0.0; parts.count];
        parts
            .of_variables
            .iter()
            .zip(point)
            .for_each(|(&part, &coordinate)| spends[part as usize] += spend(coordinate));
        spends
    };
    let (spends, suggested, steepness) = (spends_of(&best.sds()), spends_of(typical), spends_of(&graph.steepest));
    let largest = spends.iter().copied().fold(0.0, f64::max);
    let (mut givers, mut takers): (Vec<usize>, Vec<usize>) =
        (0..parts.count).partition(|&part| spends[part] > AWAKE_SHARE * largest);
    let mean_spend = graph.budget / givers.len().max(1) as f64;
    givers.sort_by(|&a, &b| spends[a].total_cmp(&spends[b]));
    takers.sort_by(|&a, &b| suggested[b].total_cmp(&suggested[a]));
    givers.truncate(MOST_TRADERS);
    takers.truncate(MOST_TRADERS);

    let members = |part: usize| {
        (0..graph.variable_count()).filter(|&i| parts.of_variables[i] as usize == part).collect::<Vec<_>>()
    };
    let without = |part: usize| {
        let mut factor = best.clone();
        members(part).into_iter().for_each(|i| factor.row_mut(i).fill(0.0));
        factor
    };
    // Leaders move against their rivals, each as far as it matters.
    let mut woken = |mut factor: Factor, part: usize, spend: f64| {
        for i in members(part) {
            let sd = graph.steepest[i] * (spend / steepness[part].max(f64::MIN_POSITIVE)).sqrt();
            let leads = graph.sets_of(i).any(|(set, k)| graph.span(set).find(|&k| graph.offsets[k] == 0.0) == Some(k));
            shape::point_anywhere(factor.row_mut(i), SCATTER * sd, random);
            factor.row_mut(i)[0] = if leads { sd } else { -sd };
        }
        factor
    };
    let mut starts: Vec<Factor> = givers.iter().map(|&giver| without(giver)).collect();
    for &part in takers.iter().chain(&givers) {
        starts.push(woken(Factor::zero(graph.variable_count(), best.rank), part, graph.budget));
    }
    for &taker in &takers {
        starts.push(woken(best.clone(), taker, mean_spend));
        starts.extend(givers.iter().map(|&giver| woken(without(giver), taker, spends[giver])));
    }
    starts
}
