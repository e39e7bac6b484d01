//! Whole numbers in JSON. Notebooks write them as `3.0`, which is read as 3.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{Error, Unexpected, Visitor};
use serde::{Deserialize, Deserializer};

use super::lists::Lists;

/// The most observations of a variable. Up to here, floats count exactly.
pub(crate) const MOST_OBSERVATIONS: f64 = 1e15;

struct Whole<T>(T);

impl<'de, T: TryFrom<u64>> Deserialize<'de> for Whole<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_u64(WholeVisitor(PhantomData)).map(Self)
    }
}

struct WholeVisitor<T>(PhantomData<T>);

impl<T: TryFrom<u64>> Visitor<'_> for WholeVisitor<T> {
    type Value = T;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(if size_of::<T>() == 4 { "a whole index from 0" } else { "a whole number from 0" })
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<T, E> {
        T::try_from(number).map_err(|_| E::invalid_value(Unexpected::Unsigned(number), &self))
    }

    fn visit_f64<E: Error>(self, number: f64) -> Result<T, E> {
        if number.fract() == 0.0 && (0.0..=MOST_OBSERVATIONS).contains(&number) {
            return self.visit_u64(number as u64);
        }
        Err(E::invalid_value(Unexpected::Float(number), &self))
    }
}

pub(super) fn indices<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Lists<u32>>, D::Error> {
    Ok(Option::<Lists<Whole<u32>>>::deserialize(deserializer)?.map(|lists| lists.map(|index| index.0)))
}

pub(super) fn caps<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<Option<u64>>>, D::Error> {
    let caps = Option::<Vec<Option<Whole<u64>>>>::deserialize(deserializer)?;
    Ok(caps.map(|caps| caps.into_iter().map(|cap| cap.map(|cap| cap.0)).collect()))
}

pub(super) fn counts<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<u64>>, D::Error> {
    Ok(Option::<Vec<Whole<u64>>>::deserialize(deserializer)?
        .map(|counts| counts.into_iter().map(|count| count.0).collect()))
}

pub(super) fn count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    Whole::deserialize(deserializer).map(|count| count.0)
}

pub(super) fn optional_count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    Ok(Option::<Whole<u64>>::deserialize(deserializer)?.map(|count| count.0))
}
