//! The names of sets, members or groups. A name has a part for each column of its key.

use std::collections::{HashMap, HashSet};

use compact_str::CompactString;

use crate::model::excerpt;

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Names(pub Vec<CompactString>);

impl Names {
    /// Stands between the parts of a name. The text of a table cannot hold it.
    pub const JOINT: char = '\0';
    /// Stands between them where the name is shown.
    pub const SHOWN_JOINT: &str = " / ";

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn name(&self, number: u32) -> String {
        let name = &self.0[number as usize];
        // Only a key without columns is empty.
        if name.is_empty() { "all".to_owned() } else { name.replace(Self::JOINT, Self::SHOWN_JOINT) }
    }

    pub fn parts(&self, number: u32) -> impl Iterator<Item = &str> {
        self.0[number as usize].split(Self::JOINT)
    }

    pub fn quoted(&self, number: u32) -> String {
        format!("\"{}\"", excerpt(&self.name(number), 60))
    }

    /// Distinct names, even where a part holds what joins the parts.
    pub fn distinct(&self, numbers: impl Iterator<Item = u32>) -> Vec<String> {
        let mut names: Vec<String> = numbers.map(|number| self.name(number)).collect();
        if self.0.first().is_some_and(|name| name.contains(Self::JOINT)) {
            let mut seen = HashSet::new();
            for name in &mut names {
                while !seen.insert(name.clone()) {
                    name.push('\'');
                }
            }
        }
        names
    }

    /// Adds the new ones among `others`, and gives the number of each here.
    pub(super) fn enrol(&mut self, others: &Self) -> Vec<u32> {
        let mut numbers: HashMap<CompactString, u32> = self.0.iter().cloned().zip(0..).collect();
        let number = |name: &CompactString| {
            *numbers.entry(name.clone()).or_insert_with(|| {
                self.0.push(name.clone());
                self.0.len() as u32 - 1
            })
        };
        others.0.iter().map(number).collect()
    }
}
