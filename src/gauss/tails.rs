//! The expected maximum of correlated Gaussians whose leader is hardly ever beaten, so that plain samples miss the lift.
//!
//! With `D_j` the excess of challenger `j` over the leader,
//!
//! ```text
//! E max = leader's mean + sum over j of ( E D_j+  -  E[D_j+ ; another challenger beats j] )
//! ```
//!
//! The first term has a closed form. The second is sampled with the normal shifted to where `D_j` is 0, and weighted back.

use std::ops::Range;

use fearless_simd::prelude::*;
use fearless_simd::{dispatch, f64x8};

use super::level::vector_level;
use super::normal::{bell, density, excess};
use super::sobol::{LANES, Normals};

/// A set is a tail when its challengers together add less than this share of its largest sd.
const RARE: f64 = 0.02;
/// A sample costs the square of the members.
pub(super) const MOST_MEMBERS: usize = 48;

/// The members of one set, a constant among them, as rows over the same normal dimensions.
pub(super) struct TailSet {
    means: Vec<f64>,
    rows: Vec<Vec<f64>>,
    leader: usize,
    challengers: Vec<Challenger>,
}

struct Challenger {
    member: usize,
    /// That of its difference from the leader.
    sd: f64,
    /// The sds by which it trails, and the direction in which it catches up.
    distance: f64,
    direction: Vec<f64>,
    /// What moving that far in that direction adds to each member.
    shifts: Vec<f64>,
    excess: f64,
}

type Lanes = [f64; 8];

/// Weighted sums over the samples in which a challenger passes the leader and is beaten: of 1, of its excess over the
/// leader, and of the normal. The weights leave out their common factor, `exp(-distance^2 / 2)`.
#[derive(Clone)]
struct Overtaken {
    weight: Lanes,
    excess: Lanes,
    normal: Vec<Lanes>,
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl TailSet {
    /// `None` when plain samples do well enough.
    pub fn new(means: Vec<f64>, rows: Vec<Vec<f64>>, largest_sd: f64) -> Option<Self> {
        let leader = (0..means.len()).max_by(|&a, &b| means[a].total_cmp(&means[b]))?;
        let challenger = |member: usize| {
            let difference: Vec<f64> = rows[member].iter().zip(&rows[leader]).map(|(own, led)| own - led).collect();
            let sd = Some(dot(&difference, &difference).sqrt()).filter(|&sd| sd > 0.0)?;
            let (distance, direction) =
                ((means[leader] - means[member]) / sd, difference.iter().map(|x| x / sd).collect::<Vec<_>>());
            let shifts = rows.iter().map(|row| distance * dot(row, &direction)).collect();
            Some(Challenger { member, sd, distance, direction, shifts, excess: sd * excess(distance) })
                .filter(|found| found.excess > 0.0)
        };
        let challengers = (0..means.len()).filter_map(challenger).collect();
        Some(Self { means, rows, leader, challengers }).filter(|set| set.summed_excess() < RARE * largest_sd)
    }

    /// The lift if no two challengers ever passed the leader together.
    pub fn summed_excess(&self) -> f64 {
        self.challengers.iter().map(|challenger| challenger.excess).sum()
    }

    /// The lift, on these vectors of points. Adds its derivative by each row to `gradient`, unless that is empty.
    pub fn lift(&self, normals: &Normals, vectors: Range<usize>, gradient: &mut [Vec<f64>]) -> f64 {
        let per_sample = 1.0 / (vectors.len() * LANES) as f64;
        let overtaken = self.overtaken(normals, vectors, gradient.first().map_or(0, Vec::len));
        let mut lift = self.summed_excess();
        for (Challenger { member, distance, direction, .. }, sums) in self.challengers.iter().zip(overtaken) {
            let (total, per_weight) =
                (|lanes: &Lanes| lanes.iter().sum::<f64>(), per_sample * (-0.5 * distance * distance).exp());
            lift -= per_weight * total(&sums.excess);
            for (dimension, normal) in sums.normal.iter().enumerate() {
                let sampled = total(normal) + total(&sums.weight) * distance * direction[dimension];
                let slope = density(*distance) * direction[dimension] - per_weight * sampled;
                gradient[*member][dimension] += slope;
                gradient[self.leader][dimension] -= slope;
            }
        }
        lift
    }

    /// For each challenger, with the first `reported` dimensions of the normal.
    fn overtaken(&self, normals: &Normals, vectors: Range<usize>, reported: usize) -> Vec<Overtaken> {
        let nothing = Overtaken { weight: [0.0; 8], excess: [0.0; 8], normal: vec![[0.0; 8]; reported] };
        let mut sums = vec![nothing; self.challengers.len()];
        let (mut normal, mut values) = (vec![[0.0; 8]; self.rows[0].len()], vec![[0.0; 8]; self.means.len()]);
        dispatch!(vector_level(), simd => {
            for (vector, first_lane) in vectors.flat_map(|vector| (0..LANES).step_by(8).map(move |lane| (vector, lane))) {
                for (dimension, lanes) in normal.iter_mut().enumerate() {
                    let points = normals.any_dimension(vector, dimension);
                    *lanes = std::array::from_fn(|lane| f64::from(points[first_lane + lane]));
                }
                for ((value, &mean), row) in values.iter_mut().zip(&self.means).zip(&self.rows) {
                    let mut sum = f64x8::splat(simd, mean);
                    for (lanes, &loading) in normal.iter().zip(row) {
                        sum = f64x8::load_array_ref(simd, lanes).mul_add(loading, sum);
                    }
                    *value = sum.to_array();
                }
                for (challenger, sums) in self.challengers.iter().zip(&mut sums) {
                    let (weight, lead) = challenger.weigh(simd, &values, self.leader);
                    sums.weight = (f64x8::load_array_ref(simd, &sums.weight) + weight).to_array();
                    sums.excess = weight.mul_add(lead, f64x8::load_array_ref(simd, &sums.excess)).to_array();
                    for (sum, lanes) in sums.normal.iter_mut().zip(&normal) {
                        *sum = weight.mul_add(f64x8::load_array_ref(simd, lanes), f64x8::load_array_ref(simd, sum)).to_array();
                    }
                }
            }
        });
        sums
    }
}

impl Challenger {
    /// Each shifted sample's weight, which is 0 unless it passes the leader and is beaten, and by how much it passes.
    #[inline(always)]
    fn weigh<S: Simd>(&self, simd: S, values: &[Lanes], leader: usize) -> (f64x8<S>, f64x8<S>) {
        let own = self.highest(simd, values, self.member..self.member + 1);
        let lead = (own - self.highest(simd, values, leader..leader + 1)).max(0.0);
        // Of two that tie, the earlier wins.
        let is_beaten = self.highest(simd, values, 0..self.member).simd_ge(own)
            | self.highest(simd, values, self.member + 1..values.len()).simd_gt(own);
        let weight = bell::<_, true>((lead * (2.0 * self.distance / self.sd)).min(1000.0));
        ((is_beaten & lead.simd_gt(0.0)).select(weight, f64x8::splat(simd, 0.0)), lead)
    }

    /// The highest of these members in each shifted sample.
    #[inline(always)]
    fn highest<S: Simd>(&self, simd: S, values: &[Lanes], members: Range<usize>) -> f64x8<S> {
        let mut highest = f64x8::splat(simd, f64::NEG_INFINITY);
        for (value, &shift) in values[members.clone()].iter().zip(&self.shifts[members]) {
            highest = highest.max(f64x8::load_array_ref(simd, value) + shift);
        }
        highest
    }
}
