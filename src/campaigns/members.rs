//! Members that a caller has added, paused or resumed, apart from any counts.

use std::collections::{HashMap, HashSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::beliefs::Outcome;
use crate::bidlog::{BidLogOptions, normalised_name};
use crate::counts::{Cell, Counts, Membership, Merge, Names, PeriodCounts, Roster, Sums, Term};
use crate::model::{Error, LARGEST, Limits, read_json_list};

const LONGEST_NAME: usize = 1000;

/// An ad to add, pause or resume. A key of several columns is joined by " / ".
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = CampaignMember)]
pub(crate) struct Declaration {
    /// It may be left out where the campaign has no column of sets.
    #[serde(default, deserialize_with = "name")]
    #[schema(required = false)]
    set: String,
    #[serde(deserialize_with = "name")]
    member: String,
    /// It holds until the counts of a later period give another.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bid: Option<f64>,
    /// Without it, a member stays as it was, and a new one is served.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    paused: Option<bool>,
}

/// Text, or a whole number as a log would have it.
fn name<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "a name, as text or as a whole number")]
    enum Given {
        Text(String),
        Number(i64),
    }
    Ok(match Given::deserialize(deserializer)? {
        Given::Text(text) => normalised_name(text.trim()).into(),
        Given::Number(number) => number.to_string(),
    })
}

impl Declaration {
    pub fn list_from_json(bytes: &[u8], limits: Limits) -> Result<Vec<Self>, Error> {
        read_json_list(bytes, limits)
    }
}

/// As it is stored. The periods are the last that had counts when the member, and its bid, was declared.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Member {
    set: String,
    member: String,
    paused: bool,
    period: Option<i64>,
    bid: Option<(f64, Option<i64>)>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Members(Vec<Member>);

impl Members {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn has_bids(&self) -> bool {
        self.0.iter().any(|member| member.bid.is_some())
    }

    /// By set and member.
    pub fn paused(&self) -> HashSet<(&str, &str)> {
        self.0.iter().filter(|member| member.paused).map(|member| (&*member.set, &*member.member)).collect()
    }

    pub fn declare(&mut self, list: &[Declaration], period: Option<i64>, log: &BidLogOptions) -> Result<(), Error> {
        let mut places: HashMap<_, _> =
            self.0.iter().map(|known| (known.set.clone(), known.member.clone())).zip(0..).collect();
        for (index, Declaration { set, member, bid, paused }) in list.iter().enumerate() {
            let set = if set.is_empty() && log.set.is_none() { "all" } else { set };
            let is_faulty = |name: &str| name.is_empty() || name.len() > LONGEST_NAME || name.contains(Names::JOINT);
            let refusals = [
                ("set", set.is_empty(), "is required; give an entry for each set that the member is in"),
                ("set", is_faulty(set), "must be a name of 1 to 1000 bytes, without NUL"),
                ("set", log.set.is_none() && set != "all", "the campaign has no column of sets; leave it out"),
                ("member", is_faulty(member), "must be a name of 1 to 1000 bytes, without NUL"),
                ("bid", bid.is_some_and(|bid| !(0.0..=LARGEST).contains(&bid)), "must be from 0 to 1e60"),
                (
                    "bid",
                    bid.is_some() && log.outcome() == Outcome::ClicksWithRevenue,
                    "the campaign's revenue gives a click's worth; leave it out",
                ),
            ];
            if let Some((field, _, detail)) = refusals.into_iter().find(|(_, applies, _)| *applies) {
                return Err(Error::invalid(format!("/{index}/{field}"), detail));
            }
            let place = *places.entry((set.to_owned(), member.clone())).or_insert_with(|| {
                self.0.push(Member { set: set.to_owned(), member: member.clone(), paused: false, period, bid: None });
                self.0.len() - 1
            });
            let known = &mut self.0[place];
            (known.paused, known.period, known.bid) =
                (paused.unwrap_or(known.paused), period, bid.map(|bid| (bid, period)).or(known.bid));
        }
        Ok(())
    }

    /// Gives each a row without counts, in the period in which it was declared.
    pub fn enter_into(&self, counts: &mut Counts, log: &BidLogOptions) {
        let by_shown_name = |names: &Names| {
            (0..names.len() as u32)
                .map(|number| (names.name(number), names.0[number as usize].clone()))
                .collect::<HashMap<_, _>>()
        };
        if self.0.is_empty() {
            return;
        }
        let (sets, members) = (by_shown_name(&counts.roster.sets), by_shown_name(&counts.roster.members));
        let key = |known: &HashMap<String, _>, name: &str, further_columns: usize| {
            known.get(name).cloned().unwrap_or_else(|| name.replacen(Names::SHOWN_JOINT, "\0", further_columns).into())
        };
        // Each is listed with names of its own, which the merge makes one.
        let mut roster = Roster {
            sets: Names(self.0.iter().map(|own| key(&sets, &own.set, log.more_sets.len())).collect()),
            members: Names(self.0.iter().map(|own| key(&members, &own.member, log.more_members.len())).collect()),
            memberships: (0..self.0.len() as u32).map(|number| Membership { set: number, member: number }).collect(),
            group_of: vec![None; self.0.len()],
            groups: Names::default(),
        };
        if log.set.is_some() && log.group.iter().eq(log.set.iter().chain(&log.more_sets)) {
            (roster.groups, roster.group_of) = (roster.sets.clone(), (0..self.0.len() as u32).map(Some).collect());
        }
        let place_of = |period: Option<i64>| {
            let earlier = period.and_then(|period| counts.periods.range(..=period).next_back());
            earlier.or(counts.periods.first_key_value()).map_or(0, |(place, _)| *place)
        };
        let mut declared = Counts { roster, calendar: counts.calendar, periods: Default::default() };
        let mut early_bids = Vec::new();
        for (membership, own) in (0..).zip(&self.0) {
            declared
                .periods
                .entry(place_of(own.period))
                .or_default()
                .cells
                .push(Cell { membership, sums: Sums::default() });
            match own.bid {
                Some((bid, None)) => early_bids.push((membership, bid)),
                Some((bid, period)) => declared.periods.entry(place_of(period)).or_default().terms[Term::Bid as usize]
                    .push((membership, bid)),
                None => {}
            }
        }
        let numbers = counts.merge(declared, Merge::Add);
        // A bid from before any counts yields even to the first period's.
        if let Some(first) = counts.periods.values_mut().next() {
            let mut early = PeriodCounts::default();
            early.terms[Term::Bid as usize] = early_bids;
            early.renumber(&numbers);
            early.merge(std::mem::take(first), Merge::Add);
            *first = early;
        }
    }
}
