//! The paper's block model: variables 0 and 1, 2 and 3, and so on are perfectly correlated pairs.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::gauss::{Normals, SAMPLES_PER_GROUP};
use crate::model::{Allocation, Error, Interrupted, Problem, Stop};
use crate::objective::{Correlated, Draw, Factor, Graph};
use crate::schedule::Pace;

/// Each pair takes a dimension of the sample.
const MOST_VARIABLES: usize = 64;
const STARTS: usize = 12;
/// Groups of samples for each set, in the climbs from each start and in the last one.
const GROUPS: [usize; 2] = [16, 256];

/// The correlation within each pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pairing {
    /// A correlation of 1.
    Positive,
    /// A correlation of -1.
    Negative,
}

/// The best variances found when variables `2i` and `2i + 1` are paired and the pairs are independent.
///
/// This is the model of the paper's figures. Score the result with [`evaluate`](crate::evaluate).
///
/// # Errors
///
/// The problem has more than 64 variables, or is a learning instance.
pub fn allocate_paired(problem: &Problem, pairing: Pairing, seed: u64) -> Result<Allocation, Error> {
    if problem.variable_count() > MOST_VARIABLES {
        return Err(Error::invalid(
            "/instance/means",
            format!("paired correlation takes at most {MOST_VARIABLES} variables"),
        ));
    }
    if problem.learning().is_some() {
        return Err(Error::invalid("/instance/learning", "paired correlation takes variances, not observations"));
    }
    let rank = problem.variable_count().div_ceil(2);
    let sign = move |variable: usize| if pairing == Pairing::Negative && variable % 2 == 1 { -1.0 } else { 1.0 };
    let variances = Stop::never(|stop| {
        let graph = Graph::for_search(problem, Pace::USUAL, stop)?;
        let axes = graph.originals.iter().map(|&original| (original as usize / 2, sign(original as usize))).collect();
        let normals = Normals::new(rank, GROUPS[1] * SAMPLES_PER_GROUP, seed);
        let mut search = Search { graph: &graph, sampler: Correlated::new(&graph), normals, rank, axes };
        Ok(graph.to_amounts(problem, &search.run(seed)?))
    });
    let row = |(variable, variance): (usize, &f64)| {
        let loading = sign(variable) * variance.sqrt();
        (0..rank).map(move |column| if column == variable / 2 { loading } else { 0.0 })
    };
    Ok(Allocation { factor: Some(variances.iter().enumerate().map(row).collect()), variances, ..Allocation::default() })
}

struct Search<'a> {
    graph: &'a Graph,
    sampler: Correlated<'a>,
    normals: Normals,
    rank: usize,
    /// Each variable's column of the factor, and its sign there.
    axes: Vec<(usize, f64)>,
}

impl Search<'_> {
    fn run(&mut self, seed: u64) -> Result<Vec<f64>, Interrupted> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut best = (f64::NEG_INFINITY, Vec::new());
        for start in 0..STARTS {
            // Even at first, then ever more uneven.
            let shares: Vec<f64> = self.axes.iter().map(|_| random.random::<f64>().powf(0.4 * start as f64)).collect();
            let sds = self.climb(&shares, GROUPS[0])?;
            let value = self.sampler.sample(
                &self.factor(&sds),
                Draw { normals: &self.normals, groups: GROUPS[1], round: 0 },
                None,
                Stop::NEVER,
            )?;
            if value > best.0 {
                best = (value, sds);
            }
        }
        self.climb(&best.1, GROUPS[1])
    }

    fn climb(&mut self, direction: &[f64], groups: usize) -> Result<Vec<f64>, Interrupted> {
        let feasible = self.graph.feasible_set();
        let (mut sds, mut gradient) = (feasible.spend_all(direction), Factor::zero(self.axes.len(), self.rank));
        for _ in 0..150 {
            self.sampler.sample(
                &self.factor(&sds),
                Draw { normals: &self.normals, groups, round: 0 },
                Some(&mut gradient),
                Stop::NEVER,
            )?;
            let slopes: Vec<f64> = self
                .axes
                .iter()
                .enumerate()
                .map(|(i, &(column, sign))| (sign * gradient.row(i)[column]).max(0.0))
                .collect();
            let next = feasible.spend_all(&slopes);
            let has_settled = next.iter().zip(&sds).all(|(next, now)| (next - now).abs() < 1e-4);
            sds = next;
            if has_settled {
                break;
            }
        }
        Ok(sds)
    }

    fn factor(&self, sds: &[f64]) -> Factor {
        let mut factor = Factor::zero(sds.len(), self.rank);
        self.axes.iter().enumerate().for_each(|(i, &(column, sign))| factor.row_mut(i)[column] = sign * sds[i]);
        factor
    }
}
