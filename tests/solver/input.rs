use proptest::prelude::*;
use serde_json::json;
use varalloc::{ErrorKind, Limits, Request};

use crate::support::*;

fn refusal(text: &str) -> varalloc::Error {
    Request::from_json(text.as_bytes(), Limits::default()).and_then(Request::check).map(drop).unwrap_err()
}

#[test]
fn each_fault_in_an_instance_has_its_pointer() {
    for (fields, pointer) in [
        (r#""names": ["a", "a"]"#, "/names/1"),
        (r#""names": ["a"]"#, "/names"),
        (r#""sets": []"#, "/sets"),
        (r#""sets": [[0], []]"#, "/sets/1"),
        (r#""sets": [[0, 0]]"#, "/sets/0/1"),
        (r#""sets": [[0, -1]]"#, "/sets/0/1"),
        (r#""sets": [[0, 1.5]]"#, "/sets/0/1"),
        (r#""bids": [[1]]"#, "/bids/0"),
        (r#""bids": [[1, -1]]"#, "/bids/0/1"),
        (r#""bids": [[1, 1e200]]"#, "/bids/0/1"),
        (r#""weights": [1, 1]"#, "/weights"),
        (r#""reserves": ["high"]"#, "/reserves/0"),
        (r#""budget": -1"#, "/budget"),
        (r#""budget": 1e999"#, "/budget"),
        (r#""costs": [1, 0]"#, "/costs/1"),
        (r#""min_variances": [1, 1]"#, "/min_variances"),
        (r#""min_variances": [0, 0.5], "max_variances": [null, 0.1]"#, "/max_variances/1"),
        (r#""correlation": "some""#, "/correlation"),
        (r#""correlation": true"#, "/correlation"),
        (r#""a/b": 1"#, "/a~1b"),
    ] {
        let error = refusal(&format!(r#"{{"instance": {{"means": [0, 0], {fields}}}}}"#));
        assert_eq!((error.kind, error.pointer), (ErrorKind::Invalid, format!("/instance{pointer}")), "{fields}");
    }
    assert_eq!(refusal(r#"{"instance": {}}"#).pointer, "/instance/means");
    assert_eq!(refusal(r#"{"instance": [[0]]}"#).pointer, "/instance");
}

#[test]
fn each_fault_in_the_options_has_its_pointer() {
    let (graph, costly) = (json!({"means": [0, 0], "sets": [[0, 1], [0]]}), json!({"means": [0, 0], "costs": [1, 2]}));
    for (instance, options, pointer, advice) in [
        (&graph, json!({"algorithm": "ptas"}), "algorithm", "use auto or greedy"),
        (&costly, json!({"algorithm": "ptas"}), "algorithm", "use auto"),
        (&costly, json!({"algorithm": "greedy"}), "algorithm", "use auto"),
        (&graph, json!({"epsilon": 0}), "epsilon", "at least"),
        (&graph, json!({"grid_step": 2}), "grid_step", "at most"),
        (&graph, json!({"target_gap": -0.1}), "target_gap", "at least"),
        (&graph, json!({"time_limit_seconds": 0}), "time_limit_seconds", "above 0"),
        (&graph, json!({"start": {"variances": [1]}}), "start/variances", "give 2"),
        (&graph, json!({"start": {"variances": [1, 1], "factor": [[1], [1, 0]]}}), "start/factor/1", "give 1"),
    ] {
        let error = refusal(&json!({"instance": instance, "options": options}).to_string());
        assert!(error.pointer == format!("/options/{pointer}") && error.detail.contains(advice), "{error}");
    }
}

#[test]
fn a_field_in_the_wrong_place_is_told_where_it_goes() {
    for (request, pointer, advice) in [
        (r#"{"means": [0], "options": {"seed": 1}}"#, "/options", "wrap the instance"),
        (r#"{"means": [0], "label": "mine"}"#, "/label", "wrap the instance"),
        (r#"{"options": {"seed": 1}, "means": [0]}"#, "/means", "wrap the instance"),
        (r#"{"means": [0], "algorithm": "ptas"}"#, "/algorithm", "wrap the instance"),
        (r#"{"instance": {"means": [0]}, "algorithm": "ptas"}"#, "/algorithm", r#"inside "options""#),
        (r#"{"instance": {"means": [0], "algorithm": "ptas"}}"#, "/instance/algorithm", r#"inside "options""#),
        (r#"{"instance": {"means": [0], "options": {}}}"#, "/instance/options", r#"beside "instance""#),
        (r#"{"instance": {"instance": {"means": [0]}}}"#, "/instance/instance", r#"inside one "instance""#),
        (r#"{"instance": {"means": [0]}, "options": {"budget": 2}}"#, "/options/budget", "a field of the instance"),
        // A misspelt field, and a wrong value in the right place, keep their own messages.
        (r#"{"means": [0], "option": {}}"#, "/option", "unknown field"),
        (r#"{"means": [0], "budget": "2"}"#, "/budget", "expected a number"),
    ] {
        let error = refusal(request);
        assert!(error.pointer == pointer && error.detail.contains(advice), "{request}: {error}");
    }
    let evaluation = varalloc::EvaluationRequest::from_json(br#"{"means": [0], "variances": [1]}"#, Limits::default());
    assert!(evaluation.unwrap_err().detail.contains("wrap the instance"));
}

#[test]
fn limits_apply_while_parsing() {
    let mut limits = Limits::default();
    (limits.variables, limits.memberships) = (2, 3);
    for (instance, pointer) in
        [(r#"{"means": [0, 0, 0, oops"#, "/instance/means"), (r#"{"sets": [[0, 1], [0, 1], oops"#, "/instance/sets")]
    {
        let error = Request::from_json(format!(r#"{{"instance": {instance}"#).as_bytes(), limits).unwrap_err();
        assert_eq!((error.kind, &*error.pointer), (ErrorKind::TooLarge, pointer));
    }
}

fn extreme() -> impl Strategy<Value = f64> {
    prop::sample::select(vec![0.0, 5e-324, 1e-300, 1e-160, 1e-60, 1e-9, 1.0, 1.0, 1.0, 3.0, 1e9, 1e60])
}

proptest! {
    #![proptest_config(seeded(600))]

    #[test]
    fn extreme_values_give_finite_feasible_answers(
        values in prop::array::uniform20(extreme()),
        absent in prop::array::uniform6(any::<bool>()),
        algorithm in prop::sample::select(vec!["auto", "auto", "auto", "greedy", "uniform", "ptas"]),
        correlation in prop::sample::select(vec!["independent", "free"]),
    ) {
        let mut instance = json!({
            "means": [values[0], -values[1], values[2]], "budget": values[3], "correlation": correlation,
            "bids": [values[4..7]], "weights": [values[7]], "reserves": [-values[8]], "costs": values[9..12],
            "min_variances": [values[12], 0, 0], "max_variances": values[13..16],
        });
        for (field, _) in ["bids", "weights", "reserves", "costs", "min_variances", "max_variances"].into_iter().zip(absent).filter(|field| field.1) {
            instance[field] = json!(null);
        }
        let start = (values[19] > 1.0).then(|| json!({"variances": values[16..19]}));
        let request = json!({"instance": instance, "options": {"algorithm": algorithm, "time_limit_seconds": 0.02, "start": start}});
        let checked = Request::from_json(request.to_string().as_bytes(), Limits::default()).and_then(Request::check);
        // A refused request does not count as a case.
        prop_assume!(checked.is_ok());
        let (problem, options) = checked.unwrap();
        let solution = varalloc::solve(&problem, &options).unwrap();
        let scored = varalloc::evaluate(&problem, &solution.allocation()).unwrap();
        let figures = [solution.objective, solution.objective_error, solution.upper_bound, solution.gap, scored.objective];
        prop_assert!(scored.feasible && figures.iter().chain(&scored.win_shares).all(|figure| figure.is_finite()), "{request} {solution:?}");
        let noise = 8.0 * (scored.objective_error + solution.objective_error) + 1e-100;
        prop_assert!((scored.objective - solution.objective).abs() <= noise && scored.objective <= solution.upper_bound + noise, "{request} {solution:?} {scored:?}");
    }
}
