//! Decides which sets of a box get tables, and which members those follow.

use rayon::prelude::*;

use crate::bound::proof::{Bands, Cover, Grid, Knots, Table};
use crate::gauss::{Fineness, excess, larger, upper_tail};
use crate::model::{Interrupted, Stop};
use crate::objective::Graph;

/// The entries of all tables together: 96 MiB.
const MOST_ENTRIES_IN_ALL: usize = 12 << 20;
/// Every member of a table adds levels to it, also one that is held.
const MOST_MEMBERS: usize = 64;
/// Fewer tables than this do not repay waking a thread.
const SETS_PER_TASK: usize = 8;
/// The share of the tolerance that holding members at the tops of their ranges may take, and that the tails may.
const HELD_SHARE: f64 = 0.3;
const TAIL_SHARE: f64 = 0.01;

/// The entries of one table, and of all together. Past either, the largest sets get bands.
#[derive(Clone, Copy)]
pub(crate) struct Entries {
    pub each: usize,
    pub in_all: usize,
}

/// What a box's bound may give away.
#[derive(Clone, Copy)]
pub(in crate::bound) struct Accuracy {
    /// In the graph's units.
    pub tolerance: f64,
    /// The incumbent's value, which the tables' margins are in proportion to.
    pub value: f64,
    pub most_entries: Entries,
    pub bands: &'static Bands,
}

/// Returns the work done too.
pub(in crate::bound) fn covers(grid: &Grid, accuracy: Accuracy, stop: Stop) -> Result<(Vec<Cover>, u64), Interrupted> {
    let (graph, knots) = (grid.graph, grid.knots);
    let widest = graph.summed_sds(&graph.cost.sds(&knots.iter().map(|knots| knots.range().1).collect::<Vec<_>>()));
    let mut fineness = Fineness { reach: 5.0, is_precise: accuracy.tolerance < 2e-4 * accuracy.value };
    while fineness.reach < 30.0 && 6.0 * widest * upper_tail(fineness.reach) > TAIL_SHARE * accuracy.tolerance {
        fineness.reach += 0.5;
    }
    let negligible = HELD_SHARE * accuracy.tolerance / graph.members.len() as f64;
    let axes: Vec<Vec<usize>> = (0..graph.set_count()).map(|set| axes_of(graph, set, knots, negligible)).collect();
    let size = |set: usize| match graph.span(set).len() {
        ..=MOST_MEMBERS => {
            axes[set].iter().fold(1usize, |entries, &k| entries.saturating_mul(knots[graph.members[k] as usize].len()))
        }
        _ => usize::MAX,
    };
    let mut sizes: Vec<usize> = (0..axes.len()).map(size).collect();
    sizes.sort_unstable();
    let mut total = 0usize;
    let too_many = sizes.into_iter().find(|&entries| {
        total = total.saturating_add(entries);
        entries > accuracy.most_entries.each || total > accuracy.most_entries.in_all.min(MOST_ENTRIES_IN_ALL)
    });
    let cover = |set: usize| {
        stop.check()?;
        if too_many.is_some_and(|entries| size(set) >= entries) {
            return Ok((Cover::Bands(accuracy.bands, vec![0.0; accuracy.bands.bands.len()]), 0));
        }
        let (table, work) = Table::new(grid, set, &axes[set], negligible, fineness);
        Ok((Cover::Table(table), work))
    };
    let made = (0..axes.len()).into_par_iter().with_min_len(SETS_PER_TASK).map(cover).collect::<Result<Vec<_>, _>>()?;
    let work = made.iter().map(|(_, work)| work).sum::<u64>() + 12 * graph.members.len() as u64;
    Ok((made.into_iter().map(|(cover, _)| cover).collect(), work))
}

/// The memberships whose ranges matter, judged by what each would add against the best other mean alone.
fn axes_of(graph: &Graph, set: usize, knots: &[Knots], negligible: f64) -> Vec<usize> {
    let sd_at = |k: usize, end: fn((f64, f64)) -> f64| {
        let variable = graph.members[k] as usize;
        graph.slopes[k] * graph.cost.sd(variable, end(knots[variable].range()))
    };
    let mut leaders = [(graph.reserves[set], 0.0, usize::MAX); 2];
    leaders[1].0 = f64::NEG_INFINITY;
    for member in graph.span(set).map(|k| (graph.offsets[k], sd_at(k, |range| range.1), k)) {
        leaders = if member.0 > leaders[0].0 {
            [member, leaders[0]]
        } else if member.0 > leaders[1].0 {
            [leaders[0], member]
        } else {
            leaders
        };
    }
    let matters = |&k: &usize| {
        let (mean, rival_sd, _) = leaders[usize::from(leaders[0].2 == k)];
        let gain = |sd: f64| if sd > 0.0 { sd * excess((graph.offsets[k] - mean).abs() / sd) } else { 0.0 };
        let effect = |rival_sd: f64| {
            gain(sd_at(k, |range| range.1).hypot(rival_sd)) - gain(sd_at(k, |range| range.0).hypot(rival_sd))
        };
        graph.weights[set] * larger(effect(0.0), effect(rival_sd)) > negligible
    };
    graph.span(set).filter(matters).collect()
}
