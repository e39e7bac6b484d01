//! Logs as databases, notebooks and ad platforms save them.

use serde_json::json;
use varalloc::{Limits, read_bid_log};

use crate::support::*;

/// The log reads like [`CLEAN`], with one warning that has these words, or with none.
#[track_caller]
fn assert_clean(log: &str, warning: Option<&str>) {
    let conversion = convert(log, json!({})).unwrap();
    assert_eq!(json!(conversion.instance), instance(CLEAN, json!({})));
    assert_eq!(conversion.warnings.len(), usize::from(warning.is_some()), "{:?}", conversion.warnings);
    assert!(
        conversion.warnings.iter().zip(warning).all(|(found, words)| found.contains(words)),
        "{:?}",
        conversion.warnings
    );
}

fn with_notes(notes: [&str; 3]) -> String {
    format!("lot,who,bid,note\nshoes,José,1234.5,{}\nshoes,007,0.25,{}\nhats,José,2,{}\n", notes[0], notes[1], notes[2])
}

#[test]
fn a_quote_never_swallows_rows() {
    assert_clean(&with_notes(["\"wide", "x", "7\""]), Some("line 2 opens a quote"));
    assert_clean(&with_notes(["\"wide", "\"a,b\"", "x"]), Some("line 2 opens a quote"));
    assert_clean(&with_notes([r#""size 7\"""#, "x", r#""a \"b\", c""#]), None);
    assert_clean(&with_notes([r#""C:\logs\""#, "\"first\nsecond, and third\"", r#""a ""b""""#]), None);
}

#[test]
fn a_row_with_too_few_cells_is_not_read_shifted() {
    assert_clean(&(with_notes(["1", "2", "3"]) + "hats,5,4\n"), Some("1 row with fewer cells than the table left out"));
    assert_clean(&(with_notes(["1", "2", "3"]) + "hats,Ann,4\n"), Some("left out"));
    assert_clean(&with_notes(["1", "", "cut"]).replace(",cut", ""), Some("read as if the last were empty"));
}

#[test]
fn every_spelling_of_no_value_is_one_and_a_real_name_can_be_kept() {
    for mark in ["null", "NULL", "\\N", "<NA>", " --", "NaN", "None"] {
        assert_clean(&format!("{CLEAN}{mark},Ann,1\n"), Some("no set"));
        assert_clean(&format!("{CLEAN}hats,{mark},1\n"), Some("--keep"));
        assert_clean(&format!("{CLEAN}hats,Ann,{mark}\n"), Some("no bid"));
    }
    assert_eq!(
        instance(format!("{CLEAN}hats,NA,1\nhats,Nan,1\n"), json!({"keep": ["NA"]}))["names"],
        json!(["José", "007", "NA", "Nan"])
    );
}

#[test]
fn reports_joined_files_and_row_names_read_like_the_clean_log() {
    assert_clean(&format!("{CLEAN}Total: Account, --,\"1,237\"\n"), Some("label of a total"));
    assert_clean("lot,who,bid\nshoes,José,1234.5\nbid,Extra,WHO,lot\n0.25,x,007,shoes\n2,x,Jose\u{301},hats\n", None);
    assert_clean(
        "\"lot\",\"who\",\"bid\"\n\"1\",\"shoes\",\"José\",1234.5\n\"2\",\"shoes\",\"007\",0.25\n\"3\",\"hats\",\"José\",2\n",
        Some("row names"),
    );
    let means = instance("lot,who,bid,ctr\na,x,1,0.3\nb,x,1,0.30000000000000004\n", json!({"mean": "ctr"}));
    assert_eq!(means["means"], json!([0.3]));
    assert_refused("lot,who,bid,ctr\na,x,1,0.3\nb,x,1,0.2\n", json!({"mean": "ctr"}), &["--clicks"]);
}

#[test]
fn keys_that_a_program_changed_get_a_warning() {
    for (rows, words) in [
        ("1.2E+17,a,1\n", "rounded"),
        ("hats,JOSÉ,1\n", "\"José\" and \"JOSÉ\""),
        ("7,a,1\n7.0,a,1\n", "\"7\" and \"7.0\""),
    ] {
        let warnings = convert(format!("{CLEAN}{rows}"), json!({})).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(words), "{warnings:?}");
    }
}

#[test]
fn other_formats_are_named_with_the_line_that_converts_them() {
    assert_refused("ARROW1\0\0", json!({}), &["Arrow", "read_feather"]);
    assert_refused("{\"lot\": \"a\", \"who\": \"x\"}\n", json!({}), &["JSON lines", "lines=True"]);
    assert_refused(CLEAN, json!({"sheet": "1"}), &["--sheet"]);
}

#[test]
fn a_long_log_streams_across_its_blocks_with_its_lines_counted() {
    let rows: String = (0..700_000).map(|row| format!("é{},\"€ {}\",1\r\n", row % 3, row % 5)).collect();
    let options = serde_json::from_value(json!({"set": "lot", "member": "who", "bid": "bid"})).unwrap();
    // The limit is on memberships, not on rows.
    let mut limits = Limits::default();
    limits.memberships = 15;
    for text in [
        format!("lot,who,bid\r\n{rows}").into_bytes(),
        format!("lot,who,bid\r\n{rows}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ] {
        assert_eq!(
            read_bid_log(&text[..], &options, limits).unwrap().instance.names.unwrap(),
            ["€ 0", "€ 1", "€ 2", "€ 3", "€ 4"]
        );
    }
    assert_refused(&format!("lot,who,bid\r\n{rows}a,b,c\r\n"), json!({}), &["line 700002"]);
}

#[test]
fn names_that_differ_only_in_width_are_pointed_out() {
    let conversion = convert("lot,who,bid\nshoes,a,1\nｓｈｏｅｓ,b,2\n", json!({})).unwrap();
    assert!(conversion.warnings[0].contains("\"shoes\" and \"ｓｈｏｅｓ\" differ only"), "{:?}", conversion.warnings);
}

#[test]
fn a_cell_with_doubled_quotes_may_go_on_below() {
    let noted: String = CLEAN.lines().skip(1).map(|row| format!("{row},\"say \"\"hi\"\",\nplease\"\n")).collect();
    let read = convert(format!("lot,who,bid,note\n{noted}"), json!({})).unwrap();
    assert_eq!((read.warnings, json!(read.instance)), (vec![], instance(CLEAN, json!({}))));
}
