//! What a fit found, for the user.

use serde::Serialize;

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
