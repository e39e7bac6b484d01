//! Climbs on one fixed sample.
//!
//! The sampled value is convex in the factor, so a step to the feasible factor farthest along the gradient never
//! goes down: each row turns to its gradient, and the rows' lengths share the budget as sds do.

use crate::gauss::Normals;
use crate::model::Interrupted;
use crate::objective::Factor;
use crate::solve::ball::Ball;
use crate::solve::session::Session;

#[derive(Clone, Copy)]
pub(super) struct Climb<'a> {
    pub normals: &'a Normals,
    /// Groups of samples for each set.
    pub groups: usize,
    pub round: usize,
    pub most_steps: usize,
    /// Stop when a step promises less than this share of the lift.
    pub tolerance: f64,
}

/// Makes `factor` the feasible one farthest along itself. A zero row that must have variance keeps its way in `old`.
pub(super) fn spend(ball: Ball, factor: &mut Factor, old: &Factor) {
    let lengths = factor.sds();
    let sds = ball.along(&lengths);
    for (variable, (length, sd)) in lengths.into_iter().zip(sds).enumerate() {
        let (rank, row) = (factor.rank, factor.row_mut(variable));
        let mut length = length;
        if length < 1e-140 && sd > 0.0 {
            row.copy_from_slice(old.row(variable));
            length = row.iter().map(|x| x * x).sum::<f64>().sqrt();
            if length < 1e-140 {
                (row[variable % rank], length) = (1.0, 1.0);
            }
        }
        let stretch = if sd > 0.0 { sd / length } else { 0.0 };
        row.iter_mut().for_each(|loading| *loading *= stretch);
    }
}

/// Moves the feasible `factor` uphill. It stays feasible, also when interrupted.
pub(super) fn climb(session: &mut Session, factor: &mut Factor, climb: Climb) -> Result<(), Interrupted> {
    let ball = Ball::of(session.graph);
    let [mut gradient, mut target, mut last_target, mut last] = [(); 4].map(|()| factor.clone());
    let mut streak = 0.0;
    for _ in 0..climb.most_steps {
        let stop = session.search_stop();
        let value =
            session.sampler.sample(factor, climb.normals, (climb.groups, climb.round), Some(&mut gradient), stop)?;
        session.other_work += 50 + factor.rows.len() as u64 / 2;
        target.rows.copy_from_slice(&gradient.rows);
        spend(ball, &mut target, factor);
        stop.check()?;
        let (mut promise, mut alignment) = (0.0, 0.0);
        for (((target, now), gradient), last) in
            target.rows.iter().zip(&factor.rows).zip(&gradient.rows).zip(&last.rows)
        {
            promise += gradient * (target - now);
            alignment += (target - now) * (now - last);
        }
        if promise <= 0.0 {
            break;
        }
        let is_done = promise <= climb.tolerance * (value - session.baseline).max(1e-6 * value);
        streak = if alignment > 0.0 && !is_done { streak + 1.0 } else { 0.0 };
        let momentum = streak / (streak + 2.0);
        for ((ahead, target), last) in last.rows.iter_mut().zip(&target.rows).zip(&last_target.rows) {
            *ahead = target + momentum * (target - last);
        }
        spend(ball, &mut last, factor);
        std::mem::swap(factor, &mut last);
        std::mem::swap(&mut target, &mut last_target);
        if is_done {
            break;
        }
    }
    Ok(())
}
