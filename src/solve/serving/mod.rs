//! Serving plans. The unconnected `pieces` of the graph go through each stage side by side.
//!
//! A `piece` has a market for its feasible set. Its `ascent` and `search` use the oracle and the moves of a budget's
//! search, and its `bounding` the same thresholds and tables, at fixed prices.

mod ascent;
mod bounding;
mod effort;
mod piece;
mod pieces;
mod prices;
mod search;

use std::time::Duration;

use rayon::prelude::*;

use super::bounding::{Pursuit, USUAL_GAP};
use super::clock::Clock;
use super::{Observer, single, warnings};
use crate::model::{Interrupted, Options, Phase, Problem, Serving, Solution};
use crate::schedule::{Pace, Schedule};
use effort::Need;
use piece::{Context, Piece};
use pieces::Combined;

/// Without a target, the bound stops at this share of the gain.
const USUAL_GAIN_GAP: f64 = 0.03;
/// A piece aims this far under the gap that the whole should have, since some will not get there.
const AIM: f64 = 0.7;
/// A piece starts its bound afresh each time, so it waits until it can have this many times the work of the last.
const LEAST_GROWTH: u64 = 2;
/// The work of the first pass towards a target gap. Each later one has three times that of the last.
const TARGET_WORK: u64 = 8_000_000;
const PASS_GROWTH: u64 = 3;
/// What is kept back of the time limit, for each membership, to put the answer together.
const ASSEMBLY_TIME: Duration = Duration::from_nanos(25);

/// A gap to get down to.
#[derive(Clone, Copy)]
enum Target {
    OfLift(f64),
    OfGain(f64),
}

impl Target {
    fn share(self) -> f64 {
        let (Self::OfLift(share) | Self::OfGain(share)) = self;
        share
    }
}

/// The gap that the `targets` leave a piece.
fn allowed(targets: &[Target], piece: &Piece) -> f64 {
    let of_target = |target: &Target| {
        target.share() * if matches!(target, Target::OfGain(_)) { piece.gain() } else { piece.lift.value }
    };
    AIM * targets.iter().map(of_target).fold(f64::INFINITY, f64::min)
}

struct Solve<'a> {
    context: Context<'a>,
    observer: &'a dyn Observer,
    pieces: Vec<Piece>,
    combined: Combined,
}

pub(super) fn solve(
    problem: &Problem,
    serving: &Serving,
    options: &Options,
    pace: Pace,
    observer: &dyn Observer,
    clock: Clock,
) -> Solution {
    let schedule = Schedule::new(pace, problem.size()).serving;
    let clock = clock.keeping_back(ASSEMBLY_TIME * problem.membership_count() as u32);
    let context = Context { serving, pace, schedule, clock, seed: options.seed };
    let mut solve = Solve {
        context,
        observer,
        pieces: pieces::cut(problem, schedule.bundle),
        combined: Combined::new(problem, serving),
    };
    let outcome = solve.run(problem, options);
    solve.publish(Phase::Done);
    let is_scored = solve.pieces.iter().all(|piece| piece.is_scored);
    let mut solution = solve.combined.best.solution();
    solution.warnings.extend(solve.pieces.iter().any(Piece::has_broken_bound).then(warnings::broken_bound));
    single::conclude(solution, options, outcome, is_scored, &clock)
}

impl Solve<'_> {
    fn run(&mut self, problem: &Problem, options: &Options) -> Result<(), Interrupted> {
        self.stage(Phase::Preparing, Piece::score_leaders)?;
        let start = options.start.as_ref().and_then(|start| start.shares_matched_to(problem));
        self.stage(Phase::Searching, Piece::start)?;
        if let Some(start) = &start {
            self.stage(Phase::Searching, |piece, context| piece.score_start(context, start))?;
        }
        self.stage(Phase::Searching, Piece::explore)?;
        let schedule = self.context.schedule;
        let Some(later_work) = schedule.later_bound_work else { return Ok(()) };
        self.stage(Phase::Bounding, Piece::score_even_split)?;

        let usual = [Target::OfLift(USUAL_GAP), Target::OfGain(USUAL_GAIN_GAP)];
        self.stage(Phase::Bounding, |piece, context| {
            let work = schedule.first_bound_work * piece.market.problem.membership_count() as f64;
            piece.tighten(context, work as u64, allowed(&usual, piece))
        })?;
        for work in [later_work / 4, later_work * 3 / 4] {
            self.tighten_widest(work, &usual)?;
        }
        let targets = [options.target_gap.map(Target::OfLift), options.target_gain_gap.map(Target::OfGain)];
        targets.into_iter().flatten().try_for_each(|target| self.pursue(target))
    }

    fn pursue(&mut self, target: Target) -> Result<(), Interrupted> {
        let mut work = TARGET_WORK.max(self.pieces.iter().map(|piece| piece.bound_work).sum());
        let mut pursuit = Pursuit::new(0);
        while self.gap(target) > target.share() && !pursuit.is_hopeless(work, self.gap(target), target.share()) {
            let Some(more) = work.checked_mul(PASS_GROWTH) else { break };
            work = more;
            self.tighten_widest(work, &[target])?;
        }
        Ok(())
    }

    /// Shares out `work` in proportion to the pieces' gaps, among those for which that is enough to gain.
    fn tighten_widest(&mut self, work: u64, targets: &[Target]) -> Result<(), Interrupted> {
        if work == 0 || targets.iter().all(|&target| self.gap(target) <= target.share()) {
            return Ok(());
        }
        let need = |piece: &Piece| Need {
            excess: piece.gap() - allowed(targets, piece),
            least_work: (LEAST_GROWTH * piece.bound_work) as f64,
        };
        let shares = effort::share_out(work, &self.pieces.iter().map(need).collect::<Vec<_>>());
        self.numbered_stage(Phase::Bounding, |number, piece, context| match shares[number] {
            0 => Ok(()),
            work => piece.tighten(context, work, allowed(targets, piece)),
        })
    }

    fn gap(&self, target: Target) -> f64 {
        let progress = self.combined.best.progress();
        progress.gain_gap.filter(|_| matches!(target, Target::OfGain(_))).unwrap_or(progress.gap)
    }

    /// Takes every piece through `step`, and shows the observer what came of it, also if time ran out.
    fn stage(
        &mut self,
        phase: Phase,
        step: impl Fn(&mut Piece, &Context) -> Result<(), Interrupted> + Sync,
    ) -> Result<(), Interrupted> {
        self.numbered_stage(phase, |_, piece, context| step(piece, context))
    }

    /// The same, for a `step` that needs each piece's place among them.
    fn numbered_stage(
        &mut self,
        phase: Phase,
        step: impl Fn(usize, &mut Piece, &Context) -> Result<(), Interrupted> + Sync,
    ) -> Result<(), Interrupted> {
        let context = &self.context;
        let stop = if phase == Phase::Preparing { context.clock.last_stop() } else { context.clock.stop() };
        let outcome = self
            .pieces
            .par_iter_mut()
            .enumerate()
            .with_max_len(16)
            .try_for_each(|(number, piece)| stop.check().and_then(|()| step(number, piece, context)));
        self.publish(phase);
        outcome
    }

    fn publish(&mut self, phase: Phase) {
        self.combined.update(self.context.serving, &self.pieces);
        (self.combined.best.phase, self.combined.best.seconds) =
            (phase, self.context.clock.started().elapsed().as_secs_f64());
        self.observer.report(&self.combined.best);
    }
}
