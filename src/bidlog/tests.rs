//! Counts that are merged, which no public item shows.

use std::collections::BTreeMap;

use super::*;
use crate::counts::Merge;

const LOG: &str = include_str!("../../examples/daily.csv");

fn options() -> BidLogOptions {
    let columns = serde_json::json!({"time": "date", "set": "keyword", "member": "ad", "bid": "bid",
        "impressions": "impressions", "clicks": "clicks", "rounds": 28});
    serde_json::from_value(columns).unwrap()
}

fn counts<'a>(rows: impl Iterator<Item = &'a str>) -> Counts {
    let log = LOG.lines().take(1).chain(rows).collect::<Vec<_>>().join("\n");
    read_counts(Box::new(log.as_bytes()), &options(), Conventions::default(), Limits::NONE).unwrap().counts
}

/// Each membership's bid, mean, uncertainty, impressions and traffic, by name.
fn figures(counts: Counts) -> BTreeMap<(String, String), [f64; 5]> {
    let Instance { means, names, sets, set_names, bids, learning, serving, .. } =
        convert_counts(counts, &options(), Vec::new()).unwrap().instance;
    let (names, set_names, bids, traffic) =
        (names.unwrap(), set_names.unwrap(), bids.unwrap(), serving.unwrap().traffic);
    let (learning, mut figures) = (learning.unwrap(), BTreeMap::new());
    for (set, members) in sets.unwrap().iter().enumerate() {
        for (i, &bid) in members.iter().map(|&i| i as usize).zip(&bids[set]) {
            let shown = learning.impressions.as_ref().unwrap()[i] as f64;
            figures.insert(
                (set_names[set].clone(), names[i].clone()),
                [bid, means[i], learning.uncertainties[i], shown, traffic[set]],
            );
        }
    }
    figures
}

#[test]
fn two_halves_merged_in_either_order_give_the_instance_of_the_whole() {
    let (rows, half) = (|| LOG.lines().skip(1), LOG.lines().count() / 2);
    let whole = figures(counts(rows()));
    let halves = [counts(rows().take(half)), counts(rows().skip(half))];
    for (first, how) in [(0, Merge::Add), (1, Merge::Add), (1, Merge::Replace)] {
        let mut merged = halves[first].clone();
        merged.merge(halves[1 - first].clone(), how);
        let merged = figures(merged);
        assert!(merged.keys().eq(whole.keys()));
        for (ours, theirs) in merged.values().flatten().zip(whole.values().flatten()) {
            assert!((ours / theirs - 1.0).abs() < 1e-6, "{ours} against {theirs}");
        }
    }
}

#[test]
fn counts_that_come_again_replace_or_add_to_their_own_cells_alone() {
    let (all, some) = (counts(LOG.lines().skip(1)), counts(LOG.lines().skip(3).take(5)));
    let shown = |counts: &Counts| counts.cells().map(|cell| cell.sums.impressions).sum::<f64>();
    for (how, more) in [(Merge::Replace, 0.0), (Merge::Add, shown(&some))] {
        let mut merged = all.clone();
        merged.merge(some.clone(), how);
        assert_eq!(shown(&merged), shown(&all) + more);
    }
}
