//! The names in a key of one column or more, numbered as they come.

use std::collections::HashMap;
use std::hash::{Hash, Hasher};

use compact_str::CompactString;
use unicode_normalization::UnicodeNormalization;

use crate::bidlog::table::rows::Row;
use crate::counts::{Names, Renumbering};
use crate::model::{Concern, Warning, is_formula};

#[derive(Default)]
pub(in crate::bidlog) struct Keys {
    /// Each spelling seen. Short ones lie in the table itself, which saves a cache miss on every row.
    numbers: HashMap<CompactString, u32, ahash::RandomState>,
    pub names: Names,
    joined: String,
    /// The latest row's number, and whether that was the one before it or the next.
    latest: (u32, bool),
}

impl Keys {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    #[inline]
    pub fn known(&mut self, row: &Row, columns: &[usize]) -> Option<u32> {
        let (written, (latest, is_in_order)) = (spelling(&mut self.joined, row, columns), self.latest);
        // Most logs keep a set's rows together, and list each day alike. The names then come in turn from the cache.
        let is_it =
            |number: &u32| is_in_order && self.names.0.get(*number as usize).is_some_and(|name| name == written);
        let number = [latest, latest + 1].into_iter().find(is_it).or_else(|| self.numbers.get(written).copied());
        let next = number.unwrap_or(self.names.len() as u32);
        self.latest = (next, next.wrapping_sub(latest) <= 1);
        number
    }

    pub fn add(&mut self, row: &Row, columns: &[usize]) -> u32 {
        let written = CompactString::from(spelling(&mut self.joined, row, columns));
        let name = normalised_name(&written);
        let number = *self.numbers.entry(name.clone()).or_insert(self.names.len() as u32);
        if written != name {
            self.numbers.insert(written, number);
        }
        self.names.0.extend((number as usize == self.names.len()).then_some(name));
        number
    }

    /// Signs that one name stands for several, or several for one.
    pub fn doubts(&self, role: &str) -> Vec<Warning> {
        let rounded = (0..self.len() as u32).find(|&number| self.names.parts(number).any(is_rounded));
        let rounded = rounded.map(|number| {
            format!(
                "the {role} {} looks like an id that a spreadsheet rounded, so different ones may have become one; export that column as text",
                self.names.quoted(number)
            )
        });
        let hash = |name: &CompactString| {
            let mut hasher = rustc_hash::FxHasher::default();
            folded(name).for_each(|letter| letter.hash(&mut hasher));
            hasher.finish()
        };
        let mut hashes: Vec<(u64, u32)> = self.names.0.iter().map(hash).zip(0..).collect();
        hashes.sort_unstable();
        let is_same = |pair: &&[(u64, u32)]| {
            pair[0].0 == pair[1].0
                && folded(&self.names.0[pair[0].1 as usize]).eq(folded(&self.names.0[pair[1].1 as usize]))
        };
        let twins = hashes.windows(2).filter(is_same).min_by_key(|pair| pair[1].1).map(|pair| {
            let (first, second) = (self.names.quoted(pair[0].1), self.names.quoted(pair[1].1));
            format!("the {role}s {first} and {second} differ only in case, in the form of their letters or by \".0\", and were kept apart; spell them alike if they are one")
        });
        rounded.into_iter().chain(twins).map(|detail| Concern::DoubtfulNames.says(detail)).collect()
    }
}

/// Spellings that look the same are one name: a no-break space is a space, and accents are composed. So is a formula with
/// the apostrophe that keeps it text in a spreadsheet.
pub(crate) fn normalised_name(written: &str) -> CompactString {
    let name: CompactString =
        if written.is_ascii() { written.into() } else { written.replace('\u{a0}', " ").nfc().collect() };
    if !name.contains('\'') {
        return name;
    }
    let parts =
        name.split(Names::JOINT).map(|part| part.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(part));
    parts.collect::<Vec<_>>().join("\0").into()
}

#[inline]
fn spelling<'a>(joined: &'a mut String, row: &'a Row, columns: &[usize]) -> &'a str {
    if let [column] = columns {
        return row.cell(*column);
    }
    joined.clear();
    for (index, &column) in columns.iter().enumerate() {
        joined.extend((index > 0).then_some(Names::JOINT));
        joined.push_str(row.cell(column));
    }
    joined
}

/// A notebook writes an id as `7.0` once its column has a gap.
fn folded(name: &str) -> impl Iterator<Item = char> {
    let name = name.strip_suffix(".0").unwrap_or(name);
    // Only other text has wide letters or ligatures to fold, which is slow.
    let (plain, other) = if name.is_ascii() { (name, "") } else { ("", name) };
    plain.chars().chain(other.nfkc()).flat_map(char::to_lowercase)
}

/// As `4.3E+16`, or as nineteen digits or more of which a spreadsheet kept fifteen.
fn is_rounded(name: &str) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    match name.split_once('+') {
        Some((mantissa, exponent)) => {
            is_digits(exponent)
                && mantissa.strip_suffix(['E', 'e']).is_some_and(|digits| digits.splitn(2, ['.', ',']).all(is_digits))
        }
        None => name.len() >= 19 && is_digits(name) && name.bytes().skip(15).all(|digit| digit == b'0'),
    }
}

/// The sets or the members. Each is numbered by its keys as it is first seen, and placed when it first has a kept row.
#[derive(Default)]
pub(in crate::bidlog) struct Owners {
    pub keys: Keys,
    /// By number.
    pub places: Vec<u32>,
    /// The number at each place, and the line that put it there.
    placed: Vec<u32>,
    pub lines: Vec<usize>,
}

impl Owners {
    #[inline]
    pub fn place(&mut self, number: u32, line: usize) -> u32 {
        self.places.resize(self.keys.len(), Renumbering::GONE);
        let place = &mut self.places[number as usize];
        if *place == Renumbering::GONE {
            *place = self.placed.len() as u32;
            self.placed.push(number);
            self.lines.push(line);
        }
        *place
    }

    pub fn quoted(&self, place: usize) -> String {
        self.keys.names.quoted(self.placed[place])
    }

    /// The names by place, and each number's place.
    pub fn finish(mut self) -> (Names, Vec<u32>) {
        self.places.resize(self.keys.len(), Renumbering::GONE);
        let names = self.placed.iter().map(|&number| std::mem::take(&mut self.keys.names.0[number as usize]));
        (Names(names.collect()), self.places)
    }
}
