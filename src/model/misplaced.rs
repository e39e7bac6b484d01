//! Advice for a known field in the wrong part of a request, where "unknown field" would mislead.
//!
//! A request has three levels: its own fields, those under `instance` and those under `options`. A bare instance has
//! only the second, so it has no place for options.

use super::{Error, ErrorKind};

pub(super) const INSTANCE_FIELDS: [&str; 14] = [
    "means",
    "names",
    "sets",
    "bids",
    "weights",
    "reserves",
    "budget",
    "costs",
    "min_variances",
    "max_variances",
    "correlation",
    "learning",
    "serving",
    "set_names",
];
const OPTION_FIELDS: [&str; 12] = [
    "algorithm",
    "epsilon",
    "grid_step",
    "time_limit_seconds",
    "target_gap",
    "target_gain_gap",
    "seed",
    "start",
    "budgets",
    "win_shares",
    "simulations",
    "backtest",
];
const REQUEST_FIELDS: [&str; 4] = ["instance", "options", "label", "notices"];

/// The object that a field stands in.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Request,
    Instance,
    Options,
}

impl Level {
    fn of_field(field: &str) -> Option<Self> {
        if REQUEST_FIELDS.contains(&field) {
            Some(Self::Request)
        } else if INSTANCE_FIELDS.contains(&field) {
            Some(Self::Instance)
        } else if OPTION_FIELDS.contains(&field) {
            Some(Self::Options)
        } else {
            None
        }
    }
}

/// Rewrites an error from reading a request if it points at a misplaced field, and returns any other unchanged.
pub(super) fn explain_in_request(error: Error, is_bare_instance: bool) -> Error {
    let Some((parent, field)) = error.pointer.rsplit_once('/') else { return error };
    let found_in = match parent {
        "" if is_bare_instance => Level::Instance,
        "" => Level::Request,
        "/instance" => Level::Instance,
        "/options" => Level::Options,
        _ => return error,
    };
    let belongs_in = match Level::of_field(field) {
        Some(level) if level != found_in && error.kind == ErrorKind::Invalid => level,
        _ => return error,
    };
    let detail = match belongs_in {
        Level::Request if field == "instance" => {
            r#"the instance's fields go directly inside one "instance", as in {"instance": {"means": [...]}}"#
                .to_owned()
        }
        Level::Request if is_bare_instance => format!(
            r#"a bare instance cannot have {field}; wrap the instance, as in {{"instance": {{"means": [...]}}, "{field}": ...}}"#
        ),
        Level::Request => {
            format!(r#"it goes beside "instance", as in {{"instance": {{"means": [...]}}, "{field}": ...}}"#)
        }
        Level::Instance => format!(
            r#"it is a field of the instance; move it there, or wrap the instance, as in {{"instance": {{"{field}": ...}}, "options": {{...}}}}"#
        ),
        Level::Options if is_bare_instance => format!(
            r#"it is an option; wrap the instance, as in {{"instance": {{"means": [...]}}, "options": {{"{field}": ...}}}}"#
        ),
        Level::Options => format!(
            r#"it is an option, so it goes inside "options", as in {{"instance": {{...}}, "options": {{"{field}": ...}}}}"#
        ),
    };
    Error { detail, ..error }
}

/// The same for a request to score an allocation, which never takes a bare instance.
pub(super) fn explain_in_evaluation(error: Error) -> Error {
    match error.pointer.strip_prefix('/') {
        Some(field) if INSTANCE_FIELDS.contains(&field) && error.kind == ErrorKind::Invalid => {
            let detail = format!(
                r#"it is a field of the instance; move it there, or wrap the instance, as in {{"instance": {{"{field}": ...}}, "variances": [...]}}"#
            );
            Error { detail, ..error }
        }
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use serde::de::DeserializeOwned;

    use super::*;
    use crate::model::{Instance, Options};

    /// serde lists a struct's fields, each in backticks, when it refuses an unknown one.
    fn fields_of<T: DeserializeOwned>() -> BTreeSet<String> {
        let message = serde_json::from_str::<T>(r#"{"?": 0}"#).err().unwrap().to_string();
        let (_, expected) = message.split_once("expected one of").unwrap();
        expected.split('`').skip(1).step_by(2).map(str::to_owned).collect()
    }

    #[test]
    fn the_lists_hold_every_field() {
        assert_eq!(fields_of::<Instance>(), INSTANCE_FIELDS.map(str::to_owned).into());
        assert_eq!(fields_of::<Options>(), OPTION_FIELDS.map(str::to_owned).into());
    }
}
