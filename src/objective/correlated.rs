use std::ops::Range;
use std::time::{Duration, Instant};

use fearless_simd::Level;
use rayon::prelude::*;

use super::{Estimate, Graph, for_each_part};
use crate::gauss::{
    Loading, Normals, QuadratureRule, REPLICATES, Report, SAMPLES_PER_GROUP, SampledMaxima, Sampling, excess,
    vector_level,
};
use crate::model::{Interrupted, Stop};
use crate::schedule::Effort;

/// Runs of sets in flight at once. Their gradients wait in memory to be added in order.
const RUNS_PER_WAVE: usize = 32;
/// Sets that share their points share their errors too, but each run of points takes time to make.
const SETS_PER_RUN_OF_POINTS: usize = 128;
/// Bounds a table of points to 16 MiB, or four times that for an estimate that is poor.
const MOST_TABLED: usize = 1 << 22;
/// A search that must see further than this aims its samples at the tails, which takes several times as long.
const LONGEST_PLAIN_REACH: f64 = 4.6;
/// So does an estimate whose value is under this share of the summed sds.
const TAIL_SHARE: f64 = 4e-3;
/// The reach of an estimate, without and with that aim.
const PLAIN_REACH: f64 = 7.5;
const TAIL_REACH: f64 = 30.0;
/// An estimate with a larger error, as a share of the lift, is poor: it gets more work.
const POOR: f64 = 8e-4;
/// The most work of an estimate that is still refined, when it is poor and when it is not.
const POOR_WORK: u64 = 20_000_000;
const FAIR_WORK: u64 = 1_000_000;
/// The same for one in the tails that is not final. Those seldom reach their precision, so they would use all their work.
const PASSING_TAIL_WORK: u64 = 100_000;

/// A covariance matrix in a graph's units: `rows * rows^T`, plus the squares of `own_sds` on the diagonal.
#[derive(Clone, Debug, Default)]
pub(crate) struct Factor {
    pub rank: usize,
    pub rows: Vec<f64>,
    /// Empty when the rows carry all the variance.
    pub own_sds: Vec<f64>,
}

impl Factor {
    pub fn zero(variables: usize, rank: usize) -> Self {
        Self { rank, rows: vec![0.0; variables * rank], own_sds: Vec::new() }
    }

    #[inline(always)]
    pub fn row(&self, variable: usize) -> &[f64] {
        &self.rows[variable * self.rank..][..self.rank]
    }

    pub fn row_mut(&mut self, variable: usize) -> &mut [f64] {
        &mut self.rows[variable * self.rank..][..self.rank]
    }

    #[inline(always)]
    fn own_sd(&self, variable: usize) -> f64 {
        self.own_sds.get(variable).copied().unwrap_or(0.0)
    }

    pub fn sds(&self) -> Vec<f64> {
        let variances = self.rows.chunks_exact(self.rank).map(|row| row.iter().map(|x| x * x).sum::<f64>());
        variances.enumerate().map(|(variable, shared)| (shared + self.own_sd(variable).powi(2)).sqrt()).collect()
    }
}

/// Scores factors of a graph.
///
/// Each set reads its own run of the Sobol points, so the sets' errors average out and a large graph needs
/// few samples for each.
pub(crate) struct Correlated<'a> {
    graph: &'a Graph,
    level: Level,
    wave: Vec<SampledMaxima>,
    work: u64,
    has_sampled: bool,
    /// How many sds a search's samples reach.
    steering_reach: f64,
}

/// Which of the sample's points each set takes.
#[derive(Clone, Copy)]
pub(crate) struct Draw<'a> {
    pub normals: &'a Normals,
    /// Groups of samples for each set.
    pub groups: usize,
    /// Another round gives each set other points.
    pub round: usize,
}

/// An estimate, and what it took.
pub(crate) struct Sampled {
    pub estimate: Estimate,
    /// The time to the first and roughest estimate.
    pub first_time: Duration,
    /// Whether more time would have made it finer.
    pub is_cut_short: bool,
}

#[derive(Clone, Copy)]
struct Sweep<'a> {
    factor: &'a Factor,
    sds: &'a [f64],
    weights: &'a [f64],
    sampling: Sampling<'a>,
    round: usize,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    values: [f64; REPLICATES],
    sampled_scale: f64,
}

impl<'a> Correlated<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let wave = (0..RUNS_PER_WAVE.min(graph.set_runs.len())).map(|_| SampledMaxima::default()).collect();
        Self {
            graph,
            level: vector_level(),
            wave,
            work: 0,
            has_sampled: false,
            steering_reach: QuadratureRule::ROUGH.reach,
        }
    }

    /// The work done so far, in units of some tens of nanoseconds that do not depend on the machine.
    pub fn work(&self) -> u64 {
        self.work
    }

    pub fn steer_to(&mut self, reach: f64) {
        self.steering_reach = reach;
    }

    /// How many sds a search's samples reach, unless they must be aimed at the tails.
    pub fn plain_reach(&self) -> Option<f64> {
        Some(self.steering_reach).filter(|&reach| reach <= LONGEST_PLAIN_REACH)
    }

    /// Whether any set of the latest sweep lacked a closed form.
    pub fn has_sampled(&self) -> bool {
        self.has_sampled
    }

    /// The sampled value, and its gradient if asked.
    pub fn sample(
        &mut self,
        factor: &Factor,
        Draw { normals, groups, round }: Draw,
        mut gradient: Option<&mut Factor>,
        stop: Stop,
    ) -> Result<f64, Interrupted> {
        let rank = factor.rank;
        let report = if gradient.is_some() { Report::Gradient } else { Report::Nothing };
        let (reach, follows_tails) = (self.steering_reach, self.steering_reach > LONGEST_PLAIN_REACH);
        let sampling =
            Sampling { scrambles: std::slice::from_ref(normals), rank, groups, reach, follows_tails, report, stop };
        let sweep = Sweep { factor, sds: &factor.sds(), weights: &self.graph.weights, sampling, round };
        gradient.iter_mut().for_each(|gradient| gradient.rows.fill(0.0));
        let members = &self.graph.members;
        let totals = self.sweep(sweep, |membership, terms| {
            if let Some(gradient) = &mut gradient {
                let row = gradient.row_mut(members[membership] as usize);
                row.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
            }
        })?;
        Ok(totals.values[0])
    }

    /// The value and its standard error, on points that `seed` alone decides.
    ///
    /// The sample grows until the error is `precision` of the value's height over `baseline`, within a limit on
    /// the work. Once `stop` fires, it may go on for `grace` to get a first estimate.
    pub fn estimate(
        &mut self,
        factor: &Factor,
        baseline: f64,
        precision: f64,
        seed: u64,
        stop: Stop,
        grace: Duration,
    ) -> Result<Sampled, Interrupted> {
        let (mut groups, mut work_before, mut started) = (1, self.work, Instant::now());
        let mut estimate = self.replicate(factor, groups, false, seed, stop.with_grace(grace))?;
        let follows_tails = estimate.value < TAIL_SHARE * self.graph.summed_sds(&factor.sds());
        if follows_tails {
            estimate = self.replicate(factor, groups, true, seed, stop.with_grace(grace))?;
        }
        let mut best = Sampled { estimate, first_time: started.elapsed(), is_cut_short: false };
        while self.has_sampled && !best.is_cut_short {
            let (lift, error) = (best.estimate.value - baseline, best.estimate.error);
            // An early estimate is soon replaced, and one of many solves cannot afford more.
            let is_final = precision < POOR && self.graph.schedule.effort == Effort::Usual;
            let is_poor = is_final && error > POOR * lift;
            let most_work = match () {
                () if is_poor => POOR_WORK,
                () if follows_tails && !is_final => PASSING_TAIL_WORK,
                () => FAIR_WORK,
            };
            let too_large = if is_poor { 1 } else { 16 } * groups * SAMPLES_PER_GROUP * factor.rank > MOST_TABLED
                || self.work - work_before > most_work;
            if too_large || error <= precision * lift {
                break;
            }
            let would_finish = stop.reserving(3 * started.elapsed()).check();
            (groups, work_before, started) = (4 * groups, self.work, Instant::now());
            match would_finish.and_then(|()| self.replicate(factor, groups, follows_tails, seed, stop)) {
                Ok(finer) => best.estimate = finer,
                Err(Interrupted) => best.is_cut_short = true,
            }
        }
        Ok(best)
    }

    /// The mean over independent scrambles.
    fn replicate(
        &mut self,
        factor: &Factor,
        groups: usize,
        follows_tails: bool,
        seed: u64,
        stop: Stop,
    ) -> Result<Estimate, Interrupted> {
        let (sds, reach) = (factor.sds(), if follows_tails { TAIL_REACH } else { PLAIN_REACH });
        let (mut values, mut sampled_scale) = (Vec::with_capacity(REPLICATES), 0.0);
        let seeds: Vec<u64> = (0..REPLICATES).map(|r| seed.wrapping_add((groups * REPLICATES + r) as u64)).collect();
        let (dimensions, samples) = self.table_shape(factor, groups);
        // Scrambles that share a sweep share the work of reading each set.
        for seeds in seeds.chunks((MOST_TABLED / (dimensions * samples)).max(2)) {
            let table = |&seed: &u64| Normals::until(dimensions, samples, seed, stop);
            let scrambles = &seeds.par_iter().map(table).collect::<Result<Vec<_>, _>>()?;
            let sampling =
                Sampling { scrambles, rank: factor.rank, groups, reach, follows_tails, report: Report::Nothing, stop };
            let sweep = Sweep { factor, sds: &sds, weights: &self.graph.weights, sampling, round: 0 };
            let totals = self.sweep(sweep, |_, _| {})?;
            values.extend(&totals.values[..seeds.len()]);
            sampled_scale = totals.sampled_scale;
        }
        let value = values.iter().sum::<f64>() / REPLICATES as f64;
        let squares: f64 = values.iter().map(|replicate: &f64| (replicate - value).powi(2)).sum();
        let width = self.graph.summed_sds(&sds);
        // Single precision and the ends of the normal that 23-bit points never reach; then rounding and pruning.
        let bias = 1e-6 * sampled_scale + 1e-12 * value.abs() + excess(reach) * width;
        let error = (squares / (REPLICATES * (REPLICATES - 1)) as f64).sqrt() + bias;
        Ok(Estimate { value, error })
    }

    /// Each membership's chance to win times its set's entry in `weights`; 0 for members that do not vary.
    pub fn wins(&mut self, factor: &Factor, weights: &[f64], stop: Stop) -> Result<Vec<f64>, Interrupted> {
        let affordable = 4_000_000 / (self.graph.members.len() * factor.rank.div_ceil(8));
        let groups = 1 << affordable.clamp(4, (MOST_TABLED / SAMPLES_PER_GROUP / factor.rank / 4).min(1024)).ilog2();
        let (dimensions, samples) = self.table_shape(factor, groups);
        let scrambles = &[Normals::until(dimensions, samples, 0, stop)?];
        let sampling = Sampling {
            scrambles,
            rank: factor.rank,
            groups,
            reach: PLAIN_REACH,
            follows_tails: false,
            report: Report::Share,
            stop,
        };
        let mut wins = vec![0.0; self.graph.members.len()];
        let sweep = Sweep { factor, sds: &factor.sds(), weights, sampling, round: 0 };
        self.sweep(sweep, |membership, share| wins[membership] = share[0])?;
        Ok(wins)
    }

    /// The dimensions and the samples of a table of points.
    fn table_shape(&self, factor: &Factor, groups: usize) -> (usize, usize) {
        let graph = self.graph;
        let distinct_runs = (graph.set_count() / SETS_PER_RUN_OF_POINTS).clamp(1, 16).next_power_of_two();
        let samples = groups.max(distinct_runs) * SAMPLES_PER_GROUP;
        let largest_set = || (0..graph.set_count()).map(|set| graph.span(set).len()).max().unwrap_or(0);
        let own = if factor.own_sds.is_empty() { 0 } else { largest_set().min(MOST_TABLED / samples / 2) };
        (factor.rank + own, samples)
    }

    fn sweep(&mut self, sweep: Sweep, mut receive: impl FnMut(usize, &[f64])) -> Result<Totals, Interrupted> {
        let (graph, level) = (self.graph, self.level);
        let mut totals = Totals::default();
        for runs in graph.set_runs.chunks(RUNS_PER_WAVE) {
            for_each_part(runs.iter().zip(&mut self.wave), sweep.sampling.stop, |(sets, maxima)| {
                add_sets(level, graph, &sweep, sets.clone(), maxima)
            })?;
            for maxima in &self.wave[..runs.len()] {
                totals.values.iter_mut().enumerate().for_each(|(scramble, value)| *value += maxima.total(scramble));
                totals.sampled_scale += maxima.sampled_scale;
                self.work += maxima.work;
                if !maxima.ids.is_empty() {
                    let reports = maxima.reports.chunks_exact(maxima.reports.len() / maxima.ids.len());
                    maxima
                        .ids
                        .iter()
                        .zip(reports)
                        .for_each(|(&membership, report)| receive(membership as usize, report));
                }
            }
        }
        self.has_sampled = totals.sampled_scale > 0.0;
        Ok(totals)
    }
}

fn add_sets(
    level: Level,
    graph: &Graph,
    sweep: &Sweep,
    sets: Range<usize>,
    maxima: &mut SampledMaxima,
) -> Result<(), Interrupted> {
    maxima.reset();
    for set in sets {
        let members = graph.span(set).map(|membership| {
            let variable = graph.members[membership] as usize;
            Loading {
                id: membership as u32,
                mean: graph.offsets[membership],
                scale: graph.slopes[membership],
                row: sweep.factor.row(variable),
                own_sd: sweep.factor.own_sd(variable),
                sd: sweep.sds[variable],
            }
        });
        maxima.add(level, &sweep.sampling, set + sweep.round, sweep.weights[set], graph.reserves[set], members)?;
    }
    Ok(())
}
