//! The command `solve`.

use std::io::{self, BufWriter, IsTerminal, Write, stdout};
use std::path::PathBuf;

use clap::{Args, ValueEnum};

use super::input::{self, Input, Loaded};
use super::report::{self, shares::SharesReport};
use super::terminal::{self, Threads};
use crate::model::{Algorithm, Options, Problem, Solution};
use crate::plan::Plan;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Json,
    Table,
    Csv,
}

#[derive(Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    threads: Threads,
    /// A table on a terminal, else JSON, by default
    #[arg(long)]
    format: Option<Format>,
    /// How to search
    #[arg(long, help_heading = "Options, which replace those of a request")]
    algorithm: Option<Algorithm>,
    /// For ptas: at most 1 / X^2 variables get variance
    #[arg(long, value_name = "X", help_heading = "Options, which replace those of a request")]
    epsilon: Option<f64>,
    /// For ptas: the grid's step
    #[arg(long, value_name = "X", help_heading = "Options, which replace those of a request")]
    grid_step: Option<f64>,
    /// Stop with the best so far after this long; 60 by default
    #[arg(long, alias = "time-limit", value_name = "X", help_heading = "Options, which replace those of a request")]
    time_limit_seconds: Option<f64>,
    /// Go on until the gap is this small
    #[arg(long, value_name = "X", help_heading = "Options, which replace those of a request")]
    target_gap: Option<f64>,
    /// For a serving plan: go on until this share of the possible gain is all that is unproven
    #[arg(long, value_name = "X", help_heading = "Options, which replace those of a request")]
    target_gain_gap: Option<f64>,
    /// Seeds the random moves and the samples
    #[arg(long, value_name = "N", help_heading = "Options, which replace those of a request")]
    seed: Option<u64>,
    /// An earlier JSON result or job to start from, matched by name if it has names
    #[arg(long, value_name = "FILE", help_heading = "Options, which replace those of a request")]
    start: Option<PathBuf>,
    /// Other budgets, separated by commas, to show what each would reach
    #[arg(long, value_name = "X,Y", value_delimiter = ',', help_heading = "Options, which replace those of a request")]
    budgets: Option<Vec<f64>>,
    /// Add each member's share of the auctions, before and after, to the JSON
    #[arg(long, help_heading = "Options, which replace those of a request")]
    win_shares: bool,
    /// For a serving plan: also play this many futures, as `simulate` does
    #[arg(long, value_name = "N", help_heading = "Options, which replace those of a request")]
    simulations: Option<u64>,
    #[command(flatten, next_help_heading = None)]
    pub input: Input,
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Loaded { problem, options: given, remarks } = arguments.input.load()?;
    let options = Options {
        algorithm: arguments.algorithm.unwrap_or(given.algorithm),
        epsilon: arguments.epsilon.unwrap_or(given.epsilon),
        grid_step: arguments.grid_step.or(given.grid_step),
        time_limit_seconds: arguments.time_limit_seconds.or(given.time_limit_seconds),
        target_gap: arguments.target_gap.or(given.target_gap),
        target_gain_gap: arguments.target_gain_gap.or(given.target_gain_gap),
        seed: arguments.seed.unwrap_or(given.seed),
        start: arguments.start.as_deref().map(input::start).transpose()?.or(given.start),
        budgets: arguments.budgets.or(given.budgets),
        win_shares: arguments.win_shares || given.win_shares,
        simulations: arguments.simulations.or(given.simulations),
        backtest: given.backtest,
    };
    let pool = arguments.threads.pool()?;
    let solution = terminal::solve(&pool, &problem, &options)?;
    let format = arguments.format.unwrap_or(if stdout().is_terminal() { Format::Table } else { Format::Json });
    // A plan's rows have win shares, which are computed on the pool.
    let printed = pool.install(|| match format {
        Format::Json => report::json(&solution),
        Format::Table => Ok(print_report(&problem, &solution)?),
        Format::Csv => Ok(Plan::of(&problem, &solution).write_csv(stdout().lock())?),
    });
    let of_backtest = solution.backtest.iter().flat_map(|backtest| &backtest.warnings);
    let only_of_backtest = of_backtest.filter(|warning| !solution.warnings.contains(warning));
    report::notes(remarks, solution.warnings.iter().chain(only_of_backtest));
    printed
}

fn print_report(problem: &Problem, solution: &Solution) -> io::Result<()> {
    let mut out = BufWriter::new(stdout().lock());
    match SharesReport::new(problem, solution) {
        Some(shares) => shares.write(&mut out)?,
        None => report::budget::write(&mut out, problem, solution)?,
    }
    if let Some(simulation) = &solution.simulation {
        writeln!(out)?;
        // The plan's report has already pointed to the warnings.
        report::simulation::write(&mut out, simulation, &[])?;
    }
    if let Some(backtest) = &solution.backtest {
        writeln!(out)?;
        report::backtest::write(&mut out, backtest)?;
    }
    out.flush()
}
