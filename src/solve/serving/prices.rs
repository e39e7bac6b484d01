//! The prices at which a plan's rooms are charged for its bound. Any would be valid.
//!
//! The plan's own are what a last impression is worth. Where traffic is thin beside the evidence, that is more than the
//! average one is worth, and at such a price the bound would gain by buying nothing. So they are lowered to the average.

use crate::gauss::{larger, scalar_tail};
use crate::objective::{Flow, Market};

/// A race whose means lie more sds apart is worth nothing.
const FARTHEST: f64 = 6.0;
/// At the average itself, buying nothing would tie, and rivals can drop out together. So prices go further down.
const OVERSHOOT: f64 = 1.5;

pub(super) fn for_bounding(market: &Market, flow: &Flow) -> Vec<f64> {
    let (problem, scales) = (&market.problem, price_scales(market, flow));
    let price = |(set, price): (usize, &f64)| {
        let parts = problem.members(set).zip(market.taken(flow, set));
        let (scaled, all) =
            parts.fold((0.0, 0.0), |(scaled, all), ((i, _), taken)| (scaled + taken * scales[i], all + taken));
        if all > 0.0 { price * scaled / all } else { *price }
    };
    flow.prices.iter().enumerate().map(price).collect()
}

/// For each member, from the worth of its average impression over that of its last. Each is raced against its set's leader.
fn price_scales(market: &Market, flow: &Flow) -> Vec<f64> {
    let problem = &market.problem;
    let (variances, mut worths) = (problem.variances(&flow.impressions), vec![(0.0, 0.0); flow.impressions.len()]);
    for set in 0..problem.set_count() {
        let racer = |(i, bid): (usize, f64)| (Some(i), bid * problem.mean(i), bid * bid * variances[i]);
        let racers = problem.members(set).map(racer).chain([(None, problem.reserve(set), 0.0)]);
        let leader = racers
            .clone()
            .fold((None, f64::NEG_INFINITY, 0.0), |best, other| if other.1 > best.1 { other } else { best });
        for (member, mean, variance) in racers.filter(|racer| racer.0 != leader.0) {
            let sd = (variance + leader.2).sqrt();
            let z = (leader.1 - mean) / sd;
            if z < FARTHEST {
                let (density, tail) = scalar_tail(z);
                let (average, last) = (larger(density - z * tail, 0.0), 0.5 * density);
                for (i, own) in
                    [(member, variance), (leader.0, leader.2)].into_iter().filter_map(|(i, own)| Some((i?, own)))
                {
                    let part = problem.weight(set) * own / sd;
                    worths[i] = (worths[i].0 + part * average, worths[i].1 + part * last);
                }
            }
        }
    }
    let evidence = problem.learning().map_or(&[][..], |learning| &learning.evidence);
    let scale = |(((average, last), shown), evidence): (((f64, f64), &f64), &f64)| {
        if last > 0.0 { ((1.0 + shown / evidence) * average / last).min(1.0).powf(OVERSHOOT) } else { 1.0 }
    };
    worths.into_iter().zip(&flow.impressions).zip(evidence).map(scale).collect()
}
