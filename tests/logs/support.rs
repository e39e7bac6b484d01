use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use varalloc::{BidLogError, BidLogOptions, Conversion, Limits, convert_bid_log};

pub const CLEAN: &str = "lot,who,bid\nshoes,José,1234.5\nshoes,007,0.25\nhats,José,2\n";

pub fn convert(bytes: impl AsRef<[u8]>, extra: Value) -> Result<Conversion, BidLogError> {
    let mut options = json!({"set": "lot", "member": "who", "bid": "bid"});
    options.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    convert_bid_log(bytes.as_ref(), &serde_json::from_value::<BidLogOptions>(options).unwrap(), Limits::default())
}

pub fn instance(bytes: impl AsRef<[u8]>, extra: Value) -> Value {
    without_warnings(convert(bytes, extra).unwrap())
}

/// They say how the file was read, which the tests ask apart.
pub fn without_warnings(Conversion { mut instance, .. }: Conversion) -> Value {
    instance.learning.iter_mut().for_each(|learning| learning.warnings.clear());
    json!(instance)
}

#[track_caller]
pub fn assert_refused(text: &str, extra: Value, parts: &[&str]) {
    let detail = convert(text, extra).unwrap_err().detail;
    assert!(parts.iter().all(|part| detail.contains(part)), "{detail}");
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() }
}

pub fn counts(extra: Value) -> Value {
    let mut options = json!({"bid": null, "clicks": "won", "impressions": "shown", "budget": 100});
    options.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    options
}

/// The options for a serving plan from a log with the columns day, lot, who, shown and won.
pub fn dated(extra: Value) -> Value {
    let mut options = counts(json!({"time": "day", "rounds": 10, "budget": null}));
    options.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    options
}

#[track_caller]
pub fn assert_warns(log: impl AsRef<[u8]>, extra: Value, words: &str) {
    let warnings = convert(log, extra).unwrap().warnings;
    assert!(warnings.iter().any(|warning| warning.contains(words)), "{warnings:?}");
}
