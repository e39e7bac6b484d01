//! Each member's prior: its group's centre, which is drawn towards the overall rate, and one spread for all groups.

use super::belief::{Belief, Outcomes};
use super::spread::{self, Centre, Spread};

pub(super) struct Priors {
    pub of_members: Vec<Belief>,
    /// The variance of the centre that each member's prior has.
    centre_errors: Vec<f64>,
    pub spread: Spread,
    /// The groups that have trials.
    pub groups: usize,
    /// Whether some group has two members with trials, and so shows how members differ within a group.
    pub has_peers: bool,
}

impl Priors {
    /// `groups` has a number for each of `members`.
    pub fn fit(members: &[Outcomes], groups: &[u32]) -> Self {
        let mut order: Vec<usize> = (0..members.len()).collect();
        order.sort_by_key(|&member| groups[member]);
        let sorted: Vec<Outcomes> = order.iter().map(|&member| members[member]).collect();
        let mut rest = &sorted[..];
        let sizes = order.chunk_by(|&a, &b| groups[a] == groups[b]).map(<[usize]>::len);
        let by_group: Vec<&[Outcomes]> = sizes.filter_map(|size| rest.split_off(..size)).collect();
        let tried = |group: &[Outcomes]| group.iter().filter(|member| member.trials() > 0.0).count();

        let pooled: Vec<Outcomes> = by_group.iter().map(|group| group.iter().copied().sum()).collect();
        let first_parent = prior_of_centres(&pooled);
        let within = spread::fit(&by_group, first_parent);
        // Pooled counts overstate how much the groups differ, by what their members do.
        let weigh = |group: &&[Outcomes]| Centre::of(group, within.value, first_parent).weighted;
        let parent = prior_of_centres(&by_group.iter().map(weigh).collect::<Vec<_>>());
        // A member alone in its group would be centred on its own counts, and then count them again.
        let of_loners = by_group.iter().any(|group| tried(group) < 2).then(|| as_one_group(members));

        let (mut of_members, mut places) = (vec![Belief::IGNORANCE; members.len()], order.iter());
        let mut centre_errors = vec![0.0; members.len()];
        for group in &by_group {
            let centre = Centre::of(group, within.value, parent);
            let own = (Belief::around(centre.rate, within.value), parent.after(centre.weighted).variance());
            let prior = of_loners.filter(|_| tried(group) < 2).map_or(own, |(prior, _)| (prior, 0.0));
            places.by_ref().take(group.len()).for_each(|&place| (of_members[place], centre_errors[place]) = prior);
        }
        let has_peers = by_group.iter().any(|group| tried(group) > 1);
        let spread = of_loners.filter(|_| !has_peers).map_or(within, |(_, spread)| spread);
        Self {
            of_members,
            centre_errors,
            spread,
            groups: by_group.iter().filter(|group| tried(group) > 0).count(),
            has_peers,
        }
    }

    /// Each member's belief once it has seen its own outcomes. It has the centre's error as far as it leans on the centre.
    pub fn after(&self, members: &[Outcomes]) -> Vec<Belief> {
        let belief = |((prior, error), &seen): ((&Belief, &f64), &Outcomes)| {
            prior.after(seen).widened((prior.evidence() / prior.after(seen).evidence()).powi(2) * error)
        };
        self.of_members.iter().zip(&self.centre_errors).zip(members).map(belief).collect()
    }
}

/// The prior of a further member, if all these are of one group, and its spread.
fn as_one_group(members: &[Outcomes]) -> (Belief, Spread) {
    let spread = spread::fit(&[members], Belief::IGNORANCE);
    (Belief::around(Centre::of(members, spread.value, Belief::IGNORANCE).rate, spread.value), spread)
}

fn prior_of_centres(groups: &[Outcomes]) -> Belief {
    if groups.len() > 1 { as_one_group(groups).0 } else { Belief::IGNORANCE }
}
