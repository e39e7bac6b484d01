//! A log's counts, split into a pilot, what is for sale and an unseen part, and what comes of one such split.

use rand::rngs::Xoshiro256PlusPlus;

use super::draws::clicks_among;
use super::rules::{self, RULES};
use crate::beliefs::{Belief, Beliefs, Outcomes};
use crate::model::{Error, Instance, Parts, Problem, Stop, Warning};
use crate::thompson::winners;

/// The outcomes drawn for each plan. More soon add little, since the log's own noise stays.
const DRAWS: usize = 40;

/// A rule's mean lift in each unconnected part of the graph, and the variance that the unseen clicks give one draw.
pub(super) struct Outcome {
    pub lifts: Vec<f64>,
    pub variance: f64,
}

/// What came of one pilot.
pub(super) struct Trial {
    pub promised: f64,
    pub outcomes: [Outcome; RULES.len()],
    pub warnings: Vec<Warning>,
}

pub(super) struct Split {
    pub instance: Instance,
    pub impressions: Vec<f64>,
    pub clicks: Vec<f64>,
    pub groups: Vec<u32>,
    pub pilots: Vec<f64>,
    pub caps: Vec<u64>,
    pub parts: Parts,
}

impl Split {
    pub fn trial(&self, random: &mut Xoshiro256PlusPlus, stop: Stop) -> Result<Trial, Error> {
        let draw = |i: usize| clicks_among(self.pilots[i], self.impressions[i], self.clicks[i], random);
        let seen: Vec<f64> = (0..self.pilots.len()).map(draw).collect();
        let totals: Vec<Outcomes> =
            self.pilots.iter().zip(&seen).map(|(&shown, &clicks)| Outcomes::of(shown, clicks)).collect();
        let Beliefs { means, mut learning, .. } = Beliefs::of_totals(&totals, self.groups.clone());
        let floors = self.instance.learning.as_ref().and_then(|learning| learning.min_observations.as_ref());
        learning.min_observations =
            floors.map(|floors| floors.iter().zip(&self.caps).map(|(&floor, &cap)| floor.min(cap)).collect());
        learning.max_observations = Some(self.caps.iter().copied().map(Some).collect());
        let problem = Problem::new(Instance { means, learning: Some(learning), ..self.instance.clone() })?;
        let (solution, plans) = rules::plans(&problem, random, stop)?;
        let outcomes = plans.map(|plan| self.outcome(&problem, &seen, &plan, random, stop));
        Ok(Trial { promised: solution.objective - solution.baseline, outcomes, warnings: solution.warnings })
    }

    /// What buying `plan` realises over buying only the floors. It is not whole once `stop` has fired.
    fn outcome(
        &self,
        problem: &Problem,
        seen: &[f64],
        plan: &[f64],
        random: &mut Xoshiro256PlusPlus,
        stop: Stop,
    ) -> Outcome {
        // The promise counts from the floors, and so must what is realised.
        let (Self { impressions, clicks, .. }, floors) = (self, problem.floors());
        let (count, beliefs) = (plan.len(), Belief::all_of(problem));
        let (mut lifts, mut variance) = (vec![0.0; self.parts.count], 0.0);
        let [mut before, mut after, mut truths] = [(); 3].map(|()| vec![0.0; count]);
        for _ in (0..DRAWS).take_while(|_| stop.check().is_ok()) {
            for i in 0..count {
                let (left, clicks_left) = (impressions[i] - self.pilots[i], clicks[i] - seen[i]);
                let bought = clicks_among(plan[i], left, clicks_left, random);
                let updated = |shown: f64, clicked: f64| beliefs[i].after(Outcomes::of(shown, clicked)).mean();
                (before[i], after[i]) =
                    (updated(floors[i], clicks_among(floors[i], plan[i], bought, random)), updated(plan[i], bought));
                truths[i] = if left > plan[i] { (clicks_left - bought) / (left - plan[i]) } else { problem.mean(i) };
            }
            let mut stakes = vec![0.0; count];
            for (rates, sign) in [(&after, 1.0), (&before, -1.0)] {
                add_winners(problem, rates, sign, &mut stakes, |member, reserve| {
                    lifts[self.parts.of_variables[member] as usize] += reserve / DRAWS as f64
                });
            }
            for (i, stake) in stakes.into_iter().enumerate() {
                let (unseen, rate) = ((impressions[i] - self.pilots[i] - plan[i]).max(1.0), after[i]);
                lifts[self.parts.of_variables[i] as usize] += stake * truths[i] / DRAWS as f64;
                variance += stake * stake * rate * (1.0 - rate) / unseen / DRAWS as f64;
            }
        }
        Outcome { lifts, variance }
    }
}

/// Adds `sign` times what each member's true rate earns when sets go by `rates`. For a set that nobody wins, `unsold`
/// gets one of its members and the same for its reserve.
fn add_winners(problem: &Problem, rates: &[f64], sign: f64, stakes: &mut [f64], mut unsold: impl FnMut(usize, f64)) {
    for set in 0..problem.set_count() {
        let (weight, winners) = (sign * problem.weight(set), winners(problem, set, rates));
        let tied = winners.clone().count();
        problem
            .members(set)
            .take(usize::from(tied == 0))
            .for_each(|(member, _)| unsold(member, weight * problem.reserve(set)));
        winners.for_each(|winner| stakes[winner.member] += weight * winner.bid / tied as f64);
    }
}
