//! How far true rates lie from their group's centre, fitted by likelihood.
//!
//! A rate is a Beta draw around its centre `c`, with an sd of `spread * c * (1 - c)`. Each centre is integrated out by
//! Laplace's method, since a centre fitted to a few members would make them seem more alike than they are.

use rayon::prelude::*;

use super::belief::{Belief, Outcomes};
use super::maximise::maximise;

/// The spread that is assumed, at most, when the log shows none: about that of headlines or ads for one product.
const USUAL_SPREAD: f64 = 0.3;
/// The least stands for none. At the most, nearly every member has a rate near 0 or near 1.
const LEAST_SPREAD: f64 = 1e-3;
const MOST_SPREAD: f64 = 3.0;
/// A spread above 1 is doubted with this sd in its logarithm, which a few members cannot outweigh.
const WIDE_SPREAD_SD: f64 = 0.35;
/// What a spread must gain over none, in log likelihood. Members that are all alike gain more one time in forty.
const SUPPORT: f64 = 2.0;
/// More members hardly sharpen the fit, so a larger log is sampled evenly.
const MOST_MEMBERS: usize = 50_000;
const CENTRING_STEPS: usize = 5;
const MEMBERS_PER_TASK: usize = 2048;

#[derive(Clone, Copy)]
pub(super) struct Spread {
    pub value: f64,
    /// Whether the counts show it. If not, it is about the largest that they could hide.
    pub is_supported: bool,
}

/// A group's centre, and its members' outcomes as far as they speak of the centre and not of themselves.
#[derive(Clone, Copy)]
pub(super) struct Centre {
    pub rate: f64,
    pub weighted: Outcomes,
}

impl Centre {
    /// A member counts for no more than its prior is worth, so that a leader does not set its rivals' priors.
    pub fn of(members: &[Outcomes], spread: f64, parent: Belief) -> Self {
        let weighted = members.iter().copied().sum();
        let mut centre = Self { rate: parent.after(weighted).mean(), weighted };
        for _ in 0..CENTRING_STEPS {
            let worth = Belief::around(centre.rate, spread).evidence() + 1.0;
            let weighted = members.iter().map(|member| member.times(worth / (worth + member.trials()))).sum();
            centre = Self { rate: parent.after(weighted).mean(), weighted };
        }
        centre
    }
}

/// The spread within `groups`, whose centres are drawn from `parent`.
pub(super) fn fit(groups: &[&[Outcomes]], parent: Belief) -> Spread {
    let sample = sample_of(groups);
    if sample.is_empty() {
        return Spread { value: USUAL_SPREAD, is_supported: false };
    }
    let groups_per_task = MEMBERS_PER_TASK * sample.len() / sample.iter().map(Vec::len).sum::<usize>();
    let likelihood = |log_spread: f64| {
        let of_groups = |groups: &[Vec<Outcomes>]| {
            groups.iter().map(|members| log_likelihood(members, log_spread.exp(), parent)).sum::<f64>()
        };
        let sums: Vec<f64> = sample.par_chunks(groups_per_task.max(1)).map(of_groups).collect();
        sums.iter().sum::<f64>() - 0.5 * (log_spread.max(0.0) / WIDE_SPREAD_SD).powi(2)
    };
    let best = maximise(LEAST_SPREAD.ln()..MOST_SPREAD.ln(), likelihood);
    if best.value - likelihood(LEAST_SPREAD.ln()) > SUPPORT {
        return Spread { value: best.at.exp(), is_supported: true };
    }
    // One standard error above the best, where the log likelihood has fallen by a half.
    let (mut low, mut high) = (best.at.min(USUAL_SPREAD.ln()), USUAL_SPREAD.ln());
    for _ in 0..8 {
        let middle = 0.5 * (low + high);
        *(if likelihood(middle) > best.value - 0.5 { &mut low } else { &mut high }) = middle;
    }
    Spread { value: high.exp(), is_supported: false }
}

/// The groups in which two members have trials, thinned evenly if they are many.
fn sample_of(groups: &[&[Outcomes]]) -> Vec<Vec<Outcomes>> {
    let tried = |members: &&[Outcomes]| members.iter().filter(|member| member.trials() > 0.0).count();
    let telling = || groups.iter().filter(|members| tried(members) > 1);
    let stride = telling().map(tried).sum::<usize>().div_ceil(MOST_MEMBERS).max(1);
    let mut skipped = 0;
    let sampled = |members: &&[Outcomes]| {
        // A large group is thinned, and a small one is taken whole or not at all.
        let is_large = tried(members) >= 100 * stride;
        skipped = (skipped + usize::from(!is_large)) % stride;
        let all = members.iter().copied().filter(|member| member.trials() > 0.0);
        (is_large || skipped == 0).then(|| all.step_by(if is_large { stride } else { 1 }).collect())
    };
    telling().filter_map(sampled).collect()
}

/// Up to a term that does not depend on the spread.
fn log_likelihood(members: &[Outcomes], spread: f64, parent: Belief) -> f64 {
    let Centre { rate, weighted } = Centre::of(members, spread, parent);
    let (prior, usual) = (Belief::around(rate, spread), parent.mean());
    let of_centre = parent.successes * (rate / usual).ln() + parent.failures * ((usual - rate) / (1.0 - usual)).ln_1p();
    let curvature = rate * (1.0 - rate) * parent.after(weighted).evidence();
    members.iter().map(|&member| prior.log_chance_of(member)).sum::<f64>() + of_centre - 0.5 * curvature.ln()
}
