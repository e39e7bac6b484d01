//! Fits each set's multipliers to the mixtures.

use super::mixture::Mixture;
use crate::bound::proof::{Band, Bands, Multipliers, PairTangent, SetBound};
use crate::model::{Interrupted, Stop};
use crate::objective::Graph;

/// The sds below and above its mean at which an atom can still move a threshold. Wider brackets take more steps.
const REACH_BELOW: f64 = 4.0;
const REACH_ABOVE: f64 = 6.0;
/// How well a threshold balances its band. The bound loses about the square of this.
const BALANCE_TOLERANCE: f64 = 3e-3;
/// A set with more atoms looks at the clock between its steps.
const MOST_ATOMS_UNPOLLED: usize = 10_000;

/// What the multipliers are fitted to.
pub(super) struct Target<'a> {
    pub graph: &'a Graph,
    pub mixtures: &'a [Mixture],
    /// A point that each variable could plausibly take. A little mass on it settles the thresholds of quiet sets.
    pub plausible: &'a [f64],
    /// That mass, summed over a set.
    pub smoothing: f64,
    pub newton_steps: usize,
}

/// Moves to the multipliers that are best against the mixtures, and returns the work done.
pub(super) fn fit(multipliers: &mut Multipliers, target: &Target, stop: Stop) -> Result<u64, Interrupted> {
    let (graph, bands) = (target.graph, multipliers.bands);
    multipliers.update(graph, stop, |atoms: &mut Atoms, set, thresholds| {
        let pair = PairTangent::of(graph, bands, set, |variable| target.mixtures[variable].mean_square());
        // Both offsets are 0 when the means are equal, and the tangent is then exact.
        if let Some(tangent) = pair.filter(|_| graph.offsets[graph.span(set)] == [0.0; 2]) {
            return Ok((SetBound::Tangent(tangent), 4));
        }
        let smoothing = target.smoothing / graph.span(set).len() as f64;
        atoms.gather(graph, set, |variable| {
            target.mixtures[variable].atoms().chain([(target.plausible[variable], smoothing)])
        });
        let work = atoms.fit(bands, thresholds, target.newton_steps, stop)?;
        let constant: f64 = bands.bands.iter().zip(&*thresholds).map(|(band, threshold)| band.mass * threshold).sum();
        let lower = pair.filter(|tangent| tangent.height() < constant + atoms.above(bands, thresholds));
        Ok((lower.map_or(SetBound::Thresholds, SetBound::Tangent), work))
    })
}

struct Varying {
    mean: f64,
    sd: f64,
    inverse_sd: f64,
    mass: f64,
}

/// The atoms of one set's members.
#[derive(Default)]
pub(super) struct Atoms {
    varying: Vec<Varying>,
    /// Mean and mass, from the highest mean down. The last has infinite mass: no threshold goes below it.
    constant: Vec<(f64, f64)>,
    highest: f64,
}

impl Atoms {
    /// `atoms_of` gives a variable's coordinates, each with its mass.
    pub fn gather<A: Iterator<Item = (f64, f64)>>(&mut self, graph: &Graph, set: usize, atoms_of: impl Fn(usize) -> A) {
        self.varying.clear();
        self.constant.clear();
        let mut lowest = 0f64;
        for k in graph.span(set) {
            let (variable, mean) = (graph.members[k] as usize, graph.offsets[k]);
            for (coordinate, mass) in atoms_of(variable) {
                let sd = graph.cost.sd(variable, coordinate) * graph.slopes[k];
                lowest = lowest.min(mean - REACH_BELOW * sd);
                if sd > 1e-30 {
                    self.varying.push(Varying { mean, sd, inverse_sd: 1.0 / sd, mass });
                } else {
                    self.constant.push((mean, mass));
                }
            }
        }
        let mut floor = graph.reserves[set].max(lowest);
        self.constant.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        let mut mass = 0.0;
        if let Some(full) = self.constant.iter().find(|atom| {
            mass += atom.1;
            mass > 1.001
        }) {
            floor = floor.max(full.0);
        }
        self.constant.retain(|atom| atom.0 > floor);
        self.constant.push((floor, f64::INFINITY));
        self.varying.retain(|atom| atom.mean + REACH_ABOVE * atom.sd > floor);
        self.highest = self.varying.iter().fold(0.0, |highest, atom| highest.max(atom.mean + REACH_ABOVE * atom.sd));
    }

    /// Moves each threshold towards its balance, and returns the work done.
    pub fn fit(&self, bands: &Bands, thresholds: &mut [f64], steps: usize, stop: Stop) -> Result<u64, Interrupted> {
        for (band, threshold) in bands.bands.iter().zip(&mut *thresholds) {
            *threshold = self.threshold(band, *threshold, steps, stop)?;
        }
        Ok(4 + ((2 + self.varying.len()) * thresholds.len() * (1 + steps) / 3) as u64)
    }

    /// How fast the varying atoms' terms fall as the threshold rises, and how fast that rate falls.
    #[inline(always)]
    fn pull(&self, band: &Band, threshold: f64) -> (f64, f64) {
        self.varying.iter().fold((0.0, 0.0), |(pull, fall), atom| {
            let (rate, curvature) = band.rate((threshold - atom.mean) * atom.inverse_sd);
            (pull + atom.mass * rate, fall + atom.mass * curvature * atom.inverse_sd)
        })
    }

    /// Where the atoms' pull balances the band's mass. Each constant atom is a kink that may hold it.
    fn threshold(&self, band: &Band, guess: f64, steps: usize, stop: Stop) -> Result<f64, Interrupted> {
        let (mut needed, mut high) = (band.mass, self.highest);
        let mut low = high;
        for &(level, mass) in &self.constant {
            if self.varying.len() > MOST_ATOMS_UNPOLLED {
                stop.check()?;
            }
            let pull = self.pull(band, level).0;
            if pull > needed {
                low = level;
                break;
            }
            needed -= band.mass * mass;
            if pull >= needed {
                return Ok(level);
            }
            high = level;
        }
        let mut threshold = guess.max(low).min(high);
        for _ in 0..steps {
            if self.varying.len() > MOST_ATOMS_UNPOLLED {
                stop.check()?;
            }
            let (pull, fall) = self.pull(band, threshold);
            if (pull - needed).abs() < BALANCE_TOLERANCE * needed {
                break;
            }
            *(if pull > needed { &mut low } else { &mut high }) = threshold;
            // Newton's step on the logarithm, since tails fall exponentially.
            let next = threshold + (pull / needed).ln() * pull / fall;
            threshold = if next > low && next < high { next } else { 0.5 * (low + high) };
        }
        Ok(threshold)
    }

    /// The members' terms of the bound, averaged over the mixtures.
    fn above(&self, bands: &Bands, thresholds: &[f64]) -> f64 {
        let terms = bands.bands.iter().zip(thresholds).map(|(band, &threshold)| {
            let varying =
                self.varying.iter().map(|atom| atom.mass * band.above(threshold - atom.mean, atom.sd, atom.inverse_sd));
            let above = self.constant.iter().filter(|atom| atom.0 > threshold);
            varying.sum::<f64>() + above.map(|(mean, mass)| mass * band.mass * (mean - threshold)).sum::<f64>()
        });
        terms.sum()
    }
}
