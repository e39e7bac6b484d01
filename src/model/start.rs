//! What a solve may start from: an allocation, a whole saved result or job, or the id of a job.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::de::{self, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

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
                &["variances", "factor", "observations", "names", "job"],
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
        let names = self.names.as_ref().filter(|names| problem.names().is_some() && !names.is_empty());
        self.check_shape(problem, names.map_or(problem.variable_count(), Vec::len))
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
