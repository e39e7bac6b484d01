//! What a fit found, for the user.

use serde::Serialize;

use super::delay::Delay;
use crate::model::counted;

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

impl Fit {
    /// The fit in short sentences: first the totals, for the user to check, and then what was estimated from them.
    pub(crate) fn sentences(&self) -> Vec<String> {
        let mut sentences = vec![self.totals()];
        let rate = 100.0 * self.rate;
        if self.impressions == 0 {
            sentences.push(format!("Nothing is known of the rates yet, so they are assumed to be about {rate:.0}%."));
            return sentences;
        }
        sentences.push(match self.typical_amount {
            Some(amount) => {
                format!("Revenue is counted as sales of {amount:.2} each, at an overall rate of {rate:.3}%.")
            }
            None => format!("The overall rate is estimated at {rate:.3}%."),
        });
        let centre = if self.groups > 1 { "its group's rate" } else { "the overall rate" };
        sentences.push(format!(
            "An ad's true rate is taken to lie about {:.0}% above or below {centre}.",
            self.percent_of_rate(self.spread)
        ));
        if self.periods > 1 {
            sentences.extend(self.changes_over_time());
        }
        sentences
    }

    fn totals(&self) -> String {
        let mut totals = format!("The log has {}", counted(self.members, "ad"));
        if self.groups > 1 {
            totals += &format!(" in {} groups", self.groups);
        }
        totals += ", with ";
        if self.typical_amount.is_none() {
            totals += &format!("{} in ", counted(self.clicks as usize, "click"));
        }
        totals += &counted(self.impressions as usize, "impression");
        if self.periods > 1 {
            totals += &format!(" over {} periods", self.periods);
        }
        totals + "."
    }

    fn changes_over_time(&self) -> Vec<String> {
        let mut sentences = Vec::new();
        if self.level_range > 1.0 {
            sentences.push(format!(
                "Rates were {:.2} times as high in the best period as in the worst. Plans use the recent level.",
                self.level_range
            ));
        }
        sentences.push(if self.drift > 0.0 {
            format!(
                "An ad's rate drifts by about {:.1}% from one period to the next.",
                self.percent_of_rate(self.drift)
            )
        } else {
            "The ads' rates show no clear drift over time.".to_owned()
        });
        if self.noise > 0.0 {
            let noise = self.percent_of_rate(self.noise);
            sentences.push(format!(
                "In any one period, an ad's rate is off by about {noise:.1}%, beyond what chance explains."
            ));
        }
        if let Some([at_once, _, ..]) = self.delay.as_ref().map(Delay::shares) {
            let late = 100.0 * (1.0 - at_once);
            sentences.push(format!("{late:.0}% of the outcomes come late, in a period after their impression."));
        }
        sentences
    }

    /// Turns a standard deviation of log odds into a percentage of the rate.
    fn percent_of_rate(&self, sd: f64) -> f64 {
        100.0 * sd * (1.0 - self.rate)
    }
}

impl std::fmt::Display for Fit {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.sentences().join(" "))
    }
}
