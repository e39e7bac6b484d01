//! The default algorithm: search and bound, each feeding the other.

use super::proof::{NEGLIGIBLE_GAP, Proof};
use super::session::Session;
use super::{correlated, independent, uniform};
use crate::model::{Interrupted, Termination};

struct Searches {
    independent: independent::Search,
    correlated: Option<correlated::Search>,
}

pub(super) fn run(session: &mut Session) -> Result<Termination, Interrupted> {
    let mut searches = Searches { independent: independent::Search::new(session), correlated: None };
    let outcome = search_and_bound(session, &mut searches);
    if outcome.is_err() {
        // Out of time too, these leave the last posted answer in place.
        _ = searches.independent.post(session);
        _ = searches.correlated.as_mut().map(|search| search.post(session));
    }
    outcome.map(|()| session.termination())
}

fn search_and_bound(session: &mut Session, searches: &mut Searches) -> Result<(), Interrupted> {
    let Searches { independent, correlated } = searches;
    let mut proof = Proof::default();
    if session.may_correlate() {
        let correlated = correlated.insert(correlated::Search::new(session));
        correlated.start(session)?;
        score_even_split(session)?;
        proof.catch_up(session, true)?;
        // The very search of an independent solve, so that the answer is never worse than that one's.
        independent.start(session)?;
        independent.explore(session, None)?;
        if session.board.progress().gap > NEGLIGIBLE_GAP {
            correlated.explore(session, independent.best_point(), proof.relaxation())?;
        }
    } else {
        independent.start(session)?;
        score_even_split(session)?;
        proof.catch_up(session, true)?;
        if session.board.progress().gap > NEGLIGIBLE_GAP {
            independent.explore(session, proof.relaxation())?;
        }
    }
    proof.catch_up(session, true)?;

    let (search_before, proof_before) = (session.work(), proof.work());
    while !session.is_close_enough() {
        if 3 * (session.work() - search_before) >= proof.work() - proof_before {
            proof.press_on(session)?;
        } else if let Some(correlated) = correlated {
            correlated.try_again(session, proof.relaxation())?;
        } else {
            independent.try_again(session, proof.relaxation())?;
        }
    }
    Ok(())
}

/// For a rushed solve, which searches first.
fn score_even_split(session: &mut Session) -> Result<(), Interrupted> {
    session.search_stop().check()?;
    uniform::score(session)
}
