//! Prints a serving plan: what it gains over serving the leaders, and the shares of the sets that explore most.

use std::io::{self, BufWriter, Write};

use super::report::{aligned, ending, figure, rounded, short};
use crate::model::{Lists, Problem, Serving, Solution};
use crate::plan::{Cell, Plan, whole_parts};

/// Sets are shown until they have this many rows, and a larger set shows this many of its members.
const TABLE_ROWS: usize = 24;
/// Shares are shown in thousandths.
const STEPS: f64 = 1000.0;

pub(super) fn table(problem: &Problem, serving: &Serving, solution: &Solution, shares: &Lists<f64>) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    let (leaders, rounds) = (solution.leaders_objective.unwrap_or(solution.objective), serving.rounds);
    let with_share = |amount: f64, of: f64| match 100.0 * amount / of.abs() {
        percent if percent.is_finite() => format!("{} ({}% of revenue)", rounded(amount, 5), rounded(percent, 3)),
        _ => rounded(amount, 5),
    };
    let left = if rounds == 1 { "the last round".to_owned() } else { format!("the {rounds} rounds left") };
    writeln!(
        out,
        "gain         {} over serving the leaders, in {left}",
        with_share(solution.objective - leaders, leaders)
    )?;
    let unproven = (1e3 * solution.gain_gap.unwrap_or(0.0)).ceil() / 10.0;
    writeln!(
        out,
        "at most      {} for any shares, a gain gap of {unproven:.1}%",
        with_share(solution.upper_bound - leaders, leaders)
    )?;
    writeln!(
        out,
        "gives up     {} in this round, to explore",
        with_share(solution.spent, problem.totals().value_without_variance)
    )?;
    writeln!(
        out,
        "revenue      {} expected, against {} from serving the leaders",
        figure(solution.objective),
        figure(leaders)
    )?;
    writeln!(
        out,
        "lookahead    the gain supposes that these shares, or the leaders', stand for {} of the rounds. One who plans\n             \
         anew in every round gains less: `varalloc simulate` says what that loop is worth",
        rounded(serving.rounds_ahead(), 4)
    )?;
    ending(&mut out, solution)?;

    let explored = |set: usize| {
        let behind = serving.regrets(problem, set).zip(&shares[set]).filter(|(regret, _)| *regret > 0.0);
        serving.traffic[set] * behind.map(|(_, share)| share).sum::<f64>()
    };
    let mut order: Vec<(f64, usize)> = (0..problem.set_count()).map(|set| (explored(set), set)).collect();
    order.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut plan, mut rows, mut shown) = (Plan::of(problem, solution), Vec::new(), 0);
    // They are the bid times the rate, and would not fit a terminal.
    plan.columns.retain(|column| !column.title.starts_with("value"));
    while shown < order.len() && rows.len() < TABLE_ROWS {
        rows.extend(rows_of(&plan, shares, order[shown].1));
        shown += 1;
    }
    let titles = plan.columns.iter().skip(2).map(|column| column.title.replace('_', " "));
    aligned(&mut out, ["set and member".to_owned()].into_iter().chain(titles).collect(), rows)?;
    if shown < order.len() {
        writeln!(out, "and {} more sets, which explore less; --format csv lists them all", order.len() - shown)?;
    }
    out.flush()
}

/// The set's name, and under it its members by falling share.
fn rows_of(plan: &Plan, shares: &Lists<f64>, set: usize) -> Vec<Vec<String>> {
    let (span, cell) =
        (shares.span(set), |column: usize, row: usize| short((plan.columns[column].cell)(row), usize::MAX));
    let mut members: Vec<usize> = span.clone().collect();
    members.sort_by(|&a, &b| shares.items()[b].total_cmp(&shares.items()[a]));
    let hidden = members.split_off(members.len().min(TABLE_ROWS));
    let of_hidden: f64 = hidden.iter().map(|&row| shares.items()[row]).sum();
    let unsold = (1.0 - shares[set].iter().sum::<f64>()).max(0.0);
    let exact: Vec<f64> = members.iter().map(|&row| shares.items()[row]).chain([of_hidden, unsold]).collect();
    let mut shown = whole_parts(&exact, STEPS).into_iter().map(|steps| short(Cell::Share(steps / STEPS), usize::MAX));
    let mut rows = vec![vec![cell(0, span.start)]];
    for (&row, share) in members.iter().zip(&mut shown) {
        rows.push(
            [format!("  {}", cell(1, row)), share]
                .into_iter()
                .chain((3..plan.columns.len()).map(|column| cell(column, row)))
                .collect(),
        );
    }
    let rest = [
        (!hidden.is_empty()).then(|| format!("  and {} more", hidden.len())),
        (unsold > 1e-9).then(|| "  unsold, at the reserve".to_owned()),
    ];
    rows.extend(rest.into_iter().zip(shown).filter_map(|(label, share)| Some(vec![label?, share])));
    rows
}
