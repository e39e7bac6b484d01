//! What the reports of a simulation and of a backtest share: both compare varalloc with other rules.

/// A difference within this many standard errors may be luck.
pub(super) const CLEAR_DIFFERENCE: f64 = 2.0;

/// What a report calls the rule that has this name in JSON.
pub(super) fn title(rule: &str) -> &str {
    match rule {
        "thompson" => "Thompson sampling",
        "sharp_thompson" => "sharper Thompson sampling",
        "leaders" => "each round's best-looking ads",
        "uniform" | "even" => "an even split",
        other => other,
    }
}
