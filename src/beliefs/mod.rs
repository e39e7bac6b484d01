//! Beta priors from counts, fitted by moments.
//!
//! Each member is centred on its group's rate, which is shrunk towards the overall one. Members lie around that centre
//! `c` with an sd of `spread * c * (1 - c)`. One spread serves all groups, and comes from how far the counts scatter
//! beyond binomial noise. A member's own counts then update its prior.

use serde::Serialize;

use crate::model::{Learning, Warning};

/// The spread that is assumed, at most, when the log shows none: about that of headlines or ads for one product.
const USUAL_SPREAD: f64 = 0.3;
/// The standard errors by which the scatter must pass the noise for the log to support it.
const SIGNIFICANCE: f64 = 2.0;
/// A prior is worth at least this many observations, which keeps its mass off 0 and 1, and at most the second.
const EVIDENCE_RANGE: (f64, f64) = (1.0, 1e15);

/// Each member's trials, successes and group.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Counts {
    pub impressions: Vec<f64>,
    pub clicks: Vec<f64>,
    pub groups: Vec<u32>,
}

/// What was fitted to a log of counts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Fit {
    /// The members in the log.
    pub members: usize,
    /// The groups that they fall into.
    pub groups: usize,
    /// The impressions in the log.
    pub impressions: u64,
    /// The clicks in the log.
    pub clicks: u64,
    /// The overall rate.
    pub rate: f64,
    /// The sd of a member's true rate around its group's, as a share of a small rate.
    pub spread: f64,
}

impl std::fmt::Display for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { members, groups, impressions, clicks, rate, spread } = *self;
        let (groups, centre) =
            if groups > 1 { (format!(" in {groups} groups"), "group's") } else { (String::new(), "overall") };
        let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        write!(
            formatter,
            "{}{groups} had {} in {}; the overall rate is taken as {:.3}%, and true rates as spread by {:.0}% of the {centre} rate",
            counted(members as u64, "member"),
            counted(clicks, "click"),
            counted(impressions, "impression"),
            100.0 * rate,
            100.0 * spread * (1.0 - rate)
        )
    }
}

/// Sums over the members of a pool that have impressions.
#[derive(Clone, Copy, Default)]
struct Pool {
    size: f64,
    impressions: f64,
    clicks: f64,
    squared_impressions: f64,
    /// Each member's squared clicks over its impressions.
    squared_clicks: f64,
}

impl Pool {
    fn add(&mut self, impressions: f64, clicks: f64) {
        if impressions > 0.0 {
            (self.size, self.impressions, self.clicks) =
                (self.size + 1.0, self.impressions + impressions, self.clicks + clicks);
            self.squared_impressions += impressions * impressions;
            self.squared_clicks += clicks * clicks / impressions;
        }
    }

    fn of(counts: impl Iterator<Item = (f64, f64)>) -> Self {
        let mut pool = Self::default();
        counts.for_each(|(impressions, clicks)| pool.add(impressions, clicks));
        pool
    }
}

/// A chi-square beyond its degrees of freedom, and what a squared spread of 1 would add to it.
#[derive(Default)]
struct Scatter {
    excess: f64,
    per_squared_spread: f64,
    freedom: f64,
}

impl Scatter {
    fn of(pools: impl IntoIterator<Item = (Pool, f64)>) -> Self {
        let mut scatter = Self::default();
        for (Pool { size, impressions, clicks, squared_impressions, squared_clicks }, centre) in pools {
            if size >= 2.0 {
                let (rate, freedom, variance) = (clicks / impressions, size - 1.0, centre * (1.0 - centre));
                let noise = freedom * rate * (1.0 - rate) * impressions / (impressions - 1.0);
                scatter.excess += (squared_clicks - clicks * rate - noise) / variance;
                scatter.per_squared_spread += variance * (impressions - squared_impressions / impressions - freedom);
                scatter.freedom += freedom;
            }
        }
        scatter
    }

    /// The spread, and whether the counts support it. If they do not, it is about the largest that they could hide.
    fn spread(&self) -> (f64, bool) {
        let noise = (2.0 * self.freedom).sqrt();
        match self.per_squared_spread {
            scale if scale <= 1e-9 => (USUAL_SPREAD, false),
            scale if self.excess > SIGNIFICANCE * noise => ((self.excess / scale).sqrt(), true),
            scale => ((self.excess.max(noise) / scale).sqrt().min(USUAL_SPREAD), false),
        }
    }
}

/// The observations that a Beta prior with this centre and spread is worth.
fn evidence(centre: f64, spread: f64) -> f64 {
    (1.0 / (spread * spread * centre * (1.0 - centre)) - 1.0).clamp(EVIDENCE_RANGE.0, EVIDENCE_RANGE.1)
}

/// Each member's mean, what is known of it, and the fit.
pub(crate) fn fit_priors(Counts { impressions, clicks, groups }: &Counts) -> (Vec<f64>, Learning, Fit) {
    let everyone = Pool::of(impressions.iter().copied().zip(clicks.iter().copied()));
    // Jeffreys' half counts keep a log without clicks off 0.
    let rate = (everyone.clicks + 0.5) / (everyone.impressions + 1.0);
    let mut pools = vec![Pool::default(); groups.iter().max().map_or(0, |&last| last as usize + 1)];
    groups.iter().enumerate().for_each(|(i, &group)| pools[group as usize].add(impressions[i], clicks[i]));
    let (between, _) =
        Scatter::of([(Pool::of(pools.iter().map(|pool| (pool.impressions, pool.clicks))), rate)]).spread();
    let pull = evidence(rate, between);
    let centre = |pool: &Pool| (pool.clicks + pull * rate) / (pool.impressions + pull);
    let within = Scatter::of(pools.iter().map(|pool| (*pool, centre(pool))));
    let overall = Scatter::of([(everyone, rate)]).spread();
    let (spread, is_supported) = if within.freedom > 0.0 { within.spread() } else { overall };

    let (mut means, mut learning) = (Vec::new(), Learning::new(Vec::new(), Vec::new()));
    for (i, pool) in groups.iter().map(|&group| &pools[group as usize]).enumerate() {
        // A member alone in its group would be centred on its own counts, and then count them again.
        let (centre, spread) =
            if pool.impressions > impressions[i] { (centre(pool), spread) } else { (rate, overall.0) };
        let prior = evidence(centre, spread);
        let (mean, evidence) = ((centre * prior + clicks[i]) / (prior + impressions[i]), prior + impressions[i]);
        means.push(mean);
        learning.uncertainties.push(mean * (1.0 - mean) / (evidence + 1.0));
        learning.evidence.push(evidence);
    }
    let whole = |counts: &[f64]| Some(counts.iter().map(|&count| count as u64).collect());
    (learning.impressions, learning.clicks) = (whole(impressions), whole(clicks));
    let filled = pools.iter().filter(|pool| pool.size > 0.0).count();
    if filled > 1 && within.freedom == 0.0 {
        let detail = "every group has one member, so the log cannot show how members differ within a group, and all were fitted as one; \
                      use wider groups, or none";
        learning.warnings.push(Warning::new("weak_priors", detail));
    }
    if !is_supported {
        let cause = if everyone.clicks == 0.0 {
            "the log has no clicks"
        } else {
            "the log's rates differ no more than chance would make them"
        };
        let detail = format!(
            "{cause}, so a spread of {:.1}% was assumed, and the promised lift may be far too high; gather more impressions before you trust this plan",
            100.0 * spread * (1.0 - rate)
        );
        learning.warnings.push(Warning::new("weak_priors", detail));
    }
    let fit = Fit {
        members: groups.len(),
        groups: filled,
        impressions: everyone.impressions as u64,
        clicks: everyone.clicks as u64,
        rate,
        spread,
    };
    (means, learning, fit)
}
