//! Prints a solution.

use std::io::{self, BufWriter, Write};

use serde::Serialize;

use crate::model::{Allocation, Problem, Solution, Termination, excerpt};
use crate::objective::evaluate;

const TABLE_ROWS: usize = 20;

pub(super) fn json(value: &impl Serialize) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// Each variable's win share at the least variances, and in the solution.
fn win_shares(problem: &Problem, solution: &Solution) -> anyhow::Result<[Vec<f64>; 2]> {
    let before = evaluate(problem, &Allocation::of_amounts(problem, problem.floors()))?;
    Ok([before.win_shares, evaluate(problem, &solution.allocation())?.win_shares])
}

fn name(solution: &Solution, variable: usize) -> String {
    solution.names.as_ref().map_or_else(|| variable.to_string(), |names| names[variable].clone())
}

pub(super) fn csv(problem: &Problem, solution: &Solution) -> anyhow::Result<()> {
    let [before, after] = win_shares(problem, solution)?;
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["name", "variance", "sd", "win_share_before", "win_share_after"])?;
    for (variable, &variance) in solution.variances.iter().enumerate() {
        let mut name = name(solution, variable);
        // A spreadsheet would run these as formulas.
        if name.starts_with(['\t', '\r', '\n']) || name.trim_start().starts_with(['=', '+', '-', '@']) {
            name.insert(0, '\'');
        }
        writer.serialize((name, variance, variance.sqrt(), before[variable], after[variable]))?;
    }
    Ok(io::stdout().write_all(&writer.into_inner()?)?)
}

pub(super) fn table(problem: &Problem, solution: &Solution) -> anyhow::Result<()> {
    let Solution { objective, baseline, upper_bound, variances, .. } = solution;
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

    let [before, after] = win_shares(problem, solution)?;
    let mut order: Vec<usize> = (0..variances.len()).collect();
    order.sort_by(|&a, &b| variances[b].total_cmp(&variances[a]));
    let (shown, rest) = order.split_at(order.len().min(TABLE_ROWS));
    let names: Vec<String> = shown.iter().map(|&variable| excerpt(&name(solution, variable), 32)).collect();
    let width = names.iter().map(|name| name.chars().count()).fold(4, usize::max);
    writeln!(out, "{:width$}  {:>10}  {:>10}  {:>11}  {:>10}", "name", "variance", "sd", "wins before", "wins after")?;
    for (name, &i) in names.iter().zip(shown) {
        let (variance, sd) = (rounded(variances[i], 4), rounded(variances[i].sqrt(), 4));
        writeln!(
            out,
            "{name:width$}  {variance:>10}  {sd:>10}  {:>10.1}%  {:>9.1}%",
            100.0 * before[i],
            100.0 * after[i]
        )?;
    }
    if !rest.is_empty() {
        let variance = rounded(rest.iter().map(|&i| variances[i]).sum(), 4);
        writeln!(out, "and {} more, with a variance of {variance} in all; --format csv lists them", rest.len())?;
    }
    Ok(out.flush()?)
}

pub(super) fn figure(value: f64) -> String {
    rounded(value, 8)
}

fn rounded(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e12).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}
