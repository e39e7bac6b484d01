//! The command `simulate`.

use std::io::{self, Write};

use anyhow::Context;
use clap::Args;

use super::input::{Input, Loaded};
use super::report::{self, Format};
use super::terminal::{self, Threads};
use crate::model::{Options, Solution};

const DEFAULT_SIMULATIONS: u64 = 100;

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
    let Loaded { problem, options: given, remarks } = input.load()?;
    let options = Options {
        simulations: simulations.or(given.simulations).or(Some(DEFAULT_SIMULATIONS)),
        seed: seed.unwrap_or(given.seed),
        time_limit_seconds: time_limit_seconds.or(given.time_limit_seconds),
        ..given
    };
    let solution = terminal::solve(&threads.pool()?, &problem, &options)?;
    let printed = print(&solution, format.unwrap_or_default());
    report::notes(remarks, &solution.warnings);
    printed
}

fn print(solution: &Solution, format: Format) -> anyhow::Result<()> {
    let simulation = solution.simulation.as_ref().context("it stopped before two futures had ended")?;
    match format {
        Format::Json => {
            _ = writeln!(io::stderr(), "{}", report::simulation::caveat(simulation));
            report::json(simulation)
        }
        Format::Table => Ok(report::simulation::write(&mut io::stdout().lock(), simulation, &solution.warnings)?),
    }
}
