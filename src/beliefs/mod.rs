//! From counts to beliefs: each member's mean, its uncertainty and the evidence behind it. No text is read here.

mod belief;
mod fit;
mod history;
mod maximise;
mod money;
mod priors;
mod spread;

pub(crate) use belief::{Belief, Outcomes};
pub use fit::Fit;

use crate::counts::{Calendar, Counts, Sums};
use crate::model::{Concern, Learning, Warning};
use history::{History, Motion};
use money::Money;
use priors::Priors;

/// Priors, levels and drift each depend on the others, and are fitted in turn this many times.
const FITTING_ROUNDS: usize = 2;

/// What a log counts as its outcome.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Outcome {
    #[default]
    Clicks,
    /// Clicks, whose worth the revenue shows.
    ClicksWithRevenue,
    Money,
}

impl Outcome {
    pub fn of(self, sums: &Sums) -> Outcomes {
        Outcomes::of(sums.impressions, if self == Self::Money { sums.revenue } else { sums.clicks })
    }
}

#[derive(Default)]
pub(crate) struct FitSettings {
    pub outcome: Outcome,
    /// Fitted if absent. With 0, all periods are pooled at their levels.
    pub drift: Option<f64>,
}

/// The sums of squares are too small to be those of the revenue.
pub(crate) struct SquaresTooSmall;

/// By member.
pub(crate) struct Beliefs {
    pub means: Vec<f64>,
    pub learning: Learning,
    /// By membership: what a click is worth, where the revenue shows it.
    pub worths: Option<Vec<Option<f64>>>,
    pub fit: Fit,
}

impl Beliefs {
    pub fn fit(counts: &Counts, FitSettings { outcome, drift }: &FitSettings) -> Result<Self, SquaresTooSmall> {
        let (roster, sums) = (&counts.roster, counts.totals());
        let mut totals = vec![Outcomes::default(); roster.members.len()];
        for (pair, sums) in roster.memberships.iter().zip(&sums) {
            totals[pair.member as usize] = totals[pair.member as usize] + outcome.of(sums);
        }
        let money = (*outcome == Outcome::Money)
            .then(|| Money::of(&totals, sums.iter().map(|sums| sums.squares).sum()).ok_or(SquaresTooSmall));
        let history = (counts.calendar != Calendar::Undated).then(|| History::of(counts, |sums| outcome.of(sums)));
        let worth = |sums: &Sums| (sums.clicks > 0.0).then(|| sums.revenue.max(0.0) / sums.clicks);
        let worths = (*outcome == Outcome::ClicksWithRevenue).then(|| sums.iter().map(worth).collect());
        Ok(Self { worths, ..Self::of(totals, roster.group_numbers(), history, *drift, money.transpose()?) })
    }

    /// From each member's clicks in all, and its group.
    pub fn of_totals(totals: Vec<Outcomes>, groups: Vec<u32>) -> Self {
        Self::of(totals, groups, None, None, None)
    }

    fn of(
        totals: Vec<Outcomes>,
        groups: Vec<u32>,
        mut history: Option<History>,
        drift: Option<f64>,
        money: Option<Money>,
    ) -> Self {
        let counted = |seen: Outcomes| money.map_or(seen, |money| money.counted(seen));
        history
            .iter_mut()
            .flat_map(|history| history.members.items_mut())
            .for_each(|seen| seen.outcomes = counted(seen.outcomes));
        let pooled: Vec<Outcomes> = totals.iter().map(|&total| counted(total).possible()).collect();
        let mut priors = Priors::fit(&pooled, &groups);
        let motion = history.as_ref().map(|history| fit_motion(history, &groups, drift, &mut priors));
        let beliefs = match history.as_ref().zip(motion.as_ref()) {
            Some((history, motion)) => history.forecast(&priors.of_members, motion),
            None => priors.of_members.iter().zip(&pooled).map(|(prior, &seen)| prior.after(seen)).collect(),
        };

        let (size, trials) = money.map_or((1.0, 1.0), |money| (money.size, money.trials));
        let each = |figure: &dyn Fn(Belief) -> f64| beliefs.iter().copied().map(figure).collect();
        let whole =
            |count: fn(Outcomes) -> f64| totals.iter().map(|&seen| count(seen).round() as u64).collect::<Vec<u64>>();
        let (all, impressions) = (pooled.iter().copied().sum::<Outcomes>(), whole(Outcomes::trials));
        let levels = motion.iter().flat_map(|motion| &motion.levels).copied();
        let fit = Fit {
            members: totals.len(),
            groups: priors.groups,
            impressions: impressions.iter().sum(),
            clicks: if money.is_some() {
                0
            } else {
                totals.iter().map(|seen| seen.successes).sum::<f64>().round() as u64
            },
            rate: Belief::IGNORANCE.after(all).mean(),
            spread: priors.spread.value,
            periods: history.map_or(1, |history| history.ticks.len()),
            drift: motion.as_ref().map_or(0.0, |motion| motion.drift),
            level_range: levels
                .clone()
                .reduce(f64::max)
                .zip(levels.reduce(f64::min))
                .map_or(1.0, |(most, least)| most / least),
            typical_amount: money.map(|money| money.size),
        };
        let learning = Learning {
            impressions: Some(impressions),
            clicks: money.is_none().then(|| whole(|seen| seen.successes)),
            groups: Some(groups),
            warnings: doubts(&priors, &fit, all),
            ..Learning::new(each(&|belief| size * size * belief.variance()), each(&|belief| belief.evidence() / trials))
        };
        Self { means: each(&|belief| size * belief.mean()), learning, worths: None, fit }
    }
}

/// Fits the levels and the drift, and the `priors` again at those levels.
fn fit_motion(history: &History, groups: &[u32], drift: Option<f64>, priors: &mut Priors) -> Motion {
    let mut motion = Motion { levels: vec![1.0; history.ticks.len()], drift: drift.unwrap_or(0.0) };
    let mut totals = history.totals(&motion.levels);
    for _ in 0..FITTING_ROUNDS {
        let rates: Vec<f64> =
            priors.of_members.iter().zip(&totals).map(|(prior, &seen)| prior.after(seen).mean()).collect();
        let spread = history.spread_of_levels(&rates);
        if let Some(spread) = spread {
            motion.levels = history.fit_levels(&priors.of_members, spread, motion.drift);
            totals = history.totals(&motion.levels);
            *priors = Priors::fit(&totals, groups);
        }
        motion.drift = drift.unwrap_or_else(|| history.fit_drift(&priors.of_members, &motion.levels));
        if spread.is_none() {
            break;
        }
    }
    motion
}

fn doubts(priors: &Priors, fit: &Fit, all: Outcomes) -> Vec<Warning> {
    let alone = "every group has one member, so the log cannot show how members differ within a group, and all were fitted as one; \
                 use wider groups, or none";
    let cause = if all.successes == 0.0 {
        "the log has no clicks"
    } else {
        "the log's rates differ no more than chance would make them"
    };
    let assumed = format!(
        "{cause}, so a spread of {:.1}% was assumed, and the promised gain may be far too high; gather more impressions before you trust this plan",
        100.0 * fit.spread * (1.0 - fit.rate)
    );
    let details = [
        (priors.groups > 1 && !priors.has_peers).then(|| alone.to_owned()),
        (!priors.spread.is_supported).then_some(assumed),
    ];
    details.into_iter().flatten().map(|detail| Concern::WeakPriors.says(detail)).collect()
}
