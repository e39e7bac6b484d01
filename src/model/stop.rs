use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Work was abandoned because of a deadline or a cancel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interrupted;

/// The deadline and the cancel signal that every long loop polls.
#[derive(Clone, Copy)]
pub(crate) struct Stop<'a> {
    deadline: Option<Instant>,
    cancel: Option<Cancel<'a>>,
}

#[derive(Clone, Copy)]
struct Cancel<'a> {
    is_requested: &'a (dyn Fn() -> bool + Sync),
    first_seen: &'a OnceLock<Instant>,
    grace: Duration,
}

impl<'a> Stop<'a> {
    pub const NEVER: Stop<'static> = Stop { deadline: None, cancel: None };

    pub fn new(
        deadline: Option<Instant>,
        is_requested: &'a (dyn Fn() -> bool + Sync),
        first_seen: &'a OnceLock<Instant>,
    ) -> Self {
        Self { deadline, cancel: Some(Cancel { is_requested, first_seen, grace: Duration::ZERO }) }
    }

    /// Runs `work` with a stop that never fires.
    pub fn never<T>(work: impl FnOnce(Stop<'static>) -> Result<T, Interrupted>) -> T {
        work(Self::NEVER).expect("nothing interrupts work without a deadline or a cancel")
    }

    /// The same stop, firing `grace` after the deadline or the cancel.
    pub fn with_grace(self, grace: Duration) -> Self {
        Self { cancel: self.cancel.map(|cancel| Cancel { grace, ..cancel }), ..self.postponed(grace) }
    }

    /// The same stop, with its deadline `slack` later.
    pub fn postponed(self, slack: Duration) -> Self {
        Self { deadline: self.deadline.and_then(|deadline| deadline.checked_add(slack)), ..self }
    }

    /// The same stop, with `reserve` kept free before the deadline.
    pub fn reserving(self, reserve: Duration) -> Self {
        let earlier = |deadline: Instant| deadline.checked_sub(reserve).unwrap_or_else(Instant::now);
        Self { deadline: self.deadline.map(earlier), ..self }
    }

    /// The same stop, with only `share` of the time that is left.
    pub fn with_share(self, share: f64) -> Self {
        let now = Instant::now();
        Self {
            deadline: self
                .deadline
                .map(|deadline| deadline.min(now + deadline.saturating_duration_since(now).mul_f64(share))),
            ..self
        }
    }

    pub fn time_left(&self) -> Duration {
        self.deadline.map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()))
    }

    pub fn was_cancelled(&self) -> bool {
        self.cancel.is_some_and(|cancel| cancel.first_seen.get().is_some())
    }

    pub fn check(&self) -> Result<(), Interrupted> {
        if let Some(cancel) = self.cancel
            && (cancel.is_requested)()
            && cancel.first_seen.get_or_init(Instant::now).elapsed() >= cancel.grace
        {
            return Err(Interrupted);
        }
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(Interrupted),
            _ => Ok(()),
        }
    }

    /// Checks on every 4,096th step, for loops whose steps cost less than reading the clock.
    #[inline]
    pub fn check_at(&self, step: usize) -> Result<(), Interrupted> {
        if step % 4096 == 4095 { self.check() } else { Ok(()) }
    }
}
