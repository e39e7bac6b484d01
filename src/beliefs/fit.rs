//! What a fit found, for the user.

use serde::Serialize;

use super::delay::Delay;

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
    /// The clicks in the log; 0 if its outcome is money.
    pub clicks: u64,
    /// The overall rate.
    pub rate: f64,
    /// The sd of a member's true rate around its group's, as a share of a small rate.
    pub spread: f64,
    /// The periods that have rows; 1 for a log without time.
    pub periods: usize,
    /// How far a member's rate moves in a period, as a relative sd; 0 unless the log clearly shows it.
    pub drift: f64,
    /// How far one row's rate varies beyond chance without lasting, likewise.
    pub noise: f64,
    /// For a dated log: the shares of outcomes that are logged 0, 1, 2... periods after their impression.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "server", schema(value_type = Option<Vec<f64>>))]
    pub delay: Option<Delay>,
    /// The level of the best period over that of the worst; 1 if they do not clearly differ.
    pub level_range: f64,
    /// For money as the outcome: the amount that counts as one click. `rate` is that of such amounts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub typical_amount: Option<f64>,
}

impl std::fmt::Display for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self {
            members,
            groups,
            impressions,
            clicks,
            rate,
            spread,
            periods,
            drift,
            level_range,
            typical_amount,
            ..
        } = *self;
        let (groups, centre) =
            if groups > 1 { (format!(" in {groups} groups"), "group's") } else { (String::new(), "overall") };
        let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let outcome = typical_amount
            .map_or_else(|| counted(clicks, "click"), |amount| format!("revenue in typical amounts of {amount:.2}"));
        write!(
            formatter,
            "{}{groups} had {} in {}; the overall rate{} is taken as {:.3}%, and true rates as spread by {:.0}% of the {centre} rate",
            counted(members as u64, "member"),
            outcome,
            counted(impressions, "impression"),
            if typical_amount.is_some() { " of such amounts" } else { "" },
            100.0 * rate,
            100.0 * spread * (1.0 - rate)
        )?;
        if periods < 2 {
            return Ok(());
        }
        match level_range {
            1.0 => write!(formatter, "; the {periods} periods have one level")?,
            _ => {
                write!(formatter, "; the best of {periods} periods has {level_range:.2} times the level of the worst")?
            }
        }
        match drift {
            0.0 => write!(formatter, ", and the members' rates show no drift"),
            _ => write!(formatter, ", and a member's rate drifts by {:.1}% a period", 100.0 * drift * (1.0 - rate)),
        }?;
        if self.noise > 0.0 {
            write!(formatter, "; a row varies by {:.1}% beyond chance", 100.0 * self.noise * (1.0 - rate))?;
        }
        match self.delay.as_ref().map(Delay::shares) {
            Some([at_once, _, ..]) => write!(formatter, "; {:.0}% of the outcomes come late", 100.0 * (1.0 - at_once)),
            _ => Ok(()),
        }
    }
}
