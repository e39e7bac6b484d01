//! Makes the instance from a log's tally.

use serde::Serialize;

use super::column::{Both, agreed_mark, unit_warnings};
use super::doubts::Doubt;
use super::error::BidLogError;
use super::options::BidLogOptions;
use super::roles::{ByRole, Role};
use super::tally::{Owners, Tally};
use crate::beliefs::{Beliefs, Counts, Fit, Outcomes};
use crate::model::{Instance, MOST_OBSERVATIONS};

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

pub(super) fn conversion(
    mut tally: Tally,
    options: &BidLogOptions,
    mut warnings: Vec<String>,
) -> Result<Conversion, BidLogError> {
    let (agreed, mut marks) = (agreed_mark(&tally.columns), ByRole::<usize>::default());
    for (mark, column) in marks.iter_mut().zip(&tally.columns) {
        *mark = column.settle(options, agreed, tally.layout.delimiter)?;
    }
    let mut doubts = std::mem::take(&mut tally.doubts);
    let Tally { sets, members, layout, .. } = &tally;
    if members.placed.is_empty() {
        let causes: String = doubts.warnings(options).into_iter().map(|warning| format!(" ({warning})")).collect();
        return Err(BidLogError::new(format!(
            "no row has a set, a member and a bid; check the columns that you named{causes}"
        )));
    }
    let given = |role: Role, owners: &Owners| {
        let (all, mark) = (&tally.given[role as usize], marks[role as usize]);
        let value = |&number: &u32| all.get(number as usize).copied().flatten().map(|given| given.value[mark]);
        (!layout.columns(role).is_empty()).then(|| owners.placed.iter().map(value).collect::<Vec<Option<f64>>>())
    };
    let for_every_member = |role: Role| {
        let lacking = |place: usize| {
            let (name, line) = (members.keys.quoted(members.placed[place]), members.lines[place]);
            BidLogError::new(format!("member {name} has no {}; give it on line {line}", role.flag()))
        };
        let complete = |values: Vec<Option<f64>>| {
            values.into_iter().enumerate().map(|(place, value)| value.ok_or_else(|| lacking(place))).collect()
        };
        given(role, members).map(complete).transpose()
    };
    let counted = |sums: &[Both]| sums.iter().map(|sum| sum[marks[Role::Clicks as usize]]).collect::<Vec<f64>>();

    let mut instance = Instance::new(for_every_member(Role::Mean)?.unwrap_or_else(|| vec![1.0; members.placed.len()]));
    let (lists, bids) = tally.memberships.lists(marks[Role::Bid as usize]);
    (instance.sets, instance.bids) = (Some(lists), (!layout.columns(Role::Bid).is_empty()).then_some(bids));
    let impressions = options.clicks.is_some().then(|| counted(&sets.impressions));
    let mut weight = |(set, weight): (usize, Option<f64>)| {
        weight.unwrap_or_else(|| {
            doubts.note(Doubt::NoWeight, sets.lines[set]);
            impressions.as_ref().map_or(1.0, |impressions| impressions[set])
        })
    };
    instance.weights = given(Role::Weight, sets)
        .map(|weights| weights.into_iter().enumerate().map(&mut weight).collect())
        .or(impressions);
    (instance.reserves, instance.costs) = (given(Role::Reserve, sets), for_every_member(Role::Cost)?);
    instance.names = Some(members.keys.distinct_names(&members.placed));
    instance.budget = options.budget.unwrap_or(instance.budget);
    instance.max_variances = options.max_variance.map(|cap| vec![Some(cap); instance.means.len()]);
    instance.correlation = options.correlation.unwrap_or_default();
    warnings.extend(doubts.warnings(options));
    warnings.extend(unit_warnings(&tally.columns));
    warnings.extend(
        [(&sets.keys, "set"), (&members.keys, "member"), (&tally.group_keys, "group")]
            .iter()
            .flat_map(|(keys, role)| keys.doubts(role)),
    );
    if options.clicks.is_none() {
        return Ok(Conversion { instance, warnings, fit: None });
    }

    // Members without a group make one of their own.
    let groups = tally.groups.iter().map(|&(group, _)| group.min(tally.group_keys.len() as u32)).collect();
    let totals: Vec<Outcomes> = counted(&members.impressions)
        .into_iter()
        .zip(counted(&tally.clicks))
        .map(|(shown, clicks)| Outcomes::of(shown, clicks))
        .collect();
    if totals.iter().copied().sum::<Outcomes>().trials() > MOST_OBSERVATIONS {
        return Err(BidLogError::new("the log has more than 1e15 impressions; check the column that you named"));
    }
    let Beliefs { means, mut learning, fit } = Beliefs::from(Counts { totals, groups });
    learning.min_observations = options.min_observations.map(|floor| vec![floor; means.len()]);
    learning.max_observations = options.max_observations.map(|cap| vec![Some(cap); means.len()]);
    warnings.extend(learning.warnings.iter().map(|warning| warning.detail.clone()));
    (instance.means, instance.learning) = (means, Some(learning));
    Ok(Conversion { instance, warnings, fit: Some(fit) })
}
