//! Cuts a serving problem into pieces, and puts their answers together.

use std::sync::Arc;

use rayon::prelude::*;

use super::piece::Piece;
use crate::model::{Algorithm, Allocation, Phase, Problem, Serving, compensated_sum};
use crate::objective::{Estimate, serving_baseline};
use crate::solve::Snapshot;

/// Each unconnected part, in bundles of about `bundle` memberships. Variables in no set belong to none.
pub(super) fn cut(problem: &Problem, bundle: usize) -> Vec<Piece> {
    let parts = problem.parts();
    let part_of = |members: &[u32]| parts.of_variables[members[0] as usize] as usize;
    let mut sizes = vec![0; parts.count];
    problem.sets().iter().for_each(|members| sizes[part_of(members)] += members.len());
    let (mut count, mut filled) = (0, usize::MAX);
    let place = |&size: &usize| {
        if size > 0 && filled.saturating_add(size) > bundle {
            (count, filled) = (count + 1, 0);
        }
        filled = filled.saturating_add(size);
        (size > 0).then(|| count - 1)
    };
    let piece_of: Vec<Option<usize>> = sizes.iter().map(place).collect();
    if count == 1 {
        return vec![Piece::new(problem.clone(), (0..problem.set_count() as u32).collect())];
    }
    let (mut sets, mut variables) = (vec![Vec::new(); count], vec![Vec::new(); count]);
    for (set, members) in (0..).zip(problem.sets().iter()) {
        piece_of[part_of(members)].inspect(|&piece| sets[piece].push(set));
    }
    let enter = |(variable, &part): (u32, &u32)| {
        piece_of[part as usize].map_or(0, |piece| {
            variables[piece].push(variable);
            variables[piece].len() as u32 - 1
        })
    };
    let places: Vec<u32> = (0..).zip(&parts.of_variables).map(enter).collect();
    let piece =
        |(sets, variables): (Vec<u32>, Vec<u32>)| Piece::new(problem.restricted_to(&sets, &variables, &places), sets);
    sets.into_par_iter().zip(variables).map(piece).collect()
}

/// The sum of the pieces' plans and bounds.
pub(super) struct Combined {
    baseline: Estimate,
    /// The gain of the plan in `best`, whose shares are made again only when that changes.
    shown_gain: Option<f64>,
    pub best: Snapshot,
}

impl Combined {
    pub fn new(problem: &Problem, serving: &Serving) -> Self {
        let baseline = serving_baseline(problem, serving);
        let best = Snapshot {
            allocation: Arc::default(),
            problem: problem.clone(),
            objective: baseline,
            baseline: baseline.value,
            leaders_objective: None,
            uniform_objective: None,
            upper_bound: f64::INFINITY,
            spent: 0.0,
            price: 0.0,
            algorithm: Algorithm::Auto,
            phase: Phase::Preparing,
            seconds: 0.0,
            simulations: None,
        };
        Self { baseline, shown_gain: None, best }
    }

    pub fn update(&mut self, serving: &Serving, pieces: &[Piece]) {
        let (Self { baseline, best, .. }, sum) =
            (&mut *self, |figure: fn(&Piece) -> f64| compensated_sum(pieces.iter().map(figure)));
        // As the leaders' lift plus gains, none of which is negative, so that rounding cannot put it under theirs.
        let (leaders, gain, bound) = (sum(|piece| piece.leaders_lift), sum(Piece::gain), sum(Piece::bound));
        let rounding = baseline.error + 4.0 * f64::EPSILON * (baseline.value.abs() + bound);
        best.leaders_objective = Some(baseline.value + leaders);
        best.objective =
            Estimate { value: baseline.value + (leaders + gain), error: sum(|piece| piece.lift.error) + rounding };
        // Where nothing can be learned, the leaders are best, and all three figures share one rounding error.
        best.upper_bound = if bound == 0.0 { baseline.value } else { baseline.value + bound + rounding };
        let uniform: Option<f64> = pieces.iter().map(|piece| piece.uniform_lift).sum();
        best.uniform_objective = uniform.map(|lift| baseline.value + lift);
        if self.shown_gain.replace(gain) != Some(gain) {
            let Snapshot { problem, allocation, spent, .. } = &mut self.best;
            let mut shares = vec![0.0; problem.membership_count()];
            for Piece { sets, market, flow, .. } in pieces {
                for (own, &set) in sets.iter().enumerate() {
                    market.write_shares(flow, own, &mut shares[problem.sets().span(set as usize)]);
                }
            }
            let shares = problem.sets().filled_with(shares);
            let variances = problem.variances(&serving.impressions(problem, &shares));
            *spent = serving.given_up(problem, &shares);
            *allocation = Arc::new(Allocation { variances, ..Allocation::of_shares(shares) });
        }
    }
}
