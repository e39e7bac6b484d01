//! Passes messages between sets and variables, as in max-sum decoding.
//!
//! Each set tells a member what it would gain at each knot, given what the other members believe. A variable's belief
//! is a softened maximum of its summed gains less the price of its spend, and each of its tables holds a share of that
//! net gain. Hard maxima get stuck, so the temperature falls slowly. Sets under bands fit their thresholds to the
//! averaged beliefs, and the price follows what the beliefs spend.

use rayon::prelude::*;

use super::atoms::Atoms;
use super::marginals::{COLD, Marginals};
use super::relaxation::plausible_point;
use crate::bound::proof::{AtKnots, Axis, Cover, KNOTS, Knots, band_message};
use crate::gauss::larger;
use crate::model::{Interrupted, Stop};
use crate::objective::{Graph, spend, split_by};

/// A variable keeps this many times the share of its net gain that its tables hold. With less, its chords pass its
/// knots in every cell; with more, the sweeps converge slowly.
const OWN_SHARE: f64 = 3.0;
/// What the temperature falls to over a box's sweeps.
const COOLING: f64 = 0.1;
/// The sweeps that the first beliefs count for, and the share of its sweeps that a box hands down to the next pass.
const HEAD_START: f64 = 6.0;
const AGE_KEPT: f64 = 0.5;
/// The most that a sweep moves the logarithm of the price.
const MOST_PRICE_STEP: f64 = 0.4;
/// A belief's knots with less mass do not steer thresholds.
const LEAST_MASS: f64 = 2e-3;
/// The mass that a set under bands puts on plausible points, which settles its thresholds while its members sleep.
const SMOOTHING: f64 = 0.01;
/// For a threshold, in a box's first sweep and in later ones.
const FIRST_NEWTON_STEPS: usize = 10;
const LATER_NEWTON_STEPS: usize = 3;
/// The waves of a sweep whose sets reply side by side.
const WAVES: usize = 48;
/// Fewer do not repay waking a thread.
const VARIABLES_PER_TASK: usize = 512;

/// The messages over a box, and what they make each variable believe.
#[derive(Clone)]
pub(in crate::bound) struct Messages {
    pub knots: Vec<Knots>,
    /// For each membership, what its set would gain from each knot.
    gains: Vec<AtKnots>,
    /// Each variable's mass at each knot, averaged over the sweeps.
    beliefs: Vec<AtKnots>,
    pub price: f64,
    /// The sweeps that the beliefs count for.
    age: f64,
}

pub(in crate::bound) struct Cooling {
    /// The first temperature, in the graph's units.
    pub heat: f64,
    pub sweeps: usize,
    pub least_price: f64,
}

/// Each set's and each variable's share of the temperature, by what is at stake in it. The sets' sum to 1.
struct Shares {
    of_sets: Vec<f64>,
    /// Those of its tables, and its own.
    of_variables: Vec<f64>,
}

/// What the sets of one wave reply to.
#[derive(Clone, Copy)]
struct Round<'a> {
    graph: &'a Graph,
    /// Each variable's summed gains.
    totals: &'a [AtKnots],
    shares: &'a Shares,
    plausible: &'a [f64],
    temperature: f64,
    newton_steps: usize,
    stop: Stop<'a>,
}

#[derive(Default)]
struct Scratch {
    marginals: Marginals,
    atoms: Atoms,
}

impl Shares {
    fn new(graph: &Graph, covers: &[Cover], plausible: &[f64]) -> Self {
        let sds = graph.cost.sds(plausible);
        let stake =
            |set: usize| (graph.weights[set] * graph.gaussians(set, &sds).map(|(_, sd)| sd).fold(0.0, larger)) + 1e-100;
        let total: f64 = (0..covers.len()).map(stake).sum();
        let (of_sets, mut of_variables) =
            ((0..covers.len()).map(|set| stake(set) / total).collect::<Vec<_>>(), vec![0.0; plausible.len()]);
        for (set, cover) in covers.iter().enumerate() {
            graph.span(set).for_each(|k| of_variables[graph.members[k] as usize] += OWN_SHARE * of_sets[set]);
            if let Cover::Table(table) = cover {
                table.axes.iter().for_each(|axis| of_variables[axis.variable] += of_sets[set]);
            }
        }
        Self { of_sets, of_variables }
    }

    fn of(&self, set: usize, axis: &Axis) -> f64 {
        self.of_sets[set] / self.of_variables[axis.variable]
    }
}

impl Messages {
    /// Silence, with every belief at `point`.
    pub fn new(graph: &Graph, knots: Vec<Knots>, point: &[f64], price: f64) -> Self {
        let beliefs = knots.iter().zip(point).map(|(knots, &coordinate)| spread(knots, [(coordinate, 1.0)])).collect();
        Self { knots, gains: vec![[0.0; KNOTS]; graph.members.len()], beliefs, price, age: 0.0 }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.knots[..]) + size_of_val(&self.gains[..]) + size_of_val(&self.beliefs[..])
    }

    /// Carries a variable's messages and belief over to other knots.
    pub fn regrid(&mut self, graph: &Graph, variable: usize, knots: Knots) {
        let old = std::mem::replace(&mut self.knots[variable], knots);
        if old[..] == knots[..] {
            return;
        }
        self.beliefs[variable] = spread(&knots, old.iter().copied().zip(self.beliefs[variable]));
        let places: Vec<(usize, f64)> = knots.iter().map(|&knot| locate(&old, knot)).collect();
        for (_, membership) in graph.sets_of(variable) {
            let before = std::mem::take(&mut self.gains[membership]);
            for (value, &(left, part)) in self.gains[membership].iter_mut().zip(&places) {
                *value = before[left] + part * (before[left + 1] - before[left]);
            }
        }
    }

    /// A belief's mean coordinate and mean spend.
    pub fn moments(&self, variable: usize) -> (f64, f64) {
        self.atoms(variable)
            .fold((0.0, 0.0), |(mean, spent), (knot, mass)| (mean + mass * knot, spent + mass * spend(knot)))
    }

    pub fn atoms(&self, variable: usize) -> impl Iterator<Item = (f64, f64)> {
        self.knots[variable].iter().copied().zip(self.beliefs[variable])
    }

    /// Sweeps while cooling. Returns a message for each membership of a table, also if it was cut short, and the work.
    pub fn tune(
        &mut self,
        graph: &Graph,
        covers: &mut [Cover],
        cooling: Cooling,
        stop: Stop,
    ) -> (Vec<AtKnots>, Result<u64, Interrupted>) {
        let plausible: Vec<f64> = plausible_point(graph, self.price)
            .into_iter()
            .zip(&self.knots)
            .map(|(guess, knots)| guess.clamp(knots[0], knots.range().1))
            .collect();
        let shares = Shares::new(graph, covers, &plausible);
        let mut totals = self.totals(graph, covers);
        let work = self.sweep(graph, covers, &mut totals, (&shares, &plausible), cooling, stop);

        // Each table's message leaves it its share of the member's net gain.
        let mut messages = vec![[0.0; KNOTS]; self.gains.len()];
        for (set, cover) in covers.iter().enumerate() {
            for axis in if let Cover::Table(table) = cover { &table.axes[..] } else { &[] } {
                messages[axis.membership] = self.terms(axis, &totals, shares.of(set, axis)).map(|term| -term);
            }
        }
        (messages, work)
    }

    /// Returns the work done.
    fn sweep(
        &mut self,
        graph: &Graph,
        covers: &mut [Cover],
        totals: &mut [AtKnots],
        (shares, plausible): (&Shares, &[f64]),
        Cooling { heat, sweeps, least_price }: Cooling,
        stop: Stop,
    ) -> Result<u64, Interrupted> {
        let waves = if graph.schedule.bound.replies_in_waves { WAVES } else { covers.len() };
        let has_say = |(_, cover): &(usize, &mut Cover)| !matches!(cover, Cover::Table(table) if table.axes.is_empty());
        let mut turns: Vec<(usize, &mut Cover)> = covers.iter_mut().enumerate().filter(has_say).collect();
        // Neighbouring sets tend to share members, so they go in different waves.
        turns.sort_by_key(|(set, _)| set % waves);
        let wave_size = turns.len().div_ceil(waves).max(1);
        let (mut scratch, mut replies, mut work) = (Scratch::default(), Vec::new(), 0);
        for sweep in 0..sweeps {
            let temperature = (heat * COOLING.powf(sweep as f64 / sweeps as f64)).max(1e-280);
            for (count, wave) in turns.chunks_mut(wave_size).enumerate() {
                if count % 16 == 0 || wave_size > 1 {
                    stop.check()?;
                }
                let newton_steps = if sweep == 0 { FIRST_NEWTON_STEPS } else { LATER_NEWTON_STEPS };
                let round = Round { graph, totals, shares, plausible, temperature, newton_steps, stop };
                replies.clear();
                wave.iter().for_each(|(set, _)| replies.extend_from_slice(&self.gains[graph.span(*set)]));
                work += if let [(set, cover)] = wave {
                    self.reply(&round, *set, cover, &mut scratch, &mut replies)?
                } else {
                    let outs: Vec<_> =
                        split_by(&mut replies, wave.iter().map(|(set, _)| graph.span(*set).len())).collect();
                    let reply =
                        |scratch: &mut Scratch, ((set, cover), out): (&mut (usize, &mut Cover), &mut [AtKnots])| {
                            self.reply(&round, *set, cover, scratch, out)
                        };
                    wave.par_iter_mut()
                        .zip(outs)
                        .with_min_len(8)
                        .map_init(Scratch::default, reply)
                        .try_reduce(|| 0, |a, b| Ok(a + b))?
                };
                for (membership, reply) in wave.iter().flat_map(|(set, _)| graph.span(*set)).zip(&replies) {
                    let before = std::mem::replace(&mut self.gains[membership], *reply);
                    let total = &mut totals[graph.members[membership] as usize];
                    *total = std::array::from_fn(|knot| total[knot] + (reply[knot] - before[knot]));
                }
            }
            self.age += 1.0;
            let step = 2.0 / (self.age + HEAD_START);
            work += self.settle_price(graph, totals, &shares.of_variables, temperature, least_price, step);
        }
        self.age *= AGE_KEPT;
        Ok(work)
    }

    /// Moves `gains`, which has an entry for each of the set's members, and returns the work done.
    fn reply(
        &self,
        round: &Round,
        set: usize,
        cover: &mut Cover,
        Scratch { marginals, atoms }: &mut Scratch,
        gains: &mut [AtKnots],
    ) -> Result<u64, Interrupted> {
        let Round { graph, totals, shares, plausible, temperature, newton_steps, stop } = *round;
        match cover {
            Cover::Table(table) => {
                let terms = table.axes.iter().map(|axis| self.terms(axis, totals, shares.of(set, axis)));
                marginals.compute(table, terms, temperature * shares.of_sets[set]);
                // The members all move at once, so each goes only a part of the way.
                let step = (table.axes.len() as f64).sqrt().recip();
                for ((axis, marginal), terms) in table.axes.iter().zip(&marginals.marginals).zip(&marginals.terms) {
                    let gains = &mut gains[axis.membership - graph.span(set).start];
                    for knot in 0..axis.len {
                        gains[knot] += step * (marginal[knot] - terms[knot] - (marginal[0] - terms[0]) - gains[knot]);
                    }
                }
                Ok(table.pass_work() * 2)
            }
            Cover::Bands(bands, thresholds) => {
                let smoothing = SMOOTHING / gains.len() as f64;
                atoms.gather(graph, set, |i| {
                    self.atoms(i).filter(|atom| atom.1 > LEAST_MASS).chain([(plausible[i], smoothing)])
                });
                let mut work = atoms.fit(bands, thresholds, newton_steps, stop)?;
                for (membership, gains) in graph.span(set).zip(gains) {
                    let knots = &self.knots[graph.members[membership] as usize];
                    *gains = band_message(graph, (set, membership), knots, bands, thresholds);
                    work += (knots.len() * thresholds.len() / 4) as u64;
                }
                Ok(work)
            }
        }
    }

    /// This `share` of a member's net gain at each knot, less the set's own part in it.
    #[inline(always)]
    fn terms(&self, axis: &Axis, totals: &[AtKnots], share: f64) -> AtKnots {
        let (total, own, knots) = (&totals[axis.variable], &self.gains[axis.membership], &self.knots[axis.variable]);
        std::array::from_fn(|knot| {
            knots.get(knot).map_or(0.0, |&at| share * (total[knot] - self.price * spend(at)) - own[knot])
        })
    }

    /// Each variable's summed gains, once those of held members are gone.
    fn totals(&mut self, graph: &Graph, covers: &[Cover]) -> Vec<AtKnots> {
        let mut totals = vec![[0.0; KNOTS]; self.knots.len()];
        for (set, cover) in covers.iter().enumerate() {
            for membership in graph.span(set) {
                let first = self.gains[membership][0];
                let is_held =
                    matches!(cover, Cover::Table(table) if table.axes.iter().all(|axis| axis.membership != membership));
                self.gains[membership] = self.gains[membership].map(|gain| if is_held { 0.0 } else { gain - first });
                totals[graph.members[membership] as usize]
                    .iter_mut()
                    .zip(self.gains[membership])
                    .for_each(|(total, value)| *total += value);
            }
        }
        totals
    }

    /// Moves the price to where the beliefs spend the budget, and the averaged beliefs by `step` towards them.
    fn settle_price(
        &mut self,
        graph: &Graph,
        totals: &[AtKnots],
        shares: &[f64],
        temperature: f64,
        least_price: f64,
        step: f64,
    ) -> u64 {
        let belief = |i: usize, price: f64| {
            let (knots, mut masses) = (&self.knots[i], [0.0; KNOTS]);
            if knots.len() == 1 {
                return std::array::from_fn(|knot| f64::from(knot == 0));
            }
            let nets = || knots.iter().zip(totals[i]).map(|(&knot, total)| total - price * spend(knot));
            let (best, coldness) =
                (nets().fold(f64::NEG_INFINITY, larger), 1.0 / (temperature * shares[i]).max(1e-300));
            for (mass, below) in masses.iter_mut().zip(nets().map(|net| (best - net) * coldness)) {
                *mass = if below < COLD { (-below).exp() } else { 0.0 };
            }
            let per_mass = 1.0 / masses.iter().sum::<f64>();
            masses.map(|mass| mass * per_mass)
        };
        let admitted = |price: f64| graph.feasible_set().admitted_price(price);
        let [mut low, mut high] =
            [(self.price * (-MOST_PRICE_STEP).exp()).max(least_price), self.price * MOST_PRICE_STEP.exp()]
                .map(admitted);
        let (mut price, mut passes, has_choice) = (self.price.clamp(low, high.max(low)), 1, low != high);
        while passes < 12 && has_choice {
            // The mean spend of some variables, and how fast it falls with the price.
            let of_part = |first: usize| {
                (first..self.knots.len().min(first + VARIABLES_PER_TASK)).fold((0.0, 0.0), |(spent, fall), i| {
                    let spends = self.knots[i].iter().copied().map(spend).zip(belief(i, price));
                    let (mean, square) =
                        spends.fold((0.0, 0.0), |(a, b), (spend, mass)| (a + mass * spend, b + mass * spend * spend));
                    (spent + mean, fall + (square - mean * mean) / (temperature * shares[i]))
                })
            };
            let parts: Vec<(f64, f64)> =
                (0..self.knots.len()).into_par_iter().step_by(VARIABLES_PER_TASK).map(of_part).collect();
            let (overspent, fall) =
                parts.iter().fold((-graph.budget, 0.0), |(a, b), (spent, fall)| (a + spent, b + fall));
            passes += 1;
            if overspent.abs() < 2e-3 * graph.budget {
                break;
            }
            *(if overspent > 0.0 { &mut low } else { &mut high }) = price;
            price = Some(price + overspent / fall)
                .filter(|&newton| newton > low && newton < high)
                .unwrap_or(0.5 * (low + high));
        }
        let now: Vec<AtKnots> =
            (0..self.knots.len()).into_par_iter().with_min_len(VARIABLES_PER_TASK).map(|i| belief(i, price)).collect();
        for (averaged, now) in self.beliefs.iter_mut().zip(now).filter(|(_, now)| now[0].is_finite()) {
            *averaged = std::array::from_fn(|knot| averaged[knot] + step * (now[knot] - averaged[knot]));
        }
        self.price = admitted(price.clamp(least_price.max(1e-200), 1e200));
        6 * passes * self.knots.iter().filter(|knots| knots.len() > 1).count() as u64
    }
}

/// The cell that holds `coordinate`, or the nearest, and how far along it that is.
fn locate(knots: &Knots, coordinate: f64) -> (usize, f64) {
    let left = knots.partition_point(|&knot| knot <= coordinate).clamp(1, knots.len().max(2) - 1) - 1;
    (
        left,
        knots.get(left + 1).map_or(0.0, |right| ((coordinate - knots[left]) / (right - knots[left])).clamp(0.0, 1.0)),
    )
}

/// Puts the mass of each atom on the knots around it.
fn spread(knots: &Knots, atoms: impl IntoIterator<Item = (f64, f64)>) -> AtKnots {
    let mut masses = [0.0; KNOTS];
    for (coordinate, mass) in atoms {
        let (left, part) = locate(knots, coordinate);
        (masses[left], masses[left + 1]) = (masses[left] + (1.0 - part) * mass, masses[left + 1] + part * mass);
    }
    masses
}
