//! The time column, as people and programs write it.

use proptest::prelude::*;
use serde_json::{Value, json};
use varalloc::Problem;

use crate::support::*;

/// With a drift, the beliefs depend on the order of the periods and on the gaps between them.
fn read(times: [&str; 3], extra: Value) -> Value {
    let mut options = dated(extra);
    options["drift"] = json!(0.2);
    instance(log_of(times), options)
}

fn log_of(times: [&str; 3]) -> String {
    let rows =
        times.iter().zip([10, 30, 70]).map(|(time, won)| format!("\"{time}\",a,x,900,{won}\n\"{time}\",a,y,900,25\n"));
    format!("day,lot,who,shown,won\n{}", rows.collect::<String>())
}

#[test]
fn every_way_to_write_three_periods_gives_the_beliefs_of_their_numbers() {
    let expected = read(["1", "2", "5"], json!({}));
    assert_ne!(expected, read(["1", "2", "3"], json!({})));
    for times in [
        ["2025-12-30", "2025-12-31", "2026-01-03"],
        ["2025/12/30", "2025/12/31", "2026/1/3"],
        ["20251230", "20251231", "20260103"],
        ["2025-12-30T23:59:59+09:00", "2025-12-31T00:00:01+09:00", "2026-01-03T12:00:00.250+09:00"],
        ["2025-12-30 00:00:00 UTC", "2025-12-31 00:00:00 UTC", "2026-01-03 00:00:00 UTC"],
        [
            "2025-12-30 00:00:00 +0000 UTC",
            "2025-12-31 09:00:00.5 +0100 CET m=+0.000012",
            "2026-01-03 00:00:00 +0300 +03",
        ],
        ["30122025", "31122025", "03012026"],
        ["12302025", "12312025", "1032026"],
        ["30/12/2025", "31/12/2025", "03/01/2026"],
        ["12/30/25 9:00 AM", "12/31/25 11:15 PM", "1/3/26 12:05 AM"],
        ["30.12.2025", "31.12.2025", "3.1.2026"],
        ["Dec 30, 2025", "Wednesday, December 31st, 2025", "3-Jan-26"],
        ["30. Dezember 2025", "31 déc. 2025", "2026年1月3日"],
        ["1767052800", "1767139200", "1767398400"],
        ["1767052800000", "1767139200000", "1767398400000"],
        ["46021", "46022", "46025"],
        ["2025-W51", "2025-W52", "2026-W03"],
        ["2025-12-15/2025-12-21", "2025-12-22/2025-12-28", "2026-01-12/2026-01-18"],
        ["2025-11", "2025-12", "2026-03"],
        ["Nov 2025", "December 2025", "Mar 2026"],
        ["Week 9", "Week 10", "Week 13"],
    ] {
        assert_eq!(read(times, json!({})), expected, "{times:?}");
    }
    assert_eq!(
        read(["2026-03-01T22:10Z", "2026-03-02T00:30+01:00", "2026-03-02T02:59Z"], json!({"period": "hour"})),
        expected
    );
    assert_eq!(read(["2026-03-08", "2026-03-09", "2026-04-01"], json!({"period": "week"})), expected);
}

#[test]
fn a_day_and_a_month_that_could_be_either_need_a_flag() {
    let times = ["01/02/2026", "02/02/2026", "05/02/2026"];
    assert_refused(&log_of(times), dated(json!({})), &["ambiguous", "--date-order day-first", "line 2"]);
    assert_eq!(read(times, json!({"date_order": "day-first"})), read(["1", "2", "5"], json!({})));
    assert_refused(&log_of(["13/01/2026", "01/14/2026", "01/15/2026"]), dated(json!({})), &["line 2", "line 4"]);
    assert_refused(&log_of(["2026-02-27", "2026-02-30", "2026-03-01"]), dated(json!({})), &["2026-02-30", "line 4"]);
}

fn cell(tokens: &'static [&'static str]) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(tokens), 1..9).prop_map(|tokens| tokens.concat())
}

const OF_TIMES: &[&str] = &[
    "2026",
    "03",
    "31",
    "1",
    "0",
    "99",
    "9999999999",
    "-",
    "/",
    ".",
    ",",
    ":",
    " ",
    "T",
    "Z",
    "+",
    "W",
    "Mar",
    "pm",
    "é",
    "年",
    " - ",
    "2026-03-01",
    "12:00",
    "[",
    "٣",
    "İ",
];
const OF_NUMBERS: &[&str] =
    &["1", "0", "999", "1e308", ".", ",", " ", "'", "-", "(", ")", "%", "Rs", "€", "e", "#DIV/0!", "\u{a0}", "kr"];

proptest! {
    #![proptest_config(seeded(std::env::var("VARALLOC_TEST_FUZZ_CASES").map_or(20_000, |cases| cases.parse().unwrap())))]

    #[test]
    fn any_time_and_amount_is_refused_or_gives_a_valid_instance(
        (time, amount) in prop_oneof![(cell(OF_TIMES), Just("2".to_owned())), (Just("2026-03-02".to_owned()), cell(OF_NUMBERS))],
        first in prop::sample::select(vec!["2026-03-01", "7"]),
        period in prop::sample::select(vec![None, Some("hour"), Some("week"), Some("month")]),
        form in 0..4usize,
    ) {
        let log = format!("day,lot,who,shown,won,sum\n{first},a,x,90,3,5\n\"{time}\",a,y,80,1,\"{amount}\"\n");
        let mut options = dated([
            json!({"revenue": "sum"}),
            json!({"clicks": "sum"}),
            json!({"traffic": "sum"}),
            json!({"clicks": null, "revenue": "sum", "squares": "shown"}),
        ][form].clone());
        options["period"] = json!(period);
        match convert(&log, options) {
            Ok(conversion) => prop_assert_eq!(Problem::new(conversion.instance).map(drop), Ok(())),
            Err(error) => prop_assert!(!error.detail.is_empty()),
        }
    }
}
