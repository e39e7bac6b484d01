//! Logs in gzip, zstd and xlsx files.

#[path = "../support/packing.rs"]
mod packing;

use packing::{gzip, sheet_rows, workbook};
use serde_json::json;
use varalloc::{ErrorKind, Limits, convert_bid_log};

use crate::support::*;

fn packed_forms(text: &str) -> [Vec<u8>; 3] {
    [
        gzip(text.as_bytes()),
        zstd::encode_all(text.as_bytes(), 3).unwrap(),
        workbook(&[("Bids", &sheet_rows(text, 3), 1)]),
    ]
}

#[test]
fn a_packed_log_reads_like_the_clean_one_and_a_cut_one_is_refused() {
    for file in packed_forms(CLEAN) {
        assert_eq!(instance(&file, json!({})), instance(CLEAN, json!({})));
        assert!(convert(&file[..file.len() - 5], json!({})).unwrap_err().detail.contains("damaged"));
    }
}

#[test]
fn each_has_a_limit_on_its_unpacked_size() {
    let (options, mut limits) =
        (serde_json::from_value(json!({"set": "lot", "member": "who"})).unwrap(), Limits::default());
    limits.unpacked_bytes = 50_000;
    for file in packed_forms(&format!("{CLEAN}{}", "hats,José,2\n".repeat(5000))) {
        assert_eq!(convert_bid_log(&file, &options, limits).unwrap_err().kind, ErrorKind::TooLarge);
    }
}

#[test]
fn a_sheet_goes_by_name_or_number_and_its_rows_keep_their_numbers() {
    let file = workbook(&[
        ("Bids", &sheet_rows(CLEAN, 1), 1),
        ("May", &sheet_rows("lot,who,bid,note\n43000000000000000,x,1.234,\na,y,lots,z", 7), 1),
    ]);
    assert!(convert(&file, json!({})).unwrap().warnings[0].contains("choose one with --sheet"));
    assert!(convert(&file, json!({"sheet": "1"})).unwrap().warnings.is_empty());
    assert!(convert(&file, json!({"sheet": "may"})).unwrap_err().detail.contains("\"lots\" on line 9"));
    assert!(convert(&file, json!({"sheet": "May", "bid": null})).unwrap().warnings[0].contains("rounded"));
    assert!(convert(&file, json!({"sheet": "June"})).unwrap_err().detail.contains("\"Bids\", \"May\""));
}
