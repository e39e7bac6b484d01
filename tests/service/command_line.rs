use std::io::Write;
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::support::*;

fn spawn(arguments: &[&str], variables: &[(&str, &str)], input: &[u8]) -> Child {
    let mut command = Command::new(BINARY);
    command.args(arguments).env_clear().envs(variables.iter().copied());
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    _ = child.stdin.take().unwrap().write_all(input);
    child
}

/// Standard output on success, standard error on failure.
fn outcome(child: Child) -> Result<String, String> {
    let output = child.wait_with_output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn run(arguments: &str, input: &str) -> Result<String, String> {
    outcome(spawn(&arguments.split(' ').collect::<Vec<_>>(), &[], input.as_bytes()))
}

fn run_json(arguments: &str, input: &str) -> Value {
    serde_json::from_str(&run(arguments, input).unwrap()).unwrap()
}

#[test]
fn solve_takes_a_request_or_an_instance_and_flags_win() {
    let request = r#"{"instance": {"means": [0, 0]}, "options": {"algorithm": "greedy"}}"#;
    assert_eq!(run_json("solve -", request)["algorithm"], "greedy");
    assert_eq!(run_json("solve - --algorithm uniform --threads 1", request)["algorithm"], "uniform");
    let quadrupled = run_json("solve - --budget 4", r#"{"means": [0, 0]}"#)["objective"].as_f64().unwrap();
    assert!((quadrupled - 0.797_884_560_8).abs() < 1e-9);
    assert!(run("solve examples/auction.json --format table", "").unwrap().contains("sandals"));
}

#[test]
fn a_report_opens_with_what_to_do_and_what_it_is_worth() {
    // With equal means, the maximum of a pair gains sqrt(budget / 2 pi): 0.39894 here.
    let report = run("solve - --format table", r#"{"means": [10, 10]}"#).unwrap();
    let opening: Vec<&str> = report.lines().take(2).collect();
    assert_eq!(
        opening,
        [
            "Give each variable the variance in the table.",
            "That should earn 0.3989 more (3.99% of revenue) than spending nothing."
        ]
    );
}

#[test]
fn a_plan_with_nothing_to_gain_says_so_and_shows_no_gap() {
    let log = "ad,shown,won\nOak,100000,9000\nElm,100000,3000\n";
    for plan in ["--rounds 28", "--rounds 1", "--budget 1000"] {
        let report = run(&format!("solve - --member ad --impressions shown --clicks won --format table {plan}"), log);
        let report = report.unwrap();
        let (opening, _) = report.split_once("\n\n").unwrap();
        assert!(opening.contains("nothing") && opening.contains("adds more than 0.001% to the revenue"), "{opening}");
        assert!(!opening.contains("gap") && !opening.contains("e-"), "{opening}");
    }
}

#[test]
fn advice_suits_the_reason_for_a_poor_answer() {
    let report = |flags: &str, instance| run(&format!("solve - --format table{flags}"), instance).unwrap();
    assert!(report("", r#"{"means": [2, 1.8], "min_variances": [0.5, 0.5]}"#).starts_with("Raise the budget"));
    let even = report(" --algorithm uniform", r#"{"means": [2, 1.8, 1.5, 0.5]}"#);
    assert!(even.contains("--algorithm auto") && !even.contains("--target-gap"), "{even}");
}

#[test]
fn a_report_gives_the_cost_of_limits_and_no_revenue_that_ignores_them() {
    // A tenth of 1,000 impressions goes to an ad that earns 0.06 less, where the leader would earn 90 in all.
    let instance = json!({
        "means": [0.09, 0.03],
        "learning": {"uncertainties": [1e-6, 1e-6], "evidence": [1e5, 1e5]},
        "serving": {"traffic": [1000], "rounds": 20, "min_share": 0.1}
    });
    let report = run("solve - --format table", &instance.to_string()).unwrap();
    assert!(
        report.contains("cost 6 (6.67% of revenue) in this round") && !report.contains("Expected revenue"),
        "{report}"
    );
}

#[test]
fn a_report_withholds_the_revenue_only_under_limits_that_last() {
    let report = |means: [f64; 2], limit: &str, value| {
        let instance = json!({
            "means": means,
            "learning": {"uncertainties": [1e-6, 1e-6], "evidence": [1e5, 1e5]},
            "serving": {"traffic": [1000], "rounds": 20, limit: value}
        });
        run("solve - --format table", &instance.to_string()).unwrap()
    };
    // Between tied ads a limit costs nothing today, but it will once one of them leads.
    for (limit, value) in [("min_share", json!(0.1)), ("max_shares", json!([[0.8, 0.8]]))] {
        let tied = report([0.05, 0.05], limit, value);
        assert!(tied.contains("ignores the limits") && !tied.contains("Expected revenue"), "{tied}");
    }
    let new_ad = report([0.09, 0.03], "min_shares", json!([[0.0, 0.5]]));
    assert!(new_ad.contains("cost 30 (") && new_ad.contains("Expected revenue"), "{new_ad}");
    let idle_cap = report([0.09, 0.03], "max_shares", json!([[1.0, 1.0]]));
    assert!(!idle_cap.contains("limit") && idle_cap.contains("Expected revenue"), "{idle_cap}");
}

#[test]
fn the_notes_name_the_defaults_that_stand_in_for_forgotten_flags() {
    let notes = |flags: &str| {
        let command = format!(
            "solve examples/daily.csv --set keyword --member ad --impressions impressions --clicks clicks --rounds 28{flags}"
        );
        let output = Command::new(BINARY).args(command.split(' ')).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    let forgetful = notes("");
    assert!(forgetful.contains("There is no --bid") && forgetful.contains("There is no --time"), "{forgetful}");
    assert!(!notes(" --bid bid --time date").contains("There is no"));
}

#[test]
fn a_reader_that_stops_early_causes_no_panic() {
    let command = "solve examples/daily.csv --member ad --impressions impressions --clicks clicks --rounds 28";
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut solve = Command::new(BINARY);
    solve.args(command.split(' ')).stdout(writer.try_clone().unwrap()).stderr(writer);
    assert!(solve.status().unwrap().success());
}

#[test]
fn a_start_is_matched_by_name() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, r#"{"result": {"names": ["c", "gone", "b"], "variances": [0, 5, 1]}}"#).unwrap();
    // Only the sum of a pair's variances matters, so the search has no reason to leave the start.
    let instance = r#"{"names": ["b", "c", "new"], "means": [0, 0, -99], "sets": [[0, 1]]}"#;
    let result = run_json(&format!("solve - --start {}", file.path().display()), instance);
    assert!(result["variances"][0].as_f64() > Some(0.99), "{result}");
}

#[test]
fn faults_name_their_place() {
    assert!(run("solve -", r#"{"means": [0], "sets": [[1]]}"#).unwrap_err().starts_with("error: /sets/0/0:"));
    assert!(run("solve -", r#"{"instance": {"mean": [0]}}"#).unwrap_err().starts_with("error: /instance/mean:"));
    assert!(run("solve missing.json", "").unwrap_err().contains("missing.json"));
    assert!(run("solve examples/bids.csv", "").unwrap_err().contains("--set"));
}

#[test]
fn a_bid_log_goes_to_a_spreadsheet_with_names_as_text() {
    let log = "lot,who\n1,=1+1\n1,007\n1,NA\n";
    assert_eq!(run_json("convert - --set lot --member who", log)["names"], json!(["=1+1", "007"]));
    let csv = run("solve - --set lot --member who --format csv", log).unwrap();
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    assert_eq!(rows[0], ["name", "variance", "sd", "win_share_before", "win_share_after"]);
    assert_eq!((rows[1][0], rows[2][0], rows[1][3]), ("'=1+1", "007", "0.5"));
}

#[test]
#[cfg(target_os = "linux")]
fn ctrl_c_prints_the_best_so_far() {
    use rustix::process::{Pid, Signal, kill_process};
    let child = spawn(&["solve", "-"], &[], endless_request().to_string().as_bytes());
    until(|| {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:\t")).unwrap();
        u64::from_str_radix(caught, 16).unwrap() & 0b10 != 0
    });
    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let result: Value = serde_json::from_str(&outcome(child).unwrap()).unwrap();
    assert_eq!((&result["termination"], result["variances"].as_array().unwrap().len()), (&json!("cancelled"), 8));
}

#[test]
fn flags_beat_variables_which_beat_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("settings.toml");
    std::fs::write(&file, "listen = \"0.0.0.0:1\"\nallow_anonymous = false\n").unwrap();
    // Each address is refused before it is bound, by a message that shows which one won.
    let refusal = |flags: &[&str], variables| {
        outcome(spawn(&[&["serve", "--config", file.to_str().unwrap()], flags].concat(), variables, b"")).unwrap_err()
    };
    let variable = [("VARALLOC_LISTEN", "0.0.0.0:2")];
    assert!(refusal(&[], &[]).contains("0.0.0.0:1 is open to other machines; set VARALLOC_API_KEYS"));
    assert!(refusal(&[], &variable).contains("0.0.0.0:2"));
    assert!(refusal(&["--listen", "0.0.0.0:3"], &variable).contains("0.0.0.0:3"));
    assert!(!refusal(&[], &[("VARALLOC_API_KEYS", "hunter2")]).contains("hunter2"));
    for (content, expected) in
        [("wrokers = 2", "wrokers"), ("workers = -1", "workers cannot be -1"), ("\napi_keys = \"a:hunter2", "line 2")]
    {
        std::fs::write(&file, content).unwrap();
        let message = refusal(&[], &[]);
        assert!(message.contains(expected) && !message.contains("hunter2"), "{message}");
    }
}

#[test]
fn health_follows_the_service() {
    let database = Database::sqlite();
    let app = App::start(&database, &[]);
    let command = format!("health --listen {}", app.url.trim_start_matches("http://"));
    assert_eq!(run(&command, ""), Ok(String::new()));
    drop(app);
    assert!(run(&command, "").is_err());
}

#[test]
fn a_backtest_gives_up_at_its_time_limit() {
    let flags = "--set keyword --member ad --clicks clicks --impressions impressions --time-limit-seconds";
    assert!(
        run(&format!("backtest examples/clicks.csv {flags} 1e-9"), "").unwrap_err().contains("did not end in time")
    );
    assert!(run(&format!("backtest examples/clicks.csv {flags} 0"), "").unwrap_err().contains("above 0"));
}
