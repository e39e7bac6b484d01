//! The report of a serving plan: what it gains over serving the leaders, and the shares of the sets that explore most.

use std::collections::HashSet;
use std::io::{self, Write};

use super::figures::{figure, part_of_revenue, rounded};
use super::prospect::{Outlook, Prospect};
use super::table::{aligned, short};
use super::{ending, point_to_warnings};
use crate::model::{Lists, Problem, Serving, Solution, counted};
use crate::plan::{Cell, Plan, whole_parts};

/// Sets are shown until they have this many rows, and a larger set shows this many of its members.
const TABLE_ROWS: usize = 24;
/// Shares are shown in thousandths.
const STEPS: f64 = 1000.0;

/// A solved serving problem.
pub(in crate::cli) struct SharesReport<'a> {
    problem: &'a Problem,
    serving: &'a Serving,
    solution: &'a Solution,
    shares: &'a Lists<f64>,
    prospect: Prospect,
}

impl<'a> SharesReport<'a> {
    /// `None` for a plan that spends a budget.
    pub fn new(problem: &'a Problem, solution: &'a Solution) -> Option<Self> {
        let prospect = Prospect::new(solution, solution.leaders_objective?);
        Some(Self { problem, serving: problem.serving()?, solution, shares: solution.shares.as_ref()?, prospect })
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        self.advice(out)?;
        self.prospect.write_proof(out, "--target-gain-gap")?;
        point_to_warnings(out, &self.solution.warnings)?;
        writeln!(out)?;
        self.table(out)?;
        writeln!(out)?;
        self.details(out)
    }

    /// What to do, and what it is worth.
    fn advice(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "Split the next round's traffic by the shares in the table.")?;
        let outlook = self.prospect.outlook();
        let tried = self.members_tried();
        if outlook == Outlook::Gain && tried > 0 {
            write!(out, " They try {} that may prove better than today's best.", counted(tried, "ad"))?;
        }
        writeln!(out)?;
        match outlook {
            Outlook::NothingToGain if self.serving.later_rounds() <= 0.0 => {
                writeln!(
                    out,
                    "Trying other ads than today's best gains nothing: no round is left to use what it teaches."
                )
            }
            Outlook::NothingToGain => writeln!(out, "Trying other ads than today's best would gain next to nothing."),
            Outlook::NoGainFound => writeln!(out, "This solve found nothing that beats showing today's best ads."),
            Outlook::Gain => writeln!(
                out,
                "That should earn {} more{} in the {} rounds left than showing today's best ads.",
                rounded(self.prospect.gain, 4),
                part_of_revenue(self.prospect.gain, self.prospect.reference),
                self.serving.rounds
            ),
        }
    }

    /// How many members get a visibly larger share of some set than serving the leaders would give them.
    fn members_tried(&self) -> usize {
        let mut tried = HashSet::new();
        for (set, members) in self.problem.sets().iter().enumerate() {
            let leaders_shares = self.serving.leaders_shares_of(self.problem, set);
            for (index, regret) in self.serving.regrets(self.problem, set).enumerate() {
                if regret > 0.0 && self.shares[set][index] - leaders_shares[index] >= 0.5 / STEPS {
                    tried.insert(members[index]);
                }
            }
        }
        tried.len()
    }

    fn details(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "The rate is an estimate, and its sd is how far off it may be. The best ad has the highest bid times rate."
        )?;
        let revenue = figure(self.solution.objective);
        if self.prospect.outlook() == Outlook::Gain {
            let cost = self.solution.spent;
            let part = part_of_revenue(cost, self.problem.totals().value_without_variance);
            let lookahead = rounded(self.serving.rounds_ahead(), 4);
            writeln!(
                out,
                "Trying ads costs {}{part} in this round. The gain is what is left after such costs.",
                rounded(cost, 4)
            )?;
            writeln!(
                out,
                "Expected revenue is {revenue}, against {} with today's best ads.",
                figure(self.prospect.reference)
            )?;
            writeln!(
                out,
                "Both figures suppose that the shares stay for {lookahead} of the rounds, and that the winners are shown after that."
            )?;
            writeln!(
                out,
                "If you would pick the best ads anew in every round, expect a smaller gain: `varalloc simulate` estimates it."
            )?;
        } else {
            writeln!(
                out,
                "Expected revenue is {revenue} in the {} left.",
                counted(self.serving.rounds as usize, "round")
            )?;
        }
        if self.serving.has_limits() {
            writeln!(out, "Your limits on shares apply to this plan, and to showing today's best ads.")?;
        }
        ending(out, self.solution)
    }

    fn table(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { problem, serving, solution, shares, .. } = *self;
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
        aligned(out, ["auction and ad".to_owned()].into_iter().chain(titles).collect(), rows)?;
        if shown < order.len() {
            writeln!(
                out,
                "and {} more auctions, which explore less; --format csv lists them all",
                order.len() - shown
            )?;
        }
        Ok(())
    }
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
