//! Runs a solve for one who watches it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use rayon::ThreadPool;

use super::report;
use super::serve::stop_signal;
use crate::model::{Options, Problem, Solution};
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

/// Also prints the solution's warnings.
pub(super) fn solve(pool: &ThreadPool, problem: &Problem, options: &Options) -> anyhow::Result<Solution> {
    options.check(problem)?;
    let terminal = Terminal::new(options)?;
    let solution = pool.install(|| crate::solve_with(problem, options, &terminal));
    terminal.bar.finish_and_clear();
    Ok(solution.inspect(|solution| report::warnings(&solution.warnings))?)
}

/// Shows progress, when standard error is a terminal, and turns Ctrl-C into a cancel.
struct Terminal {
    bar: ProgressBar,
    interrupted: Arc<AtomicBool>,
    simulations: u64,
}

impl Terminal {
    fn new(options: &Options) -> anyhow::Result<Self> {
        let time_limit = options.time_limit();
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
        Ok(Self { bar, interrupted, simulations: options.simulations.unwrap_or(1) })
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
            self.bar.set_position(1000 * ended / self.simulations);
            return self.bar.set_message(format!("{ended} of {} simulations", self.simulations));
        }
        let (name, gap) = progress.gain_gap.map_or(("gap", progress.gap), |gap| ("gain gap", gap));
        self.bar.set_position((1000.0 * (1.0 - gap)) as u64);
        self.bar.set_message(format!("objective {}, {name} {:.2}%", report::figure(progress.objective), 100.0 * gap));
    }
}
