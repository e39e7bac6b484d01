//! The expected maximum of independent Gaussians, from above, for every combination of a few sds for each.
//!
//! All combinations share one set of levels, so each costs a dot product. With the highest mean as the *anchor*,
//!
//! ```text
//! E max = E anchor + integral of Phi_anchor * (1 - product of the other Phi)
//! ```
//!
//! The integrand is positive, so a margin in proportion to the integral covers the quadrature's error.

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};

use super::level::vector_level;
use super::member::{larger, smaller};
use super::normal::{excess, tail, upper_tail};
use super::quadrature::legendre;

/// A member, and each sd that it may have with what that costs, in ascending order.
pub(crate) struct Choices {
    pub mean: f64,
    pub options: Vec<(f64, f64)>,
}

impl Choices {
    pub fn widest(&self) -> f64 {
        self.options.iter().fold(0.0, |widest, option| larger(widest, option.0))
    }
}

/// At least what a member adds to one that leads it by `lead`, with these two sds.
pub(crate) fn pair_lift(lead: f64, a: f64, b: f64) -> f64 {
    let theta = a.hypot(b);
    1e-290 + if theta > 0.0 { theta * excess(lead / theta) * (1.0 + 1e-10) } else { 0.0 }
}

#[derive(Clone, Copy)]
pub(crate) struct Fineness {
    /// Tails beyond this many sds are cut, and a bound on them is added. At least 5.
    pub reach: f64,
    /// Whether to take two thirds more levels, for a margin of 1e-8 of the integral instead of 2e-5.
    pub is_precise: bool,
}

impl Fineness {
    /// The tests hold the quadrature's error to a tenth of this.
    pub(super) fn margin(self) -> f64 {
        if self.is_precise { 1e-8 } else { 2e-5 }
    }

    /// The widest panel of eight nodes, in sds. Far tails fall faster, and a crowd's maximum is narrower than its members.
    fn panel_width(self, members: usize) -> f64 {
        (if self.is_precise { 1.25 } else { 2.1 }) * smaller(1.0, 6.5 / self.reach) / (0.85 + 0.06 * members as f64)
    }
}

/// One panel of an option's effect on the integrand so far, which becomes `integrand * below + weight * above`.
#[derive(Clone, Copy)]
struct Factor {
    below: [f64; 8],
    above: [f64; 8],
}

/// One panel of the integrand over some members, and of the weights, both times the anchor's Phi once it is among them.
#[derive(Clone, Copy)]
struct Partial {
    integrand: [f64; 8],
    weights: [f64; 8],
}

/// The values with the last member's option running fastest, and the work done.
///
/// A combination that costs more than `budget` gets minus infinity.
pub(crate) fn tabulate(members: &[Choices], budget: f64, fineness: Fineness) -> (Vec<f64>, u64) {
    let count = members.iter().map(|member| member.options.len()).product();
    if let [only] = members {
        let value = |&(_, cost): &(f64, f64)| if cost > budget { f64::NEG_INFINITY } else { only.mean };
        return (only.options.iter().map(value).collect(), 10);
    }
    if let [first, second] = members {
        let value = |(a, cost_a): (f64, f64), &(b, cost_b): &(f64, f64)| {
            if cost_a + cost_b > budget {
                f64::NEG_INFINITY
            } else {
                first.mean.max(second.mean) + pair_lift((first.mean - second.mean).abs(), a, b)
            }
        };
        return (
            first.options.iter().flat_map(|&a| second.options.iter().map(move |b| value(a, b))).collect(),
            20 + 5 * count as u64,
        );
    }
    let anchor = (0..members.len()).max_by(|&a, &b| members[a].mean.total_cmp(&members[b].mean)).unwrap_or(0);
    let (reach, others) = (fineness.reach, members.iter().enumerate().filter(|(index, _)| *index != anchor));
    let lo = members[anchor].mean - reach * members[anchor].widest();
    let hi = others.fold(lo, |hi, (_, member)| larger(hi, member.mean + reach * member.widest()));
    let (panels, rule) = (plan_panels(members, (lo, hi), fineness), &legendre(1)[0]);
    // Each member is cut at its reach, and the cut may fall inside a panel. A narrow one is taken for a constant.
    let cut = |member: &Choices| {
        let narrow =
            member.options.iter().map(|option| option.0).filter(|&sd| is_step(member.mean, sd)).fold(0.0, larger);
        narrow + 2.0 * upper_tail(reach) * (1.0 + fineness.panel_width(members.len())) * member.widest()
    };
    let (constant, margin) = (members[anchor].mean + members.iter().map(cut).sum::<f64>(), 1.0 + fineness.margin());

    let options: usize = members.iter().map(|member| member.options.len()).sum();
    let (mut factors, mut work) =
        (Vec::with_capacity(options * panels.len()), (options * (8 + 2 * panels.len())) as u64);
    dispatch!(vector_level(), simd => {
        for (index, member) in members.iter().enumerate() {
            for &(sd, _) in &member.options {
                let (extent, inverse_sd) = (if is_step(member.mean, sd) { 0.0 } else { reach * sd }, 1.0 / sd);
                for &(start, end) in &panels {
                    let (below, above) = if end <= member.mean - extent {
                        ([0.0; 8], [1.0; 8])
                    } else if start >= member.mean + extent {
                        ([1.0; 8], [0.0; 8])
                    } else {
                        let z = f64x8::load_array_ref(simd, &rule.nodes).mul_add(end - start, start - member.mean) * inverse_sd;
                        let beyond = tail::<_, true>(z).1;
                        let (within, is_above) = (f64x8::splat(simd, 1.0) - beyond, z.simd_gt(0.0));
                        work += 8;
                        (is_above.select(within, beyond).to_array(), is_above.select(beyond, within).to_array())
                    };
                    factors.push(Factor { below, above: if index == anchor { [0.0; 8] } else { above } });
                }
            }
        }
    });
    let first = |(start, end): &(f64, f64)| Partial {
        integrand: [0.0; 8],
        weights: rule.weights.map(|weight| weight * (end - start)),
    };
    let mut stack: Vec<Partial> = panels.iter().map(first).cycle().take(members.len() * panels.len()).collect();
    let mut walk = Walk { members, anchor, panels: panels.len(), values: Vec::with_capacity(count), work };
    walk.descend(vector_level(), 0, budget, &factors, &mut stack);
    (walk.values.into_iter().map(|integral| constant + margin * integral).collect(), 60 + walk.work / 8)
}

/// Whether an sd is too small to place levels within.
fn is_step(mean: f64, sd: f64) -> bool {
    sd <= 1e-140 + 1e-7 * mean.abs()
}

/// Covers the levels with panels that are fine enough for every option within reach, and that end at each step.
fn plan_panels(members: &[Choices], (mut start, hi): (f64, f64), fineness: Fineness) -> Vec<(f64, f64)> {
    let (mut panels, width) = (Vec::new(), fineness.panel_width(members.len()));
    while start < hi {
        let mut end = hi;
        for member in members {
            for &(sd, _) in &member.options {
                let (extent, widest) =
                    if is_step(member.mean, sd) { (0.0, 0.0) } else { (fineness.reach * sd, width * sd) };
                if start < member.mean + extent {
                    end = smaller(end, larger(member.mean - extent, start + widest));
                }
            }
        }
        panels.push((start, end));
        start = end;
    }
    panels
}

struct Walk<'a> {
    members: &'a [Choices],
    anchor: usize,
    panels: usize,
    values: Vec<f64>,
    /// In eighths of the usual unit.
    work: u64,
}

impl Walk<'_> {
    /// `stack` starts with the panels over the members before `depth`, and `factors` with those of its first option.
    fn descend(&mut self, level: Level, depth: usize, budget: f64, factors: &[Factor], stack: &mut [Partial]) {
        let (options, panels, is_last) = (&self.members[depth].options, self.panels, depth + 1 == self.members.len());
        let ((so_far, deeper), (own, later)) = (stack.split_at_mut(panels), factors.split_at(options.len() * panels));
        let affordable = options.partition_point(|option| option.1 <= budget);
        self.work += (affordable * (4 + panels * if is_last { 3 } else { 8 } / 4)) as u64;
        if is_last {
            dispatch!(level, simd => {
                for option in 0..affordable {
                    let mut sums = [f64x8::splat(simd, 0.0); 2];
                    for (Partial { integrand, weights }, Factor { below, above }) in so_far.iter().zip(&own[option * panels..]) {
                        sums[0] = f64x8::load_array_ref(simd, integrand).mul_add(f64x8::load_array_ref(simd, below), sums[0]);
                        sums[1] = f64x8::load_array_ref(simd, weights).mul_add(f64x8::load_array_ref(simd, above), sums[1]);
                    }
                    self.values.push((sums[0] + sums[1]).reduce_sum());
                }
            });
        } else {
            for (option, &(_, cost)) in options[..affordable].iter().enumerate() {
                dispatch!(level, simd => {
                    for ((so_far, factor), next) in so_far.iter().zip(&own[option * panels..]).zip(&mut *deeper) {
                        let (weight, below) = (f64x8::load_array_ref(simd, &so_far.weights), f64x8::load_array_ref(simd, &factor.below));
                        let added = weight * f64x8::load_array_ref(simd, &factor.above);
                        next.integrand = f64x8::load_array_ref(simd, &so_far.integrand).mul_add(below, added).to_array();
                        next.weights = if depth == self.anchor { weight * below } else { weight }.to_array();
                    }
                });
                self.descend(level, depth + 1, budget - cost, later, deeper);
            }
        }
        let behind_each: usize = self.members[depth + 1..].iter().map(|member| member.options.len()).product();
        self.values.resize(self.values.len() + (options.len() - affordable) * behind_each, f64::NEG_INFINITY);
    }
}
