//! Prints a solution.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::model::{CurvePoint, Problem, Solution, Termination, Warning, excerpt};
use crate::solve::win_shares_of;

const TABLE_ROWS: usize = 20;

pub(super) fn json(value: &impl Serialize) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

pub(super) fn warnings(warnings: &[Warning]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {}", excerpt(&warning.detail, 1000)));
}

/// The columns that the CSV and the table have for each variable, after its name. `None` is a count that is not known.
fn columns(problem: &Problem, solution: &Solution) -> Vec<(&'static str, Vec<Option<f64>>)> {
    let count = problem.variable_count();
    let each = |value: &dyn Fn(usize) -> f64| (0..count).map(|i| Some(value(i))).collect();
    let counts =
        |counts: &Option<Vec<u64>>| (0..count).map(|i| counts.as_ref().map(|counts| counts[i] as f64)).collect();
    let mut columns = match problem.learning() {
        Some(learning) => vec![
            ("impressions", counts(&learning.impressions)),
            ("clicks", counts(&learning.clicks)),
            ("rate", each(&|i| problem.mean(i))),
            ("rate_sd", each(&|i| learning.uncertainties[i].sqrt())),
            ("new_impressions", counts(&solution.observations)),
        ],
        None => vec![("variance", each(&|i| solution.variances[i])), ("sd", each(&|i| solution.variances[i].sqrt()))],
    };
    let [before, after] = match (&solution.baseline_win_shares, &solution.win_shares) {
        (Some(before), Some(after)) => [before.clone(), after.clone()],
        _ => win_shares_of(problem, solution),
    };
    columns.extend([("win_share_before", each(&|i| before[i])), ("win_share_after", each(&|i| after[i]))]);
    columns
}

fn is_count(column: &str) -> bool {
    column.ends_with("impressions") || column == "clicks"
}

fn name(solution: &Solution, variable: usize) -> String {
    solution.names.as_ref().map_or_else(|| variable.to_string(), |names| names[variable].clone())
}

pub(super) fn csv(problem: &Problem, solution: &Solution) -> anyhow::Result<()> {
    let (columns, mut writer) = (columns(problem, solution), csv::Writer::from_writer(Vec::new()));
    writer.write_record(["name"].into_iter().chain(columns.iter().map(|(title, _)| *title)))?;
    for variable in 0..problem.variable_count() {
        let mut name = name(solution, variable);
        // A spreadsheet would run these as formulas.
        if name.starts_with(['\t', '\r', '\n']) || name.trim_start().starts_with(['=', '+', '-', '@']) {
            name.insert(0, '\'');
        }
        let cell = |(title, values): &(&str, Vec<Option<f64>>)| {
            values[variable].map_or_else(String::new, |value| {
                if is_count(title) { value.to_string() } else { format!("{value:?}") }
            })
        };
        writer.write_record([name].into_iter().chain(columns.iter().map(cell)))?;
    }
    Ok(io::stdout().write_all(&writer.into_inner()?)?)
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
    let ending = match solution.termination {
        Some(Termination::GapReached) => "reached the target gap",
        Some(Termination::TimeLimit) => "hit the time limit",
        Some(Termination::Cancelled) => "cancelled",
        _ => "converged",
    };
    writeln!(out, "ended        {ending} after {:.3} s\n", solution.solve_seconds)?;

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

/// The variables that get most.
fn variables(out: &mut impl Write, problem: &Problem, solution: &Solution) -> io::Result<()> {
    let (columns, allocation) = (columns(problem, solution), solution.allocation());
    let amounts = allocation.amounts(problem);
    let mut order: Vec<usize> = (0..amounts.len()).collect();
    order.sort_by(|&a, &b| amounts[b].total_cmp(&amounts[a]));
    let (shown, rest) = order.split_at(order.len().min(TABLE_ROWS));
    let cell = |title: &str, value: f64| match title {
        "win_share_before" | "win_share_after" => format!("{:.1}%", 100.0 * value),
        _ if is_count(title) => value.to_string(),
        _ => rounded(value, 4),
    };
    let row = |&i: &usize| {
        let cells = columns.iter().map(|(title, values)| values[i].map(|value| cell(title, value)).unwrap_or_default());
        [excerpt(&name(solution, i), 40)].into_iter().chain(cells).collect()
    };
    let titles = ["name"]
        .into_iter()
        .chain(columns.iter().map(|(title, _)| *title))
        .map(|title| title.replace("win_share", "wins").replace('_', " "));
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

/// The first column to the left, and the others to the right.
fn aligned(out: &mut impl Write, titles: Vec<String>, mut rows: Vec<Vec<String>>) -> io::Result<()> {
    rows.insert(0, titles);
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max))
        .collect();
    for row in rows {
        write!(out, "{:1$}", row[0], widths[0])?;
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
