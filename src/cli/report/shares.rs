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
    /// What the limits on shares give up in one round.
    cost_of_limits: f64,
}

impl<'a> SharesReport<'a> {
    /// `None` for a plan that spends a budget.
    pub fn new(problem: &'a Problem, solution: &'a Solution) -> Option<Self> {
        let prospect = Prospect::new(solution, solution.leaders_objective?);
        let serving = problem.serving()?;
        let (cost_over_lookahead, _) = serving.cost_of_limits(problem);
        let cost_of_limits = cost_over_lookahead / serving.rounds_ahead();
        Some(Self { problem, serving, solution, shares: solution.shares.as_ref()?, prospect, cost_of_limits })
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        self.advice(out)?;
        self.prospect.write_proof(out)?;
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
            Outlook::NothingToGain if self.serving.rounds == 1 => {
                writeln!(
                    out,
                    "Trying other ads than today's best gains nothing: no round is left to use what it teaches."
                )
            }
            Outlook::NothingToGain if self.serving.later_rounds() <= 0.0 => {
                writeln!(
                    out,
                    "Trying other ads gains nothing while --lookahead keeps these shares to the end. Shorten it."
                )
            }
            Outlook::NothingToGain if self.cost_of_limits > 0.0 => {
                writeln!(
                    out,
                    "Some ads get traffic by a limit on shares, or for being new. Trying more would gain next to nothing."
                )
            }
            Outlook::NothingToGain => writeln!(out, "Trying other ads than today's best would gain next to nothing."),
            Outlook::NoGainFound => writeln!(out, "This solve found nothing that beats showing today's best ads."),
            Outlook::Gain => writeln!(
                out,
                "That should earn {} more{} in the {} rounds left than starting with only today's best ads.",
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

    /// Whether some limit would still hold after the lookahead, where the objective ignores it.
    ///
    /// `min_shares` does not count, because it gives new members a start and ends with the round.
    fn has_ignored_limits(&self) -> bool {
        let has_caps = self.serving.max_shares.iter().flat_map(Lists::items).any(|&most| most < 1.0);
        self.serving.later_rounds() > 0.0 && (self.serving.min_share > 0.0 || has_caps)
    }

    fn details(&self, out: &mut impl Write) -> io::Result<()> {
        writeln!(
            out,
            "An ad's impressions and clicks are its totals in all auctions. The best ad has the highest bid times rate."
        )?;
        writeln!(out, "The rate is an estimate for the next round, and its sd is how far off that may be.")?;
        let revenue_per_round = self.problem.totals().value_without_variance;
        let with_part = |cost: f64| rounded(cost, 4) + &part_of_revenue(cost, revenue_per_round);
        let has_gain = self.prospect.outlook() == Outlook::Gain;
        if has_gain {
            writeln!(
                out,
                "Trying ads costs {} in this round. The gain is what is left after such costs.",
                with_part(self.solution.spent)
            )?;
        }
        if self.cost_of_limits > 0.0 {
            writeln!(
                out,
                "Limits on shares, and even shares for new ads, cost {} in this round.",
                with_part(self.cost_of_limits)
            )?;
        }

        writeln!(
            out,
            "The forecast is for {:.0} impressions in each round.",
            self.serving.traffic.iter().sum::<f64>()
        )?;
        if self.serving.later_rounds() > 0.0 {
            let lookahead = rounded(self.serving.rounds_ahead(), 4);
            writeln!(
                out,
                "It keeps the first shares for {lookahead} of the rounds (--lookahead), and then shows the ads that look best."
            )?;
        }
        if self.has_ignored_limits() {
            // The objective may then be more than the user can earn, so it is not shown.
            writeln!(
                out,
                "That second stage ignores the limits. `varalloc simulate` forecasts the revenue under them."
            )?;
        } else {
            let revenue = figure(self.solution.objective);
            let reference = figure(self.prospect.reference);
            writeln!(
                out,
                "Expected revenue is {revenue} with this plan, and {reference} when starting with today's best ads."
            )?;
        }
        if has_gain {
            writeln!(
                out,
                "If you would pick the best ads anew in every round, expect a smaller gain: `varalloc simulate` estimates it."
            )?;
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
        let mut plan = Plan::of(problem, solution);
        // They are the bid times the rate, and would not fit a terminal.
        plan.columns.retain(|column| !column.title.starts_with("value"));
        let mut rows = Vec::new();
        let mut shown = 0;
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
    let span = shares.span(set);
    let cell = |column: usize, row: usize| short((plan.columns[column].cell)(row), usize::MAX);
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
