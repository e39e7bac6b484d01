//! The report of a plan that spends a budget, of impressions or of variance.

use std::io::{self, Write};

use super::figures::{figure, part_of_revenue, rounded, rounded_up};
use super::prospect::{Outlook, Prospect};
use super::table::{aligned, short};
use super::{ending, point_to_warnings};
use crate::model::{CurvePoint, Problem, Solution};
use crate::plan::Plan;

const TABLE_ROWS: usize = 20;

pub(in crate::cli) fn write(out: &mut impl Write, problem: &Problem, solution: &Solution) -> io::Result<()> {
    let prospect = Prospect::new(solution, solution.baseline);
    advice(out, problem, solution, &prospect)?;
    prospect.write_proof(out)?;
    point_to_warnings(out, &solution.warnings)?;
    writeln!(out)?;
    variables(out, problem, solution)?;
    if let Some(points) = &solution.curve {
        writeln!(out)?;
        curve(out, points, solution.baseline)?;
    }
    writeln!(out)?;
    details(out, problem, solution)
}

/// What to do, and what it is worth.
fn advice(out: &mut impl Write, problem: &Problem, solution: &Solution, prospect: &Prospect) -> io::Result<()> {
    match prospect.outlook() {
        Outlook::NothingToGain if problem.budget() <= problem.least_spend() => {
            return writeln!(out, "Raise the budget: nothing is left of it to share out.");
        }
        Outlook::NothingToGain => {
            let beyond = if problem.has_floors() { " beyond your minimums" } else { "" };
            writeln!(out, "Do not spend this budget{beyond}: it would gain next to nothing.")?;
            return writeln!(out, "The table shows a way to spend it, if you must.");
        }
        Outlook::NoGainFound => return writeln!(out, "This solve found no use of the budget that gains anything."),
        Outlook::Gain => {}
    }
    if problem.learning().is_some() {
        writeln!(out, "Test each ad with the number of new impressions in the table.")?;
    } else if solution.factor.is_some() {
        writeln!(out, "Give each variable the variance in the table, correlated by the `factor` in --format json.")?;
    } else {
        writeln!(out, "Give each variable the variance in the table.")?;
    }
    let gain = rounded(prospect.gain, 4);
    let part = part_of_revenue(prospect.gain, prospect.reference);
    let alternative =
        if problem.has_floors() { "spending only what your minimums require" } else { "spending nothing" };
    writeln!(out, "That should earn {gain} more{part} than {alternative}.")?;
    if let Some(even) = solution.uniform_objective {
        writeln!(out, "Spreading the budget evenly would add {}.", rounded(even - prospect.reference, 4))?;
    }
    Ok(())
}

fn details(out: &mut impl Write, problem: &Problem, solution: &Solution) -> io::Result<()> {
    writeln!(out, "The wins say what part of all the auctions each would win, without this plan and with it.")?;
    write!(out, "Expected revenue is {} with this plan", figure(solution.objective))?;
    let is_rough = solution.warnings.iter().any(|warning| warning.code == "baseline_not_scored");
    if solution.factor.is_some() || is_rough {
        write!(out, ", give or take {},", rounded_up(solution.objective_error, 2))?;
    }
    writeln!(
        out,
        " and {} without. Its upper bound is {}.",
        figure(solution.baseline),
        rounded_up(solution.upper_bound, 8)
    )?;
    write!(out, "The plan spends {} of a budget of {}. ", figure(solution.spent), figure(problem.budget()))?;
    if problem.learning().is_some() {
        writeln!(out, "One more unit of budget would add about {}.", rounded(solution.price, 4))?;
        writeln!(out, "What showing weaker ads costs is not counted. To count it, use --rounds in place of --budget.")?;
    } else {
        // One unit of variance may be thousands of times the budget, so its price would mislead.
        writeln!(out, "--budgets shows what other budgets would add.")?;
    }
    ending(out, solution)
}

/// The variables that get most.
fn variables(out: &mut impl Write, problem: &Problem, solution: &Solution) -> io::Result<()> {
    let Plan { columns, .. } = Plan::of(problem, solution);
    let allocation = solution.allocation();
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

/// What other budgets would add to the `baseline`.
fn curve(out: &mut impl Write, points: &[CurvePoint], baseline: f64) -> io::Result<()> {
    let row = |point: &CurvePoint| {
        vec![
            figure(point.budget),
            rounded(point.objective - baseline, 4),
            point.uniform_objective.map(|even| rounded(even - baseline, 4)).unwrap_or_default(),
            rounded_up(point.upper_bound - baseline, 4),
        ]
    };
    let titles = ["budget", "a plan adds", "an even split adds", "no plan adds more than"];
    aligned(out, titles.map(String::from).into(), points.iter().map(row).collect())
}
