//! What a solve may start from: an allocation, a whole saved result or job, or the id of a job.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{self, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::checks::expect_length;
use super::{Allocation, Error, Limits, Lists, Problem, excerpt, json, whole};

/// An allocation read from any of those. The other fields of a result or a job are passed over.
struct Start(Allocation);

impl<'de> Deserialize<'de> for Start {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Fields).map(Self)
    }
}

struct Fields;

impl<'de> Visitor<'de> for Fields {
    type Value = Allocation;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Allocation, A::Error> {
        #[derive(Deserialize)]
        struct Counts(#[serde(deserialize_with = "whole::counts")] Option<Vec<u64>>);
        let (mut start, mut is_saved, mut unknown) = (Allocation::default(), false, None);
        while let Some(field) = map.next_key::<String>()? {
            is_saved |= matches!(&*field, "objective" | "result");
            match &*field {
                "variances" => start.variances = map.next_value()?,
                "factor" => start.factor = map.next_value()?,
                "observations" => start.observations = map.next_value::<Counts>()?.0,
                "names" => start.names = map.next_value()?,
                "shares" => start.shares = map.next_value()?,
                "sets" => start.sets = map.next_value()?,
                "set_names" => start.set_names = map.next_value()?,
                "job" => start.job = map.next_value()?,
                "result" => start = map.next_value::<Start>()?.0,
                _ => {
                    map.next_value::<IgnoredAny>()?;
                    unknown.get_or_insert(field);
                }
            }
        }
        match unknown.filter(|_| !is_saved) {
            Some(field) => Err(de::Error::unknown_field(
                &excerpt(&field, 60),
                &["variances", "factor", "observations", "shares", "names", "sets", "set_names", "job"],
            )),
            None => Ok(start),
        }
    }
}

pub(super) fn optional<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Allocation>, D::Error> {
    Ok(Option::<Start>::deserialize(deserializer)?.map(|start| start.0))
}

impl Allocation {
    /// Reads the allocation and the names of a saved result, or of a job that has one, to start another solve from.
    pub fn from_result_json(bytes: &[u8], limits: Limits) -> Result<Self, Error> {
        json::read::<Start>(bytes, limits).map(|start| start.0)
    }

    pub(super) fn check_start(&self, problem: &Problem) -> Result<(), Error> {
        if self.job.is_some() {
            return Err(Error::invalid(
                "/job",
                "only the service can start from a job's id; give that job's saved result",
            ));
        }
        if problem.serving().is_some() {
            let Some(set_names) = self.set_names.as_ref().filter(|_| problem.set_names().is_some()) else {
                return self.check_shares(Some(problem.sets()));
            };
            expect_length(
                "/shares",
                self.shares.as_ref().map_or(set_names.len(), Lists::len),
                set_names.len(),
                "set name",
            )?;
            return self.check_shares(self.sets.as_ref());
        }
        let names = self.names.as_ref().filter(|names| problem.names().is_some() && !names.is_empty());
        self.check_shape(problem, names.map_or(problem.variable_count(), Vec::len))
    }

    /// The shares of a checked start, shaped like the problem's sets. A member that it does not name gets an even share.
    pub(crate) fn shares_matched_to(&self, problem: &Problem) -> Option<Cow<'_, Lists<f64>>> {
        let (shares, names) = (self.shares.as_ref()?, self.names.as_ref().zip(problem.names()));
        let set_names = self.set_names.as_ref().zip(problem.set_names());
        let are_same = |names: Option<(&Vec<String>, &Vec<String>)>| names.is_none_or(|(old, new)| old == new);
        if are_same(set_names)
            && are_same(names)
            && self.sets.as_ref().map_or(set_names.is_none(), |sets| sets == problem.sets())
        {
            return Some(Cow::Borrowed(shares));
        }
        let places = |(old, new): (&Vec<String>, &Vec<String>)| {
            let old_places: HashMap<&String, usize> = old.iter().zip(0..).collect();
            new.iter().map(|name| old_places.get(name).copied()).collect::<Vec<_>>()
        };
        let (old_sets, old_variables) = (set_names.map(places), names.map(places));
        let of_set = |(set, members): (usize, &[u32])| {
            let (old_set, even) =
                (old_sets.as_ref().map_or(Some(set), |places| places[set]), 1.0 / members.len() as f64);
            let old_shares = old_set.map_or(&[][..], |old| &shares[old]);
            let old_members =
                old_set.zip(self.sets.as_ref()).filter(|(old, sets)| *old < sets.len()).map(|(old, sets)| &sets[old]);
            let Some((old_members, old_variables)) = old_members.zip(old_variables.as_ref()) else {
                return if old_shares.len() == members.len() { old_shares.to_vec() } else { vec![even; members.len()] };
            };
            let known: HashMap<usize, f64> =
                old_members.iter().map(|&member| member as usize).zip(old_shares.iter().copied()).collect();
            members
                .iter()
                .map(|&member| old_variables[member as usize].and_then(|old| known.get(&old).copied()).unwrap_or(even))
                .collect()
        };
        Some(Cow::Owned(problem.sets().iter().enumerate().map(of_set).collect()))
    }

    /// A checked start, in the order of the problem's variables. One that it does not name gets nothing.
    pub(crate) fn matched_to(&self, problem: &Problem) -> Cow<'_, Self> {
        let Some((old_names, names)) =
            self.names.as_ref().zip(problem.names()).filter(|(old, new)| !old.is_empty() && old != new)
        else {
            return Cow::Borrowed(self);
        };
        let old_places: HashMap<&String, usize> = old_names.iter().zip(0..).collect();
        let places = || names.iter().map(|name| old_places.get(name).copied());
        let rows = |old: &Lists<f64>| {
            places().map(|place| place.map_or_else(|| vec![0.0; old[0].len()], |place| old[place].to_vec())).collect()
        };
        let old_amounts = self.amounts(problem);
        let amounts = places().map(|place| place.map_or(0.0, |place| old_amounts[place])).collect();
        Cow::Owned(Self { factor: self.factor.as_ref().map(rows), ..Self::of_amounts(problem, amounts) })
    }
}
