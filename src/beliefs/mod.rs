//! From counts to beliefs: each member's mean, its uncertainty and the evidence behind it. No text is read here.

mod belief;
mod dated;
mod delay;
mod fit;
mod maximise;
mod money;
mod priors;
mod spread;
mod worth;

pub(crate) use belief::{Belief, Outcomes};
pub use delay::Delay;
pub use fit::Fit;

use crate::counts::{Calendar, Cell, Counts, Sums};
use crate::model::{Concern, Learning, Warning};
use dated::Series;
use money::Money;
use priors::Priors;
use worth::Worths;

/// The rate that is supposed of a log without a single impression. It only sets the scale of the figures.
const ASSUMED_RATE: f64 = 0.03;

/// What a log counts as its outcome.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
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

#[derive(Clone, Copy)]
pub(crate) struct FitSettings {
    pub outcome: Outcome,
    /// Fitted if absent. With 0, all periods are pooled at their levels.
    pub drift: Option<f64>,
    /// Fitted if absent.
    pub delay: Option<Delay>,
    pub lower_is_better: bool,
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
    pub fn fit(counts: &Counts, settings: &FitSettings) -> Result<Self, SquaresTooSmall> {
        let (FitSettings { outcome, drift, delay, .. }, roster) = (*settings, &counts.roster);
        let (mut totals, of_memberships) = (vec![Outcomes::default(); roster.members.len()], counts.totals());
        for (pair, sums) in roster.memberships.iter().zip(&of_memberships) {
            totals[pair.member as usize] = totals[pair.member as usize] + outcome.of(sums);
        }
        let money =
            (outcome == Outcome::Money).then(|| Money::of(&totals, counts).ok_or(SquaresTooSmall)).transpose()?;
        let (mut beliefs, priors) = Self::pooled(&totals, roster.group_numbers(), money);
        if counts.calendar != Calendar::Undated && beliefs.fit.impressions > 0 {
            let outcomes = |cell: &Cell| Money::counted(money, outcome.of(&cell.sums));
            let centres = priors.of_members.iter().map(|prior| prior.log_odds()).collect();
            let followed =
                Series { counts, is_by_membership: false, outcomes: &outcomes, centres, drift, delay, subject: "rate" }
                    .follow();
            let dated::Followed { spread, drift, noise, level_range, delay, .. } = followed;
            beliefs.hold(&followed.beliefs, money);
            beliefs.fit = Fit {
                spread,
                periods: counts.periods.len(),
                drift,
                noise,
                level_range,
                delay: Some(delay),
                ..beliefs.fit
            };
            let [noise, drift] = [noise, drift].map(|sd| Some(sd * (1.0 - beliefs.fit.rate)));
            (beliefs.learning.noise, beliefs.learning.drift) = (noise, drift);
            beliefs.learning.warnings.extend(followed.warnings);
        }
        if outcome == Outcome::ClicksWithRevenue {
            match worth::fit(counts, drift) {
                Some(worths) => beliefs.add_worths(worths, counts, &of_memberships),
                // Until something is earned, every click counts alike.
                None => beliefs.worths = Some(vec![Some(1.0); roster.memberships.len()]),
            }
        }
        if settings.lower_is_better {
            beliefs.turn_round(outcome);
        }
        Ok(beliefs)
    }

    /// From each member's clicks in all, and its group.
    pub fn of_totals(totals: &[Outcomes], groups: Vec<u32>) -> Self {
        Self::pooled(totals, groups, None).0
    }

    /// Ignores time.
    fn pooled(totals: &[Outcomes], groups: Vec<u32>, money: Option<Money>) -> (Self, Priors) {
        let counted: Vec<Outcomes> = totals.iter().map(|&total| Money::counted(money, total).possible()).collect();
        let (priors, all) = (Priors::fit(&counted, &groups), counted.iter().copied().sum::<Outcomes>());
        let rounded =
            |count: fn(Outcomes) -> f64| totals.iter().map(|&seen| count(seen).round() as u64).collect::<Vec<u64>>();
        let (impressions, has_counts) = (rounded(Outcomes::trials), all.trials() > 0.0);
        let fit = Fit {
            members: totals.len(),
            groups: priors.groups,
            impressions: impressions.iter().sum(),
            clicks: if money.is_some() {
                0
            } else {
                totals.iter().map(|seen| seen.successes).sum::<f64>().round() as u64
            },
            rate: if has_counts { Belief::IGNORANCE.after(all).mean() } else { ASSUMED_RATE },
            spread: priors.spread.value,
            periods: 1,
            drift: 0.0,
            noise: 0.0,
            level_range: 1.0,
            delay: None,
            typical_amount: money.map(|money| money.size),
        };
        let learning = Learning {
            impressions: Some(impressions),
            clicks: money.is_none().then(|| rounded(|seen| seen.successes)),
            groups: Some(groups),
            warnings: if has_counts { doubts(&priors, &fit, all) } else { Vec::new() },
            ..Learning::new(Vec::new(), Vec::new())
        };
        let mut beliefs = Self { means: Vec::new(), learning, worths: None, fit };
        let assumed = || vec![Belief::around(ASSUMED_RATE, fit.spread); totals.len()];
        beliefs.hold(&if has_counts { priors.after(&counted) } else { assumed() }, money);
        (beliefs, priors)
    }

    fn hold(&mut self, rates: &[Belief], money: Option<Money>) {
        let (size, trials) = money.map_or((1.0, 1.0), |money| (money.size, money.trials));
        self.means = rates.iter().map(|rate| size * rate.mean()).collect();
        self.learning.uncertainties = rates.iter().map(|rate| size * size * rate.variance()).collect();
        self.learning.evidence = rates.iter().map(|rate| (rate.evidence() / trials).clamp(1e-12, 1e18)).collect();
    }

    /// The worths become the bids. A member's value is then the product of two uncertain factors, and its rate carries
    /// the doubt of both.
    fn add_worths(&mut self, worths: Worths, counts: &Counts, totals: &[Sums]) {
        let mut sums = vec![(0.0, 0.0); self.means.len()];
        for ((pair, total), doubt) in counts.roster.memberships.iter().zip(totals).zip(&worths.doubts) {
            let ((weights, doubts), weight) = (&mut sums[pair.member as usize], total.impressions + 1.0);
            (*weights, *doubts) = (*weights + weight, *doubts + weight * doubt);
        }
        let Learning { uncertainties, evidence, warnings, .. } = &mut self.learning;
        for (i, (&rate, (weights, doubts))) in self.means.iter().zip(sums).enumerate() {
            uncertainties[i] += (rate * rate + uncertainties[i]) * doubts / weights;
            evidence[i] = (rate * (1.0 - rate + worths.variation) / uncertainties[i]).clamp(1e-12, 1e18);
        }
        warnings.extend(worths.warnings);
        self.worths = Some(worths.means.into_iter().map(Some).collect());
    }

    /// The rate of a bad outcome becomes that of going without it, and money becomes a cost.
    fn turn_round(&mut self, outcome: Outcome) {
        let is_rate = outcome == Outcome::Clicks;
        self.means.iter_mut().for_each(|mean| *mean = if is_rate { 1.0 - *mean } else { -*mean });
        let Learning { impressions, clicks, noise, drift, .. } = &mut self.learning;
        if is_rate {
            clicks
                .iter_mut()
                .flatten()
                .zip(impressions.iter().flatten())
                .for_each(|(bad, all)| *bad = all.saturating_sub(*bad));
            [noise, drift].into_iter().flatten().for_each(|sd| *sd *= self.fit.rate / (1.0 - self.fit.rate));
        } else {
            *clicks = None;
        }
    }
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
