//! Decides how much effort goes into the upper bound.

use super::ball::Ball;
use super::session::Session;
use crate::bound::{Bands, Relaxation, Tree};
use crate::gauss::Rule;
use crate::model::{Interrupted, Phase};

/// Below this gap, neither search nor bound can find anything that matters.
pub(super) const NEGLIGIBLE_GAP: f64 = 2e-4;
/// Even the quickest search leaves the bound this much: about a millisecond.
const LEAST_WORK: u64 = 100_000;
/// Graphs up to this many memberships afford the finest bands without being asked for a gap.
const SMALL: usize = 64;
/// Branching on a few variables cannot move the bound of a larger graph.
const MOST_TO_BRANCH: usize = 100_000;

#[derive(Default)]
pub(super) struct Proof<'a> {
    flat: Option<Relaxation<'a>>,
    tree: Option<Tree<'a>>,
    /// The bound after each round since the bands last changed.
    history: Vec<f64>,
    is_fine: bool,
    is_pressed: bool,
}

impl<'a> Proof<'a> {
    pub fn relaxation(&self) -> Option<&Relaxation<'a>> {
        self.tree.as_ref().map(|tree| &tree.relaxation).or(self.flat.as_ref())
    }

    pub fn work(&self) -> u64 {
        self.relaxation().map_or(0, |relaxation| relaxation.work)
    }

    /// Tightens the bound until it has had nearly the search's work, or has stopped moving.
    pub fn catch_up(&mut self, session: &mut Session<'a, '_>, at_least_once: bool) -> Result<(), Interrupted> {
        let allowance = (session.work() * 3 / 4).max(LEAST_WORK);
        let mut round_cost = 30 * session.graph.members.len() as u64;
        while self.work() == 0 && at_least_once || self.work() + round_cost <= allowance && !self.is_final(session) {
            let can_afford_more_bands =
                self.work() + 12 * round_cost <= allowance && session.graph.set_count() < 1_000_000;
            if !self.is_fine && can_afford_more_bands && self.has_stalled(session, 6, 0.1) {
                self.refine(session, Bands::many(), 0.005);
            }
            let before = self.work();
            self.round(session)?;
            round_cost = self.work() - before;
        }
        Ok(())
    }

    /// One more step towards the target gap: finer bands first, then branching.
    pub fn press_on(&mut self, session: &mut Session<'a, '_>) -> Result<(), Interrupted> {
        let graph = session.graph;
        let target = session.options.target_gap.unwrap_or(0.0);
        let Some(tree) = &mut self.tree else {
            if self.flat.is_some() && !std::mem::replace(&mut self.is_pressed, true) {
                let wants_many = self.is_fine || target < 0.15 && graph.set_count() < 1_000_000;
                self.refine(
                    session,
                    if wants_many { Bands::many() } else { Bands::few() },
                    (0.1 * target).clamp(1e-4, 0.02),
                );
            }
            self.round(session)?;
            if self.has_stalled(session, 60, 0.03) && graph.members.len() <= MOST_TO_BRANCH {
                self.tree = self.flat.take().map(|flat| Tree::new(graph, flat));
            }
            return Ok(());
        };
        session.board.enter(Phase::Bounding);
        let lift = session.best_value - session.baseline;
        // A little under the target, so that the rounding of the posted figures cannot miss it.
        tree.step(session.baseline + lift / (1.0 - 0.999 * target), session.stop)?;
        session.post_bound(tree.bound());
        Ok(())
    }

    fn round(&mut self, session: &mut Session<'a, '_>) -> Result<(), Interrupted> {
        session.board.enter(Phase::Bounding);
        let flat = match &mut self.flat {
            Some(flat) => flat,
            None => self.flat.insert(start(session)?),
        };
        flat.round(session.stop)?;
        self.history.push(flat.bound);
        session.post_bound(flat.bound);
        Ok(())
    }

    fn refine(&mut self, session: &Session, bands: &'static Bands, tolerance: f64) {
        if let Some(flat) = &mut self.flat {
            flat.refine(if session.may_correlate() { Bands::one() } else { bands }, tolerance);
            self.history.clear();
            self.is_fine = true;
        }
    }

    /// Whether more rounds are not worth having without a target gap.
    fn is_final(&self, session: &Session) -> bool {
        self.work() > 0 && session.board.progress().gap <= NEGLIGIBLE_GAP || self.has_stalled(session, 24, 0.03)
    }

    /// Whether the latter half of at least `rounds` rounds closed less than `share` of the gap.
    fn has_stalled(&self, session: &Session, rounds: usize, share: f64) -> bool {
        let Some(&bound) = self.history.last().filter(|_| self.history.len() >= rounds) else { return false };
        self.history[self.history.len() / 2] - bound <= share * (bound - session.best_value)
    }
}

fn start<'a>(session: &mut Session<'a, '_>) -> Result<Relaxation<'a>, Interrupted> {
    let graph = session.graph;
    let mut gradient = vec![0.0; graph.variable_count()];
    let rule = if graph.members.len() < 20_000 { Rule::EXACT } else { Rule::ROUGH };
    let value = session.scorer.value_and_gradient(&session.best_sds, rule, &mut gradient, session.stop)?;
    let mut scratch = gradient.clone();
    let mut price = Ball::of(graph).spend(&gradient, &mut scratch);
    if price == 0.0 {
        price = 0.01 * Ball::of(graph).spend(&graph.steepest, &mut scratch);
    }
    let bands = match session.may_correlate() {
        true => {
            if session.best_value > value {
                price *= (session.best_value / value).min(2.0);
            }
            Bands::one()
        }
        false if graph.members.len() <= SMALL => Bands::many(),
        false => Bands::few(),
    };
    Ok(Relaxation::new(graph, bands, &session.best_sds, price))
}
