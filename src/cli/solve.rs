use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::{Args, ValueEnum};
use indicatif::{ProgressBar, ProgressStyle};

use super::input::{self, Input};
use super::serve::stop_signal;
use super::{report, shares};
use crate::model::{Algorithm, Options};
use crate::plan::Plan;
use crate::solve::{Observer, Snapshot, solve_with};

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Json,
    Table,
    Csv,
}

#[derive(Args)]
pub(super) struct Arguments {
    /// Threads to use; 0 is one for each core
    #[arg(long, env = "VARALLOC_THREADS", value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=1024))]
    threads: u16,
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
    #[command(flatten, next_help_heading = None)]
    pub input: Input,
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let (problem, given) = arguments.input.problem()?;
    let options = Options {
        algorithm: arguments.algorithm.unwrap_or(given.algorithm),
        epsilon: arguments.epsilon.unwrap_or(given.epsilon),
        grid_step: arguments.grid_step.or(given.grid_step),
        time_limit_seconds: arguments.time_limit_seconds.or(given.time_limit_seconds),
        target_gap: arguments.target_gap.or(given.target_gap),
        seed: arguments.seed.unwrap_or(given.seed),
        start: arguments.start.as_deref().map(input::start).transpose()?.or(given.start),
        budgets: arguments.budgets.or(given.budgets),
        win_shares: arguments.win_shares || given.win_shares,
    };
    options.check(&problem)?;
    let pool = rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.into()).build()?;
    let terminal = Terminal::new(options.time_limit())?;
    let solution = pool.install(|| solve_with(&problem, &options, &terminal));
    terminal.bar.finish_and_clear();
    let solution = solution?;
    report::warnings(&solution.warnings);
    match arguments.format.unwrap_or(if std::io::stdout().is_terminal() { Format::Table } else { Format::Json }) {
        Format::Json => report::json(&solution),
        Format::Table => match problem.serving().zip(solution.shares.as_ref()) {
            Some((serving, found)) => Ok(shares::table(&problem, serving, &solution, found)?),
            None => pool.install(|| report::table(&problem, &solution)),
        },
        Format::Csv => Ok(pool.install(|| Plan::of(&problem, &solution).write_csv(std::io::stdout().lock()))?),
    }
}

/// Shows progress, when standard error is a terminal, and turns Ctrl-C into a cancel.
struct Terminal {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
}

impl Terminal {
    fn new(time_limit: f64) -> anyhow::Result<Self> {
        let style = ProgressStyle::with_template("{spinner} {elapsed:>3} of at most {prefix} {bar:24} {wide_msg}")?;
        let bar = ProgressBar::new(1000).with_style(style).with_prefix(format!("{time_limit}s"));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        let interrupted = Arc::new(AtomicBool::new(false));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (first, flag) = (runtime.block_on(async { stop_signal() })?, interrupted.clone());
        std::thread::spawn(move || {
            runtime.block_on(async {
                first.await;
                flag.store(true, Ordering::Relaxed);
                if let Ok(second) = stop_signal() {
                    second.await;
                    std::process::exit(130);
                }
            });
        });
        Ok(Self { bar, interrupted })
    }
}

impl Observer for Terminal {
    fn is_cancelled(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    /// The bar fills with the share of the possible lift that is in hand.
    fn report(&self, best: &Snapshot) {
        let progress = best.progress();
        self.bar.set_position((1000.0 * (1.0 - progress.gap)) as u64);
        self.bar.set_message(format!(
            "objective {}, gap {:.2}%",
            report::figure(progress.objective),
            100.0 * progress.gap
        ));
    }
}
