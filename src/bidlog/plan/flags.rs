//! The flags that suit any instance, whether it came from a log or as JSON.

use std::borrow::Cow;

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
            max_share,
            burn_in,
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
                max_share,
                burn_in,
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
            let one_set = || std::iter::once(0..count as u32).collect();
            let sets = instance.sets.as_ref().map_or_else(|| Cow::Owned(one_set()), Cow::Borrowed);
            if let Some(most) = self.max_share {
                serving.max_shares =
                    Some(sets.iter().map(|set| set.iter().map(|_| most.max(1.0 / set.len() as f64))).collect());
            }
            if let Some(least) = self.burn_in.filter(|&least| least > 0) {
                let shown = instance.learning.as_ref().and_then(|learning| learning.impressions.as_ref());
                let shown =
                    shown.ok_or_else(|| BidLogError::new("--burn-in needs learning.impressions, which a log gives"))?;
                serving
                    .raise_to_even(&sets, |_, member| shown.get(member as usize).is_some_and(|&shown| shown < least));
            }
        } else if self.rounds.or(self.burn_in).is_some()
            || self.lookahead.or(self.min_share).or(self.max_share).is_some()
        {
            return Err(BidLogError::new(
                "--rounds, --lookahead, --min-share, --max-share and --burn-in are for a log, or an instance with serving",
            ));
        }
        Ok(())
    }
}
