//! The deadline, the cancel, and the time kept back to score the point in hand.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::model::Stop;

/// How long scoring may go on after a cancel, or after the deadline if it outlasts its forecast, to save the latest point.
pub(super) const GRACE: Duration = Duration::from_millis(60);
/// How far past the limit work may be planned to end: this share of it, or at least this long.
const SLACK_SHARE: f64 = 0.05;
const LEAST_SLACK: Duration = Duration::from_micros(1200);
/// The time kept back, as a multiple of the forecast. More wastes search time; less overruns the limit.
const MARGIN: f64 = 1.2;
/// A factor's first estimate takes about this many quadratures.
const QUADRATURES_PER_ESTIMATE: u32 = 3;

#[derive(Clone, Copy)]
pub(crate) struct Clock<'a> {
    started: Instant,
    stop: Stop<'a>,
    slack: Duration,
    /// How long scoring the point in hand would take.
    scoring_time: Duration,
    /// How long the latest factor took to get a first estimate.
    sampling_time: Option<Duration>,
}

impl<'a> Clock<'a> {
    pub fn start(
        seconds: f64,
        is_cancelled: &'a (dyn Fn() -> bool + Sync),
        cancelled_at: &'a OnceLock<Instant>,
    ) -> Self {
        let started = Instant::now();
        let deadline = Duration::try_from_secs_f64(seconds).ok().and_then(|limit| started.checked_add(limit));
        let stop = Stop::new(deadline, is_cancelled, cancelled_at);
        let slack = Duration::from_secs_f64((SLACK_SHARE * seconds).clamp(0.0, 1.0)).max(LEAST_SLACK);
        Self { started, stop, slack, scoring_time: Duration::ZERO, sampling_time: None }
    }

    /// A clock with only `share` of the time that is left.
    pub fn with_share(self, share: f64) -> Self {
        Self { stop: self.stop.with_share(share), ..self }
    }

    /// A clock that ends `time` earlier, but has at least half of what is left.
    pub fn keeping_back(self, time: Duration) -> Self {
        Self { stop: self.stop.reserving(time.min(self.stop.time_left() / 2)), ..self }
    }

    pub fn started(&self) -> Instant {
        self.started
    }

    pub fn was_cancelled(&self) -> bool {
        self.stop.was_cancelled()
    }

    /// Fires at the deadline or the cancel.
    pub fn stop(&self) -> Stop<'a> {
        self.stop
    }

    /// Fires early enough to score the point in hand before the deadline.
    pub fn search_stop(&self) -> Stop<'a> {
        self.stop.reserving(self.scoring_time.mul_f64(MARGIN))
    }

    /// For work without which there is no answer.
    pub fn last_stop(&self) -> Stop<'a> {
        self.stop.postponed(self.slack)
    }

    /// Whether work that takes `time` would end within the limit and its slack.
    pub fn has_time_for(&self, time: Duration) -> bool {
        self.last_stop().time_left() > time
    }

    pub fn scoring_stop(&self) -> Stop<'a> {
        self.stop.with_grace(GRACE)
    }

    pub fn scoring_time(&self) -> Duration {
        self.scoring_time
    }

    pub fn forecast_scoring(&mut self, time: Duration) {
        self.scoring_time = time;
    }

    /// The point in hand is now a factor. `guess` stands in until one has been timed.
    pub fn forecast_sampling(&mut self, guess: Option<Duration>) {
        self.scoring_time = self.sampling_time.or(guess).unwrap_or(QUADRATURES_PER_ESTIMATE * self.scoring_time);
    }

    pub fn record_sampling(&mut self, time: Duration) {
        (self.scoring_time, self.sampling_time) = (time, Some(time));
    }
}
