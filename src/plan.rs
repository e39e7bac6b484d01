//! A plan's rows: the one table that the command, the route, the dashboard and the client all show.

use std::borrow::Cow;
use std::io::{self, Write};

use serde::ser::{Serialize, Serializer};

use crate::model::{Allocation, Instance, Lists, Problem, Solution, Stop, is_formula};
use crate::objective::win_shares;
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

pub(crate) fn column<'a>(title: &'static str, cell: impl Fn(usize) -> Cell<'a> + 'a) -> Column<'a> {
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
        let value = move |row: usize| problem.bid(row) * problem.mean(member(row));
        let sd = move |row: usize| {
            problem.bid(row) * problem.learning().map_or(0.0, |known| known.uncertainties[member(row)].sqrt())
        };
        let (chances, reasons) = (chances_to_be_best(problem.sets(), value, sd), Reason::of_all(problem, shares));
        columns.extend([
            column("value", move |row| Cell::Number(value(row))),
            column("value_sd", move |row| Cell::Number(sd(row))),
            column("chance_best", move |row| Cell::Share(chances[row])),
            column("reason", move |row| Cell::Name(reasons[row].name())),
        ]);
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
                Cell::Name(name) => as_text_in_a_spreadsheet(name).into_owned(),
                cell => cell.text().into_owned(),
            };
            writer.write_record(self.columns.iter().map(text)).map_err(unwrapped)?;
        }
        writer.flush()
    }
}

/// Why a member has its share.
#[derive(Clone, Copy)]
pub(crate) enum Reason {
    Leader,
    Exploring,
    Behind,
    LeastShare,
    Capped,
    BurnIn,
    Paused,
}

impl Reason {
    pub fn name(self) -> &'static str {
        ["leader", "exploring", "behind", "least_share", "capped", "burn_in", "paused"][self as usize]
    }

    fn of_all(problem: &Problem, shares: &Lists<f64>) -> Vec<Self> {
        let is_at = |share: f64, limit: f64| (share - limit).abs() < 1e-9;
        let of_set = |(set, shares): (usize, &[f64])| {
            let Some(serving) = problem.serving() else { return vec![Self::Behind; shares.len()] };
            let (limits, top, even) = (serving.limits(set, shares.len()), problem.top(set), 1.0 / shares.len() as f64);
            let reason = |(place, ((member, bid), &share)): (usize, ((usize, f64), &f64))| match (
                limits.least(place),
                limits.most(place),
            ) {
                (_, 0.0) => Self::Paused,
                (least, _) if is_at(share, least) && least == even && least > serving.min_share && even < 1.0 => {
                    Self::BurnIn
                }
                (_, most) if is_at(share, most) && most < 1.0 => Self::Capped,
                _ if bid * problem.mean(member) == top => Self::Leader,
                (least, _) if is_at(share, least) => {
                    if least > 0.0 {
                        Self::LeastShare
                    } else {
                        Self::Behind
                    }
                }
                _ => Self::Exploring,
            };
            problem.members(set).zip(shares).enumerate().map(reason).collect()
        };
        shares.iter().enumerate().flat_map(of_set).collect()
    }
}

/// Each membership's chance of having the highest value in its set: its win share, once it is a variable of its own.
fn chances_to_be_best(sets: &Lists<u32>, value: impl Fn(usize) -> f64, sd: impl Fn(usize) -> f64) -> Vec<f64> {
    let rows = 0..sets.items().len();
    let unit = rows.clone().map(|row| value(row).abs().max(sd(row))).fold(f64::MIN_POSITIVE, f64::max);
    let apart = Instance {
        sets: Some(sets.filled_with((0..rows.end as u32).collect())),
        ..Instance::new(rows.clone().map(|row| value(row) / unit).collect())
    };
    let problem = Problem::new(apart).expect("its means are within 1, and its sets are those of a problem");
    let known = Allocation::new(rows.map(|row| (sd(row) / unit).powi(2)).collect());
    Stop::never(|stop| win_shares(&problem, &known, stop))
        .into_iter()
        .map(|share| (share * sets.len() as f64).min(1.0))
        .collect()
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

/// With an apostrophe before a formula.
pub(crate) fn as_text_in_a_spreadsheet(text: &str) -> Cow<'_, str> {
    if is_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// Rounds shares that sum to 1 into whole numbers that sum to `parts`, by largest remainder.
pub(crate) fn whole_parts(shares: &[f64], parts: f64) -> Vec<f64> {
    let mut rounded: Vec<f64> = shares.iter().map(|share| (share * parts).floor()).collect();
    let mut order: Vec<usize> = (0..shares.len()).collect();
    order.sort_by(|&a, &b| (shares[b] * parts - rounded[b]).total_cmp(&(shares[a] * parts - rounded[a])));
    let missing = (parts - rounded.iter().sum::<f64>()) as usize;
    order.into_iter().take(missing).for_each(|place| rounded[place] += 1.0);
    rounded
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
