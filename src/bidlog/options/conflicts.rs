//! Options that no file could make right.

use super::BidLogOptions;
use crate::bidlog::error::BidLogError;
use crate::model::{Correlation, LARGEST, MOST_OBSERVATIONS};

/// Each flag with whether it is given.
macro_rules! given {
    ($options:ident: $($field:ident)+) => {[$((stringify!($field), $options.$field.iter().next().is_some())),+]};
}

impl BidLogOptions {
    pub(crate) fn check(&self) -> Result<(), BidLogError> {
        let refuse =
            |flag: &str, why: &str| Err(BidLogError::new(format!("{} {why}", self.flag(&flag.replace('_', "-")))));
        let rounds = self.rounds.map(|rounds| rounds as f64);
        for (flag, value, range, words) in [
            ("budget", self.budget, 0.0..=LARGEST, "a number from 0 to 1e60"),
            ("max_variance", self.max_variance, 0.0..=LARGEST, "a number from 0 to 1e60"),
            ("rounds", rounds, 1.0..=1e9, "from 1 to 1e9: the rounds left, this one included"),
            ("lookahead", self.lookahead, 1.0..=rounds.unwrap_or(LARGEST), "from 1 to the number of rounds"),
            ("min_share", self.min_share, 0.0..=1.0, "a share from 0 to 1, such as 0.01"),
            (
                "max_share",
                self.max_share,
                self.min_share.unwrap_or(0.0)..=1.0,
                "a share from the least share to 1, such as 0.9",
            ),
            ("total_traffic", self.total_traffic, 0.0..=MOST_OBSERVATIONS, "a number from 0 to 1e15"),
            ("drift", self.drift, 0.0..=3.0, "a relative sd from 0 to 3, such as 0.05"),
            ("active", self.active.map(|periods| periods as f64), 1.0..=f64::MAX, "at least 1"),
        ] {
            if value.is_some_and(|value| !range.contains(&value)) {
                return refuse(flag, &format!("must be {words}"));
            }
        }
        let (this, flag, is_serving) = (self, |name: &str| self.flag(name), self.rounds.is_some());
        let outcome = flag(if self.counts_money() { "revenue" } else { "clicks" });
        let conflicts = [
            (
                !self.has_counts(),
                &[("lower_is_better", self.lower_is_better)][..],
                format!("is for a log of counts; name the column of bad outcomes with {outcome}"),
            ),
            (
                self.time.is_none(),
                &[("cumulative", self.cumulative)],
                format!("is for a dated log; name the column of dates with {}", flag("time")),
            ),
            (
                !self.has_counts(),
                &given!(this: impressions group cost min_observations max_observations squares time rounds)[..],
                format!("is for a log of counts; name the column of clicks with {outcome}"),
            ),
            (
                self.time.is_none(),
                &given!(this: period date_order drift active delay),
                format!("is for a dated log; name the column of dates with {}", flag("time")),
            ),
            (
                !is_serving,
                &given!(this: traffic total_traffic lookahead min_share max_share burn_in),
                format!("is for a serving plan; give the rounds left with {}", flag("rounds")),
            ),
            (
                is_serving,
                &given!(this: budget),
                format!(
                    "cannot go with {}: a serving plan has no budget, since it weighs what exploring costs against what it earns",
                    flag("rounds")
                ),
            ),
            (
                is_serving,
                &given!(this: weight),
                format!(
                    "cannot go with {}, under which each set counts by its traffic; use {}",
                    flag("rounds"),
                    flag("traffic")
                ),
            ),
            (
                is_serving,
                &given!(this: cost),
                format!(
                    "cannot go with {}, under which an impression costs what the leader would have earned from it",
                    flag("rounds")
                ),
            ),
            (
                is_serving,
                &given!(this: min_observations max_observations),
                format!(
                    "cannot go with {}, under which the limits are shares, such as {}",
                    flag("rounds"),
                    flag("min-share")
                ),
            ),
            (
                self.has_counts(),
                &given!(this: mean),
                format!("cannot go with {outcome}, from which the rates are fitted; give one of them"),
            ),
            (
                self.has_counts(),
                &given!(this: max_variance),
                format!("cannot go with {outcome}; cap the observations with {}", flag("max-observations")),
            ),
            (
                self.clicks.is_some(),
                &given!(this: squares),
                format!("is for money as the outcome; leave it out, or leave out {outcome}"),
            ),
            (
                self.clicks.is_some() && self.revenue.is_some(),
                &given!(this: bid),
                format!(
                    "cannot go with both {outcome} and {}, which give a click's worth in its place",
                    flag("revenue")
                ),
            ),
        ];
        for (_, flags, why) in conflicts.iter().filter(|(applies, ..)| *applies) {
            flags.iter().filter(|(_, is_given)| *is_given).try_for_each(|(flag, _)| refuse(flag, why))?;
        }
        if self.has_counts() && self.correlation == Some(Correlation::Free) {
            return refuse(
                "correlation",
                &format!("cannot be free with {outcome}: observations of one member say nothing of another"),
            );
        }
        if self.min_observations > Some(self.max_observations.unwrap_or(u64::MAX).min(MOST_OBSERVATIONS as u64)) {
            return refuse(
                "min_observations",
                &format!("must be at most {}, and at most 1e15", flag("max-observations")),
            );
        }
        Ok(())
    }

    /// Apart from the other checks, since a wrong column is the likelier fault.
    pub(in crate::bidlog) fn check_kind_of_plan(&self) -> Result<(), BidLogError> {
        if !self.has_counts() || self.budget.is_some() || self.rounds.is_some() {
            return Ok(());
        }
        Err(BidLogError::new(format!(
            "say which plan you want. For shares of each auction's traffic, which weigh what exploring costs against what it earns, give \
             the rounds left with {}. To spend a fixed number of impressions, or their cost, give it with {}",
            self.flag("rounds"),
            self.flag("budget")
        )))
    }
}
