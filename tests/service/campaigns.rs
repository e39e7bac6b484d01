//! Campaigns: counts that are kept, and shares that are published.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

const PATH: &str = "/v1/campaigns/shop";
const HEADER: &str = "day,lot,who,shown,won\n";

struct Shop<'a>(&'a App);

impl Shop<'_> {
    fn settle(&self, extra: Value) -> Reply {
        let mut settings = json!({"time": "day", "set": "lot", "member": "who", "impressions": "shown", "clicks": "won", "rounds": 20});
        settings.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
        send(self.0.request(Method::PUT, PATH).json(&settings))
    }

    fn upload(&self, query: &str, log: &str) -> reqwest::blocking::RequestBuilder {
        self.0
            .request(Method::POST, &format!("{PATH}/counts?{query}"))
            .header("content-type", "text/csv")
            .body(log.to_owned())
    }

    #[track_caller]
    fn publish(&self, rows: &str) -> Value {
        let reply = send(self.upload("wait=60", &format!("{HEADER}{rows}")));
        assert_eq!(reply.status, 200, "{}", reply.text);
        reply.json
    }

    fn get(&self, part: &str) -> Reply {
        self.0.get(&format!("{PATH}{part}"))
    }

    fn declare(&self, query: &str, members: Value) -> Reply {
        self.0.post(&format!("{PATH}/members?{query}"), &members)
    }

    fn share(&self, member: &str) -> f64 {
        self.get("/shares").json["sets"]["hats"][member].as_f64().unwrap()
    }

    fn impressions(&self) -> u64 {
        self.get("/counts")
            .text
            .lines()
            .skip(1)
            .map(|line| line.split(',').nth(3).unwrap().parse::<u64>().unwrap())
            .sum()
    }
}

/// A day of 5,000 impressions for each of three hats, with these clicks.
fn day(number: u32, won: [u32; 3]) -> String {
    let rows = ["cap", "beret", "fez"].iter().zip(won);
    rows.map(|(who, won)| format!("2026-05-{number:02},hats,{who},5000,{won}\n")).collect()
}

fn days(count: u32) -> String {
    (1..=count).map(|number| day(number, [300 + number, 200 - number, 100])).collect()
}

fn opened(app: &App, extra: Value) -> Shop<'_> {
    let reply = Shop(app).settle(extra);
    assert_eq!(reply.status, 202, "{}", reply.text);
    Shop(app)
}

on_each_database! {
    fn days_sent_one_by_one_give_the_plan_of_the_whole_log(database) {
        let app = App::start(database, &[]);
        let shop = opened(&app, json!({}));
        assert_eq!(shop.get("/shares").status, 409);
        let log: Vec<String> = (1..=4).map(|number| day(number, [120 + number, 118, 104 + 3 * number])).collect();
        for place in [2, 0, 3, 1, 0] {
            shop.publish(&log[place]);
        }
        let query = "time=day&set=lot&member=who&impressions=shown&clicks=won&rounds=20";
        for whole in [format!("{HEADER}{}", log.concat()), shop.get("/counts").text] {
            let converted = send(app.request(Method::POST, &format!("/v1/convert?{query}")).header("content-type", "text/csv").body(whole));
            let job = app.post("/v1/jobs?wait=60", &converted.json).id();
            assert_eq!(app.get(&format!("/v1/jobs/{job}/plan")).json, shop.get("/shares?format=rows").json);
        }
        let page = shop.get("/history?limit=3").json;
        let rest = shop.get(&format!("/history?cursor={}", page["next_cursor"].as_str().unwrap())).json;
        let versions = [page, rest].map(|page| page["plans"].as_array().unwrap().iter().map(|plan| plan["version"].clone()).collect::<Value>());
        assert_eq!(versions, [json!([6, 5, 4]), json!([3, 2])]);
    }

    fn counts_are_replaced_added_once_dropped_and_never_stored_in_part(database) {
        let app = App::start(database, &[]);
        let shop = opened(&app, json!({}));
        shop.publish(&days(2));
        shop.publish("2026-05-02,hats,fez,6000,90\n");
        assert_eq!(shop.impressions(), 31_000);
        let add = |rows: &str| send(shop.upload("add=true", &format!("{HEADER}{rows}")).header("idempotency-key", "noon"));
        let [first, again] = [(); 2].map(|()| add("2026-05-02,hats,fez,40,1\n").json["version"].clone());
        assert_eq!((first, shop.impressions()), (again, 31_040));
        assert_eq!(add("2026-05-02,hats,fez,41,1\n").status, 422);

        let faulty = send(shop.upload("", &format!("{HEADER}{}2026-05-04,hats,fez,many,1\n", day(3, [1, 1, 1]))));
        assert!(faulty.status == 422 && faulty.text.contains("line 5"), "{}", faulty.text);
        let drop = || send(app.request(Method::DELETE, &format!("{PATH}/counts?period=2026-05-01"))).status;
        assert_eq!((drop(), drop(), shop.impressions()), (202, 404, 16_040));
        assert_eq!(send(app.request(Method::DELETE, PATH)).status, 204);
        assert_eq!([shop.get("").status, shop.get("/shares").status], [404; 2]);
    }

    fn a_plan_outlives_its_job_and_its_replica_and_a_pause_needs_no_worker(database) {
        let app = App::start(database, &["--retention-seconds", "1"]);
        let job = opened(&app, json!({})).publish(&days(3))["published"]["job"].as_str().unwrap().to_owned();
        until(|| app.get(&format!("/v1/jobs/{job}")).status == 404);
        drop(app);
        let app = App::start(database, &["--workers", "0"]);
        let shop = Shop(&app);
        let tag = shop.get("/shares").headers["etag"].clone();
        let poll = || send(app.request(Method::GET, &format!("{PATH}/shares")).header("if-none-match", &tag)).status;
        assert_eq!((shop.share("cap"), poll()), (1.0, 304));
        shop.declare("", json!([{"set": "hats", "member": "cap", "paused": true}]));
        assert_eq!((shop.share("cap"), shop.share("beret"), poll()), (0.0, 1.0, 200));

        for number in 4..12 {
            send(shop.upload("", &format!("{HEADER}{}", day(number, [300, 200, 100]))));
        }
        assert_eq!(app.get("/v1/jobs?status=queued").json["jobs"].as_array().unwrap().len(), 1);
        // So ends a job that a replica of an earlier format took.
        database.run(r#"UPDATE jobs SET status = 'failed', finished_at = 1 WHERE status = 'queued'"#);
        let _worker = App::start(database, &[]);
        until(|| shop.get("").json["published"]["version"] == 11);
    }
}

#[test]
fn a_days_small_file_reads_as_the_whole_log_did() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let shop = opened(&app, json!({"bid": "bid"}));
    let upload = |rows: &str| send(shop.upload("wait=60", &format!("day;lot;who;shown;won;bid\n{rows}"))).json;
    upload("30/04/2026;hats;cap;900;30;0,75\n30/04/2026;hats;fez;900;20;0,5\n");
    assert_eq!(upload("01/05/2026;hats;cap;1.200;30;1,250\n")["published"]["period"], "2026-05-01");
    let cap = &shop.get("/shares?format=rows").json[0];
    assert_eq!((&cap["bid"], &cap["impressions"]), (&json!(1.25), &json!(2100)));
}

#[test]
fn new_members_start_evenly_and_guard_rails_hold_with_their_reasons() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let rails = json!({"min_share": 0.05, "max_share": 0.7, "max_step": 0.2, "burn_in": 1000});
    let shop = opened(&app, rails.clone());
    let hats = ["cap", "beret", "fez"];
    assert_eq!(
        shop.declare("wait=60", hats.iter().map(|who| json!({"set": "hats", "member": who})).collect()).status,
        200
    );
    let mut before = hats.map(|who| shop.share(who));
    assert!(before.iter().all(|share| (share - 1.0 / 3.0).abs() < 1e-9), "{before:?}");
    for number in [1, 1, 2, 3] {
        shop.publish(&day(number, [300, 200, 100]));
        let now = hats.map(|who| shop.share(who));
        assert!(now.iter().zip(before).all(|(now, before)| (now - before).abs() <= 0.2 + 1e-9), "{before:?}, {now:?}");
        assert!(number > 1 || now[0] < 0.54, "a resent day took a second step");
        before = now;
    }
    let reasons = || {
        shop.get("/shares?format=rows")
            .json
            .as_array()
            .unwrap()
            .iter()
            .map(|row| row["reason"].clone())
            .collect::<Value>()
    };
    assert!(
        before.iter().zip([0.7, 0.25, 0.05]).all(|(share, expected)| (share - expected).abs() < 1e-9),
        "{before:?}"
    );
    assert_eq!((&reasons()[0], &reasons()[2]), (&json!("capped"), &json!("least_share")));
    shop.declare("wait=60", json!([{"set": "hats", "member": "turban"}]));
    assert!(shop.share("turban") >= 0.25 - 1e-9);

    let mut pinned = rails;
    pinned["pinned"] = json!(2);
    shop.settle(pinned.clone());
    shop.publish(&day(4, [300, 200, 100]));
    assert!(shop.get("/shares").json["version"] == 2 && (shop.share("fez") - 1.0 / 3.0).abs() < 1e-9);
    pinned["pinned"] = json!(99);
    assert_eq!(shop.settle(pinned).json["pointer"], "/pinned");
}

#[test]
fn the_measured_gain_is_that_over_an_even_split_and_needs_every_member_served() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let shop = opened(&app, json!({}));
    let measured = &shop.publish("1,hats,cap,9000,450\n1,hats,fez,1000,30\n")["measured"];
    let figure = |name: &str| measured[name].as_f64().unwrap();
    // 10,000 impressions at the mean of 5% and 3%. Each rate's error counts for 4,000 impressions.
    let error = 4000.0 * (0.05 * 0.95 / 9000.0 + 0.03 * 0.97 / 1000.0_f64).sqrt();
    assert_eq!([figure("revenue"), figure("even_split_revenue"), figure("gain")].map(f64::round), [480.0, 400.0, 80.0]);
    assert!((figure("standard_error") / error - 1.0).abs() < 0.01);
    let starved = shop.publish("2,hats,cap,10000,500\n2,hats,fez,0,0\n");
    assert!(starved["measured"].is_null() && starved["measured_reason"].as_str().unwrap().contains("min_share"));
}

#[test]
fn tenants_are_apart_a_read_only_key_cannot_write_and_limits_are_refused_whole() {
    let database = Database::sqlite();
    let keys = ["--api-keys", "red:writer,blue:other", "--read-only-api-keys", "red:reader"];
    let app = App::start(&database, &[&keys[..], &["--max-campaigns", "1", "--max-campaign-cells", "7"]].concat());
    let settings =
        json!({"time": "day", "set": "lot", "member": "who", "impressions": "shown", "clicks": "won", "rounds": 5});
    let put = |path: &str, key: &str| send(app.request(Method::PUT, path).bearer_auth(key).json(&settings));
    let upload =
        |count, key: &str| send(Shop(&app).upload("wait=60", &format!("{HEADER}{}", days(count))).bearer_auth(key));
    let shares = |key: &str| send(app.request(Method::GET, &format!("{PATH}/shares")).bearer_auth(key));
    assert_eq!((put(PATH, "writer").status, upload(2, "writer").status), (202, 200));
    assert_eq!((shares("reader").status, shares("other").status), (200, 404));
    upload(1, "reader").assert_problem(403, "read_only_key");
    assert_eq!(upload(3, "writer").json["code"], "campaign_too_large");
    assert_eq!(put("/v1/campaigns/second", "writer").json["code"], "campaign_too_large");
    assert_eq!(shares("reader").json["period"], "2026-05-02");
    until(|| app.get("/metrics").text.contains(r#"varalloc_campaign_plan_age_seconds{tenant="red",campaign="shop"}"#));
}

#[test]
fn single_impressions_come_back_as_sums_that_read_alike_and_a_part_of_a_week_is_noticed() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let shop = opened(&app, json!({"impressions": null, "period": "week"}));
    let upload = |log: &str| send(shop.upload("wait=60", log)).text;
    assert!(
        !upload(&format!("day,lot,who,won\n{}", "2026-05-04,hats,cap,1\n2026-05-04,hats,cap,0\n".repeat(9)))
            .contains("counts_replaced")
    );
    assert!(upload(&shop.get("/counts").text).contains("counts_replaced"));
    assert_eq!((shop.impressions(), &shop.get("/shares?format=rows").json[0]["clicks"]), (18, &json!(9)));
}

#[test]
fn a_pause_shows_after_lost_commits_spares_the_reserve_and_names_a_likely_typing_error() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let shop = opened(&app, json!({"reserve": "floor"}));
    let log = "day,lot,who,shown,won,floor\n1,hats,cap,90000,4500,0.03\n1,hats,fez,90000,900,0.03\n";
    _ = [(); 4].map(|()| send(shop.upload("wait=60", log)));
    assert_eq!(shop.share("cap"), 1.0);
    database.run(
        "DELETE FROM campaign_plans WHERE version > 2; UPDATE campaigns SET version = 2, planned = 2, published = 2",
    );
    let pauses =
        json!([{"set": "hats", "member": "cap", "paused": true}, {"set": "hats", "member": "fezz", "paused": true}]);
    assert!(shop.declare("wait=60", pauses).text.contains("never had an impression"));
    assert_eq!((&shop.get("/shares").json["version"], shop.share("cap"), shop.share("fez")), (&json!(5), 0.0, 0.0));
}
