//! Gathers the rows into variables and sets.

use std::collections::HashMap;

use compact_str::CompactString;

use super::column::{Column, unit_warnings};
use super::doubts::Doubts;
use super::layout::{Layout, ROLES};
use super::text::{Row, Rows, line_at};
use super::{BidLogError, BidLogOptions};
use crate::model::{ErrorKind, Instance, LARGEST, Limits, Lists, excerpt};

const NONE: u32 = u32::MAX;

#[derive(Default)]
struct Names {
    /// Short names lie in the table itself, which saves a cache miss on every row.
    numbers: HashMap<CompactString, u32>,
}

impl Names {
    fn number(&mut self, name: &str) -> u32 {
        if ["", "NA", "N/A", "#N/A"].contains(&name) {
            return NONE;
        }
        // A no-break space looks like a space, and must not make a second name.
        if !name.is_ascii() && name.contains('\u{a0}') {
            return self.number(&name.replace('\u{a0}', " "));
        }
        let next = self.numbers.len() as u32;
        self.numbers.get(name).copied().unwrap_or_else(|| *self.numbers.entry(name.into()).or_insert(next))
    }

    fn into_list(self) -> Vec<String> {
        let mut list = vec![String::new(); self.numbers.len()];
        self.numbers.into_iter().for_each(|(name, number)| list[number as usize] = name.into());
        list
    }
}

/// The sets or the members of the rows.
struct Key {
    role: &'static str,
    names: Vec<String>,
    of_row: Vec<u32>,
}

struct Table<'a> {
    text: &'a str,
    offsets: Vec<usize>,
    sets: Key,
    members: Key,
    /// Bids, means, weights and reserves, by row.
    numbers: [Option<Vec<f64>>; 4],
}

pub(super) fn read(
    text: &str,
    layout: &Layout,
    options: &BidLogOptions,
    limits: Limits,
    warnings: &mut Vec<String>,
) -> Result<Instance, BidLogError> {
    for (flag, value) in [("budget", options.budget), ("max-variance", options.max_variance)] {
        if value.is_some_and(|value| !(0.0..=LARGEST).contains(&value)) {
            return Err(BidLogError::new(format!("--{flag} must be a number from 0 to 1e60")));
        }
    }
    let mut instance = Table::read(text, layout, options, limits, warnings)?.into_instance(warnings)?;
    instance.budget = options.budget.unwrap_or(instance.budget);
    instance.max_variances = options.max_variance.map(|cap| vec![Some(cap); instance.means.len()]);
    instance.correlation = options.correlation.unwrap_or_default();
    Ok(instance)
}

impl<'a> Table<'a> {
    fn read(
        text: &'a str,
        layout: &Layout,
        options: &BidLogOptions,
        limits: Limits,
        warnings: &mut Vec<String>,
    ) -> Result<Self, BidLogError> {
        let mut columns: [_; 4] =
            std::array::from_fn(|i| layout.columns[2 + i].map(|place| (place, Column::new(ROLES[2 + i]))));
        let (mut names, mut of_row): ([Names; 2], [Vec<u32>; 2]) = Default::default();
        let (mut rows, mut row, mut offsets) =
            (Rows::new(text, layout.start, layout.delimiter), Row::default(), Vec::new());
        let mut doubts = Doubts::default();
        while rows.next(&mut row) {
            check_shape(text, layout, &row)?;
            // Files that were joined end to end repeat their header.
            if layout.header.as_ref().is_some_and(|header| row.repeats(header)) {
                continue;
            }
            doubts.inspect(layout, &row);
            for (key, place) in layout.columns[..2].iter().flatten().enumerate() {
                of_row[key].push(names[key].number(row.cell(*place)));
            }
            for (place, column) in columns.iter_mut().flatten() {
                column.push(row.cell(*place), row.start, text)?;
            }
            offsets.push(row.start);
            for (count, most, unit) in
                [(offsets.len(), limits.memberships, "rows"), (names[1].numbers.len(), limits.variables, "members")]
            {
                if count > most {
                    let detail =
                        format!("the file has more than the limit of {most} {unit}; split it or raise the limit");
                    return Err(BidLogError { kind: ErrorKind::TooLarge, ..BidLogError::new(detail) });
                }
            }
        }
        warnings.extend(doubts.warnings(text));
        warnings.extend(unit_warnings(columns.iter().flatten().map(|(_, column)| column), text));
        let mut marks = columns.iter().flatten().filter_map(|(_, column)| column.evidence());
        let agreed = marks.next().filter(|first| marks.all(|mark| mark == *first));
        let mut numbers: [Option<Vec<f64>>; 4] = Default::default();
        for (settled, column) in numbers.iter_mut().zip(columns) {
            *settled =
                column.map(|(_, column)| column.settle(options.decimal, agreed, layout.delimiter, text)).transpose()?;
        }
        let ([set_names, member_names], [sets, members]) = (names, of_row);
        let sets = Key { role: "set", names: set_names.into_list(), of_row: sets };
        let members = Key { role: "member", names: member_names.into_list(), of_row: members };
        Ok(Self { text, offsets, sets, members, numbers })
    }

    fn line(&self, row: usize) -> usize {
        line_at(self.text, self.offsets[row])
    }

    fn into_instance(mut self, warnings: &mut Vec<String>) -> Result<Instance, BidLogError> {
        let kept = self.complete_rows(warnings)?;
        let (set_numbers, set_rows) = in_order_of_appearance(&self.sets, &kept);
        let (member_numbers, member_rows) = in_order_of_appearance(&self.members, &kept);
        let [bids, means, weights, reserves] = &self.numbers;

        let mut instance = Instance::new(vec![1.0; member_rows.len()]);
        if let Some(means) = means {
            instance.means = self.one_each(&self.members, &member_rows, means, "mean", warnings)?;
            if let Some(lacking) = instance.means.iter().position(|mean| mean.is_nan()) {
                let row = member_rows[lacking];
                let name = excerpt(&self.members.names[self.members.of_row[row] as usize], 60);
                return Err(BidLogError::new(format!(
                    "member \"{name}\" has no mean; give it on line {}",
                    self.line(row)
                )));
            }
        }
        if let Some(weights) = weights {
            let weights = self.one_each(&self.sets, &set_rows, weights, "weight", warnings)?;
            let lacking: Vec<usize> =
                (0..weights.len()).filter(|&set| weights[set].is_nan()).map(|set| set_rows[set]).collect();
            warnings.extend(self.count(&lacking, "set", "with no weight got a weight of 1"));
            instance.weights =
                Some(weights.into_iter().map(|weight| if weight.is_nan() { 1.0 } else { weight }).collect());
        }
        if let Some(reserves) = reserves {
            let reserves = self.one_each(&self.sets, &set_rows, reserves, "reserve", warnings)?;
            instance.reserves =
                Some(reserves.into_iter().map(|reserve| Some(reserve).filter(|r| !r.is_nan())).collect());
        }

        let entry = |&row: &usize| {
            let (set, member) = (self.sets.of_row[row] as usize, self.members.of_row[row] as usize);
            (set_numbers[set], member_numbers[member], bids.as_ref().map_or(1.0, |bids| bids[row]))
        };
        let (sets, highest_bids) = group(kept.iter().map(entry).collect(), member_rows.len());
        (instance.sets, instance.bids) = (Some(sets), bids.as_ref().map(|_| highest_bids));
        let Key { names, of_row, .. } = &mut self.members;
        instance.names =
            Some(member_rows.iter().map(|&row| std::mem::take(&mut names[of_row[row] as usize])).collect());
        Ok(instance)
    }

    fn complete_rows(&self, warnings: &mut Vec<String>) -> Result<Vec<usize>, BidLogError> {
        let [mut no_member, mut no_bid, mut no_set, mut kept] = [const { Vec::new() }; 4];
        for row in 0..self.offsets.len() {
            match (self.members.of_row[row], self.sets.of_row[row]) {
                (NONE, _) => no_member.push(row),
                _ if self.numbers[0].as_ref().is_some_and(|bids| bids[row].is_nan()) => no_bid.push(row),
                (_, NONE) => no_set.push(row),
                _ => kept.push(row),
            }
        }
        if kept.is_empty() {
            return Err(BidLogError::new("no row has a set, a member and a bid; check the columns that you named"));
        }
        for (rows, lack) in [(no_member, "member"), (no_bid, "bid"), (no_set, "set")] {
            warnings.extend(self.count(&rows, "row", &format!("with no {lack} left out")));
        }
        Ok(kept)
    }

    fn count(&self, rows: &[usize], noun: &str, what: &str) -> Option<String> {
        let plural = if rows.len() == 1 { "" } else { "s" };
        rows.first().map(|&first| format!("{} {noun}{plural} {what}, first on line {}", rows.len(), self.line(first)))
    }

    /// The one value of each set or member, given on any of its rows; NaN for none. Only reserves may differ.
    fn one_each(
        &self,
        key: &Key,
        first_rows: &[usize],
        values: &[f64],
        role: &str,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<f64>, BidLogError> {
        let mut source = vec![None; key.names.len()];
        let (mut differs, mut differing_rows) = (vec![false; key.names.len()], Vec::new());
        for (row, &owner) in
            key.of_row.iter().enumerate().filter(|&(row, &owner)| owner != NONE && !values[row].is_nan())
        {
            let earlier = source[owner as usize].get_or_insert(row);
            if values[*earlier] == values[row] {
                continue;
            }
            if role != "reserve" {
                return Err(BidLogError::new(format!(
                    "{} \"{}\" has the {role} {} on line {} but {} on line {}; keep one",
                    key.role,
                    excerpt(&key.names[owner as usize], 60),
                    values[*earlier],
                    self.line(*earlier),
                    values[row],
                    self.line(row),
                )));
            }
            *earlier = if values[row] > values[*earlier] { row } else { *earlier };
            differing_rows.extend((!std::mem::replace(&mut differs[owner as usize], true)).then_some(row));
        }
        warnings.extend(self.count(&differing_rows, "set", "with different reserves got the highest"));
        Ok(first_rows
            .iter()
            .map(|&row| source[key.of_row[row] as usize].map_or(f64::NAN, |source| values[source]))
            .collect())
    }
}

/// Refuses a row whose cells may have slipped.
fn check_shape(text: &str, layout: &Layout, row: &Row) -> Result<(), BidLogError> {
    let fault = |detail: &str| Err(BidLogError::new(format!("line {} {detail}", line_at(text, row.start))));
    if row.cells.len() > layout.width && row.filled_width() > layout.width {
        let (found, delimiter) = (row.filled_width(), char::from(layout.delimiter));
        return fault(&format!(
            "has {found} cells, not {}; put quotes around a cell that holds {delimiter:?}",
            layout.width
        ));
    }
    if row.cells.as_slice().contains(['\r', '\n']) {
        let quotes = text.as_bytes()[row.start..row.end].iter().filter(|&&byte| byte == b'"').count();
        let holds_rows = |cell: &str| cell.contains(['\r', '\n']) && cell.contains(char::from(layout.delimiter));
        if quotes % 2 == 1 || layout.columns.iter().flatten().any(|&column| holds_rows(row.cell(column))) {
            return fault("opens a quote that runs on into the next lines; close it");
        }
    }
    Ok(())
}

/// Each name's number among the kept rows, and the first kept row of each number.
fn in_order_of_appearance(key: &Key, kept: &[usize]) -> (Vec<u32>, Vec<usize>) {
    let (mut numbers, mut first_rows) = (vec![NONE; key.names.len()], Vec::new());
    for &row in kept {
        let number = &mut numbers[key.of_row[row] as usize];
        if *number == NONE {
            *number = first_rows.len() as u32;
            first_rows.push(row);
        }
    }
    (numbers, first_rows)
}

/// Each set's members, with the highest bid of each.
fn group(mut entries: Vec<(u32, u32, f64)>, member_count: usize) -> (Lists<u32>, Lists<f64>) {
    entries.sort_by_key(|entry| entry.0);
    let (mut sets, mut bids) = (Lists::default(), Lists::default());
    let (mut highest, mut members) = (vec![f64::NAN; member_count], Vec::new());
    for set in entries.chunk_by(|a, b| a.0 == b.0) {
        for &(_, member, bid) in set {
            members.extend(highest[member as usize].is_nan().then_some(member));
            highest[member as usize] = highest[member as usize].max(bid);
        }
        bids.push(members.iter().map(|&member| std::mem::replace(&mut highest[member as usize], f64::NAN)));
        sets.push(members.drain(..));
    }
    (sets, bids)
}
