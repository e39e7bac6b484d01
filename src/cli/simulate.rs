use std::io::{self, Write};

use anyhow::Context;
use clap::Args;

use super::input::Input;
use super::report::{self, Format, aligned, rounded};
use super::terminal::{self, Threads};
use crate::model::{Options, SimulatedRule, Simulation};

const DEFAULT_SIMULATIONS: u64 = 100;
const TITLES: [&str; 5] =
    ["varalloc", "Thompson sampling", "the leaders", "an even split", "Thompson with half its sds"];

#[derive(Args)]
pub(super) struct Arguments {
    /// How many futures to draw from the beliefs; 100 by default
    #[arg(long, value_name = "N")]
    simulations: Option<u64>,
    /// Seeds the futures
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop after this long with the futures that have ended; 60 by default
    #[arg(long, alias = "time-limit", value_name = "X")]
    time_limit_seconds: Option<f64>,
    #[command(flatten)]
    threads: Threads,
    /// A table on a terminal, else JSON, by default
    #[arg(long)]
    format: Option<Format>,
    #[command(flatten)]
    pub input: Input,
}

pub(super) fn run(
    Arguments { simulations, seed, time_limit_seconds, threads, format, input }: Arguments,
) -> anyhow::Result<()> {
    anyhow::ensure!(
        input.log.rounds.is_some() || input.log.member.is_none(),
        "--rounds is required: a simulation plays the rounds of a serving plan. To try plans for a --budget, use `varalloc backtest`"
    );
    let (problem, given) = input.problem()?;
    let options = Options {
        simulations: simulations.or(given.simulations).or(Some(DEFAULT_SIMULATIONS)),
        seed: seed.unwrap_or(given.seed),
        time_limit_seconds: time_limit_seconds.or(given.time_limit_seconds),
        ..given
    };
    let solution = terminal::solve(&threads.pool()?, &problem, &options)?;
    let simulation = solution.simulation.context("it stopped before two futures had ended")?;
    match format.unwrap_or_default() {
        Format::Json => {
            eprintln!("{}", caveat(&simulation));
            report::json(&simulation)
        }
        Format::Table => Ok(table(&simulation)?),
    }
}

fn caveat(Simulation { simulations, rounds, .. }: &Simulation) -> String {
    format!(
        "These figures are simulated, in {simulations} futures of {rounds} rounds. They suppose that the beliefs are right."
    )
}

pub(super) fn table(simulation: &Simulation) -> io::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "{}", caveat(simulation))?;
    writeln!(out, "Regret is the share of revenue lost against knowing the true rates.")?;
    let percent = |share: f64, digits| format!("{}%", rounded(100.0 * share, digits));
    let row = |(rule, title): (&SimulatedRule, &str)| {
        let SimulatedRule { revenue, revenue_error, regret, standard_error, .. } = *rule;
        vec![
            title.to_owned(),
            rounded(revenue, 6),
            rounded(revenue_error, 2),
            percent(regret, 3),
            percent(standard_error, 2),
        ]
    };
    let titles = ["rule", "revenue", "standard error", "regret", "standard error"].map(str::to_owned);
    aligned(&mut out, titles.into(), simulation.rules.iter().zip(TITLES).map(row).collect())?;

    let mut rules = simulation.rules.iter().zip(TITLES);
    let Some(((ours, _), (rival, title))) = rules.next().zip(rules.min_by(|a, b| a.0.regret.total_cmp(&b.0.regret)))
    else {
        return Ok(());
    };
    let (lead, error) = (ours.revenue - rival.revenue, rival.difference_error * simulation.best_revenue.abs());
    write!(
        out,
        "\nIn the same futures, varalloc earned {} {} than its best rival, {title}, give or take {}.",
        rounded(lead.abs(), 4),
        if lead < 0.0 { "less" } else { "more" },
        rounded(error, 2)
    )?;
    writeln!(out, "{}", if lead.abs() > 2.0 * error { "" } else { " That may be luck." })
}
