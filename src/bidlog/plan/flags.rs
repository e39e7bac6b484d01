//! The flags that suit any instance, whether it came from a log or as JSON.

use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::model::Instance;

impl BidLogOptions {
    /// Whether it has only flags that [`Self::apply_to`] uses.
    #[cfg(feature = "server")]
    pub(crate) fn says_nothing_of_a_log(&self) -> bool {
        let Self {
            budget,
            max_variance,
            correlation,
            min_observations,
            max_observations,
            rounds,
            lookahead,
            min_share,
            ..
        } = *self;
        *self
            == Self {
                budget,
                max_variance,
                correlation,
                min_observations,
                max_observations,
                rounds,
                lookahead,
                min_share,
                ..Self::default()
            }
    }

    /// Each flag that is given replaces what the instance says.
    pub(crate) fn apply_to(&self, instance: &mut Instance) -> Result<(), BidLogError> {
        let count = instance.means.len();
        instance.budget = self.budget.unwrap_or(instance.budget);
        instance.max_variances = self.max_variance.map(|cap| vec![Some(cap); count]).or(instance.max_variances.take());
        instance.correlation = self.correlation.unwrap_or(instance.correlation);
        if let Some(learning) = &mut instance.learning {
            learning.min_observations =
                self.min_observations.map(|floor| vec![floor; count]).or(learning.min_observations.take());
            learning.max_observations =
                self.max_observations.map(|cap| vec![Some(cap); count]).or(learning.max_observations.take());
        } else if self.min_observations.or(self.max_observations).is_some() {
            return Err(BidLogError::new(
                "--min-observations and --max-observations are for an instance with learning",
            ));
        }
        if let Some(serving) = &mut instance.serving {
            serving.rounds = self.rounds.unwrap_or(serving.rounds);
            serving.lookahead = self.lookahead.or(serving.lookahead);
            serving.min_share = self.min_share.unwrap_or(serving.min_share);
        } else if self.rounds.is_some() || self.lookahead.or(self.min_share).is_some() {
            return Err(BidLogError::new(
                "--rounds, --lookahead and --min-share are for a log, or an instance with serving",
            ));
        }
        Ok(())
    }
}
