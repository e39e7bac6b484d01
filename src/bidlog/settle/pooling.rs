//! Finds members that are only labels, such as `A` and `B`, and stand for other ads in every set.

use super::totals::Rows;
use crate::beliefs::Outcomes;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::Role;
use crate::bidlog::table::layout::Layout;
use crate::model::{Concern, Warning};

/// Labels are few: at most this many times the largest set, and one of them is in this share of the sets.
const MOST_PER_PLACE: usize = 2;
const COMMONNESS: f64 = 0.5;
/// A member's rates differ between its sets if their chi-square passes this multiple of its mean, by these many sds.
const SCATTER: f64 = 2.0;
const SIGNIFICANCE: f64 = 3.0;
const LABELS: [&str; 12] = [
    "",
    "control",
    "treatment",
    "variant",
    "variation",
    "version",
    "original",
    "default",
    "baseline",
    "test",
    "arm",
    "challenger",
];

/// `kept` are the memberships that are no totals.
pub(in crate::bidlog) fn warning(
    rows: &Rows,
    kept: &[usize],
    layout: &Layout,
    options: &BidLogOptions,
) -> Option<Warning> {
    let (mut sizes, mut reaches) = (vec![0; rows.roster.sets.len()], vec![0; rows.roster.members.len()]);
    let mut totals = vec![Outcomes::default(); reaches.len()];
    for &k in kept {
        let (set, member) = (rows.roster.memberships[k].set as usize, rows.roster.memberships[k].member as usize);
        (sizes[set], reaches[member], totals[member]) =
            (sizes[set] + 1, reaches[member] + 1, totals[member] + rows.counts[k]);
    }
    let commonest = (0..reaches.len()).rev().max_by_key(|&member| reaches[member])?;
    let are_few = reaches.len() <= MOST_PER_PLACE * sizes.iter().max()?;
    if !are_few || reaches[commonest] < 2 || (reaches[commonest] as f64) < COMMONNESS * sizes.len() as f64 {
        return None;
    }
    let deviation = |&k: &usize| {
        let (own, total) = (rows.counts[k], totals[rows.roster.memberships[k].member as usize]);
        let rate = total.successes / total.trials();
        Some((own.successes - rate * own.trials()).powi(2) / (own.trials() * rate * (1.0 - rate)))
            .filter(|square| square.is_finite())
    };
    let (chi_square, freedom) =
        (kept.iter().filter_map(deviation).sum::<f64>(), kept.len().saturating_sub(reaches.len()) as f64);
    let do_differ = !options.counts_money() && chi_square > SCATTER * freedom + SIGNIFICANCE * (2.0 * freedom).sqrt();
    let is_label = |number: u32| {
        let name = rows.roster.members.name(number).to_lowercase();
        name.split(|c: char| !c.is_alphabetic()).all(|word| LABELS.contains(&word) || word.len() == 1)
    };
    (do_differ || sizes.len() > 2 && (0..reaches.len() as u32).all(is_label)).then(|| {
        Concern::DoubtfulNames.says(format!(
            "the log has only {} members, and {} is in {} sets with one rate for all of them; if a name stands for another ad in each set, tell them apart with {}",
            reaches.len(),
            rows.roster.members.quoted(commonest as u32),
            reaches[commonest],
            layout.member_key_with(Role::Set, options)
        ))
    })
}
