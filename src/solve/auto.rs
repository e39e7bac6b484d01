//! The default algorithm: search and bound, each feeding the other.

use super::bounding::{Bounding, NEGLIGIBLE_GAP};
use super::correlated::{self, FINAL_PRECISION, FIRST_PRECISION};
use super::incumbent::Incumbent;
use super::independent;
use super::oracle::Oracle;
use crate::model::{Interrupted, Options, Phase, Problem};

/// On the way to a target gap, the bound gets this many times the search's work. It is the likelier to be at fault.
const BOUND_WORK_PER_SEARCH_WORK: u64 = 3;

struct Auto<'a, 'g, 'o> {
    options: &'a Options,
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
    let mut auto = Auto {
        bounding: Bounding::new(problem, options.target_gap),
        independent: independent::Search::new(options.seed),
        correlated: problem.may_correlate().then(|| correlated::Search::new(oracle.graph, options.seed)),
        options,
        oracle,
        incumbent,
    };
    let outcome = auto.usual_effort().and_then(|()| auto.reach_target());
    if outcome.is_err() {
        // Out of time too, these leave the last answer in place.
        _ = auto.independent.take_unscored().map(|point| auto.incumbent.offer(auto.oracle, &point));
        _ = auto.score_factor(FIRST_PRECISION);
    }
    outcome
}

impl Auto<'_, '_, '_> {
    fn usual_effort(&mut self) -> Result<(), Interrupted> {
        let start = self.options.start.as_ref();
        let start_point = start.map(|start| self.oracle.graph.to_point(&start.variances));
        if self.correlated.is_some() {
            self.search_factors(FIRST_PRECISION, |search, oracle| search.start(oracle, start))?;
            if start.is_some_and(|start| start.factor.is_some()) {
                self.search_factors(FINAL_PRECISION, correlated::Search::polish)?;
            }
            self.score_even_split_and_bound()?;
            self.search_points(|search, context| search.start(context, start_point.as_deref()))?;
            self.search_points(|search, context| search.explore(context, start.is_some(), None))?;
            if self.incumbent.gap() > NEGLIGIBLE_GAP {
                let (independent, typical) =
                    (self.independent.best_point().to_vec(), self.bounding.hints().map(|hints| hints.typical));
                let typical = typical.unwrap_or_else(|| self.incumbent.point().to_vec());
                self.search_factors(FINAL_PRECISION, |search, oracle| search.explore(oracle, &independent, &typical))?;
            }
        } else {
            self.search_points(|search, context| search.start(context, start_point.as_deref()))?;
            self.score_even_split_and_bound()?;
            if self.incumbent.gap() > NEGLIGIBLE_GAP {
                let hints = self.bounding.hints();
                self.search_points(|search, context| search.explore(context, start.is_some(), hints.as_ref()))?;
            }
        }
        self.bounding.catch_up(self.oracle, self.incumbent, true)
    }

    fn reach_target(&mut self) -> Result<(), Interrupted> {
        let (search_before, bound_before) = (self.oracle.work(), self.bounding.work());
        while !self.incumbent.meets(self.options.target_gap) {
            let (search_work, bound_work) = (self.oracle.work() - search_before, self.bounding.work() - bound_before);
            match (BOUND_WORK_PER_SEARCH_WORK * search_work < bound_work).then(|| self.bounding.hints()).flatten() {
                None => self.bounding.tighten(self.oracle, self.incumbent)?,
                Some(hints) if self.correlated.is_some() => {
                    self.search_factors(FINAL_PRECISION, |search, oracle| search.try_again(oracle, &hints.typical))?;
                }
                Some(hints) => self.search_points(|search, context| search.try_again(context, &hints))?,
            }
        }
        Ok(())
    }

    /// A rushed solve has not scored the even split yet.
    fn score_even_split_and_bound(&mut self) -> Result<(), Interrupted> {
        self.oracle.clock.search_stop().check()?;
        self.incumbent.score_even_split(self.oracle)?;
        self.bounding.catch_up(self.oracle, self.incumbent, true)
    }

    /// Runs a stage of the independent search, and scores the point that it returns and those that it saves on the way.
    fn search_points(
        &mut self,
        stage: impl FnOnce(&mut independent::Search, &mut independent::Context) -> Result<Option<Vec<f64>>, Interrupted>,
    ) -> Result<(), Interrupted> {
        self.incumbent.enter(Phase::Searching);
        let mut save = |oracle: &mut Oracle, point: &[f64]| self.incumbent.offer(oracle, point);
        let found = stage(&mut self.independent, &mut independent::Context { oracle: self.oracle, save: &mut save })?;
        found.map_or(Ok(()), |point| self.incumbent.offer(self.oracle, &point))
    }

    /// Runs a stage of the correlated search, and scores its best factor if that is new.
    fn search_factors(
        &mut self,
        precision: f64,
        stage: impl FnOnce(&mut correlated::Search, &mut Oracle) -> Result<(), Interrupted>,
    ) -> Result<(), Interrupted> {
        self.incumbent.enter(Phase::Searching);
        self.oracle.clock.forecast_sampling(None);
        self.correlated.as_mut().map_or(Ok(()), |search| stage(search, self.oracle))?;
        self.score_factor(precision)
    }

    fn score_factor(&mut self, precision: f64) -> Result<(), Interrupted> {
        let factor = self.correlated.as_mut().and_then(correlated::Search::take_unscored);
        factor.map_or(Ok(()), |factor| self.incumbent.offer_factor(self.oracle, factor, precision, self.options.seed))
    }
}
