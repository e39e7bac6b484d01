//! What a running solve shares with the task that holds its lease.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::model::{Progress, Solution};
use crate::solve::{Observer, Snapshot};

/// A longer history is thinned to half.
const MOST_POINTS: usize = 120;

#[derive(Default)]
pub(super) struct Live {
    is_stopped: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    unsaved: Option<Snapshot>,
    history: Vec<Progress>,
    /// The objective that earlier attempts saved, and the time they took.
    earlier: Option<(f64, f64)>,
}

impl Live {
    pub fn new(history: Vec<Progress>) -> Self {
        Self { state: Mutex::new(State { history, ..State::default() }), ..Self::default() }
    }

    pub fn stop(&self) {
        self.is_stopped.store(true, Ordering::Relaxed);
    }

    /// Hides whatever is worse than `saved`, and continues its clock.
    pub fn resume_from(&self, saved: &Solution) {
        self.state().earlier = Some((saved.objective, saved.solve_seconds));
    }

    pub fn history(&self) -> Vec<Progress> {
        self.state().history.clone()
    }

    /// Ends the history with the figures of the result.
    pub fn conclude(&self, last: Progress) {
        let history = &mut self.state().history;
        history.pop_if(|point| point.phase == last.phase);
        history.push(last);
    }

    /// What builds the best so far, if it changed since the last call.
    pub fn take_unsaved(&self) -> Option<impl FnOnce() -> Solution + use<>> {
        let mut state = self.state();
        let (best, before) = (state.unsaved.take()?, state.earlier.map_or(0.0, |earlier| earlier.1));
        Some(move || Solution { solve_seconds: before + best.progress().seconds, ..best.solution() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Observer for Live {
    fn is_cancelled(&self) -> bool {
        self.is_stopped.load(Ordering::Relaxed)
    }

    fn report(&self, best: &Snapshot) {
        let (mut state, mut progress) = (self.state(), best.progress());
        if let Some((objective, seconds)) = state.earlier {
            if progress.objective < objective {
                return;
            }
            progress.seconds += seconds;
        }
        state.unsaved = Some(best.clone());
        let history = &mut state.history;
        // Points stay evenly spread over the logarithm of time, and the last is always the latest.
        if let [.., before_last, _] = history[..]
            && progress.seconds < 1.1 * before_last.seconds
        {
            history.pop();
        }
        if history.len() >= MOST_POINTS {
            *history = history.iter().step_by(2).copied().collect();
        }
        history.push(progress);
    }
}
