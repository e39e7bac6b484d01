//! Runs one stored request on a worker's own threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::oneshot;

use super::blob::StoredJson;
use super::job::JobError;
use super::live::Live;
use super::request_ids::RequestIds;
use super::store::Lease;
use crate::model::{Allocation, Error, Limits, Options, Phase, Problem, Progress, Request, Solution, Termination};
use crate::solve::{Choice, Observer, add_win_shares, better_of};

pub(super) type Solver = fn(&Problem, &Options, &dyn Observer) -> Result<Solution, Error>;

/// Makes the requests of jobs that stand for something else, such as a campaign's latest counts.
pub(crate) trait Commissioner: Send + Sync {
    /// Runs on the worker's thread, and may block it. `None` for an ordinary request.
    fn commission(&self, lease: &Lease, request: &[u8], ids: &RequestIds) -> Option<Result<Commission, JobError>>;
}

pub(crate) struct Commission {
    pub request: Request,
    /// Takes the solution, unless the solve was cancelled.
    pub deliver: Delivery,
}

type Delivery = Box<dyn FnOnce(&Problem, &Solution) -> Result<(), JobError>>;

/// Threads that yield to those that answer requests.
pub(crate) fn solver_pool(threads: usize) -> Result<ThreadPool, ThreadPoolBuildError> {
    ThreadPoolBuilder::new()
        .num_threads(threads)
        .thread_name(|index| format!("solver-{index}"))
        .start_handler(|_| {
            // On Linux a nice value belongs to the thread; elsewhere it would slow the whole process.
            #[cfg(target_os = "linux")]
            let _ = rustix::process::nice(5);
        })
        .panic_handler(|_| tracing::error!("a solver thread panicked"))
        .build()
}

/// Each worker has its own pool. In a shared one, a small job's thread could steal a large job and wait for it.
pub(super) struct Executor {
    pub pool: ThreadPool,
    pub solver: Solver,
    pub commissioner: Option<Arc<dyn Commissioner>>,
    pub max_solve_seconds: f64,
}

pub(super) struct Task {
    pub lease: Lease,
    pub request: StoredJson,
    pub ids: RequestIds,
    /// The result of the job that the request names as its start.
    pub start: Option<StoredJson>,
    /// The best that an earlier attempt saved.
    pub saved: Option<StoredJson>,
    pub live: Arc<Live>,
}

impl Executor {
    /// A panic fails this task alone.
    pub async fn run(&self, task: Task) -> Result<Solution, JobError> {
        let (sender, receiver) = oneshot::channel();
        let (solver, max_seconds, commissioner) = (self.solver, self.max_solve_seconds, self.commissioner.clone());
        self.pool.spawn(move || {
            _ = sender
                .send(catch_unwind(AssertUnwindSafe(|| solve(solver, max_seconds, commissioner.as_deref(), task))))
        });
        let panicked = || JobError::new("solver_panicked", "the solver hit a bug; please report it with this request");
        receiver.await.ok().and_then(Result::ok).unwrap_or_else(|| Err(panicked()))
    }
}

fn solve(
    solver: Solver,
    max_seconds: f64,
    commissioner: Option<&dyn Commissioner>,
    Task { lease, request, ids, start, saved, live }: Task,
) -> Result<Solution, JobError> {
    let unreadable =
        |error: &dyn std::fmt::Display| JobError::new("unreadable_request", format!("submit it again: {error}"));
    let json = request.unpack().map_err(|error| unreadable(&error))?;
    let (request, deliver) =
        match commissioner.and_then(|commissioner| commissioner.commission(&lease, &json, &ids)).transpose()? {
            Some(Commission { request, deliver }) => (Ok(request), Some(deliver)),
            None => (Request::from_json(&json, Limits::NONE), None),
        };
    drop(json);
    let with_start = |mut request: Request| {
        if let Some(start) = start {
            request.options.start =
                Some(Allocation::from_result_json(&start.unpack().unwrap_or_default(), Limits::NONE)?);
        }
        request.check()
    };
    let (problem, mut options) = request.and_then(with_start).map_err(|error| unreadable(&error))?;
    let saved = saved.and_then(|stored| serde_json::from_slice::<Solution>(&stored.unpack().ok()?).ok());

    let limit = options.time_limit().min(max_seconds);
    let spent = saved.as_ref().map_or(0.0, |saved| saved.solve_seconds);
    options.time_limit_seconds = Some((limit - spent).max(0.01 * limit).max(f64::MIN_POSITIVE));
    if let Some(saved) = &saved {
        live.resume_from(saved);
        // The first answer is only the floors, and no start.
        if saved.objective > saved.baseline {
            options.start = Some(saved.allocation());
        }
    }
    let mut solution = solver(&problem, &options, &*live).map_err(|error| unreadable(&error))?;
    solution.solve_seconds += spent;
    if let Some(saved) = saved {
        solution.keep_the_better_of(saved, &problem);
    }
    if let Some(deliver) = deliver.filter(|_| solution.termination != Some(Termination::Cancelled)) {
        deliver(&problem, &solution)?;
    }
    let Solution { objective, upper_bound, gap, gain_gap, solve_seconds: seconds, .. } = solution;
    live.conclude(Progress { phase: Phase::Done, objective, upper_bound, gap, gain_gap, seconds, simulations: None });
    Ok(solution)
}

impl Solution {
    /// Takes the earlier attempt's allocation or bound where this one was stopped before it caught up.
    fn keep_the_better_of(&mut self, saved: Self, problem: &Problem) {
        let upper_bound = self.upper_bound.min(saved.upper_bound);
        let uniform_objective = self.uniform_objective.or(saved.uniform_objective);
        if better_of(self.score(), saved.score(), self.baseline) == Choice::Offered {
            let had_win_shares = self.win_shares.is_some();
            *self = Self {
                termination: self.termination,
                solve_seconds: self.solve_seconds,
                curve: self.curve.take(),
                simulation: self.simulation.take(),
                backtest: self.backtest.take(),
                ..saved
            };
            if had_win_shares {
                add_win_shares(problem, self);
            }
            for point in self.curve.iter_mut().flatten().filter(|point| point.budget >= problem.budget()) {
                point.objective = point.objective.max(saved.objective);
            }
        }
        (self.upper_bound, self.uniform_objective) = (upper_bound, uniform_objective);
        self.gap = crate::model::gap(self.objective, upper_bound, self.baseline);
        if let Some(leaders) = self.leaders_objective {
            self.gain = Some(self.objective - leaders);
            self.gain_gap = Some(crate::model::gain_gap(self.objective, self.objective_error, upper_bound, leaders));
        }
    }
}
