//! Deals the budget out afresh, as a multiple-choice knapsack.
//!
//! Capped variables against reserves gain little until they are near their caps, so the best choice of them is a
//! knapsack that no single move improves. Each variable's gains are taken with the others held, which is exact when
//! they share no set, and otherwise one more place to climb from.

use super::ascent::Position;
use crate::gauss::QuadratureRule;
use crate::model::Interrupted;
use crate::objective::spend;
use crate::solve::moves::Proposal;
use crate::solve::oracle::Oracle;

/// The variables dealt to. The time grows with this, with the spends tried for each, and with the budget's cells.
const MOST_ITEMS: usize = 48;
const STEPS: usize = 20;
const CELLS: usize = 256;
/// The deals returned. Their values are rough, so the best after a climb is often not the first.
const MOST_DEALS: usize = 8;

/// An item's spends above its floor, each with its value: [`STEPS`] even steps from 0, and then the present one.
type Menu = Vec<(f64, f64)>;

/// A way to spend on the items so far.
#[derive(Clone, Copy)]
struct Packing {
    spend: f64,
    gain: f64,
    /// The last item's choice, and the cell of the packing before it.
    choice: u8,
    previous: u16,
}

/// Points that wake different sets of variables, the most promising first.
pub(super) fn deals(
    oracle: &mut Oracle,
    from: &Position,
    proposals: &[Proposal],
    rule: QuadratureRule,
) -> Result<Vec<Vec<f64>>, Interrupted> {
    let (graph, items) = (oracle.graph, most_doubtful(oracle, from, proposals));
    let above_floor = |i: usize, coordinate: f64| spend(coordinate) - spend(graph.lower[i]);
    let unspent = (graph.budget - from.point.iter().copied().map(spend).sum::<f64>()).max(0.0);
    let room = (unspent + items.iter().map(|&i| above_floor(i, from.point[i])).sum::<f64>()) * (1.0 + 1e-9);
    if room <= 0.0 || items.len() < 2 {
        return Ok(Vec::new());
    }
    // Where gains are convex, the last unit of budget earns far more than the mean one.
    let price = from.price.min((from.value - oracle.baseline) / graph.budget);
    let mut sds = graph.cost.sds(&from.point).into_owned();
    let (mut menus, mut layers) =
        (Vec::new(), vec![vec![Some(Packing { spend: 0.0, gain: 0.0, choice: 0, previous: 0 })]]);
    for &i in &items {
        let (most, held) = (above_floor(i, graph.upper[i]).min(room), sds[i]);
        let even_steps = (0..=STEPS).map(|step| most * step as f64 / STEPS as f64);
        let (mut menu, mut layer) = (Menu::new(), vec![None::<Packing>; CELLS + 1]);
        for (choice, cost) in (0..).zip(even_steps.chain([above_floor(i, from.point[i]).max(0.0)])) {
            sds[i] = graph.cost.sd(i, (spend(graph.lower[i]) + cost).sqrt());
            let value = oracle.value_around(i, &sds, rule)?;
            menu.push((cost, value));
            for (previous, before) in (0..).zip(&layers[layers.len() - 1]) {
                let Some(before) = before.filter(|before| before.spend + cost <= room) else { continue };
                let packing = Packing { spend: before.spend + cost, gain: before.gain + value, choice, previous };
                let cell = &mut layer[(packing.spend / room * CELLS as f64) as usize];
                // Within a cell, what is left over counts at that price.
                if cell.is_none_or(|held| packing.gain - held.gain > price * (packing.spend - held.spend)) {
                    *cell = Some(packing);
                }
            }
        }
        sds[i] = held;
        oracle.count_work((menu.len() * CELLS / 4) as u64);
        menus.push(menu);
        layers.push(layer);
    }
    let finals = layers[items.len()].iter().flatten().map(|&packing| complete(packing, &layers, &menus, room));
    let mut finals: Vec<(f64, Vec<f64>)> = finals.collect();
    finals.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut deals, mut supports) = (Vec::new(), Vec::new());
    for (_, spends) in finals {
        let support: Vec<bool> = spends.iter().map(|&spent| spent > 0.0).collect();
        if deals.len() < MOST_DEALS && !supports.contains(&support) {
            let mut point = from.point.clone();
            items.iter().zip(spends).for_each(|(&i, spent)| point[i] = (spend(graph.lower[i]) + spent).sqrt());
            supports.push(support);
            deals.push(point);
        }
    }
    Ok(deals)
}

/// A packing's gain and each item's spend, once what is left of `room` has gone to the item that gains most from it.
fn complete(mut packing: Packing, layers: &[Vec<Option<Packing>>], menus: &[Menu], room: f64) -> (f64, Vec<f64>) {
    let (gain, left, mut spends) = (packing.gain, room - packing.spend, vec![0.0; menus.len()]);
    let mut best = (0.0, 0);
    for (item, menu) in menus.iter().enumerate().rev() {
        let (spent, value) = menu[usize::from(packing.choice)];
        let position = ((spent + left) / menu[STEPS].0).min(1.0) * STEPS as f64;
        let step = (position as usize).min(STEPS - 1);
        let more = menu[step].1 + (position - step as f64) * (menu[step + 1].1 - menu[step].1) - value;
        best = if more > best.0 { (more, item) } else { best };
        (spends[item], packing) = (spent, layers[item][usize::from(packing.previous)].unwrap_or(packing));
    }
    spends[best.1] += if best.0 > 0.0 { left } else { 0.0 };
    (gain + best.0, spends)
}

/// The sleepers that come nearest to paying for themselves, and the smallest spenders, in turn.
fn most_doubtful(oracle: &Oracle, from: &Position, proposals: &[Proposal]) -> Vec<usize> {
    let (graph, point) = (oracle.graph, &from.point);
    let (mut awake, mut asleep): (Vec<usize>, Vec<usize>) =
        (0..point.len()).filter(|&i| graph.lower[i] < graph.upper[i]).partition(|&i| point[i] > graph.lower[i]);
    asleep.sort_by(|&a, &b| proposals[b].wake_yield.total_cmp(&proposals[a].wake_yield));
    awake.sort_by(|&a, &b| point[a].total_cmp(&point[b]));
    let in_turn = (0..awake.len().max(asleep.len())).flat_map(|rank| [awake.get(rank), asleep.get(rank)]);
    in_turn.flatten().copied().take(MOST_ITEMS).collect()
}
