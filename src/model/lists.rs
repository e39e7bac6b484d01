//! Lists that refuse to outgrow their limits while they are still being parsed.

use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Range;

use serde::de::{self, DeserializeSeed, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The largest input that a reader accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Variables in an instance.
    pub variables: usize,
    /// Members summed over the sets.
    pub memberships: usize,
}

impl Limits {
    /// Only what 32-bit indices can address.
    pub const NONE: Self = Self { variables: u32::MAX as usize, memberships: u32::MAX as usize };

    /// Applies these limits to what `parse` deserialises on this thread.
    pub(super) fn enforce<T>(self, parse: impl FnOnce() -> T) -> T {
        let outer = LIMITS.replace(self);
        let parsed = parse();
        LIMITS.set(outer);
        parsed
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { variables: 2_000_000, memberships: 10_000_000 }
    }
}

thread_local! {
    // Derived deserialisers carry no context, and two bytes of JSON can become 24 in memory.
    static LIMITS: Cell<Limits> = const { Cell::new(Limits::NONE) };
}

/// Opens the message of a parse error that is about size.
pub(super) const OVER_LIMIT: &str = "more than the limit of";

/// A list of lists in one allocation, such as the members of every set.
#[derive(Clone, Debug, PartialEq)]
pub struct Lists<T> {
    ends: Vec<usize>,
    items: Vec<T>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        Self { ends: Vec::new(), items: Vec::new() }
    }
}

impl<T> Lists<T> {
    /// Appends one list.
    pub fn push(&mut self, list: impl IntoIterator<Item = T>) {
        self.items.extend(list);
        self.ends.push(self.items.len());
    }

    /// The number of lists.
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    /// Whether there are no lists.
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    /// The lists in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[T]> {
        (0..self.len()).map(|index| &self[index])
    }

    pub(crate) fn span(&self, index: usize) -> Range<usize> {
        index.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[index]
    }

    pub(crate) fn items(&self) -> &[T] {
        &self.items
    }
}

impl<T> std::ops::Index<usize> for Lists<T> {
    type Output = [T];

    fn index(&self, index: usize) -> &[T] {
        &self.items[self.span(index)]
    }
}

impl<T, L: IntoIterator<Item = T>> FromIterator<L> for Lists<T> {
    fn from_iter<I: IntoIterator<Item = L>>(lists: I) -> Self {
        let mut all = Self::default();
        lists.into_iter().for_each(|list| all.push(list));
        all
    }
}

impl<T: Serialize> Serialize for Lists<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.iter())
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Lists<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let most = LIMITS.get().memberships;
        deserializer.deserialize_seq(Nested { most, unit: "memberships", item: PhantomData })
    }
}

struct Nested<T> {
    most: usize,
    unit: &'static str,
    item: PhantomData<T>,
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Nested<T> {
    type Value = Lists<T>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list of lists")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut outer: A) -> Result<Lists<T>, A::Error> {
        let Self { most, unit, .. } = self;
        let mut lists = Lists::default();
        while outer.next_element_seed(Append { items: &mut lists.items, most, unit })?.is_some() {
            if lists.ends.len() == most {
                return Err(over_limit(most, unit));
            }
            lists.ends.push(lists.items.len());
        }
        Ok(lists)
    }
}

struct Append<'a, T> {
    items: &'a mut Vec<T>,
    most: usize,
    unit: &'static str,
}

impl<'de, T: Deserialize<'de>> DeserializeSeed<'de> for Append<'_, T> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_seq(self)
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Append<'_, T> {
    type Value = ();

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        while let Some(item) = list.next_element()? {
            if self.items.len() == self.most {
                return Err(over_limit(self.most, self.unit));
            }
            self.items.push(item);
        }
        Ok(())
    }
}

fn over_limit<E: de::Error>(most: usize, unit: &str) -> E {
    E::custom(format_args!("{OVER_LIMIT} {most} {unit}; split the instance or raise the limit"))
}

fn capped<'de, D, T>(deserializer: D, most: usize, unit: &'static str) -> Result<Vec<T>, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de>,
{
    let mut items = Vec::new();
    Append { items: &mut items, most, unit }.deserialize(deserializer)?;
    Ok(items)
}

pub(super) fn per_variable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    capped(deserializer, LIMITS.get().variables, "variables")
}

pub(super) fn optional_per_variable<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<Vec<T>>, D::Error> {
    #[derive(Deserialize)]
    #[serde(transparent, bound = "T: Deserialize<'de>")]
    struct List<T>(#[serde(deserialize_with = "per_variable")] Vec<T>);
    Ok(Option::<List<T>>::deserialize(deserializer)?.map(|list| list.0))
}

pub(super) fn optional_per_set<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<Vec<T>>, D::Error> {
    struct List<T>(Vec<T>);
    impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            capped(deserializer, LIMITS.get().memberships, "sets").map(List)
        }
    }
    Ok(Option::<List<T>>::deserialize(deserializer)?.map(|list| list.0))
}

pub(super) fn optional_factor<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Lists<f64>>, D::Error> {
    struct Factor(Lists<f64>);
    impl<'de> Deserialize<'de> for Factor {
        fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            let most = LIMITS.get().variables.saturating_mul(16);
            deserializer.deserialize_seq(Nested { most, unit: "factor entries", item: PhantomData }).map(Factor)
        }
    }
    Ok(Option::<Factor>::deserialize(deserializer)?.map(|factor| factor.0))
}
