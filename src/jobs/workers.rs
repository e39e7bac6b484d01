//! A replica's workers, and how many more jobs they have room for.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{Notify, Semaphore};

use super::executor::{Commissioner, Executor, Solver, Task, solver_pool};
use super::job::JobError;
use super::store::Isolation;
use crate::model::Solution;

/// A solve this short takes less time than the commit that claims it.
const QUICK: Duration = Duration::from_millis(25);
/// The most jobs claimed ahead of a free worker. Each quick solve in a row earns one, and a slow one ends it.
const MOST_AHEAD: usize = 32;
/// How long a job claimed ahead waits for a worker before it goes back to the queue.
const WAIT_AHEAD: Duration = Duration::from_millis(100);

pub(crate) struct Workers {
    count: usize,
    /// One permit for each idle executor. Its queue keeps the order of the claims.
    idle: Semaphore,
    state: Mutex<State>,
    seat_freed: Notify,
    suspect_left: Notify,
}

#[derive(Default)]
struct State {
    executors: Vec<Executor>,
    /// Claimed jobs that are solving or wait for a worker.
    seated: usize,
    /// Claimed jobs whose end is not stored yet.
    unfinished: usize,
    suspect: Option<Isolation>,
    quick_streak: usize,
}

impl Workers {
    pub fn new(
        count: usize,
        threads: usize,
        max_solve_seconds: f64,
        solver: Solver,
        commissioner: Option<Arc<dyn Commissioner>>,
    ) -> anyhow::Result<Self> {
        let executor = |_| {
            solver_pool(threads).map(|pool| Executor {
                pool,
                solver,
                commissioner: commissioner.clone(),
                max_solve_seconds,
            })
        };
        let state = State { executors: (0..count).map(executor).collect::<Result<_, _>>()?, ..State::default() };
        let (seat_freed, suspect_left) = Default::default();
        Ok(Self { count, idle: Semaphore::new(count), state: Mutex::new(state), seat_freed, suspect_left })
    }

    /// Waits until some jobs may be claimed. Returns how many, and the most isolation that one can have.
    pub(super) async fn wait_for_room(&self) -> (usize, Isolation) {
        loop {
            if let Some(room) = self.room() {
                return room;
            }
            self.seat_freed.notified().await;
        }
    }

    fn room(&self) -> Option<(usize, Isolation)> {
        let state = self.state();
        let seats = self.count + state.quick_streak.min(MOST_AHEAD);
        // One job solves while the one before it is stored. If storing fails, claiming stops too.
        let free = seats.saturating_sub(state.seated).min((2 * seats).saturating_sub(state.unfinished));
        let offers = match state.suspect {
            Some(Isolation::Alone) => return None,
            Some(_) => Isolation::None,
            None if state.unfinished == 0 => Isolation::Alone,
            None => Isolation::FromSuspects,
        };
        (free > 0).then_some((free, offers))
    }

    pub(super) async fn suspect_left(&self) {
        self.suspect_left.notified().await;
    }

    pub(super) fn seat(self: &Arc<Self>, isolation: Isolation) -> Seat {
        let mut state = self.state();
        let is_ahead = state.seated >= self.count;
        (state.seated, state.unfinished) = (state.seated + 1, state.unfinished + 1);
        let is_suspect = isolation > Isolation::None;
        state.suspect = state.suspect.or(is_suspect.then_some(isolation));
        Seat { workers: self.clone(), is_ahead, is_suspect, is_seated: true }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A claimed job's place among the workers, held until its end is stored.
pub(super) struct Seat {
    workers: Arc<Workers>,
    is_ahead: bool,
    is_suspect: bool,
    is_seated: bool,
}

impl Seat {
    /// Solves on the next free worker. Gives `None` if the job was claimed ahead and none came free in time.
    pub async fn solve(
        &self,
        read: impl Future<Output = Option<Task>>,
    ) -> Option<(Result<Solution, JobError>, Duration)> {
        let workers = &*self.workers;
        let patience = if self.is_ahead { WAIT_AHEAD } else { Duration::MAX };
        let Ok(Ok(_permit)) = tokio::time::timeout(patience, workers.idle.acquire()).await else {
            workers.state().quick_streak = 0;
            return None;
        };
        // Only now, so that a large request is in memory for each worker and not for each claim.
        let task = read.await?;
        let (executor, started) = (workers.state().executors.pop()?, Instant::now());
        let outcome = executor.run(task).await;
        let (mut state, time) = (workers.state(), started.elapsed());
        state.executors.push(executor);
        state.quick_streak = if time < QUICK { state.quick_streak + 1 } else { 0 };
        Some((outcome, time))
    }

    /// Makes room for the next claim, which can then share a commit with this job's end.
    pub fn vacate(&mut self) {
        if std::mem::take(&mut self.is_seated) {
            self.workers.state().seated -= 1;
            self.workers.seat_freed.notify_one();
        }
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.vacate();
        let mut state = self.workers.state();
        state.unfinished -= 1;
        if self.is_suspect {
            state.suspect = None;
            self.workers.suspect_left.notify_one();
        }
        self.workers.seat_freed.notify_one();
    }
}
