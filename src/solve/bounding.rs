//! Decides how much effort goes into the upper bound.

use super::incumbent::Incumbent;
use super::oracle::Oracle;
use crate::bound::{Bands, Hints, Relaxation, Tree};
use crate::gauss::QuadratureRule;
use crate::model::{Interrupted, Phase};

/// Below this gap, neither search nor bound can find anything that matters.
pub(super) const NEGLIGIBLE_GAP: f64 = 2e-4;
/// Even the quickest search leaves the bound this much: about a millisecond.
const LEAST_WORK: u64 = 100_000;
/// The work of a round for each membership, until one has been counted.
const ROUND_WORK: u64 = 30;
/// Graphs up to this many memberships afford the finest bands without being asked for a gap.
const SMALL: usize = 64;
/// Finer bands take 128 bytes a set, and are not worth changing to for fewer rounds.
const MOST_SETS_FOR_FINE_BANDS: usize = 1_000_000;
const LEAST_FINE_ROUNDS: u64 = 12;
/// Branching on a few variables cannot move the bound of a larger graph.
const MOST_TO_BRANCH: usize = 100_000;

/// The latter half of at least `rounds` rounds closed less than `share` of the gap.
struct Stall {
    rounds: usize,
    share: f64,
}

/// When to change to finer bands, to end the usual effort, and to branch. Patience costs rounds that gain little.
const BEFORE_REFINING: Stall = Stall { rounds: 6, share: 0.1 };
const BEFORE_ENDING: Stall = Stall { rounds: 24, share: 0.03 };
const BEFORE_BRANCHING: Stall = Stall { rounds: 60, share: 0.03 };

pub(super) struct Bounding<'a> {
    may_correlate: bool,
    target_gap: f64,
    flat: Option<Relaxation<'a>>,
    tree: Option<Tree<'a>>,
    /// The bound after each round since the bands last changed.
    history: Vec<f64>,
    is_fine: bool,
    is_on_target: bool,
}

impl<'a> Bounding<'a> {
    pub fn new(may_correlate: bool, target_gap: Option<f64>) -> Self {
        let target_gap = target_gap.unwrap_or(0.0);
        Self {
            may_correlate,
            target_gap,
            flat: None,
            tree: None,
            history: Vec::new(),
            is_fine: false,
            is_on_target: false,
        }
    }

    pub fn hints(&self) -> Option<Hints> {
        self.relaxation().map(Relaxation::hints)
    }

    pub fn work(&self) -> u64 {
        self.relaxation().map_or(0, |relaxation| relaxation.work)
    }

    fn relaxation(&self) -> Option<&Relaxation<'a>> {
        self.tree.as_ref().map(|tree| &tree.relaxation).or(self.flat.as_ref())
    }

    /// Tightens the bound until it has had nearly the search's work, or has stopped moving.
    pub fn catch_up(
        &mut self,
        oracle: &mut Oracle<'a>,
        incumbent: &mut Incumbent,
        at_least_once: bool,
    ) -> Result<(), Interrupted> {
        let (graph, allowance) = (oracle.graph, (oracle.work() * 3 / 4).max(LEAST_WORK));
        let mut round_work = ROUND_WORK * graph.members.len() as u64;
        while self.work() == 0 && at_least_once || self.work() + round_work <= allowance && !self.is_final(incumbent) {
            let affords_fine_bands = self.work() + LEAST_FINE_ROUNDS * round_work <= allowance
                && graph.set_count() < MOST_SETS_FOR_FINE_BANDS;
            if !self.is_fine && affords_fine_bands && self.has_stalled(incumbent, BEFORE_REFINING) {
                self.refine(Bands::many(), 0.005);
            }
            let before = self.work();
            self.round(oracle, incumbent)?;
            round_work = self.work() - before;
        }
        Ok(())
    }

    /// One more step towards the target gap: finer bands first, then branching.
    pub fn tighten(&mut self, oracle: &mut Oracle<'a>, incumbent: &mut Incumbent) -> Result<(), Interrupted> {
        let (graph, target) = (oracle.graph, self.target_gap);
        let Some(tree) = &mut self.tree else {
            if self.flat.is_some() && !std::mem::replace(&mut self.is_on_target, true) {
                let wants_many = self.is_fine || target < 0.15 && graph.set_count() < MOST_SETS_FOR_FINE_BANDS;
                self.refine(if wants_many { Bands::many() } else { Bands::few() }, (0.1 * target).clamp(1e-4, 0.02));
            }
            self.round(oracle, incumbent)?;
            if self.has_stalled(incumbent, BEFORE_BRANCHING) && graph.members.len() <= MOST_TO_BRANCH {
                self.tree = self.flat.take().map(|flat| Tree::new(graph, flat));
            }
            return Ok(());
        };
        incumbent.enter(Phase::Bounding);
        let lift = incumbent.value() - oracle.baseline;
        // A little under the target, so that the rounding of the reported figures cannot miss it.
        tree.step(oracle.baseline + lift / (1.0 - 0.999 * target), oracle.clock.stop())?;
        incumbent.offer_bound(graph, tree.bound());
        Ok(())
    }

    fn round(&mut self, oracle: &mut Oracle<'a>, incumbent: &mut Incumbent) -> Result<(), Interrupted> {
        incumbent.enter(Phase::Bounding);
        let flat = match &mut self.flat {
            Some(flat) => flat,
            None => self.flat.insert(relax(oracle, incumbent, self.may_correlate)?),
        };
        flat.round(oracle.clock.stop())?;
        self.history.push(flat.bound);
        incumbent.offer_bound(oracle.graph, flat.bound);
        Ok(())
    }

    fn refine(&mut self, bands: &'static Bands, tolerance: f64) {
        if let Some(flat) = &mut self.flat {
            flat.refine(if self.may_correlate { Bands::one() } else { bands }, tolerance);
            self.history.clear();
            self.is_fine = true;
        }
    }

    /// Whether more rounds are not worth having without a target gap.
    fn is_final(&self, incumbent: &Incumbent) -> bool {
        self.work() > 0 && incumbent.gap() <= NEGLIGIBLE_GAP || self.has_stalled(incumbent, BEFORE_ENDING)
    }

    fn has_stalled(&self, incumbent: &Incumbent, Stall { rounds, share }: Stall) -> bool {
        let Some(&bound) = self.history.last().filter(|_| self.history.len() >= rounds) else { return false };
        self.history[self.history.len() / 2] - bound <= share * (bound - incumbent.value())
    }
}

/// Starts a relaxation from the incumbent, and the price of the budget there.
fn relax<'a>(
    oracle: &mut Oracle<'a>,
    incumbent: &Incumbent,
    may_correlate: bool,
) -> Result<Relaxation<'a>, Interrupted> {
    let (graph, feasible) = (oracle.graph, oracle.feasible_set());
    let mut gradient = vec![0.0; graph.variable_count()];
    let steering = oracle.steering_rule(incumbent.value());
    let rule = if oracle.is_large() || steering.is_exact() { steering } else { QuadratureRule::EXACT };
    let value = oracle.value_and_gradient(incumbent.point(), rule, &mut gradient)?;
    let mut scratch = gradient.clone();
    let mut price = feasible.maximise_linear(&gradient, &mut scratch);
    if price == 0.0 {
        price = 0.01 * feasible.maximise_linear(&graph.steepest, &mut scratch);
    }
    if may_correlate && incumbent.value() > value {
        price *= (incumbent.value() / value).min(2.0);
    }
    let bands = match may_correlate {
        true => Bands::one(),
        false if graph.members.len() <= SMALL => Bands::many(),
        false => Bands::few(),
    };
    Ok(Relaxation::new(graph, bands, incumbent.point(), price))
}
