//! The command `backtest`.

use std::io;
use std::time::Duration;

use anyhow::Context;
use clap::Args;

use super::input::Input;
use super::report::{self, Format};
use super::terminal::{self, Threads};
use crate::bidlog::Conversion;
use crate::model::{BacktestOptions, Problem};

#[derive(Args)]
pub(super) struct Arguments {
    /// The impressions of each member that a plan sees; a fifth of the median member's by default
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pilot: Option<u64>,
    /// Seeds the shuffles
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Give up after this long; there is no limit by default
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
    Arguments { pilot, seed, time_limit_seconds, threads, format, mut input }: Arguments,
) -> anyhow::Result<()> {
    anyhow::ensure!(
        input.log.rounds.is_none(),
        "a backtest tries plans for a budget; for a serving plan, use `varalloc simulate`"
    );
    let positive = |seconds: f64| Duration::try_from_secs_f64(seconds).ok().filter(|limit| !limit.is_zero());
    let time_limit =
        time_limit_seconds.map(|seconds| positive(seconds).context("--time-limit-seconds must be above 0"));
    let time_limit = time_limit.transpose()?;
    // A backtest has a default budget, which the reader would not let it go without.
    let budget = input.log.budget;
    input.log.budget.get_or_insert(0.0);
    anyhow::ensure!(
        input.log.clicks.is_some(),
        "a backtest needs clicks, which it can split; name their column with --clicks"
    );
    let Conversion { mut instance, notices, fit, .. } = input.convert()?;
    // The stand-in must buy the floors. Each trial has the real budget.
    let floors = input.log.min_observations.unwrap_or(0) as f64;
    instance.budget = floors * instance.costs.as_ref().map_or(instance.means.len() as f64, |costs| costs.iter().sum());
    let problem = Problem::new(instance)?;
    let tried = terminal::backtest(&threads.pool()?, &problem, BacktestOptions { pilot, seed }, budget, time_limit);
    let mut warnings = notices.clone();
    let printed = tried.and_then(|backtest| {
        warnings.extend(backtest.warnings.iter().filter(|warning| !notices.contains(warning)).cloned());
        match format.unwrap_or_default() {
            Format::Json => report::json(&backtest),
            Format::Table => Ok(report::backtest::write(&mut io::stdout().lock(), &backtest)?),
        }
    });
    report::notes(input.remarks(fit.as_ref()), &warnings);
    printed
}
