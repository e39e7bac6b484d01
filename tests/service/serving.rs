//! Serving plans, simulations and backtests, over HTTP and on the command line.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

const COLUMNS: &str = "set=keyword&member=ad&bid=bid&clicks=clicks&impressions=impressions";

fn converted(app: &App, file: &str, more: &str) -> Value {
    let convert = app.request(Method::POST, &format!("/v1/convert?{COLUMNS}&{more}"));
    send(convert.header("content-type", "text/csv").body(std::fs::read(file).unwrap())).json["instance"].take()
}

fn run(command: &str, file: &str, more: &str) -> String {
    let flags = COLUMNS.split('&').chain(more.split('&')).map(|pair| format!("--{pair}"));
    String::from_utf8(Command::new(BINARY).args([command, file]).args(flags).output().unwrap().stdout).unwrap()
}

#[test]
fn the_route_and_the_command_give_one_plan_whose_printed_shares_sum_to_one() {
    let (database, file, flags) = (Database::sqlite(), "examples/daily.csv", "time=date&rounds=28");
    let app = App::start(&database, &[]);
    let instance = converted(&app, file, flags);
    let job = app.post("/v1/jobs?wait=60", &instance);
    let csv = send(app.request(Method::GET, &format!("/v1/jobs/{}/plan", job.id())).header("accept", "text/csv")).text;
    assert!(csv.starts_with("set,name,share,") && csv.lines().count() == 17, "{csv}");
    assert_eq!(csv, run("solve", file, &format!("{flags}&format=csv")));
    let scored = app.post("/v1/evaluate", &json!({"instance": instance, "shares": job.json["result"]["shares"]})).json;
    assert!((scored["objective"].as_f64().unwrap() - job.json["result"]["objective"].as_f64().unwrap()).abs() < 1e-6);

    let table = run("solve", file, &format!("{flags}&format=table"));
    let printed = table.lines().filter(|line| line.starts_with("  "));
    let share = |line: &str| {
        line.split_whitespace().find_map(|word| word.strip_suffix('%')?.replace('.', "").parse::<u32>().ok())
    };
    let tenths: u32 = printed.filter_map(share).sum();
    assert!(table.starts_with("Split the next round's traffic") && tenths == 5000, "{table}");
}

#[test]
fn a_simulation_and_a_backtest_are_the_same_over_http_as_from_their_commands() {
    let (database, file) = (Database::sqlite(), "examples/clicks.csv");
    let app = App::start(&database, &[]);
    let result = |flags, options: Value| {
        app.post("/v1/jobs?wait=60", &json!({"instance": converted(&app, file, flags), "options": options})).json["result"].take()
    };
    let printed = |command, flags| serde_json::from_str::<Value>(&run(command, file, flags)).unwrap();
    let simulation = result("rounds=10", json!({"simulations": 20}))["simulation"].take();
    assert_eq!(simulation, printed("simulate", "rounds=10&simulations=20"));
    let regret = |rule: usize| simulation["rules"][rule]["regret"].as_f64().unwrap();
    assert!((1..4).all(|rule| regret(0) < regret(rule)), "{simulation}");
    let backtest = result("budget=30000", json!({"backtest": {"pilot": 500, "seed": 3}}))["backtest"].take();
    assert_eq!(backtest, printed("backtest", "budget=30000&pilot=500&seed=3"));
}

#[test]
fn a_serving_job_resumes_after_a_crash_and_its_simulation_can_be_cancelled() {
    let database = Database::sqlite();
    let start = || App::start(&database, &["--lease-seconds", "0.5", "--threads", "1"]);
    let app = start();
    let instance = converted(&app, "examples/daily.csv", "time=date&rounds=400");
    let id = app
        .post(
            "/v1/jobs",
            &json!({"instance": instance, "options": {"simulations": 100_000, "time_limit_seconds": 600}}),
        )
        .id();
    until(|| app.job(&id)["progress"]["phase"] == "simulating");
    let saved = app.job(&id)["progress"]["objective"].as_f64().unwrap();
    drop(app);
    let app = start();
    until(|| app.job(&id)["attempts"] == 2);
    let resumed_at = app.job(&id)["progress"]["seconds"].as_f64().unwrap();
    until(|| {
        let progress = &app.job(&id)["progress"];
        progress["simulations"].as_u64() >= Some(6) && progress["seconds"].as_f64() > Some(resumed_at)
    });
    app.cancel(&id);
    let job = app.ended(&id);
    assert_eq!((&job["status"], &job["result"]["warnings"][0]["code"]), (&json!("cancelled"), &json!("cut_short")));
    assert!(
        job["result"]["objective"].as_f64().unwrap() >= saved * (1.0 - 1e-12)
            && job["result"]["simulation"].is_object()
    );
}
