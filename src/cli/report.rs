//! Prints a solution.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::model::{CurvePoint, Problem, Solution, Termination, Warning, excerpt};
use crate::plan::{Cell, Plan};

const TABLE_ROWS: usize = 20;

pub(super) fn json(value: &impl Serialize) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

pub(super) fn warnings<'a>(warnings: impl IntoIterator<Item = &'a Warning>) {
    warnings.into_iter().for_each(|warning| eprintln!("warning: {}", excerpt(&warning.detail, 1000)));
}

pub(super) fn table(problem: &Problem, solution: &Solution) -> anyhow::Result<()> {
    let Solution { objective, baseline, upper_bound, .. } = solution;
    let mut out = BufWriter::new(io::stdout().lock());
    let with_lift = |value: f64| format!("{:<14} lift {}", figure(value), figure(value - baseline));
    writeln!(out, "objective    {}", with_lift(*objective))?;
    if let Some(uniform) = solution.uniform_objective {
        writeln!(out, "even split   {}", with_lift(uniform))?;
    }
    writeln!(out, "upper bound  {}", with_lift(*upper_bound))?;
    writeln!(out, "baseline     {}", figure(*baseline))?;
    writeln!(
        out,
        "gap          at most {:.2}% of the possible lift is left",
        (1e4 * solution.gap).ceil().max(0.0) / 100.0
    )?;
    writeln!(out, "spent        {} of {}", figure(solution.spent), figure(problem.budget()))?;
    writeln!(out, "price        {} lift for each unit of budget, at the margin", rounded(solution.price, 4))?;
    if let Some(factor) = &solution.factor {
        writeln!(out, "correlated   rank {}, standard error {:.1e}", factor[0].len(), solution.objective_error)?;
    }
    ending(&mut out, solution)?;
    if problem.learning().is_some() {
        writeln!(
            out,
            "This plan leaves out what showing weaker ads costs. With --rounds in place of --budget, that is weighed too.\n"
        )?;
    }
    variables(&mut out, problem, solution)?;
    if let Some(curve) = &solution.curve {
        let lift = |value: f64| rounded(value - baseline, 5);
        let row = |&CurvePoint { budget, objective, upper_bound, uniform_objective }: &CurvePoint| {
            vec![figure(budget), lift(objective), uniform_objective.map(lift).unwrap_or_default(), lift(upper_bound)]
        };
        writeln!(out)?;
        aligned(
            &mut out,
            ["budget", "lift", "even split", "at most"].map(String::from).into(),
            curve.iter().map(row).collect(),
        )?;
    }
    Ok(out.flush()?)
}

pub(super) fn ending(out: &mut impl Write, solution: &Solution) -> io::Result<()> {
    let ending = match solution.termination {
        Some(Termination::GapReached) => "reached the target gap",
        Some(Termination::TimeLimit) => "hit the time limit",
        Some(Termination::Cancelled) => "cancelled",
        _ => "converged",
    };
    writeln!(out, "ended        {ending} after {:.3} s\n", solution.solve_seconds)
}

/// The variables that get most.
fn variables(out: &mut impl Write, problem: &Problem, solution: &Solution) -> io::Result<()> {
    let (Plan { columns, .. }, allocation) = (Plan::of(problem, solution), solution.allocation());
    let amounts = allocation.amounts(problem);
    let mut order: Vec<usize> = (0..amounts.len()).collect();
    order.sort_by(|&a, &b| amounts[b].total_cmp(&amounts[a]));
    let (shown, rest) = order.split_at(order.len().min(TABLE_ROWS));
    let row = |&i: &usize| columns.iter().map(|column| short((column.cell)(i), 40)).collect();
    let titles = columns.iter().map(|column| column.title.replace("win_share", "wins").replace('_', " "));
    aligned(out, titles.collect(), shown.iter().map(row).collect())?;
    if !rest.is_empty() {
        let total = rest.iter().map(|&i| amounts[i]).sum();
        let total = if problem.learning().is_some() {
            format!("{total} new impressions")
        } else {
            format!("a variance of {}", rounded(total, 4))
        };
        writeln!(out, "and {} more, with {total} in all; --format csv lists them", rest.len())?;
    }
    Ok(())
}

/// A cell as a table shows it, with a name cut at `longest`.
pub(super) fn short(cell: Cell, longest: usize) -> String {
    match cell {
        Cell::Share(share) => format!("{:.1}%", 100.0 * share),
        Cell::Number(number) => rounded(number, 4),
        other => excerpt(&other.text(), longest),
    }
}

/// The first column to the left, and the others to the right. A row of one cell is a heading.
pub(super) fn aligned(out: &mut impl Write, titles: Vec<String>, mut rows: Vec<Vec<String>>) -> io::Result<()> {
    rows.insert(0, titles);
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| {
            rows.iter()
                .filter(|row| row.len() > 1)
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count())
                .fold(0, usize::max)
        })
        .collect();
    for row in rows {
        write!(out, "{:1$}", row[0], if row.len() > 1 { widths[0].min(u16::MAX.into()) } else { 0 })?;
        row.iter().zip(&widths).skip(1).try_for_each(|(cell, &width)| write!(out, "  {cell:>width$}"))?;
        writeln!(out)?;
    }
    Ok(())
}

pub(super) fn figure(value: f64) -> String {
    rounded(value, 8)
}

pub(super) fn rounded(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}

/// For a command whose answer has no rows to serve.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Json,
    Table,
}

impl Default for Format {
    fn default() -> Self {
        if io::IsTerminal::is_terminal(&io::stdout()) { Self::Table } else { Self::Json }
    }
}
