//! From a log of clicks to a plan, over HTTP and on the command line.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

const CLICKS: &str = include_str!("../../examples/clicks.csv");
const COLUMNS: &str = "set=keyword&member=ad&bid=bid&clicks=clicks&impressions=impressions&group=keyword";

fn post_log(app: &App, path: &str, log: impl Into<reqwest::blocking::Body>) -> Reply {
    send(app.request(Method::POST, path).header("content-type", "application/octet-stream").body(log))
}

/// Standard output and standard error of a command on the guide's log.
fn run(command: &str, more: &str) -> (String, String) {
    let flags = COLUMNS.split('&').map(|pair| format!("--{pair}")).chain(more.split_whitespace().map(str::to_owned));
    let output = Command::new(BINARY).args([command, "examples/clicks.csv"]).args(flags).output().unwrap();
    [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap()).into()
}

on_each_database! {
    fn a_conversion_is_a_job_and_a_job_is_a_start(database) {
        let app = App::start(database, &["--api-keys", "red:r,blue:b"]);
        let submit = |key: &str, body: &Value| send(app.request(Method::POST, "/v1/jobs?wait=60").bearer_auth(key).header("idempotency-key", body.to_string().len()).json(body));
        let convert = app.request(Method::POST, &format!("/v1/convert?{COLUMNS}&budget=20000")).header("content-type", "text/csv");
        let conversion = send(convert.bearer_auth("r").body(CLICKS)).json;
        let first = submit("r", &conversion).json;
        assert_eq!(first["result"]["observations"].as_array().unwrap().iter().map(|count| count.as_u64().unwrap()).sum::<u64>(), 20_000);

        let again = json!({"instance": conversion["instance"], "options": {"start": {"job": first["id"]}, "seed": 1}});
        assert_eq!(submit("b", &again).json["pointer"], "/options/start/job");
        let second = submit("r", &again);
        assert!(second.json["result"]["objective"].as_f64() >= first["result"]["objective"].as_f64());
        let other = json!({"instance": {"means": [0, 0]}, "options": {"start": {"job": first["id"]}}});
        assert_eq!(submit("r", &other).json["pointer"], "/options/start/job");
        send(app.request(Method::DELETE, &format!("/v1/jobs/{}", first["id"].as_str().unwrap())).bearer_auth("r"));
        assert_eq!(submit("r", &again).id(), second.id());

        let body = json!({"instance": conversion["instance"], "observations": first["result"]["observations"]});
        let scored = send(app.request(Method::POST, "/v1/evaluate").bearer_auth("r").json(&body)).json;
        assert!(scored["feasible"] == true && (scored["objective"].as_f64().unwrap() - first["result"]["objective"].as_f64().unwrap()).abs() < 1e-6);
    }
}

#[test]
fn a_killed_plan_resumes_with_its_curve_and_win_shares() {
    let database = Database::sqlite();
    let first = App::start(&database, &["--lease-seconds", "0.5"]);
    let instance = &post_log(&first, &format!("/v1/convert?{COLUMNS}&budget=20000"), CLICKS).json["instance"];
    let options = json!({"target_gap": 0, "time_limit_seconds": 4, "budgets": [10_000], "win_shares": true});
    let id = first.post("/v1/jobs", &json!({"instance": instance, "options": options})).id();
    let saved = || first.get(&format!("/v1/jobs/{id}/result")).json;
    until(|| saved()["objective"].as_f64() > saved()["uniform_objective"].as_f64());
    let saved = saved();
    drop(first);
    let job = App::start(&database, &[]).ended(&id);
    assert!(job["attempts"] == 2 && job["result"]["objective"].as_f64() >= saved["objective"].as_f64());
    assert_eq!(
        (&job["result"]["curve"][0]["budget"], job["result"]["win_shares"].as_array().unwrap().len()),
        (&json!(10_000.0), 182)
    );
}

#[test]
fn over_http_keys_repeat_and_messages_name_parameters() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let log = "a,b,c\n1,x,NA\n1,y,z\n";
    let conversion = post_log(&app, "/v1/convert?set=a&member=b&member=c", gzip(log.as_bytes())).json;
    assert_eq!(conversion["instance"]["names"], json!(["y / z"]));
    assert!(conversion["warnings"][0].as_str().unwrap().ends_with("use keep=NA"));
    for query in ["set=a", "set=a&member=q", "set=a&member=b&clicks=a", "set=a&member=b&max_observations=1"] {
        let detail = post_log(&app, &format!("/v1/convert?{query}"), log).json["detail"].to_string();
        assert!(detail.contains("the parameter ") && !detail.contains("--"), "{detail}");
    }
    let preview = post_log(&app, "/v1/preview", workbook(&[("May", &sheet_rows(log, 2), 1)])).json;
    assert_eq!(
        (&preview["columns"][1], &preview["rows"][1][3], &preview["sheets"]),
        (&json!("a"), &json!("z"), &json!(["May"]))
    );
}

#[test]
fn a_log_whose_line_breaks_curl_removed_is_told_so() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    // The last header runs into the first row. Only the first query names that column.
    for query in [&format!("{COLUMNS}&rounds=28"), "set=keyword&member=ad"] {
        let reply = post_log(&app, &format!("/v1/convert?{query}"), CLICKS.replace('\n', ""));
        reply.assert_problem(422, "invalid_bid_log");
        assert!(reply.text.contains("--data-binary"), "{}", reply.text);
    }
}

#[test]
fn the_csv_of_a_plan_shows_counts_rates_and_new_impressions() {
    let (csv, notes) = run("solve", "--budget 20000 --member keyword --format csv");
    assert!(notes.starts_with("The log has 182 ads in 48 groups, with "), "{notes}");
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(
        rows[0],
        ["name", "impressions", "clicks", "rate", "rate_sd", "new_impressions", "win_share_before", "win_share_after"]
    );
    let first: Vec<&str> = CLICKS.lines().nth(1).unwrap().split(',').collect();
    assert_eq!(rows[1][..3], [&*format!("{} / {}", first[1], first[0]), first[3], first[4]]);
    assert_eq!(rows[1..].iter().map(|row| row[5].parse::<u64>().unwrap()).sum::<u64>(), 20_000);
}

#[test]
fn the_default_budget_on_click_rates_gets_a_warning_that_names_it() {
    let flags = "solve examples/bids.csv --set auction --member bidder --bid bid --mean ctr".split(' ');
    let notes = String::from_utf8(Command::new(BINARY).args(flags).output().unwrap().stderr).unwrap();
    assert!(
        notes.starts_with("warning: the means look like rates") && notes.contains("budget of 1, which is the default"),
        "{notes}"
    );
    assert!(run("solve", "").1.contains("--budget"));
}

#[test]
fn a_backtest_of_clicks_from_the_model_keeps_the_promise_and_a_thin_one_says_so() {
    let report: Value = serde_json::from_str(&run("backtest", "--budget 100000").0).unwrap();
    let figure = |rule: usize, field: &str| report["rules"][rule][field].as_f64().unwrap();
    assert!(
        (figure(0, "realised_lift") - report["promised_lift"].as_f64().unwrap()).abs()
            < 2.0 * figure(0, "standard_error")
    );
    assert!(report["is_conclusive"] == true && figure(0, "realised_lift") > figure(2, "realised_lift"), "{report}");
    let (table, notes) = run("backtest", "--budget 20 --pilot 5 --min-observations 0 --format table");
    assert!(table.contains("too thin") && notes.contains("too thin"), "{table}");
}

#[test]
fn the_plan_route_gives_the_rows_of_the_command_as_csv_or_json() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let conversion = post_log(&app, &format!("/v1/convert?{COLUMNS}&budget=20000"), CLICKS).json;
    let path = format!("/v1/jobs/{}/plan", app.post("/v1/jobs?wait=60", &conversion).id());
    let get = |accept: &str| send(app.request(Method::GET, &path).header("accept", accept));
    let (csv, _) = run("solve", "--budget 20000 --format csv");
    for accept in ["text/csv", "text/*", "application/json;q=0.5, TEXT/CSV", "text/csv, */*"] {
        let reply = get(accept);
        assert!(reply.text == csv && reply.headers["content-type"] == "text/csv; charset=utf-8", "{accept}");
    }
    let (rows, first) = (get("*/*").json, csv.lines().nth(1).unwrap().split(',').collect::<Vec<_>>());
    assert_eq!((rows.as_array().unwrap().len(), &rows[0]["name"]), (182, &json!(first[0])));
    assert_eq!(rows[0]["new_impressions"].to_string(), first[5]);
    get("text/html, text/csv;q=0").assert_problem(406, "not_acceptable");
}

fn backtest(rows: &str, flags: &str) -> Value {
    let log = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&log, format!("set,member,shown,clicks\n{rows}")).unwrap();
    let columns = "--set set --member member --impressions shown --clicks clicks".split(' ');
    let output = Command::new(BINARY).arg("backtest").arg(log.path()).args(columns).args(flags.split(' ')).output();
    serde_json::from_slice(&output.unwrap().stdout).unwrap()
}

#[test]
fn the_errors_of_a_small_backtest_cover_its_seeds_and_a_new_ad_does_not_swamp_them() {
    let rows = "s,a,100000,5030\ns,b,100000,5980\ns,c,100000,4010\n";
    let figures = |rows: &str, seed: usize| {
        let own = &backtest(rows, &format!("--pilot 500 --budget 10000 --seed {seed}"))["rules"][0];
        ["realised_lift", "standard_error"].map(|field| own[field].as_f64().unwrap())
    };
    let runs: Vec<[f64; 2]> = (0..20).map(|seed| figures(rows, seed)).collect();
    let mean = runs.iter().map(|[lift, _]| lift).sum::<f64>() / 20.0;
    assert!(runs.iter().filter(|[lift, error]| (lift - mean).abs() > 2.0 * error).count() <= 2, "{runs:?}");
    let [_, error] = figures(&format!("{rows}s,new,30,2\n"), 0);
    assert!(error < 1.5 * runs[0][1] && error < 0.5 * mean, "{error} beside {:?}", runs[0]);
}

#[test]
fn the_backtest_of_a_decided_race_is_settled_and_not_too_thin() {
    let warnings = &backtest("s,a,200000,10000\ns,b,200000,4000\n", "--budget 20000")["warnings"];
    assert!(warnings[0]["code"] == "settled" && !warnings.to_string().contains("too_thin"), "{warnings}");
}
