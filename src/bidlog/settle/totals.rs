//! Finds rows that are sums of others, by their counts.
//!
//! A real ad may add up to its rivals by chance: a control with half of the traffic does so in one set out of fifty. So a
//! sum counts as a total only if its name says so, it stands apart from every set, or it recurs too often for chance.

use rustc_hash::FxHashMap;

use crate::beliefs::Outcomes;
use crate::bidlog::options::BidLogOptions;
use crate::counts::{Membership, Names, Roster};
use crate::model::{Concern, Warning};

/// The first words of totals in the languages that ad platforms export in.
const LABELS: &str = "total totals totale totaal totalt totaux subtotal sum summa summe suma somme soma all alle alles tous tout todos todas tutti \
    overall grand gesamt gesamtergebnis gesamtsumme insgesamt ergebnis zwischensumme samlet razem łącznie ogółem celkem celkom spolu ukupno \
    skupaj összesen toplam yhteensä kokku kopā jumlah tổng σύνολο итого всего все усього разом общо \
    合計 総計 總計 小計 合计 总计 小计 全部 すべて 합계 총계 소계 전체 รวม कुल المجموع الإجمالي";
/// The chance of a coincidence that is taken for none, and the share of the sets in which a total must then recur.
const NO_COINCIDENCE: f64 = 2e-3;
const RECURRENCE: f64 = 0.8;

pub(super) struct Rows<'a> {
    pub roster: &'a Roster,
    /// By membership, over all periods.
    pub counts: &'a [Outcomes],
}

/// Some memberships with impressions, and their sum.
#[derive(Clone, Copy, Default)]
struct Block {
    size: usize,
    sum: Outcomes,
}

impl Block {
    fn add(&mut self, counts: Outcomes) {
        (self.size, self.sum) = (self.size + usize::from(counts.trials() > 0.0), self.sum + counts);
    }

    /// Whether `own` is the sum of the rest, or of the rest once more in `copies - 1` layers of subtotals.
    fn is_summed_by(&self, own: Outcomes, copies: f64) -> bool {
        // Shared credit and money are rounded row by row.
        let rounding = if self.sum.successes.fract() == 0.0 && own.successes.fract() == 0.0 {
            0.0
        } else {
            0.01 * self.size as f64
        };
        own.trials() > 0.0
            && (self.sum.trials() - (1.0 + copies) * own.trials()).abs() < 0.5
            && (self.sum.successes - (1.0 + copies) * own.successes).abs() <= rounding
    }
}

impl Rows<'_> {
    /// Whether each membership is a total.
    pub fn find(&self, options: &BidLogOptions, warnings: &mut Vec<Warning>) -> Vec<bool> {
        let mut is_total = vec![false; self.roster.memberships.len()];
        self.mark_grand_totals(&mut is_total);
        // A member that sums each set, and then a set that sums each member.
        let doubtful = self.mark_subtotals(|pair| pair.set, |pair| pair.member, &self.roster.members, &mut is_total);
        self.mark_subtotals(|pair| pair.member, |pair| pair.set, &self.roster.sets, &mut is_total);
        // A grand total that shares its name with the subtotals stands apart only once they are gone.
        if is_total.contains(&true) {
            self.mark_grand_totals(&mut is_total);
        }
        let is_kept = |names: &Names, number: u32| names.parts(number).any(|part| options.keeps(part));
        let is_real = |k: usize| {
            is_kept(&self.roster.sets, self.roster.memberships[k].set)
                || is_kept(&self.roster.members, self.roster.memberships[k].member)
        };
        (0..is_total.len()).for_each(|k| is_total[k] = is_total[k] && !is_real(k));

        if let Some(first) = is_total.iter().position(|&is_total| is_total) {
            let count = is_total.iter().filter(|&&is_total| is_total).count();
            warnings.push(Concern::Totals.says(format!(
                "{} was left out as a total, since its counts are the sum of others{}; if it is a real name, use {}",
                self.roster.quoted(first),
                if count > 1 { format!(", and so were {} more", count - 1) } else { String::new() },
                options.flag("keep")
            )));
        }
        warnings.extend(doubtful.filter(|&k| !is_real(k)).map(|k| {
            Concern::Totals.says(format!(
                "the counts of {} are the sum of its rivals', and it was kept; remove it if it is a total",
                self.roster.quoted(k)
            ))
        }));
        is_total
    }

    fn blocks(&self, block_of: fn(&Membership) -> u32, is_total: &[bool]) -> Vec<Block> {
        let mut blocks = vec![
            Block::default();
            self.roster.memberships.iter().map(block_of).max().map_or(0, |last| last as usize + 1)
        ];
        for (k, pair) in self.roster.memberships.iter().enumerate().filter(|(k, _)| !is_total[*k]) {
            blocks[block_of(pair) as usize].add(self.counts[k]);
        }
        blocks
    }

    /// Marks the memberships that sum all the rest, and are named like totals or stand apart from every set.
    fn mark_grand_totals(&self, is_total: &mut [bool]) {
        let (by_set, by_member) = (self.blocks(|pair| pair.set, is_total), self.blocks(|pair| pair.member, is_total));
        let (all, has_rivals) = (self.blocks(|_| 0, is_total), by_set.iter().any(|block| block.size > 1));
        for ((pair, &counts), is_total) in self.roster.memberships.iter().zip(self.counts).zip(is_total) {
            let stands_apart = by_set[pair.set as usize].size == 1
                && by_member[pair.member as usize].size == 1
                && counts.successes > 0.0;
            let is_labelled = || is_label(&self.roster.sets, pair.set) || is_label(&self.roster.members, pair.member);
            *is_total |= all[0].size > 2
                && [1.0, 2.0, 3.0].iter().any(|&copies| all[0].is_summed_by(counts, copies))
                && (stands_apart && has_rivals || is_labelled());
        }
    }

    /// Marks the memberships that sum their blocks and are named among `names` like totals. Returns one that may be.
    fn mark_subtotals(
        &self,
        block_of: fn(&Membership) -> u32,
        name_of: fn(&Membership) -> u32,
        names: &Names,
        is_total: &mut [bool],
    ) -> Option<usize> {
        let blocks = self.blocks(block_of, is_total);
        let block = |k: usize| blocks[block_of(&self.roster.memberships[k]) as usize];
        let sums: Vec<usize> =
            (0..is_total.len()).filter(|&k| !is_total[k] && block(k).is_summed_by(self.counts[k], 1.0)).collect();
        // Two rivals that are alike each sum the other, which shows nothing.
        let telling = || sums.iter().copied().filter(|&k| block(k).size > 2);
        let chance: f64 = telling()
            .map(|k| (4.0 * std::f64::consts::PI * self.counts[k].successes).sqrt().recip().min(1.0))
            .product();
        let crowded = blocks.iter().filter(|block| block.size > 2).count();
        let recurs =
            telling().count() > 1 && telling().count() as f64 >= RECURRENCE * crowded as f64 && chance < NO_COINCIDENCE;
        let mut is_named_so = FxHashMap::default();
        telling().for_each(|k| _ = is_named_so.insert(name_of(&self.roster.memberships[k]), recurs));
        let mut is_block_summed = vec![false; blocks.len()];
        for &k in &sums {
            let (name, block) = (name_of(&self.roster.memberships[k]), block_of(&self.roster.memberships[k]) as usize);
            is_total[k] = !is_block_summed[block] && (is_named_so.get(&name) == Some(&true) || is_label(names, name));
            is_block_summed[block] |= is_total[k];
        }
        telling().find(|&k| !is_total[k] && crowded == 1 && self.counts[k].successes > 0.0)
    }
}

/// Whether some cell of the name is blank, as a pivot table leaves it, or starts with a word for a total.
fn is_label(names: &Names, number: u32) -> bool {
    let is_word = |cell: &str| {
        cell.to_lowercase()
            .split(|c: char| !c.is_alphabetic())
            .find(|word| !word.is_empty())
            .is_some_and(|word| LABELS.split_whitespace().any(|label| label == word))
    };
    names.parts(number).any(|cell| is_word(cell) || cell.is_empty() && names.parts(number).count() > 1)
}
