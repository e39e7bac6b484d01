//! The algorithms, and the steps that every solve shares.

mod auto;
mod ball;
mod board;
mod correlated;
mod greedy;
mod independent;
mod paired;
mod proof;
mod ptas;
mod session;
mod uniform;

use std::sync::OnceLock;
use std::time::{Duration, Instant};

pub use board::{Observer, Snapshot};
pub use paired::{Pairing, allocate_paired};

use crate::bound::linear_bound;
use crate::model::{Algorithm, Error, Interrupted, Options, Problem, Solution, Stop, Termination};
use crate::objective::Graph;
use board::Board;
use proof::Proof;
use session::{GRACE, Session};

/// Solves `problem` on the current rayon pool.
///
/// A solve that ends by itself gives the same numbers on any number of threads.
///
/// # Errors
///
/// An option is out of range, or its algorithm does not cover the problem.
pub fn solve(problem: &Problem, options: &Options) -> Result<Solution, Error> {
    solve_with(problem, options, &())
}

/// As [`solve`], with an observer that sees each improvement and may cancel.
pub fn solve_with(problem: &Problem, options: &Options, observer: &dyn Observer) -> Result<Solution, Error> {
    let started = Instant::now();
    options.check(problem)?;
    let deadline = Duration::try_from_secs_f64(options.time_limit()).ok().and_then(|limit| started.checked_add(limit));
    let (is_cancelled, cancelled_at) = (|| observer.is_cancelled(), OnceLock::new());
    let stop = Stop::new(deadline, &is_cancelled, &cancelled_at);

    let mut board = Board::open(problem, options.algorithm, observer, started);
    let graph = Graph::for_search(problem, stop.with_grace(GRACE));
    let termination = match graph.and_then(|graph| run(Session::new(problem, options, &graph, &mut board, stop))) {
        Ok(termination) => termination,
        Err(Interrupted) if stop.was_cancelled() => Termination::Cancelled,
        Err(Interrupted) => Termination::TimeLimit,
    };
    Ok(board.close(termination))
}

fn run(mut session: Session) -> Result<Termination, Interrupted> {
    if session.graph.set_count() > 0 {
        session.post_bound(linear_bound(session.graph));
    }
    if !session.is_rushed() {
        uniform::score(&mut session)?;
    }
    if session.settle_if_forced()? {
        return uniform::score(&mut session).map(|()| session.termination());
    }
    match session.options.algorithm {
        Algorithm::Auto => return auto::run(&mut session),
        Algorithm::Greedy => greedy::run(&mut session)?,
        Algorithm::Ptas => ptas::run(&mut session)?,
        Algorithm::Uniform => {}
    }
    let mut proof = Proof::default();
    proof.catch_up(&mut session, false)?;
    while !session.is_close_enough() {
        proof.press_on(&mut session)?;
    }
    Ok(session.termination())
}
