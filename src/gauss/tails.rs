//! The expected maximum of correlated Gaussians whose leader is hardly ever beaten, so that plain samples miss the lift.
//!
//! With `D_j` the excess of challenger `j` over the leader,
//!
//! ```text
//! E max = leader's mean + sum over j of ( E D_j+  -  E[D_j+ ; another challenger beats j] )
//! ```
//!
//! The first term has a closed form. The second is sampled with the normal shifted to where `D_j` is 0, and weighted back.

use super::normal::{density, excess};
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
    /// The sds by which it trails, and the direction in which it catches up.
    distance: f64,
    direction: Vec<f64>,
    /// What moving that far in that direction adds to each member.
    shifts: Vec<f64>,
    excess: f64,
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
            Some(Challenger { member, distance, direction, shifts, excess: sd * excess(distance) })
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
    pub fn lift(&self, normals: &Normals, vectors: std::ops::Range<usize>, gradient: &mut [Vec<f64>]) -> f64 {
        let (dimensions, per_sample) = (self.rows[0].len(), 1.0 / (vectors.len() * LANES) as f64);
        let mut add_to_gradient = |member: usize, weight: f64, along: &dyn Fn(usize) -> f64| {
            for dimension in 0..gradient.first().map_or(0, Vec::len) {
                gradient[member][dimension] += weight * along(dimension);
                gradient[self.leader][dimension] -= weight * along(dimension);
            }
        };
        for Challenger { member, distance, direction, .. } in &self.challengers {
            add_to_gradient(*member, density(*distance), &|dimension| direction[dimension]);
        }
        let (mut lift, mut normal, mut values) = (self.summed_excess(), vec![0.0; dimensions], self.means.clone());
        for vector in vectors {
            let table: Vec<[f32; LANES]> =
                (0..dimensions).map(|dimension| normals.any_dimension(vector, dimension)).collect();
            for lane in 0..LANES {
                normal.iter_mut().zip(&table).for_each(|(entry, lanes)| *entry = f64::from(lanes[lane]));
                values
                    .iter_mut()
                    .enumerate()
                    .for_each(|(k, value)| *value = self.means[k] + dot(&self.rows[k], &normal));
                for Challenger { member, distance, direction, shifts, .. } in &self.challengers {
                    let (own, led) = (values[*member] + shifts[*member], values[self.leader] + shifts[self.leader]);
                    // Of two that tie, the earlier wins.
                    let beats = |k: usize| values[k] + shifts[k] > own || k < *member && values[k] + shifts[k] == own;
                    if own > led && (0..values.len()).any(beats) {
                        let weight = per_sample * (-distance * (dot(direction, &normal) + 0.5 * distance)).exp();
                        lift -= weight * (own - led);
                        add_to_gradient(*member, -weight, &|dimension| {
                            normal[dimension] + distance * direction[dimension]
                        });
                    }
                }
            }
        }
        lift
    }
}
