//! Logs of bids, and the rules that they are read by.

use serde_json::json;

use crate::support::*;

#[test]
fn a_clean_log_becomes_an_instance() {
    let expected = json!({
        "means": [1.0, 1.0], "names": ["José", "007"], "sets": [[0, 1], [0]], "bids": [[1234.5, 0.25], [2.0]],
        "set_names": ["shoes", "hats"], "budget": 3.0, "max_variances": [0.5, 0.5], "correlation": "free",
    });
    assert_eq!(instance(CLEAN, json!({"budget": 3, "max_variance": 0.5, "correlation": "free"})), expected);
    assert!(convert(CLEAN, json!({})).unwrap().warnings.is_empty());
}

#[test]
fn saved_forms_read_like_the_clean_one() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let marked = format!("\u{feff}{CLEAN}");
    let european = "lot;who;bid\nshoes;José;1.234,5\nshoes;007;0,25\nhats;José;2\n";
    let texts = [
        marked.clone(),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.trim_end().to_owned(),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace('\n', "\n\n,,\n"),
        CLEAN.replace("lot,who,bid", "\" LOT \",Who,BID"),
        CLEAN.replace("1234.5", "\"$1,234.50\"").replace("0.25", "25%"),
        CLEAN.replace("1234.5", "1'234.5 CHF").replace("0.25", "2.5E-1"),
        CLEAN.replace(",José", ", \"José\""),
        format!("Bids by lot, March\nExported on Monday,,\n\n{CLEAN}"),
        format!("{CLEAN}lot,who,bid\n"),
        format!("{marked}\u{feff}\"lot\",who,bid\n"),
        european.to_owned(),
        european.replace("1.234,5", "1\u{a0}234,50 €").replace("0,25", "25,0 %"),
        format!("sep=;\r\n{european}"),
        format!("\"sep=:\"\n{}", CLEAN.replace(',', ":")),
    ];
    let encoded = [
        utf16(&marked.replace(',', "\t"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(&european.replace(";2\n", ";2 €\n")).0.into_owned(),
    ];
    for form in texts.map(String::into_bytes).into_iter().chain(encoded) {
        assert_eq!(instance(&form, json!({})), instance(CLEAN, json!({})), "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn one_name_is_not_split_by_a_no_break_space_or_garbled_by_a_stray_byte() {
    assert_eq!(instance("lot,who,bid\na,Le Roy,1\nb,Le\u{a0}Roy,2\n", json!({}))["names"], json!(["Le Roy"]));
    let detail = convert([CLEAN.as_bytes(), b"hats,Zo\xeb,1\n"].concat(), json!({})).unwrap_err().detail;
    assert!(detail.starts_with("line 5 is not UTF-8"), "{detail}");
}

#[test]
fn columns_go_by_number_with_or_without_a_header() {
    let (numbers, rows) = (json!({"set": "1", "member": "2", "bid": "3"}), CLEAN.split_once('\n').unwrap().1);
    for form in [CLEAN, rows, &format!("March bids\n{rows}"), &rows.replace(',', ";").replace('.', ",")] {
        assert_eq!(instance(form, numbers.clone()), instance(CLEAN, json!({})), "{form}");
    }
    let unsure = convert(CLEAN, json!({"set": "1", "member": "2", "bid": null})).unwrap();
    assert!(unsure.warnings[0].contains("--header true"));
    assert_eq!(
        instance(CLEAN, json!({"set": "1", "member": "2", "bid": null, "header": true}))["names"],
        json!(["José", "007"])
    );
}

#[test]
fn repeats_gaps_and_values_given_once_follow_the_rules() {
    let log = "lot,who,bid,ctr,runs,floor\na,x,1,,,2\na,x,3,0.5,,\na,NA,9,,7,\na,y,NA,0.1,,4\nb,y,2,,,\nb,x,,,,\n";
    let conversion = convert(log, json!({"mean": "ctr", "weight": "runs", "reserve": "floor"})).unwrap();
    let expected = json!({
        "means": [0.5, 0.1], "names": ["x", "y"], "sets": [[0], [1]], "bids": [[3.0], [2.0]], "weights": [7.0, 1.0],
        "set_names": ["a", "b"], "reserves": [4.0, null], "budget": 1.0, "correlation": "independent",
    });
    assert_eq!(json!(conversion.instance), expected);
    assert_eq!(
        conversion.warnings,
        [
            "1 row with no member left out, first on line 4; if \"NA\" is a real name, use --keep NA",
            "2 rows with no bid left out, first on line 5",
            "1 set with different reserves got the highest, first on line 5",
            "1 set with no weight got a weight of 1, such as \"b\"",
        ]
    );
}

#[test]
fn signs_of_a_misread_give_a_warning() {
    for (log, expected) in [
        ("lot,who,bid,floor,\na,x,1,50,2\n", "line 2 has a value in a column with no header"),
        ("lot,who,bid,floor\na,x,1,50,\nb,y,2,\n", "line 2 has more cells than others"),
        ("lot,who,bid,floor\na,x,1,\nTotal,all,1,\n", "line 3 looks like a total"),
        ("lot,who,bid,floor\na,x,5%,\na,y,4,\n", "is a percentage but \"4\" on line 3 is not"),
        ("lot,who,bid,floor\na,x,$5,€1\n", "the reserve \"€1\" on line 2 is in another currency"),
    ] {
        let warnings = convert(log, json!({"reserve": "floor"})).unwrap().warnings;
        assert!(warnings.len() == 1 && warnings[0].contains(expected), "{warnings:?}");
    }
}

#[test]
fn an_ambiguous_separator_needs_evidence_or_the_flag() {
    let log = "lot,who,bid\na,x,\"1,234\"\n";
    assert_refused(log, json!({}), &["1,234", "line 2", "--decimal"]);
    assert_refused("lot;who;bid\na;x;1.234\n", json!({}), &["--decimal"]);
    assert_eq!(instance(log, json!({"decimal": "point"}))["bids"], json!([[1234.0]]));
    assert_eq!(instance(log, json!({"decimal": "comma"}))["bids"], json!([[1.234]]));
    assert_eq!(instance(format!("{log}a,y,0.5\n"), json!({}))["bids"], json!([[1234.0, 0.5]]));
    assert_eq!(instance("lot,who,bid\na,x,1.234\n", json!({}))["bids"], json!([[1.234]]));
}

#[test]
fn what_could_be_misread_is_refused_with_its_line() {
    let none = || json!({});
    assert_refused(CLEAN, json!({"bid": "price"}), &["--bid", "price", "\"lot\", \"who\", \"bid\""]);
    assert_refused("lot,who,bid,ctr\r\ra,x,1,0.1\r\rb,x,1,0.2\r", json!({"mean": "ctr"}), &["line 3", "line 5"]);
    assert_refused("lot,who,bid,n\r\na,x,1,1\r\na,y,1,2\r\n", json!({"weight": "n"}), &["line 2", "line 3"]);
    assert_refused("lot,who,bid,ctr\na,x,1,\n", json!({"mean": "ctr"}), &["no mean", "member \"x\""]);
    assert_refused("lot,who,bid\na,x,1,234.5\n", none(), &["line 2", "4 cells"]);
    assert_refused("lot,who,bid\na,\"x,1\nb,y,2\n", none(), &["line 2", "quote"]);
    assert_refused("lot;who;bid\na;x;1.5\na;y;1,5\n", none(), &["line 2", "line 3"]);
    assert_refused("lot,who,bid\na,x,$1\na,y,€1\n", none(), &["currency"]);
    assert_refused("lot,who,bid,Bid\na,x,1,2\n", none(), &["several"]);
    for cell in ["5k", "(3)", "1-2", "inf", "1e999", "0x10", "1.2.3", "12 34"] {
        assert_refused(&format!("lot,who,bid\na,x,{cell}\n"), none(), &[cell, "line 2"]);
    }
    assert_refused("", none(), &["no rows"]);
    assert_refused("lot,who,bid\n", none(), &["no row has"]);
    assert_refused("PK\u{3}\u{4}\0\0", none(), &["save it as CSV"]);
}
