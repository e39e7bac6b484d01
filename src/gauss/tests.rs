//! Every vector level of this machine against a plain scalar reference.

use std::collections::HashMap;
use std::sync::Mutex;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f64x8};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::normal::density;
use super::*;
use crate::model::Stop;

/// Value and sd gradient from `libm`, with a panel edge at every half sd of every member.
pub(crate) fn reference(reserve: f64, members: &[(f64, f64)]) -> (f64, Vec<f64>) {
    let lo = members.iter().fold(reserve, |lo, (mean, sd)| lo.max(mean - 10.0 * sd));
    let cuts = |&(mean, sd): &(f64, f64)| (-20..=24).map(move |half| (mean - lo + 0.5 * f64::from(half) * sd).max(0.0));
    let mut edges: Vec<f64> = members.iter().flat_map(cuts).chain([0.0]).collect();
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    let (mut value, mut gradient) = (0.0, vec![0.0; members.len()]);
    let rule = &legendre(1)[0];
    for panel in edges.windows(2) {
        for (node, weight) in rule.nodes.iter().zip(rule.weights) {
            let (level, step) = (panel[0] + node * (panel[1] - panel[0]), weight * (panel[1] - panel[0]));
            let z = |&(mean, sd): &(f64, f64)| (level - (mean - lo)) / sd;
            let log_below = |z: f64| if z > 0.0 { (-upper_tail(z)).ln_1p() } else { upper_tail(-z).ln() };
            let log_all: f64 = members.iter().filter(|member| member.1 > 0.0).map(z).map(log_below).sum();
            value -= step * log_all.exp_m1();
            for (member, slope) in members.iter().zip(&mut gradient).filter(|(member, _)| member.1 > 0.0) {
                let z = z(member);
                *slope += step * (log_all - log_below(z)).exp() * density(z) * z / member.1;
            }
        }
    }
    (lo + value, gradient)
}

fn kernel(level: Level, rule: QuadratureRule, reserve: f64, members: &[(f64, f64)]) -> (f64, Vec<f64>) {
    let mut gradient = vec![0.0; members.len()];
    let mut maxima = Maxima::default();
    let pass = Pass { level, rule, wanted: Derivative::Sd, stop: &Stop::NEVER };
    let (means, sds): (Vec<f64>, Vec<f64>) = members.iter().copied().unzip();
    maxima.add(&pass, 1.0, reserve, (&means, &sds), 0, &mut gradient).unwrap();
    (maxima.finish(&pass, &mut gradient), gradient)
}

fn random_set(random: &mut Xoshiro256PlusPlus) -> (f64, Vec<(f64, f64)>) {
    let size = [2, 3, 3, 4, 5, 8, 12, 30][random.random_range(0..8)];
    let decades = [0.0, 0.3, 1.0, 3.0, 8.0][random.random_range(0..5)];
    let spread = [0.0, 0.3, 1.0, 4.0][random.random_range(0..4)];
    let sleepers = [0.0, 0.2][random.random_range(0..2)];
    let mut members: Vec<(f64, f64)> = (0..size)
        .map(|_| {
            let sd = 10f64.powf(-decades * random.random::<f64>());
            (-spread * sd * random.random::<f64>(), if random.random_bool(sleepers) { 0.0 } else { sd })
        })
        .collect();
    let top = members.iter().fold(f64::MIN, |top, member| top.max(member.0));
    members.iter_mut().for_each(|member| member.0 -= top);
    (if random.random_bool(0.3) { -random.random::<f64>() } else { f64::NEG_INFINITY }, members)
}

#[test]
fn the_vector_tail_matches_libm_in_relative_terms() {
    at_every_level(|level| {
        for step in 0..3600 {
            let z = f64::from(step) / 100.0;
            let (exact, rough) = dispatch!(level, simd => {
                let z = f64x8::splat(simd, z);
                (tail::<_, true>(z).1[0], tail::<_, false>(z).1[0])
            });
            assert!((exact / upper_tail(z) - 1.0).abs() < 3e-14 + 4e-16 * z * z, "{level:?} at {z}");
            assert!((rough / upper_tail(z) - 1.0).abs() < 4e-6, "{level:?} at {z}");
            let single = dispatch!(level, simd => single_tail(fearless_simd::f32x16::splat(simd, z as f32)).1[0]);
            assert!(z > 9.0 || (f64::from(single) / upper_tail(z) - 1.0).abs() < 2e-5, "{level:?} at {z}");
            assert!((scalar_tail(z).1 / upper_tail(z) - 1.0).abs() < 2e-6, "at {z}");
        }
    });
}

#[test]
fn quadrature_matches_the_reference_at_any_mix_of_scales() {
    at_every_level(|level| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut worst = [0f64; 4];
        for _ in 0..1500 {
            let (reserve, members) = random_set(&mut random);
            let (value, gradient) = reference(reserve, &members);
            let largest_sd = members.iter().fold(1e-300, |sd, member| member.1.max(sd));
            for (rule, worst) in [QuadratureRule::EXACT, QuadratureRule::ROUGH].into_iter().zip(worst.chunks_mut(2)) {
                let (found, slopes) = kernel(level, rule, reserve, &members);
                let cut_off = 4.0 * largest_sd * excess(rule.reach);
                worst[0] = worst[0].max(((found - value).abs() - cut_off - 1e-15) / value.max(1e-300));
                worst[1] = slopes.iter().zip(&gradient).fold(worst[1], |worst, (a, b)| worst.max((a - b).abs()));
            }
        }
        println!("{worst:?}");
        assert!(worst[0] < 2e-11 && worst[1] < 1e-9 && worst[2] < 1e-3 && worst[3] < 1e-2, "{worst:?}");
    });
}

#[test]
fn like_members_match_the_reference_however_far_apart_their_means() {
    at_every_level(|level| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        for case in 0..600 {
            let (size, spread, ratio) =
                ([3, 4, 6, 10, 24][case % 5], [0.0, 0.5, 3.0, 12.0][case % 4], [0.0, 0.2, 0.5][case % 3]);
            let member = |place: i32| {
                (-spread * random.random::<f64>() * f64::from(place.min(1)), 1.0 - ratio * random.random::<f64>())
            };
            let members: Vec<(f64, f64)> = (0..size).map(member).collect();
            let (value, gradient) = reference(f64::NEG_INFINITY, &members);
            let (found, slopes) = kernel(level, QuadratureRule::EXACT, f64::NEG_INFINITY, &members);
            assert!(
                (found - value).abs() < 2e-11 * value + 4.0 * excess(7.0),
                "{found} against {value} for {members:?}"
            );
            assert!(
                slopes.iter().zip(&gradient).all(|(found, expected)| (found - expected).abs() < 1e-9),
                "{members:?}"
            );
        }
    });
}

/// Sets of one to thirty members whose sds differ up to fivefold.
fn like_sets(random: &mut Xoshiro256PlusPlus, count: usize) -> Vec<(Vec<f64>, Vec<f64>)> {
    let set = |_| {
        let size = [1, 2, 3, 3, 4, 6, 10, 30][random.random_range(0..8)];
        let (spread, ratio) =
            ([0.0, 0.5, 3.0, 12.0][random.random_range(0..4)], [0.0, 0.3, 0.8][random.random_range(0..3)]);
        let member = |place: i32| {
            (-spread * random.random::<f64>() * f64::from(place.min(1)), 1.0 - ratio * random.random::<f64>())
        };
        (0..size).map(member).unzip()
    };
    (0..count).map(set).collect()
}

fn reference_of((means, sds): &(Vec<f64>, Vec<f64>), reserve: f64) -> (f64, Vec<f64>) {
    reference(reserve, &means.iter().copied().zip(sds.iter().copied()).collect::<Vec<_>>())
}

#[test]
fn sets_that_share_a_vector_each_match_the_reference() {
    at_every_level(|level| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(4);
        for case in 0..150 {
            let sets = like_sets(&mut random, 1 + case % 11);
            let (value, gradient) = reference_of(&sets[0], f64::NEG_INFINITY);
            let (mut maxima, mut slopes) = (Maxima::default(), vec![0.0; 30 * sets.len()]);
            maxima.expects_many = true;
            let pass = Pass { level, rule: QuadratureRule::EXACT, wanted: Derivative::Sd, stop: &Stop::NEVER };
            // The others only fill the lanes.
            for (index, (means, sds)) in sets.iter().enumerate() {
                maxima
                    .add(&pass, f64::from(index == 0), f64::NEG_INFINITY, (means, sds), 30 * index, &mut slopes)
                    .unwrap();
            }
            let found = maxima.finish(&pass, &mut slopes);
            assert!(
                (found - value).abs() < 2e-11 * value + 4.0 * excess(7.0),
                "{found} against {value} for {:?}",
                sets[0]
            );
            assert!(
                slopes.iter().zip(&gradient).all(|(found, expected)| (found - expected).abs() < 1e-9),
                "{:?}",
                sets[0]
            );
        }
    });
}

#[test]
fn a_sketch_is_near_the_reference_for_each_set() {
    at_every_level(|level| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
        for case in 0..40 {
            let (mut sets, reserve) = (like_sets(&mut random, 16 - case % 3), [f64::NEG_INFINITY, -0.5][case % 2]);
            sets.iter_mut().step_by(3).for_each(|(_, sds)| sds[0] = 0.0);
            let expected: Vec<_> = sets.iter().map(|set| reference_of(set, reserve)).collect();
            let (mut sketch, mut slopes) = (Sketch::default(), vec![0.0; 30 * sets.len()]);
            sets.iter().enumerate().for_each(|(index, (means, sds))| sketch.push(2.0, reserve, means, sds, 30 * index));
            let miss = sketch.flush(level, &mut slopes) / 2.0 - expected.iter().map(|set| set.0).sum::<f64>();
            assert!(miss.abs() < 0.005 * sets.len() as f64, "{level:?} misses by {miss}");
            for (slopes, (_, gradient)) in slopes.chunks(30).zip(&expected) {
                assert!(
                    slopes.iter().zip(gradient).all(|(found, expected)| (found / 2.0 - expected).abs() < 0.03),
                    "{slopes:?} against {gradient:?}"
                );
            }
        }
    });
}

#[test]
fn winners_give_the_gradient_of_a_diagonal_factor() {
    at_every_level(|level| {
        let (normals, members) = (Normals::new(16, 1 << 15, 7), [(0.0, 1.0), (-0.2, 0.5), (-0.5, 2.0), (-0.1, 0.0)]);
        // Each member loads on an axis of its own, the third in the second block.
        let (mut rows, axes) = ([[0.0; BLOCK]; 8], [0, 1, 8, 2]);
        (0..4).for_each(|i| rows.as_flattened_mut()[16 * i + axes[i]] = members[i].1 as f32 / 2.0);
        let race = Race { rows: &rows, blocks: 2, normals: &normals, reach: 7.0 };
        for (count, reserve) in [(4, -0.3), (2, f64::NEG_INFINITY), (1, -0.4)] {
            let gradient = reference(reserve, &members[..count]).1;
            let contender = |i: usize| Contender {
                variable: i as u32,
                mean: members[i].0 as f32,
                slope: 2.0,
                sd: members[i].1 as f32,
            };
            let contenders: Vec<Contender> = (0..count).map(contender).collect();
            let mut winners = Winners::default();
            dispatch!(level, simd => winners.add(simd, &race, 0..2048, 3.0, reserve as f32, &contenders));
            assert_eq!(winners.variables, [0, 1, 2][..count.min(3)]);
            let found = |i: usize| f64::from(winners.gradients.as_flattened()[16 * i + axes[i]]) / 6.0;
            assert!((0..count.min(3)).all(|i| (found(i) - gradient[i]).abs() < 3e-3), "{level:?} with {count}");
        }
    });
}

#[test]
fn crowds_match_the_reference_wherever_the_panels_fall() {
    at_every_level(|level| {
        let mut worst = Vec::new();
        for size in [2, 3, 4, 6, 10, 20, 50, 100, 300, 700, 3000, 30_000] {
            let members = vec![(0.0, 1.0); size];
            let error = |reserve: f64| {
                let above = |t: f64| -(size as f64 * (-upper_tail(t)).ln_1p()).exp_m1();
                let rule = gauss_quad::GaussLegendre::new(16.try_into().unwrap());
                let start = |panel: i32| reserve + 0.125 * f64::from(panel);
                let value =
                    reserve + (0..160).map(|panel| rule.integrate(start(panel), start(panel + 1), above)).sum::<f64>();
                (kernel(level, QuadratureRule::EXACT, reserve, &members).0 / value - 1.0).abs()
            };
            worst.push((size, (0..40).map(|step| error(-7.0 + 0.23 * f64::from(step))).fold(0.0, f64::max)));
        }
        assert!(worst.iter().all(|(_, error)| *error < 2e-11), "{worst:?}");
    });
}

#[test]
fn gradients_of_sets_too_large_to_store_match_the_reference() {
    at_every_level(|level| {
        let members: Vec<(f64, f64)> =
            (0..600).map(|i| (-0.25 * f64::from(i % 3), 1.0 + 0.5 * f64::from(i % 2))).collect();
        let (_, gradient) = reference(f64::NEG_INFINITY, &members);
        let (_, slopes) = kernel(level, QuadratureRule::EXACT, f64::NEG_INFINITY, &members);
        assert!(slopes.iter().zip(&gradient).all(|(found, expected)| (found / expected - 1.0).abs() < 1e-9));
    });
}

#[test]
fn sampling_matches_quadrature_on_a_diagonal_factor() {
    at_every_level(|level| {
        let members = [(0.0, 1.0), (-0.2, 0.5), (-0.5, 2.0), (-0.1, 0.0)];
        let rows = [[1.0, 0.0, 0.0], [0.0, 0.5, 0.0], [0.0, 0.0, 2.0], [0.0; 3]];
        let (value, gradient) = reference(-0.3, &members);
        let scrambles = &[Normals::new(3, 1 << 15, 7)];
        let sampling = Sampling {
            scrambles,
            rank: 3,
            groups: 512,
            reach: 7.0,
            follows_tails: false,
            report: Report::Gradient,
            stop: Stop::NEVER,
        };
        let loadings = (0..4).map(|i| Loading {
            id: i as u32,
            mean: members[i].0,
            scale: 1.0,
            row: &rows[i],
            own_sd: 0.0,
            sd: members[i].1,
        });
        let mut maxima = SampledMaxima::default();
        maxima.add(level, &sampling, 0, 1.0, -0.3, loadings.clone()).unwrap();
        assert!((maxima.total(0) - value).abs() < 3e-4, "{level:?}");
        assert_eq!(maxima.ids, [0, 1, 2]);
        assert!((0..3).all(|i| (maxima.reports[4 * i] - gradient[i]).abs() < 2e-3), "{level:?}");
    });
}

#[test]
fn tables_lie_above_the_reference_and_far_inside_their_margin() {
    // The reference is slow, and the same at every level.
    let references = Mutex::new(HashMap::new());
    at_every_level(|_| {
        let mut references = references.lock().unwrap();
        let (mut random, mut checked) = (Xoshiro256PlusPlus::seed_from_u64(9), 0);
        for case in 0..400 {
            let (size, spread) = (
                [3, 3, 4, 5, 8, 16, 40, 65][random.random_range(0..8)],
                [0.0, 0.3, 2.0, 6.0][random.random_range(0..4)],
            );
            let member = |index: usize| {
                let (top, ratio) =
                    (10f64.powf(-f64::from(case % 3) * random.random::<f64>()), random.random_range(0.1..0.9));
                let sds = [0.0, ratio * top, top];
                let options = sds[if index < 3 { 0 } else { 2 }..].iter().map(|&sd| (sd, 0.0)).collect();
                Choices {
                    mean: if index == case as usize % 3 { 0.0 } else { -spread * (0.3 + random.random::<f64>()) },
                    options,
                }
            };
            let members: Vec<Choices> = (0..size).map(member).collect();
            let fineness =
                Fineness { reach: [9.0, 14.0, 6.0, 5.0, 30.0, 5.5, 7.0][case as usize % 7], is_precise: case % 5 == 0 };
            // What the tails may hide is bounded in closed form, and added whole.
            let tails = members.iter().map(|member| member.options.last().unwrap().0).sum::<f64>()
                * 7.0
                * upper_tail(fineness.reach);
            for (entry, value) in tabulate(&members, 0.0, fineness).0.into_iter().enumerate().step_by(1 + size / 6) {
                let option = |index: usize| if index < 3 { entry / 3usize.pow(2 - index as u32) % 3 } else { 0 };
                let chosen: Vec<(f64, f64)> = members
                    .iter()
                    .enumerate()
                    .map(|(index, member)| (member.mean, member.options[option(index)].0))
                    .collect();
                let (expected, margin) = (
                    *references.entry((case, entry)).or_insert_with(|| reference(f64::NEG_INFINITY, &chosen).0),
                    fineness.margin(),
                );
                // The reference itself loses the last digits of its lowest level.
                let (above, noise) = (value - expected, 2e-14);
                assert!(
                    above >= 0.9 * margin * expected - noise && above <= 1.1 * margin * expected + 2.0 * tails + noise,
                    "{above:e} above {expected:e} in case {case}"
                );
                checked += 1;
            }
        }
        assert!(checked > 4000);
    });
}
