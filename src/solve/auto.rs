//! The default algorithm: search and bound, each feeding the other.

use super::bounding::{Bounding, NEGLIGIBLE_GAP};
use super::correlated::{self, FINAL_PRECISION, FIRST_PRECISION};
use super::incumbent::Incumbent;
use super::oracle::Oracle;
use super::{independent, whole};
use crate::model::{Allocation, Interrupted, Options, Phase, Problem};
use crate::schedule::Effort;

/// On the way to a target gap, the bound gets this many times the search's work. It is the likelier to be at fault.
const BOUND_WORK_PER_SEARCH_WORK: u64 = 6;
/// The rounds of thresholds beside the rest of a large graph's search.
const ROUNDS_BESIDE_KICKS: usize = 2;
/// The search climbs from one box in this many. Most point to the same few maxima.
const STEPS_PER_HINT: usize = 4;
/// On a large graph, the independent search of a correlated solve ends early if it reaches less of the factor's lift.
const WORTH_EXPLORING: f64 = 0.985;
/// On a large graph, single observations are moved only if rounding lost this share of the lift.
const ROUNDING_LOSS: f64 = 3e-4;

/// The caller's start, and the point that it buys once it is made to spend the budget.
#[derive(Clone, Copy)]
struct Start<'a> {
    allocation: &'a Allocation,
    point: &'a [f64],
}

struct Auto<'a, 'g, 'o> {
    options: &'a Options,
    start: Option<Start<'a>>,
    oracle: &'a mut Oracle<'g>,
    incumbent: &'a mut Incumbent<'o>,
    bounding: Bounding<'g>,
    independent: independent::Search,
    correlated: Option<correlated::Search>,
}

pub(super) fn run(
    problem: &Problem,
    options: &Options,
    oracle: &mut Oracle,
    incumbent: &mut Incumbent,
) -> Result<(), Interrupted> {
    // Stretched to another budget, a large plan is further from its best than a few sketches take a guess.
    let is_cold =
        oracle.graph.schedule.effort == Effort::Light && oracle.is_large() && oracle.feasible_set().has_curved_cost();
    let start = options.start.as_ref().filter(|_| !is_cold).map(|start| start.matched_to(problem));
    let point = start.as_ref().map(|start| oracle.graph.to_point(&start.amounts(problem)));
    // Stretching a whole plan and rounding it again could lose what it has.
    if let Some(point) = point.as_ref().filter(|point| oracle.feasible_set().is_whole_plan(point)) {
        incumbent.offer(oracle, point)?;
    }
    let point = point.map(|point| oracle.feasible_set().spend_all(&point));
    let start = start.as_deref().zip(point.as_deref()).map(|(allocation, point)| Start { allocation, point });
    let mut auto = Auto::new(options, start, oracle, incumbent, problem.may_correlate());
    let outcome =
        if problem.may_correlate() { auto.usual_correlated_effort() } else { auto.usual_effort(f64::NEG_INFINITY) };
    let outcome = outcome.and_then(|()| auto.reach_target());
    auto.score_what_is_left(outcome)
}

impl<'a, 'g, 'o> Auto<'a, 'g, 'o> {
    fn new(
        options: &'a Options,
        start: Option<Start<'a>>,
        oracle: &'a mut Oracle<'g>,
        incumbent: &'a mut Incumbent<'o>,
        may_correlate: bool,
    ) -> Self {
        Self {
            bounding: Bounding::new(oracle.graph, may_correlate, options),
            independent: independent::Search::new(options.seed),
            correlated: may_correlate.then(|| correlated::Search::new(oracle.graph, options.seed)),
            options,
            start,
            oracle,
            incumbent,
        }
    }

    /// The independent search and its bound. It ends early if its first answer is below `worth_going_on`.
    fn usual_effort(&mut self, worth_going_on: f64) -> Result<(), Interrupted> {
        let start = self.start.map(|start| start.point);
        if let Some(start) = start {
            self.incumbent.offer(self.oracle, start)?;
        }
        let known_value = self.incumbent.value();
        self.search_points(|search, context| search.start(context, start, known_value))?;
        if self.incumbent.value() < worth_going_on {
            return Ok(());
        }
        if self.oracle.is_large() {
            self.search_beside_bound()?;
        } else {
            self.score_even_split_and_bound()?;
            if self.incumbent.gap() > NEGLIGIBLE_GAP {
                let hints = self.bounding.hints();
                self.search_points(|search, context| search.explore(context, start.is_some(), hints.as_ref()))?;
            }
        }
        self.improve_whole_plan()?;
        self.bounding.catch_up(self.oracle, self.incumbent, true)?;
        let mut steps = 0;
        while self.bounding.tighten_as_usual(self.oracle, self.incumbent)? {
            steps += 1;
            if steps % STEPS_PER_HINT == 0 {
                self.follow_hints()?;
            }
        }
        if steps % STEPS_PER_HINT == 0 || self.oracle.graph.schedule.effort == Effort::Light {
            Ok(())
        } else {
            self.follow_hints()
        }
    }

    /// A large graph's sweeps have long stretches for one thread, which the bound fills.
    fn search_beside_bound(&mut self) -> Result<(), Interrupted> {
        let Self { oracle, incumbent, bounding, independent, start, .. } = self;
        let (is_huge, is_light) = (oracle.graph.schedule.is_huge, oracle.graph.schedule.effort == Effort::Light);
        // There, a sweep would hold up the first bound by seconds. The sketch of a plan is good enough for a curve.
        let sweeps_first = !(is_huge || is_light && oracle.feasible_set().has_curved_cost());
        bounding.beside(oracle.graph.schedule.bound.rounds_beside_sweep, oracle, incumbent, |oracle, incumbent| {
            if sweeps_first {
                search_points(independent, oracle, incumbent, independent::Search::sweep_once)
            } else {
                Ok(())
            }
        })?;
        incumbent.score_even_split(oracle)?;
        if is_huge {
            search_points(independent, oracle, incumbent, independent::Search::sweep_once)?;
            return bounding.beside(1, oracle, incumbent, |_, _| Ok(()));
        }
        if is_light || incumbent.gap() <= NEGLIGIBLE_GAP {
            return Ok(());
        }
        let hints = bounding.hints();
        bounding.beside(ROUNDS_BESIDE_KICKS, oracle, incumbent, |oracle, incumbent| {
            search_points(independent, oracle, incumbent, |search, context| {
                search.explore(context, start.is_some(), hints.as_ref())
            })
        })
    }

    fn usual_correlated_effort(&mut self) -> Result<(), Interrupted> {
        let (start, unobserved) = (self.start.map(|start| start.allocation), self.incumbent.unobserved());
        if !self.oracle.is_large() {
            self.oracle.steering_rule(self.incumbent.value());
        }
        self.search_factors(FIRST_PRECISION, |search, oracle| search.start(oracle, start))?;
        if start.is_some_and(|start| start.factor.is_some()) {
            self.search_factors(FINAL_PRECISION, correlated::Search::polish)?;
        }
        if self.oracle.is_large() && start.is_none_or(|start| start.factor.is_none()) {
            self.deepen_beside_bound()?;
        }
        self.score_even_split_and_bound()?;
        let independent = self.solve_as_independent(unobserved)?;
        self.oracle.steering_rule(self.incumbent.value());
        if self.incumbent.gap() > NEGLIGIBLE_GAP || self.incumbent.is_roughly_scored(self.oracle.baseline) {
            let typical = self.bounding.hints().map_or_else(|| independent.clone(), |hints| hints.typical);
            self.search_factors(FINAL_PRECISION, |search, oracle| search.explore(oracle, &independent, &typical))?;
        }
        self.bounding.catch_up(self.oracle, self.incumbent, true)?;
        self.bounding.tighten_as_usual(self.oracle, self.incumbent).map(drop)
    }

    fn deepen_beside_bound(&mut self) -> Result<(), Interrupted> {
        let Self { oracle, incumbent, bounding, correlated, options, .. } = self;
        let Some(search) = correlated else { return Ok(()) };
        let rounds = oracle.graph.schedule.bound.rounds_beside_factor;
        bounding.beside(rounds, oracle, incumbent, |oracle, incumbent| {
            let deepened = search.deepen(oracle);
            let factor = search.take_unscored();
            factor
                .map_or(Ok(()), |factor| incumbent.offer_factor(oracle, factor, FINAL_PRECISION, options.seed))
                .and(deepened)
        })
    }

    /// Runs the very solve of the independent problem, so that the answer is never worse than that one's.
    ///
    /// It has an incumbent of its own, since its bounds do not hold under correlation.
    fn solve_as_independent(&mut self, mut apart: Incumbent) -> Result<Vec<f64>, Interrupted> {
        self.incumbent.enter(Phase::Searching);
        let (baseline, mut oracle) =
            (self.oracle.baseline, Oracle::new(self.oracle.graph, self.oracle.baseline, self.oracle.clock));
        let to_reach = if oracle.is_large() { WORTH_EXPLORING * (self.incumbent.value() - baseline) } else { 0.0 };
        let mut auto = Auto::new(self.options, self.start, &mut oracle, &mut apart, false);
        let outcome = auto.usual_effort(baseline + to_reach);
        let outcome = auto.score_what_is_left(outcome);
        self.incumbent.adopt_if_better(&apart, baseline);
        outcome.map(|()| apart.point().to_vec())
    }

    /// An interrupted search has a point in hand. Out of time too, this leaves the last answer in place.
    fn score_what_is_left(mut self, outcome: Result<(), Interrupted>) -> Result<(), Interrupted> {
        if outcome.is_err() {
            _ = self.independent.take_unscored().map(|point| self.incumbent.offer(self.oracle, &point));
            _ = self.score_factor(FIRST_PRECISION);
            if self.incumbent.value() <= self.oracle.baseline {
                _ = self.incumbent.score_even_split(self.oracle);
            }
        }
        outcome
    }

    fn reach_target(&mut self) -> Result<(), Interrupted> {
        let (search_before, bound_before) = (self.oracle.work(), self.bounding.work());
        let mut steps = 0;
        while !self.incumbent.meets(self.options.target_gap) {
            let (search_work, bound_work) = (self.oracle.work() - search_before, self.bounding.work() - bound_before);
            match (BOUND_WORK_PER_SEARCH_WORK * search_work < bound_work).then(|| self.bounding.hints()).flatten() {
                None if self.bounding.tighten(self.oracle, self.incumbent)? => {
                    steps += 1;
                    if steps % STEPS_PER_HINT == 0 && self.correlated.is_none() && !self.oracle.is_large() {
                        self.follow_hints()?;
                    }
                }
                None => break,
                Some(hints) if self.correlated.is_some() => {
                    self.search_factors(FINAL_PRECISION, |search, oracle| search.try_again(oracle, &hints.typical))?;
                }
                Some(hints) => self.search_points(|search, context| search.try_again(context, &hints))?,
            }
        }
        Ok(())
    }

    /// Climbs from where the latest box points. A whole plan there is also scored as it is, since a climb would leave it.
    fn follow_hints(&mut self) -> Result<(), Interrupted> {
        let Some(hints) = self.bounding.hints() else { return Ok(()) };
        let is_plan = |point: &&Vec<f64>| self.oracle.feasible_set().is_whole_plan(point);
        if let Some(plan) = hints.maximisers.iter().find(is_plan) {
            self.incumbent.offer(self.oracle, plan)?;
        }
        let found = self.independent.try_hints(self.oracle, &hints)?;
        found.map_or(Ok(()), |point| self.incumbent.offer(self.oracle, &point))?;
        // Boxes that are split come to point at plans that fit. The only box of a wide graph never does.
        if !self.oracle.graph.schedule.bound.splits_boxes && self.has_lost_by_rounding() {
            let graph = self.oracle.graph;
            let rounded = |(i, &at): (usize, &f64)| graph.coordinate(i, graph.amount(i, at).round());
            let pointed: Vec<f64> = hints.maximisers[1].iter().enumerate().map(rounded).collect();
            let improved = whole::improve(self.oracle, &pointed, self.incumbent.value())?;
            if graph.feasible_set().is_whole_plan(&improved) {
                self.incumbent.offer(self.oracle, &improved)?;
            }
        }
        Ok(())
    }

    fn has_lost_by_rounding(&self) -> bool {
        let (value, unrounded) = (self.incumbent.value(), self.independent.best_value());
        self.oracle.feasible_set().has_whole_amounts()
            && unrounded - value > ROUNDING_LOSS * (value - self.oracle.baseline)
    }

    fn improve_whole_plan(&mut self) -> Result<(), Interrupted> {
        if self.oracle.feasible_set().has_whole_amounts() && !self.oracle.is_large() || self.has_lost_by_rounding() {
            let improved = whole::improve(self.oracle, self.incumbent.point(), self.incumbent.value())?;
            self.incumbent.offer(self.oracle, &improved)?;
        }
        Ok(())
    }

    /// A rushed solve has not scored the even split yet.
    fn score_even_split_and_bound(&mut self) -> Result<(), Interrupted> {
        self.oracle.clock.search_stop().check()?;
        self.incumbent.score_even_split(self.oracle)?;
        self.bounding.catch_up(self.oracle, self.incumbent, true)
    }

    fn search_points(
        &mut self,
        stage: impl FnOnce(&mut independent::Search, &mut independent::Context) -> Result<Option<Vec<f64>>, Interrupted>,
    ) -> Result<(), Interrupted> {
        search_points(&mut self.independent, self.oracle, self.incumbent, stage)
    }

    /// Runs a stage of the correlated search, and scores its best factor if that is new.
    fn search_factors(
        &mut self,
        precision: f64,
        stage: impl FnOnce(&mut correlated::Search, &mut Oracle) -> Result<(), Interrupted>,
    ) -> Result<(), Interrupted> {
        self.incumbent.enter(Phase::Searching);
        self.oracle.expect_a_factor();
        self.correlated.as_mut().map_or(Ok(()), |search| stage(search, self.oracle))?;
        self.score_factor(precision)
    }

    fn score_factor(&mut self, precision: f64) -> Result<(), Interrupted> {
        let factor = self.correlated.as_mut().and_then(correlated::Search::take_unscored);
        factor.map_or(Ok(()), |factor| self.incumbent.offer_factor(self.oracle, factor, precision, self.options.seed))
    }
}

/// Runs a stage of the independent search, and scores the point that it returns and those that it saves on the way.
fn search_points(
    search: &mut independent::Search,
    oracle: &mut Oracle,
    incumbent: &mut Incumbent,
    stage: impl FnOnce(&mut independent::Search, &mut independent::Context) -> Result<Option<Vec<f64>>, Interrupted>,
) -> Result<(), Interrupted> {
    incumbent.enter(Phase::Searching);
    let mut save = |oracle: &mut Oracle, point: &[f64]| incumbent.offer(oracle, point);
    let found = stage(search, &mut independent::Context { oracle, save: &mut save });
    // An interrupted stage has a point in hand, and has kept back the time to score it.
    let (point, outcome) = found.map_or_else(|stopped| (search.take_unscored(), Err(stopped)), |point| (point, Ok(())));
    point.map_or(Ok(()), |point| incumbent.offer(oracle, &point)).and(outcome)
}
