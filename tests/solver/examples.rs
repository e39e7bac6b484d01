//! The requests in `examples/` for the paper's four problems.

use varalloc::{Algorithm, Limits, Request, Solution, solve};

fn solve_example(name: &str, algorithm: Algorithm) -> Result<Solution, varalloc::Error> {
    let text = std::fs::read(format!("{}/examples/{name}.json", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut request = Request::from_json(&text, Limits::default())?;
    request.options.algorithm = algorithm;
    let (problem, options) = request.check()?;
    solve(&problem, &options)
}

#[test]
fn each_problem_is_solved_by_every_algorithm_that_covers_it() {
    for (name, has_one_set, is_correlated) in [
        ("one-set", true, false),
        ("one-set-correlated", true, true),
        ("many-sets", false, false),
        ("many-sets-correlated", false, true),
    ] {
        let best = solve_example(name, Algorithm::Auto).unwrap();
        assert_eq!(best.factor.is_some(), is_correlated, "{name}");
        assert!(best.warnings.is_empty(), "{name}: {:?}", best.warnings);

        let greedy = solve_example(name, Algorithm::Greedy).unwrap();
        assert!(greedy.baseline < greedy.objective && greedy.objective <= best.upper_bound, "{name}");

        let ptas = solve_example(name, Algorithm::Ptas);
        assert_eq!(ptas.is_ok(), has_one_set, "{name}");
        assert!(ptas.iter().all(|ptas| ptas.factor.is_some() == is_correlated), "{name}");
    }
}
