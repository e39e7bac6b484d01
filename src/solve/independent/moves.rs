//! Jumps that the ascent cannot make: an sd of 0 has no gradient, and neither has a variable far behind.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::ascent::Position;
use super::screen::Proposal;
use crate::gauss::Rule;
use crate::model::Interrupted;
use crate::objective::Graph;
use crate::solve::session::Session;

/// Keeps the proposals that pay at the current price, each judged with the better ones already made.
pub(super) fn confirm(
    session: &mut Session,
    from: &Position,
    proposals: &[Proposal],
    rule: Rule,
) -> Result<Vec<Proposal>, Interrupted> {
    let graph = session.graph;
    let noise = 1e-3 * (from.value - session.baseline).max(0.0) / (graph.variable_count() + 100) as f64;
    let mut promising: Vec<Proposal> = proposals.iter().copied().filter(|proposal| proposal.gain > noise).collect();
    promising.sort_unstable_by(|a, b| b.gain.total_cmp(&a.gain).then(a.variable.cmp(&b.variable)));
    let (stop, most_work) =
        (session.search_stop(), session.scorer.single_work() + 20_000 + 8 * graph.members.len() as u64);
    let (mut point, mut added_spend, mut confirmed) = (from.point.clone(), 0.0, Vec::new());
    for (count, mut proposal) in promising.into_iter().enumerate() {
        if session.scorer.single_work() > most_work {
            break;
        }
        if count % 32 == 0 || graph.members.len() > 1_000_000 {
            stop.check()?;
        }
        let variable = proposal.variable as usize;
        let spend = proposal.sd.powi(2) - point[variable].powi(2);
        // The price holds only for changes that are small beside the budget.
        if spend > 0.0 && added_spend > 0.5 * graph.budget {
            continue;
        }
        let before = session.scorer.value_around(variable, &point, rule, stop)?;
        point[variable] = proposal.sd;
        proposal.gain = session.scorer.value_around(variable, &point, rule, stop)? - before - from.price * spend;
        if proposal.gain > 0.0 {
            added_spend += spend;
            confirmed.push(proposal);
        } else {
            point[variable] = from.point[variable];
        }
    }
    Ok(confirmed)
}

/// Random changes to a local maximum, most of which lose.
pub(super) struct Kicks {
    /// By descending yield.
    wakes: Vec<Proposal>,
    /// The variables above their floors.
    awake: Vec<usize>,
}

impl Kicks {
    pub fn around(graph: &Graph, point: &[f64], mut proposals: Vec<Proposal>) -> Self {
        proposals.retain(|proposal| proposal.wake_yield > 0.0);
        proposals.sort_by(|a, b| b.wake_yield.total_cmp(&a.wake_yield));
        let largest = point.iter().fold(0f64, |largest, &sd| largest.max(sd));
        let is_awake = |&variable: &usize| point[variable] > 1.5 * graph.lower[variable] + 0.02 * largest;
        Self { wakes: proposals, awake: (0..point.len()).filter(is_awake).collect() }
    }

    /// How many different kicks are worth trying.
    pub fn variety(&self) -> usize {
        self.awake.len()
            + self.wakes.iter().take_while(|wake| wake.wake_yield > 0.6).count().min(4 * self.awake.len() + 8)
    }

    /// Wakes a variable, drops one, or has one trade places with a rival.
    pub fn apply(&self, graph: &Graph, point: &mut [f64], random: &mut Xoshiro256PlusPlus) {
        let kind = random.random::<f64>();
        if self.awake.is_empty() || kind < 0.5 {
            let rank = (random.random::<f64>().powi(2) * self.wakes.len().min(2 * self.variety() + 4) as f64) as usize;
            let (variable, sd) = match self.wakes.get(rank) {
                Some(wake) => (wake.variable as usize, wake.wake_sd),
                None => (random.random_range(0..point.len()), graph.budget.sqrt()),
            };
            let like_another =
                self.awake.get(random.random_range(0..2 * self.awake.len() + 1)).map(|&other| point[other]);
            point[variable] = like_another.unwrap_or(0.0).max(sd * random.random_range(1.0..1.5));
            return;
        }
        let variable = self.awake[random.random_range(0..self.awake.len())];
        let mut sets = graph.sets_of(variable);
        let place = random.random_range(0..sets.len());
        match sets.nth(place).filter(|_| kind > 0.7) {
            Some((set, own)) => {
                let draws = (0..3).map(|_| random.random_range(graph.span(set))).filter(|&rival| rival != own);
                if let Some(rival) = draws.max_by(|&a, &b| graph.offsets[a].total_cmp(&graph.offsets[b])) {
                    point.swap(variable, graph.members[rival] as usize);
                }
            }
            // Not to 0, from where it could not settle at a small sd.
            None => point[variable] *= 0.1,
        }
    }
}
