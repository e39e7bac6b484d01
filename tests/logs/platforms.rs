//! What advertising platforms put in their exports of counts.

use serde_json::json;

use crate::support::*;

const HEADER: &str = "lot,who,shown,won\n";
const ROWS: &str =
    "kites,red,7100,213\nkites,blue,2300,51\nkites,green,640,29\nsails,wide,5150,98\nsails,tall,1900,67\n";

#[track_caller]
fn assert_reads_like(rows: &str, clean: &str) {
    assert_eq!(
        instance(format!("{HEADER}{rows}"), counts(json!({}))),
        instance(format!("{HEADER}{clean}"), counts(json!({})))
    );
}

fn impressions(log: &str, extra: serde_json::Value) -> u64 {
    convert(log, counts(extra)).unwrap().fit.unwrap().impressions
}

#[test]
fn a_total_in_any_language_is_known_by_its_counts() {
    let in_an_unknown_word = "kites,Iomlán,10040,293\nsails,Iomlán,7050,165\nIomlán,Iomlán,17090,458\n";
    let in_known_words =
        ["Yhteensä,Yhteensä,17090,458\n", "Итого,все,17090,458\n", "kites,All,10040,293\nsails,All,7050,165\n"];
    for totals in in_known_words.into_iter().chain([in_an_unknown_word]) {
        assert_reads_like(&format!("{ROWS}{totals}"), ROWS);
        assert_reads_like(&format!("{totals}{ROWS}"), ROWS);
        assert_warns(format!("{HEADER}{ROWS}{totals}"), counts(json!({})), "total");
    }
}

#[test]
fn an_ad_whose_counts_add_up_by_chance_stays() {
    for rows in
        ["a,old,6000,170\na,x,3000,80\na,y,3000,95\n", "a,old,20,0\na,x,10,0\na,y,10,0\n", "a,x,500,10\na,y,500,10\n"]
    {
        let shown: u64 = rows.lines().map(|row| row.split(',').nth(2).unwrap().parse::<u64>().unwrap()).sum();
        assert_eq!(impressions(&format!("{HEADER}{rows}{ROWS}"), json!({})), 17_090 + shown);
    }
}

#[test]
fn points_between_thousands_are_not_decimals() {
    assert_reads_like("a,x,31.407,900\na,y,5.000,120\na,z,640,29\n", "a,x,31407,900\na,y,5000,120\na,z,640,29\n");
}

#[test]
fn a_row_with_an_empty_cell_keeps_its_impressions() {
    assert_reads_like(&format!("{ROWS}kites,red,400,\n"), &format!("{ROWS}kites,red,400,0\n"));
    let priced = "lot,who,shown,won,cpc\na,x,900,9,0.4\na,x,300,0,#DIV/0!\na,x,50,0,\na,y,700,8,Rs. 2.50\n";
    let read = instance(priced, counts(json!({"bid": "cpc"})));
    assert_eq!((&read["learning"]["impressions"], &read["bids"]), (&json!([1250, 700]), &json!([[0.4, 2.5]])));
    let keyed = "lot,who,size,shown,won\na,x,wide,900,9\na,x,,300,2\n";
    assert_eq!(impressions(keyed, json!({"more_members": ["size"]})), 1200);
}

#[test]
fn late_and_shared_clicks_are_kept_but_exchanged_columns_are_refused() {
    assert_reads_like(&format!("{ROWS}kites,red,1,3\n"), &ROWS.replace("7100,213", "7101,216"));
    assert_reads_like(&format!("{ROWS}kites,red,0,0.25\nkites,red,9,0.75\n"), &ROWS.replace("7100,213", "7109,214"));
    assert_warns(format!("{HEADER}{ROWS}sails,late,2,3\n"), counts(json!({})), "more clicks");
    let exchanged = counts(json!({"clicks": "shown", "impressions": "won"}));
    assert_refused(&format!("{HEADER}{ROWS}"), exchanged, &["--clicks", "--impressions"]);
}

#[test]
fn what_is_settled_silently_elsewhere_gets_a_warning() {
    assert_warns(
        "lot,who,shown,won,bid\na,x,90,3,1\na,x,90,2,4\na,y,90,1,1\n",
        counts(json!({"bid": "bid"})),
        "highest",
    );
    assert_warns(format!("{HEADER}{ROWS}masts,new,0,0\nmasts,newer,0,0\n"), counts(json!({})), "masts");
    let tests: String =
        (0..15).map(|test| format!("t{test},A,3000,{}\nt{test},B,3000,{}\n", 30 + 11 * test, 35 + 12 * test)).collect();
    assert_warns(format!("{HEADER}{tests}"), counts(json!({})), "--member lot --member who");
    assert_warns(format!("lot,Ad name,shown,won\n{tests}"), counts(json!({"member": "Ad name"})), "--member 'Ad name'");
}

#[test]
fn advice_on_keys_names_each_column_once_and_ends_the_warning() {
    let mut log = "shop,page,variant,shown,won\n".to_owned();
    for test in 0..8 {
        let shop = test / 4;
        let page = test % 4;
        log += &format!("s{shop},p{page},A,3000,{}\ns{shop},p{page},B,3000,{}\n", 30 + 41 * page, 35 + 42 * page);
    }
    let with_member_key = |key: &[&str]| {
        counts(json!({"set": "shop", "more_sets": ["page"], "member": key[0], "more_members": key[1..]}))
    };
    let advice = "with --member shop --member page --member variant";
    assert_warns(&log, with_member_key(&["variant"]), advice);
    // The first column is already in the key, under its number.
    assert_warns(&log, with_member_key(&["1", "variant"]), "with --member page --member 1 --member variant");
    let followed = convert(&log, with_member_key(&["shop", "page", "variant"])).unwrap();
    assert!(followed.warnings.iter().all(|warning| !warning.contains("--member")), "{:?}", followed.warnings);

    let grouped = convert(&log, counts(json!({"set": "shop", "member": "variant", "group": ["page"]})));
    assert!(grouped.unwrap_err().to_string().contains("with --member page --member variant"));
}

#[test]
fn advice_to_keep_a_name_is_quoted_once() {
    assert_warns(
        format!("{HEADER}{ROWS}masts,Total: Account,90,3\n"),
        counts(json!({})),
        "use --keep 'Total: Account'",
    );
}

#[test]
fn one_test_needs_no_sets_and_a_header_may_have_a_cell_n() {
    assert_eq!(instance("who,shown,won\nx,90,3\ny,80,1\n", counts(json!({"set": null})))["sets"], json!([[0, 1]]));
    let by_number = json!({"set": "1", "member": "2", "impressions": "3", "clicks": "4"});
    assert_eq!(impressions(&format!("test,arm,n,y\n{ROWS}"), by_number), 17_090);
}

#[test]
fn legacy_encodings_are_recognised() {
    for (encoding, names) in [
        (encoding_rs::WINDOWS_1251, ["Воздушные змеи для всей семьи", "Бесплатная доставка сегодня"]),
        (encoding_rs::SHIFT_JIS, ["家族みんなで楽しめる凧です", "本日は送料が無料になります"]),
    ] {
        let log = format!("{HEADER}a,{},900,9\na,{},800,20\n", names[0], names[1]);
        assert_eq!(instance(encoding.encode(&log).0, counts(json!({})))["names"], json!(names));
    }
}

#[cfg(feature = "packed-logs")]
#[test]
fn zstd_may_start_with_a_skippable_frame() {
    let (log, skippable) = (format!("{HEADER}{ROWS}"), [0x50, 0x2A, 0x4D, 0x18, 4, 0, 0, 0, 9, 9, 9, 9]);
    let packed = [&skippable[..], &zstd::encode_all(log.as_bytes(), 1).unwrap()].concat();
    assert_eq!(instance(packed, counts(json!({}))), instance(log, counts(json!({}))));
}
