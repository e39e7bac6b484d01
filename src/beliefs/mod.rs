//! From counts to beliefs: each member's mean, its uncertainty and the evidence behind it. No text is read here.

mod beta;
mod fit;
mod maximise;
mod priors;
mod spread;

pub(crate) use beta::Outcomes;
pub use fit::Fit;

use crate::model::{Learning, Warning};
use beta::Belief;
use priors::Priors;

/// Each member's outcomes and group.
pub(crate) struct Counts {
    pub totals: Vec<Outcomes>,
    pub groups: Vec<u32>,
}

pub(crate) struct Beliefs {
    pub means: Vec<f64>,
    pub learning: Learning,
    pub fit: Fit,
}

impl Beliefs {
    pub fn from(Counts { totals, groups }: Counts) -> Self {
        let priors = Priors::fit(&totals, &groups);
        let beliefs: Vec<Belief> =
            priors.of_members.iter().zip(&totals).map(|(prior, &seen)| prior.after(seen)).collect();
        let each = |figure: fn(Belief) -> f64| beliefs.iter().copied().map(figure).collect();
        let whole = |count: fn(&Outcomes) -> f64| Some(totals.iter().map(|seen| count(seen).round() as u64).collect());
        let all: Outcomes = totals.iter().copied().sum();
        let fit = Fit {
            members: totals.len(),
            groups: priors.groups,
            impressions: all.trials().round() as u64,
            clicks: all.successes.round() as u64,
            rate: Belief::IGNORANCE.after(all).mean(),
            spread: priors.spread.value,
        };
        let learning = Learning {
            impressions: whole(|seen| seen.trials()),
            clicks: whole(|seen| seen.successes),
            groups: Some(groups),
            warnings: doubts(&priors, &fit, all),
            ..Learning::new(each(Belief::variance), each(Belief::evidence))
        };
        Self { means: each(Belief::mean), learning, fit }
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
        "{cause}, so a spread of {:.1}% was assumed, and the promised lift may be far too high; gather more impressions before you trust this plan",
        100.0 * fit.spread * (1.0 - fit.rate)
    );
    let details = [
        (priors.groups > 1 && !priors.has_peers).then(|| alone.to_owned()),
        (!priors.spread.is_supported).then_some(assumed),
    ];
    details.into_iter().flatten().map(|detail| Warning::new("weak_priors", detail)).collect()
}
