//! A plan's rows: the one table that the command, the route, the dashboard and the client all show.

use std::borrow::Cow;
use std::io::{self, Write};

use serde::ser::{Serialize, Serializer};

use crate::model::{Lists, Problem, Solution};
use crate::solve::win_shares_of;

#[derive(Clone, Copy, serde::Serialize)]
#[serde(untagged)]
pub(crate) enum Cell<'a> {
    Name(&'a str),
    /// What stands for a name in an instance without them.
    #[serde(serialize_with = "as_text")]
    Index(usize),
    Count(Option<u64>),
    Number(f64),
    /// From 0 to 1.
    Share(f64),
}

fn as_text<S: Serializer>(index: &usize, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(index)
}

impl<'a> Cell<'a> {
    fn name(names: Option<&'a Vec<String>>, index: usize) -> Self {
        names.map_or(Self::Index(index), |names| Self::Name(&names[index]))
    }

    /// In full, and empty for a count that is not known.
    pub fn text(self) -> Cow<'a, str> {
        match self {
            Self::Name(name) => name.into(),
            Self::Index(index) => index.to_string().into(),
            Self::Count(count) => count.map(|count| count.to_string()).unwrap_or_default().into(),
            Self::Number(number) | Self::Share(number) => format!("{number:?}").into(),
        }
    }
}

pub(crate) struct Column<'a> {
    pub title: &'static str,
    pub cell: Box<dyn Fn(usize) -> Cell<'a> + 'a>,
}

fn column<'a>(title: &'static str, cell: impl Fn(usize) -> Cell<'a> + 'a) -> Column<'a> {
    Column { title, cell: Box::new(cell) }
}

/// Its cells are made as they are read.
pub(crate) struct Plan<'a> {
    pub columns: Vec<Column<'a>>,
    pub rows: usize,
}

impl<'a> Plan<'a> {
    /// `solution` is one of `problem`.
    pub fn of(problem: &'a Problem, solution: &'a Solution) -> Self {
        solution
            .shares
            .as_ref()
            .map_or_else(|| Self::by_variable(problem, solution), |shares| Self::by_membership(problem, shares))
    }

    fn by_membership(problem: &'a Problem, shares: &'a Lists<f64>) -> Self {
        let member = |row: usize| problem.sets().items()[row] as usize;
        let mut columns = vec![
            column("set", |row| Cell::name(problem.set_names(), problem.sets().list_of(row))),
            column("name", move |row| Cell::name(problem.names(), member(row))),
            column("share", |row| Cell::Share(shares.items()[row])),
            column("bid", |row| Cell::Number(problem.bid(row))),
        ];
        let of_member = |Column { title, cell }: Column<'a>| column(title, move |row| cell(member(row)));
        columns.extend(beliefs(problem).into_iter().map(of_member));
        Self { columns, rows: problem.membership_count() }
    }

    fn by_variable(problem: &'a Problem, solution: &'a Solution) -> Self {
        let mut columns = vec![column("name", |i| Cell::name(problem.names(), i))];
        columns.extend(beliefs(problem));
        match &solution.observations {
            Some(observations) => columns.push(column("new_impressions", |i| Cell::Count(Some(observations[i])))),
            None => columns.extend([
                column("variance", |i| Cell::Number(solution.variances[i])),
                column("sd", |i| Cell::Number(solution.variances[i].sqrt())),
            ]),
        }
        let known = solution.baseline_win_shares.clone().zip(solution.win_shares.clone());
        let [before, after] = known.map_or_else(|| win_shares_of(problem, solution), Into::into);
        columns.push(column("win_share_before", move |i| Cell::Share(before[i])));
        columns.push(column("win_share_after", move |i| Cell::Share(after[i])));
        Self { columns, rows: problem.variable_count() }
    }

    pub fn write_csv(&self, out: impl Write) -> io::Result<()> {
        // The writer's own errors would hide a broken pipe.
        let unwrapped = |error: csv::Error| match error.into_kind() {
            csv::ErrorKind::Io(error) => error,
            other => io::Error::other(format!("{other:?}")),
        };
        let mut writer = csv::Writer::from_writer(out);
        writer.write_record(self.columns.iter().map(|column| column.title)).map_err(unwrapped)?;
        for row in 0..self.rows {
            let text = |column: &Column<'a>| match (column.cell)(row) {
                Cell::Name(name) if is_formula(name) => format!("'{name}"),
                cell => cell.text().into_owned(),
            };
            writer.write_record(self.columns.iter().map(text)).map_err(unwrapped)?;
        }
        writer.flush()
    }
}

/// What is known of each variable of a learning instance.
fn beliefs(problem: &Problem) -> Vec<Column<'_>> {
    let Some(learning) = problem.learning() else { return Vec::new() };
    vec![
        column("impressions", |i| Cell::Count(learning.impressions.as_ref().map(|counts| counts[i]))),
        column("clicks", |i| Cell::Count(learning.clicks.as_ref().map(|counts| counts[i]))),
        column("rate", |i| Cell::Number(problem.mean(i))),
        column("rate_sd", |i| Cell::Number(learning.uncertainties[i].sqrt())),
    ]
}

/// Whether a spreadsheet would run it.
fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}

/// A list with an object for each row.
impl Serialize for Plan<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.rows).map(|index| Row { plan: self, index }))
    }
}

struct Row<'a, 'p> {
    plan: &'a Plan<'p>,
    index: usize,
}

impl Serialize for Row<'_, '_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.plan.columns.iter().map(|column| (column.title, (column.cell)(self.index))))
    }
}
