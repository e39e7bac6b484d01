//! Random logs in random forms, and damaged ones.

use proptest::prelude::*;
use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use varalloc::Problem;

use crate::support::*;

fn splice() -> impl Strategy<Value = Vec<u8>> {
    let tokens = vec![
        ",", ";", "\t", "\"", "\r", "\n", ".", "e", "-", "%", "(", ")", "€", "$", "\u{a0}", "\u{feff}", "sep=", "NA",
        "0", "999", "bid", "\\", "Total:", "who", "{\"",
    ];
    prop_oneof![4 => prop::sample::select(tokens).prop_map(Vec::from), 1 => prop::collection::vec(any::<u8>(), 0..4)]
}

proptest! {
    #![proptest_config(seeded(std::env::var("VARALLOC_TEST_FUZZ_CASES").map_or(20_000, |cases| cases.parse().unwrap())))]

    #[test]
    fn a_mutated_log_is_refused_or_gives_a_valid_instance(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, splice()), 1..8),
        form in 0..4usize,
    ) {
        let mut bytes = b"lot,who,bid,ctr,floor,shown,won\na,x,\"1,234.5\",5%,2,9,1\na,y,$2,0.1,,20,no\nb,x,3e2,,(1),9,0\n".to_vec();
        for (place, cut, insert) in edits {
            let start = place.index(bytes.len() + 1);
            bytes.splice(start..(start + cut).min(bytes.len()), insert);
        }
        let columns = match form {
            0 => json!({"set": "1", "member": "2", "bid": "3", "weight": "5"}),
            1 => json!({"clicks": "won", "impressions": "shown", "group": ["lot"], "more_members": ["lot"], "budget": 5}),
            2 => json!({"clicks": "won", "cost": "shown", "bid": null, "budget": 5}),
            _ => json!({"mean": "ctr", "reserve": "floor"}),
        };
        match convert(&bytes, columns) {
            Ok(conversion) => prop_assert!(Problem::new(conversion.instance).is_ok()),
            Err(error) => prop_assert!(!error.detail.is_empty() && !error.detail.contains(['\n', '\x1b'])),
        }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_name_and_bid_survive_the_round_trip(name in "[a-z0-9][ -~é€]{0,10}[a-z0-9]", bid in 0.0..1e9f64, delimiter in prop::sample::select(&b",;\t"[..])) {
        let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::new());
        writer.write_record(["lot", "who", "bid"]).unwrap();
        writer.write_record(["a", &name, &bid.to_string()]).unwrap();
        let read = instance(writer.into_inner().unwrap(), json!({}));
        prop_assert_eq!((&read["names"], &read["bids"]), (&json!([name]), &json!([[bid]])));
    }
}

/// The rows of a log, and the file that some program might save them as.
fn saved_log(seed: u64) -> (String, Vec<u8>) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let names = ["Café", "007", "Le Roy", "a,b", "x;y", "7\" nails", "Ærø", "Nan", "two\nlines"];
    let row = |_| {
        (
            random.random_range(0..4),
            names[random.random_range(0..names.len())],
            random.random_range(1..300_000),
            random.random_range(0..5000u32),
        )
    };
    let rows: Vec<(u32, &str, u32, u32)> = (0..4 + seed % 30).map(row).collect();
    let quoted = |cell: &str| format!("\"{}\"", cell.replace('"', "\"\""));
    let clean = rows.iter().map(|(lot, who, cents, shown)| {
        format!("lot {lot},{},{},{shown},{}\n", quoted(who), f64::from(*cents) / 100.0, shown / 20)
    });
    let clean = format!("lot,who,bid,shown,won\n{}", clean.collect::<String>());

    let [has_title, has_comma, has_total, is_joined, decomposes, groups_digits, quotes_all, has_blanks] =
        random.random::<[bool; 8]>();
    let (delimiter, line_end) =
        ([",", ";", "\t", "|"][random.random_range(0..4)], ["\n", "\r\n", "\r"][random.random_range(0..3)]);
    let missing = ["null", "NULL", "\\N", "<NA>", " --", "", "NA"][random.random_range(0..7)];
    let number = |whole: u32, cents: &str| {
        let (mark, thousands) = if has_comma { (",", ".") } else { (".", ",") };
        let whole = if groups_digits && whole >= 1000 {
            format!("{}{thousands}{:03}", whole / 1000, whole % 1000)
        } else {
            whole.to_string()
        };
        if cents.is_empty() { whole } else { format!("{whole}{mark}{cents}") }
    };
    let (mut order, mut text) = (
        [0, 1, 2, 3, 4, 5],
        if has_title { format!("Report{line_end}\"May 1, 2020 - May 9, 2020\"{line_end}") } else { String::new() },
    );
    let mut write = |order: [usize; 6], cells: [&str; 6]| {
        let cell = |column: usize| {
            if quotes_all || cells[column].contains([',', ';', '"', '\n']) {
                quoted(cells[column])
            } else {
                cells[column].to_owned()
            }
        };
        text += &(order.map(cell).join(delimiter) + &line_end.repeat(1 + usize::from(has_blanks)));
    };
    for (index, (lot, who, cents, shown)) in rows.iter().enumerate() {
        if index == 0 || is_joined && index == rows.len() / 2 {
            order.shuffle(&mut random);
            write(order, ["Lot", "who", "BID", "shown", "won", "share"]);
        }
        let (lot, who) = (
            format!("lot {lot}"),
            if decomposes && index % 2 == 1 { who.replace('é', "e\u{301}") } else { (*who).to_owned() },
        );
        write(
            order,
            [
                &lot,
                &who,
                &number(cents / 100, &format!("{:02}", cents % 100)),
                &number(*shown, ""),
                &number(shown / 20, ""),
                "< 10%",
            ],
        );
        if index == 2 {
            write(order, [missing, "nobody", "1", "1", "1", missing]);
            write(order, [&lot, missing, "1", "1", "1", missing]);
        }
    }
    if has_total {
        write(order, ["Total: Account", "all", "9", "9", "9", "9"]);
    }
    let bytes = match random.random_range(0..3) {
        0 => text.into_bytes(),
        1 => format!("\u{feff}{text}").into_bytes(),
        _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    };
    (clean, bytes)
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_random_log_in_a_random_form_gives_the_same_instance(seed in any::<u64>(), has_counts in any::<bool>()) {
        let (clean, saved) = saved_log(seed);
        let columns = if has_counts { json!({"clicks": "won", "impressions": "shown", "budget": 9}) } else { json!({}) };
        let read = convert(&saved, columns.clone()).map(without_warnings);
        prop_assert_eq!(read, Ok(instance(clean, columns)), "{}", String::from_utf8_lossy(&saved).replace('\0', ""));
    }
}
