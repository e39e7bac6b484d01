//! Turns `max_step` into limits on each membership, which the solver then honours.

use std::collections::HashMap;

use super::published::{BySet, Row};
use crate::model::{Instance, Lists};
use crate::plan::Reason;

/// Where the other limits leave no shares within a step, it grows by this factor until they do.
const WIDENING: f64 = 1.1;

/// `earlier` are the rows of the last period's plan. A set whose members have changed since then is free.
pub(super) fn limit(instance: &mut Instance, earlier: &[Row], max_step: f64) {
    let Instance { sets: Some(sets), names: Some(names), set_names: Some(set_names), serving: Some(serving), .. } =
        instance
    else {
        return;
    };
    let earlier: HashMap<&str, &[Row]> = BySet(earlier).iter().collect();
    let (mut floors, mut caps) = (Lists::default(), Lists::default());
    for (set, members) in sets.iter().enumerate() {
        let served = earlier
            .get(&*set_names[set])
            .into_iter()
            .copied()
            .flatten()
            .filter(|row| row.reason != Reason::Paused.name());
        let shares: HashMap<&str, f64> = served.map(|row| (&*row.name, row.share)).collect();
        let before: Option<Vec<f64>> =
            members.iter().map(|&member| shares.get(&*names[member as usize]).copied()).collect();
        let limits = serving.limits(set, members.len());
        let within = |step: f64, before: &[f64]| {
            let reach = |(place, share): (usize, &f64)| {
                [share - step, share + step].map(|end| end.clamp(limits.least(place), limits.most(place)))
            };
            before.iter().enumerate().map(reach).collect::<Vec<[f64; 2]>>()
        };
        let mut ranges = within(1.0, &vec![0.5; members.len()]);
        if let Some(before) = before.filter(|before| before.len() == shares.len()) {
            let has_reserve = instance.reserves.as_ref().is_some_and(|reserves| reserves[set].is_some());
            let fits = |ranges: &Vec<[f64; 2]>| {
                let [least, most] = [0, 1].map(|end| ranges.iter().map(|range| range[end]).sum::<f64>());
                least <= 1.0 + 1e-12 && (most >= 1.0 - 1e-12 || has_reserve)
            };
            let steps = std::iter::successors(Some(max_step), |step| Some(step.max(1e-3) * WIDENING))
                .take_while(|&step| step < 1.0);
            ranges = steps.map(|step| within(step, &before)).find(fits).unwrap_or(ranges);
        }
        floors.push(ranges.iter().map(|range| range[0]));
        caps.push(ranges.iter().map(|range| range[1]));
    }
    (serving.min_shares, serving.max_shares) = (Some(floors), Some(caps));
}
