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

type Vectors = Vec<[f64; 8]>;

/// One option's effect on the integrand so far: it becomes `integrand * below + weight * above`.
struct Factors {
    below: Vectors,
    above: Vectors,
}

/// The values with the last member's option running fastest, and the work done.
///
/// A combination that costs more than `budget` gets minus infinity.
pub(crate) fn tabulate(members: &[Choices], budget: f64, fineness: Fineness) -> (Vec<f64>, u64) {
    let count = members.iter().map(|member| member.options.len()).product();
    if let [first, second] = members {
        let value = |(a, cost_a): (f64, f64), &(b, cost_b): &(f64, f64)| {
            let theta = a.hypot(b);
            let lift = if theta > 0.0 { theta * excess((first.mean - second.mean).abs() / theta) } else { 0.0 };
            if cost_a + cost_b > budget {
                f64::NEG_INFINITY
            } else {
                first.mean.max(second.mean) + lift * (1.0 + 1e-10) + 1e-290
            }
        };
        return (
            first.options.iter().flat_map(|&a| second.options.iter().map(move |b| value(a, b))).collect(),
            20 + 5 * count as u64,
        );
    }
    let anchor = (0..members.len()).max_by(|&a, &b| members[a].mean.total_cmp(&members[b].mean)).unwrap_or(0);
    let widest = |member: &Choices| member.options.iter().fold(0.0, |widest, option| larger(widest, option.0));
    let (reach, others) = (fineness.reach, members.iter().enumerate().filter(|(index, _)| *index != anchor));
    let lo = members[anchor].mean - reach * widest(&members[anchor]);
    let hi = others.fold(lo, |hi, (_, member)| larger(hi, member.mean + reach * widest(member)));
    let (panels, rule) = (plan_panels(members, (lo, hi), fineness), &legendre(1)[0]);
    // Each member is cut at its reach, and the cut may fall inside a panel. A narrow one is taken for a constant.
    let cut = |member: &Choices| {
        let narrow =
            member.options.iter().map(|option| option.0).filter(|&sd| is_step(member.mean, sd)).fold(0.0, larger);
        narrow + 2.0 * upper_tail(reach) * (1.0 + fineness.panel_width(members.len())) * widest(member)
    };
    let (constant, margin) = (members[anchor].mean + members.iter().map(cut).sum::<f64>(), 1.0 + fineness.margin());

    let mut walk = Walk { members, anchor, factors: Vec::new(), values: Vec::with_capacity(count), work: 0 };
    let weights: Vectors =
        panels.iter().map(|(start, end)| rule.weights.map(|weight| weight * (end - start))).collect();
    dispatch!(vector_level(), simd => {
        for (index, member) in members.iter().enumerate() {
            let mut options = Vec::with_capacity(member.options.len());
            for &(sd, _) in &member.options {
                let (mut below, mut above) = (vec![[0.0; 8]; panels.len()], vec![[0.0; 8]; panels.len()]);
                let extent = if is_step(member.mean, sd) { 0.0 } else { reach * sd };
                for ((&(start, end), below), above) in panels.iter().zip(&mut below).zip(&mut above) {
                    if end <= member.mean - extent {
                        *above = [1.0; 8];
                    } else if start >= member.mean + extent {
                        *below = [1.0; 8];
                    } else {
                        let z = f64x8::load_array_ref(simd, &rule.nodes).mul_add(end - start, start - member.mean) * (1.0 / sd);
                        let beyond = tail::<_, true>(z).1;
                        let (within, is_above) = (f64x8::splat(simd, 1.0) - beyond, z.simd_gt(0.0));
                        (*below, *above) = (is_above.select(within, beyond).to_array(), is_above.select(beyond, within).to_array());
                        walk.work += 8;
                    }
                }
                if index == anchor {
                    above.fill([0.0; 8]);
                }
                walk.work += 40 + 2 * panels.len() as u64;
                options.push(Factors { below, above });
            }
            walk.factors.push(options);
        }
    });
    let mut stack = vec![[vec![[0.0; 8]; panels.len()], weights]; members.len()];
    walk.descend(vector_level(), 0, budget, &mut stack);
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
    factors: Vec<Vec<Factors>>,
    values: Vec<f64>,
    /// In eighths of the usual unit.
    work: u64,
}

impl Walk<'_> {
    /// `stack[0]` holds the integrand over the members before `depth`, and the weights, both times the anchor's Phi.
    fn descend(&mut self, level: Level, depth: usize, budget: f64, stack: &mut [[Vectors; 2]]) {
        let Some(([integrand, weights], deeper)) = stack.split_first_mut() else { return };
        let options = &self.members[depth].options;
        let affordable = options.partition_point(|option| option.1 <= budget);
        self.work += (affordable * (4 + integrand.len() * if deeper.is_empty() { 3 } else { 8 } / 4)) as u64;
        if deeper.is_empty() {
            dispatch!(level, simd => {
                for Factors { below, above } in &self.factors[depth][..affordable] {
                    let mut sums = [f64x8::splat(simd, 0.0); 2];
                    for (((integrand, weights), below), above) in integrand.iter().zip(&*weights).zip(below).zip(above) {
                        sums[0] = f64x8::load_array_ref(simd, integrand).mul_add(f64x8::load_array_ref(simd, below), sums[0]);
                        sums[1] = f64x8::load_array_ref(simd, weights).mul_add(f64x8::load_array_ref(simd, above), sums[1]);
                    }
                    self.values.push((sums[0] + sums[1]).reduce_sum());
                }
            });
        } else {
            for (option, &(_, cost)) in options[..affordable].iter().enumerate() {
                let (Factors { below, above }, [next, next_weights]) = (&self.factors[depth][option], &mut deeper[0]);
                dispatch!(level, simd => {
                    for panel in 0..integrand.len() {
                        let [so_far, weight, below, above] = [&integrand[panel], &weights[panel], &below[panel], &above[panel]];
                        let (weight, below) = (f64x8::load_array_ref(simd, weight), f64x8::load_array_ref(simd, below));
                        next[panel] = f64x8::load_array_ref(simd, so_far).mul_add(below, weight * f64x8::load_array_ref(simd, above)).to_array();
                        next_weights[panel] = if depth == self.anchor { weight * below } else { weight }.to_array();
                    }
                });
                self.descend(level, depth + 1, budget - cost, deeper);
            }
        }
        let behind_each: usize = self.members[depth + 1..].iter().map(|member| member.options.len()).product();
        self.values.resize(self.values.len() + (options.len() - affordable) * behind_each, f64::NEG_INFINITY);
    }
}
