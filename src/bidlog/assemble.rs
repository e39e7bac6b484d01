//! Makes the instance from a log's tally.

use serde::Serialize;

use super::calendar::Periods;
use super::column::{Both, agreed_mark, unit_warnings};
use super::doubts::Doubt;
use super::error::BidLogError;
use super::given::LAST_RESORT;
use super::memberships::Membership;
use super::options::BidLogOptions;
use super::roles::{ByRole, Role};
use super::tally::{Owners, Tally};
use crate::beliefs::Fit;
use crate::model::{Instance, Lists};

/// An instance made from a bid log.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Conversion {
    /// Bidders and auctions, in the order in which they first bid.
    pub instance: Instance,
    /// What was left out or settled by a rule, and what the log cannot support.
    pub warnings: Vec<String>,
    /// For a log of counts: what was fitted to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fit: Option<Fit>,
}

/// A tally whose decimal marks and dates are settled.
pub(super) struct Settled<'a> {
    pub tally: Tally<'a>,
    marks: ByRole<usize>,
    pub periods: Option<Periods>,
    pub warnings: Vec<String>,
}

/// The memberships that the instance has, set by set, and the places of their sets and members in the tally.
pub(super) struct Served {
    pub memberships: Lists<usize>,
    pub sets: Vec<usize>,
    pub members: Vec<usize>,
}

pub(super) fn conversion(
    tally: Tally,
    options: &BidLogOptions,
    mut warnings: Vec<String>,
) -> Result<Conversion, BidLogError> {
    let (agreed, mut marks) = (agreed_mark(&tally.columns), ByRole::<usize>::default());
    for (mark, column) in marks.iter_mut().zip(&tally.columns) {
        *mark = column.settle(options, agreed, tally.layout.delimiter)?;
    }
    marks[Role::Impressions as usize] = marks[Role::Clicks as usize];
    if tally.members.placed.is_empty() {
        let causes: String =
            tally.doubts.warnings(options).into_iter().map(|warning| format!(" ({warning})")).collect();
        return Err(BidLogError::new(format!(
            "no row has a set, a member and a bid; check that the file has rows under its header, and check the columns that you named{causes}"
        )));
    }
    let periods = options.time.as_ref().map(|_| tally.by_time.calendar.settle(options, &mut warnings)).transpose()?;
    let mut log = Settled { tally, marks, periods, warnings: Vec::new() };
    let (instance, fit) = if options.has_counts() {
        log.instance_of_counts().map(|(instance, fit)| (instance, Some(fit)))?
    } else {
        let served = log.serve((0..log.tally.memberships.all.len()).collect());
        (log.instance(&served, None)?, None)
    };
    let Settled { tally, warnings: of_counts, .. } = log;
    warnings.extend(tally.doubts.warnings(options));
    warnings.extend(unit_warnings(&tally.columns));
    let keys = [(&tally.sets.keys, "set"), (&tally.members.keys, "member"), (&tally.group_keys, "group")];
    warnings.extend(keys.iter().flat_map(|(keys, role)| keys.doubts(role)));
    warnings.extend(of_counts);
    // Last, where a caller that shows a result's warnings can leave them out.
    warnings
        .extend(instance.learning.iter().flat_map(|learning| &learning.warnings).map(|warning| warning.detail.clone()));
    Ok(Conversion { instance, warnings, fit })
}

impl Settled<'_> {
    pub fn mark(&self, role: Role) -> usize {
        self.marks[role as usize]
    }

    pub fn number(&self, role: Role, value: Both) -> f64 {
        value[self.mark(role)]
    }

    /// The value of each of these owners, if the role has a column.
    pub fn given(&mut self, role: Role, owners: impl Iterator<Item = u32>) -> Option<Vec<Option<f64>>> {
        let (mark, order) = (self.mark(role), self.periods.as_ref().map_or(0, |periods| periods.order));
        let Tally { given, doubts, options, layout, .. } = &mut self.tally;
        // In a log of bids, bidders raise theirs as a matter of course.
        let is_usual = role == Role::Bid && !options.has_counts();
        let value = |owner: u32| {
            let given = given[order][role as usize].of(owner)?;
            if given.has_differed && !is_usual {
                doubts.note(Doubt::Differ(role), given.line);
            }
            if given.rank == LAST_RESORT {
                doubts.note(Doubt::ZeroBid, given.line);
            }
            Some(given.value[mark])
        };
        (!layout.columns(role).is_empty()).then(|| owners.map(value).collect())
    }

    /// The value of each served set, or else its entry of `otherwise`.
    pub fn of_sets(&mut self, role: Role, served: &Served, otherwise: &[f64], doubt: Doubt) -> Option<Vec<f64>> {
        let values = self.given(role, numbers(&self.tally.sets, &served.sets).into_iter())?;
        let filled = |(value, (&set, &otherwise)): (Option<f64>, (&usize, &f64))| {
            value.unwrap_or_else(|| {
                self.tally.doubts.note(doubt, self.tally.sets.lines[set]);
                otherwise
            })
        };
        Some(values.into_iter().zip(served.sets.iter().zip(otherwise)).map(filled).collect())
    }

    fn of_every_member(&mut self, role: Role, served: &Served) -> Result<Option<Vec<f64>>, BidLogError> {
        let Some(values) = self.given(role, numbers(&self.tally.members, &served.members).into_iter()) else {
            return Ok(None);
        };
        let members = &self.tally.members;
        let lacking = |place: usize| {
            let (name, line) = (members.keys.quoted(members.placed[place]), members.lines[place]);
            BidLogError::new(format!("member {name} has no {}; give it on line {line}", role.flag()))
        };
        values
            .into_iter()
            .zip(&served.members)
            .map(|(value, &place)| value.ok_or_else(|| lacking(place)))
            .collect::<Result<_, _>>()
            .map(Some)
    }

    /// Sets, and the members within a set, stay in the order of their first appearance.
    pub fn serve(&self, mut memberships: Vec<usize>) -> Served {
        let all = &self.tally.memberships.all;
        memberships.sort_by_key(|&k| all[k].set);
        let by_set = || memberships.chunk_by(|&a, &b| all[a].set == all[b].set);
        let mut is_served = vec![false; self.tally.members.placed.len()];
        memberships.iter().for_each(|&k| is_served[all[k].member as usize] = true);
        Served {
            memberships: by_set().map(|set| set.iter().copied()).collect(),
            sets: by_set().map(|set| all[set[0]].set as usize).collect(),
            members: (0..is_served.len()).filter(|&member| is_served[member]).collect(),
        }
    }

    /// All but the beliefs and the traffic. `worths` stand in for the bids, in the order of the served memberships.
    pub fn instance(&mut self, served: &Served, worths: Option<Vec<Option<f64>>>) -> Result<Instance, BidLogError> {
        let (options, count) = (self.tally.options, served.members.len());
        let mut instance = Instance::new(self.of_every_member(Role::Mean, served)?.unwrap_or_else(|| vec![1.0; count]));
        let mut indices = vec![0; self.tally.members.placed.len()];
        served.members.iter().zip(0..).for_each(|(&place, index)| indices[place] = index);
        let members =
            served.memberships.items().iter().map(|&k| indices[self.tally.memberships.all[k].member as usize]);
        instance.sets = Some(served.memberships.filled_with(members.collect()));
        let bids = worths.or_else(|| self.given(Role::Bid, served.memberships.items().iter().map(|&k| k as u32)));
        instance.bids = bids.map(|bids| self.completed(bids, served)).transpose()?;
        if !options.has_counts() {
            instance.weights = self.of_sets(Role::Weight, served, &vec![1.0; served.sets.len()], Doubt::NoWeight);
        }
        let (sets, members) = (numbers(&self.tally.sets, &served.sets), numbers(&self.tally.members, &served.members));
        instance.reserves = self.given(Role::Reserve, sets.iter().copied());
        instance.costs = self.of_every_member(Role::Cost, served)?;
        instance.names = Some(self.tally.members.keys.distinct_names(&members));
        instance.set_names = Some(self.tally.sets.keys.distinct_names(&sets));
        instance.budget = options.budget.unwrap_or(instance.budget);
        instance.max_variances = options.max_variance.map(|cap| vec![Some(cap); count]);
        instance.correlation = options.correlation.unwrap_or_default();
        Ok(instance)
    }

    /// An ad without clicks has no cost per click. It gets the mean of its own elsewhere, of its set's, or of all.
    fn completed(&mut self, bids: Vec<Option<f64>>, served: &Served) -> Result<Lists<f64>, BidLogError> {
        if let Some(all) = bids.iter().copied().collect() {
            return Ok(served.memberships.filled_with(all));
        }
        let Tally { memberships, sets, members, doubts, options, .. } = &mut self.tally;
        let pairs = || served.memberships.items().iter().map(|&k| memberships.all[k]).zip(&bids);
        // The members' sums and counts, then the sets', then the log's.
        let (first_set, whole) = (members.placed.len(), members.placed.len() + sets.placed.len());
        let pools_of = |pair: Membership| [pair.member as usize, first_set + pair.set as usize, whole];
        let mut pools = vec![(0.0, 0.0); whole + 1];
        for (pool, bid) in pairs()
            .filter_map(|(pair, bid)| Some((pair, (*bid)?)))
            .flat_map(|(pair, bid)| pools_of(pair).map(|pool| (pool, bid)))
        {
            pools[pool] = (pools[pool].0 + bid, pools[pool].1 + 1.0);
        }
        let complete = |(pair, bid): (Membership, &Option<f64>)| {
            bid.or_else(|| {
                doubts.note(Doubt::BidFilledIn, members.lines[pair.member as usize]);
                pools_of(pair)
                    .into_iter()
                    .map(|pool| pools[pool])
                    .find(|(_, count)| *count > 0.0)
                    .map(|(sum, count)| sum / count)
            })
        };
        let flag = options.flag(if options.bid.is_some() { "bid" } else { "revenue" });
        let all = pairs().map(complete).collect::<Option<Vec<f64>>>();
        all.map(|all| served.memberships.filled_with(all)).ok_or_else(|| {
            BidLogError::new(format!("no row shows what a click is worth; check {flag}, or leave it out"))
        })
    }
}

/// The numbers of the keys at these places.
fn numbers(owners: &Owners, places: &[usize]) -> Vec<u32> {
    places.iter().map(|&place| owners.placed[place]).collect()
}
