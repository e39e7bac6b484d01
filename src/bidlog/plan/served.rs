//! Which memberships a plan is for.

use crate::counts::{Counts, Roster};
use crate::model::Lists;

/// Their numbers in the roster. Sets, and the members within a set, stay in its order.
pub(super) struct Served {
    pub memberships: Lists<usize>,
    pub sets: Vec<usize>,
    pub members: Vec<usize>,
}

impl Served {
    pub fn of(roster: &Roster, mut memberships: Vec<usize>) -> Self {
        let all = &roster.memberships;
        memberships.sort_by_key(|&k| all[k].set);
        let by_set = || memberships.chunk_by(|&a, &b| all[a].set == all[b].set);
        let mut is_served = vec![false; roster.members.len()];
        memberships.iter().for_each(|&k| is_served[all[k].member as usize] = true);
        Self {
            memberships: by_set().map(|set| set.iter().copied()).collect(),
            sets: by_set().map(|set| all[set[0]].set as usize).collect(),
            members: (0..is_served.len()).filter(|&member| is_served[member]).collect(),
        }
    }

    /// Each set's members, as places among the served ones.
    pub fn instance_sets(&self, roster: &Roster) -> Lists<u32> {
        let mut places = vec![0; roster.members.len()];
        self.members.iter().zip(0..).for_each(|(&member, place)| places[member] = place);
        let members = self.memberships.items().iter().map(|&k| places[roster.memberships[k].member as usize]);
        self.memberships.filled_with(members.collect())
    }
}

/// How many periods each membership's latest row lies before the last period.
pub(super) fn absences(counts: &Counts) -> Vec<u64> {
    let (ticks, mut absences) = (counts.ticks(), vec![0; counts.roster.memberships.len()]);
    for (period, tick) in counts.periods.values().zip(&ticks) {
        let absence = ticks[ticks.len() - 1].abs_diff(*tick);
        period.cells.iter().for_each(|cell| absences[cell.membership as usize] = absence);
    }
    absences
}

pub(super) fn pick<T: Copy>(values: &[T], numbers: &[usize]) -> Vec<T> {
    numbers.iter().map(|&number| values[number]).collect()
}
