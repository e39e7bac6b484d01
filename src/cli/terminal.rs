//! Runs long work for one who watches it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use anyhow::Context;
use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use rayon::ThreadPool;

use super::report;
use super::serve::stop_signal;
use crate::model::{Backtest, BacktestOptions, Options, Problem, Solution, Stop};
use crate::solve::{Observer, Snapshot};

#[derive(Args)]
pub(super) struct Threads {
    /// Threads to use; 0 is one for each core
    #[arg(long, env = "VARALLOC_THREADS", value_name = "N", default_value_t = 0, value_parser = clap::value_parser!(u16).range(..=1024))]
    threads: u16,
}

impl Threads {
    pub fn pool(&self) -> anyhow::Result<ThreadPool> {
        Ok(rayon::ThreadPoolBuilder::new().num_threads(self.threads.into()).build()?)
    }
}

pub(super) fn solve(pool: &ThreadPool, problem: &Problem, options: &Options) -> anyhow::Result<Solution> {
    options.check(problem)?;
    let terminal = Terminal::new(Some(options.time_limit()), options.simulations.unwrap_or(1))?;
    let solution = pool.install(|| crate::solve_with(problem, options, &terminal));
    terminal.bar.finish_and_clear();
    Ok(solution?)
}

pub(super) fn backtest(
    pool: &ThreadPool,
    problem: &Problem,
    options: BacktestOptions,
    budget: Option<f64>,
    time_limit: Option<Duration>,
) -> anyhow::Result<Backtest> {
    let (terminal, first_seen) = (Terminal::new(time_limit.map(|limit| limit.as_secs_f64()), 1)?, OnceLock::new());
    let is_cancelled = || terminal.is_cancelled();
    let stop = Stop::new(time_limit.and_then(|limit| Instant::now().checked_add(limit)), &is_cancelled, &first_seen);
    let report = |ended, all| terminal.count(ended, all, "trials");
    let backtest = pool.install(|| crate::backtest::run(problem, options, budget, stop, report));
    terminal.bar.finish_and_clear();
    backtest?.context(match stop.was_cancelled() {
        true => "the backtest was stopped before its trials had ended",
        false => "the backtest's trials did not end in time; raise --time-limit-seconds, or try a part of the log",
    })
}

/// Shows that a log is being read, until it is dropped.
pub(super) fn reading() -> anyhow::Result<ProgressBar> {
    let style = ProgressStyle::with_template("{spinner} {elapsed:>3} reading and fitting the log: {bytes}")?;
    Ok(ticking(ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear)))
}

fn ticking(bar: ProgressBar) -> ProgressBar {
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(100));
    }
    bar
}

/// Shows progress, when standard error is a terminal, and turns Ctrl-C into a cancel.
struct Terminal {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
    simulations: u64,
}

impl Terminal {
    fn new(time_limit: Option<f64>, simulations: u64) -> anyhow::Result<Self> {
        let style = ProgressStyle::with_template("{spinner} {elapsed:>3}{prefix} {bar:24} {wide_msg}")?;
        let limit = time_limit.map_or_else(String::new, |seconds| format!(" of at most {seconds}s"));
        let bar = ticking(ProgressBar::new(1000).with_style(style).with_prefix(limit));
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
        Ok(Self { bar, interrupted, simulations })
    }

    fn count(&self, ended: u64, all: u64, what: &str) {
        self.bar.set_position(1000 * ended / all);
        self.bar.set_message(format!("{ended} of {all} {what}"));
    }
}

impl Observer for Terminal {
    fn is_cancelled(&self) -> bool {
        self.interrupted.load(Ordering::Relaxed)
    }

    /// The bar fills with the share of the possible lift, or gain, that is in hand, and again with the simulations.
    fn report(&self, best: &Snapshot) {
        let progress = best.progress();
        if let Some(ended) = progress.simulations {
            return self.count(ended, self.simulations, "simulations");
        }
        let (name, gap) = progress.gain_gap.map_or(("gap", progress.gap), |gap| ("gain gap", gap));
        self.bar.set_position((1000.0 * (1.0 - gap)) as u64);
        self.bar.set_message(format!("objective {}, {name} {:.2}%", report::figure(progress.objective), 100.0 * gap));
    }
}
