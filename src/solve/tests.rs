//! The paths of large graphs and of other processors, on small instances.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::solve_at;
use crate::gauss::at_every_level;
use crate::model::{Options, Problem, Solution};
use crate::objective::evaluate;
use crate::schedule::Pace;

/// Of 480 memberships, these make a graph that is large, then huge, and then past every limit.
const MAGNIFICATIONS: [usize; 3] = [100, 1500, 10_000];
/// This makes one so large that tables go first only if they are small.
const WARY_OF_TABLES: usize = 300;

/// One graph as each kind of instance.
fn instances() -> Vec<Problem> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    let means: Vec<f64> = (0..80).map(|_| 0.3 * random.random::<f64>()).collect();
    let sets: Vec<Vec<usize>> =
        (0..120).map(|_| (0..4).map(|quarter| 20 * quarter + random.random_range(0..20)).collect()).collect();
    let learning = json!({"uncertainties": vec![0.04; 80], "evidence": vec![50; 80]});
    let serving = json!({"learning": learning, "serving": {"traffic": vec![40; 120], "rounds": 20}});
    let kinds = [serving, json!({}), json!({"correlation": "free"}), json!({"learning": learning, "budget": 4000})];
    let with_graph = |mut instance: Value| {
        (instance["means"], instance["sets"]) = (json!(means), json!(sets));
        Problem::new(serde_json::from_value(instance).unwrap()).unwrap()
    };
    kinds.map(with_graph).into()
}

fn solve(problem: &Problem, magnification: usize) -> Solution {
    let options = Options { time_limit_seconds: Some(600.0), ..Options::default() };
    let solution = solve_at(Pace { magnification, ..Pace::USUAL }, problem, &options, &()).unwrap();
    Solution { solve_seconds: 0.0, ..solution }
}

/// `found` is feasible, truly scored and nearly as good as `usual`, and each lies under the other's bound.
fn assert_agrees(problem: &Problem, found: &Solution, usual: &Solution) {
    let scored = evaluate(problem, &found.allocation()).unwrap();
    let noise = 5.0 * (found.objective_error + usual.objective_error + scored.objective_error);
    assert!(scored.feasible && (scored.objective - found.objective).abs() <= noise);
    assert!(found.objective - found.baseline >= 0.98 * (usual.objective - usual.baseline));
    assert!(found.upper_bound >= usual.objective - noise && usual.upper_bound >= found.objective - noise);
}

#[test]
fn the_paths_of_large_graphs_agree_with_the_usual_one() {
    for problem in instances() {
        let usual = solve(&problem, 1);
        MAGNIFICATIONS.into_iter().for_each(|times| assert_agrees(&problem, &solve(&problem, times), &usual));
    }
}

#[test]
fn the_thread_count_changes_no_number_when_the_work_is_split() {
    for (problem, times) in instances().iter().flat_map(|problem| MAGNIFICATIONS.map(|times| (problem, times))) {
        let [one, three] = [1, 3].map(|threads| {
            rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| solve(problem, times))
        });
        assert_eq!(one, three);
    }
}

#[test]
fn whole_solves_agree_at_every_vector_level() {
    for problem in instances() {
        let usual = solve(&problem, MAGNIFICATIONS[0]);
        at_every_level(|_| assert_agrees(&problem, &solve(&problem, MAGNIFICATIONS[0]), &usual));
    }
}

/// Sets of `size`, whose members are each in five and have means that spread by `spread`.
fn market(size: usize, spread: f64) -> Problem {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    let means: Vec<f64> = (0..96).map(|_| spread * random.random::<f64>()).collect();
    let places = 96 / size;
    let mut set = |_| (0..size).map(|part| places * part + random.random_range(0..places)).collect();
    let sets: Vec<Vec<usize>> = (0..480 / size).map(&mut set).collect();
    let learning = json!({"uncertainties": vec![0.04; 96], "evidence": vec![100; 96]});
    let instance = json!({"means": means, "sets": sets, "learning": learning, "budget": 2000});
    Problem::new(serde_json::from_value(instance).unwrap()).unwrap()
}

#[test]
fn a_large_market_with_few_contenders_gets_a_gap_that_thresholds_cannot_reach() {
    let problem = market(4, 1.5);
    let (by_tables, usual) = (solve(&problem, WARY_OF_TABLES), solve(&problem, 1));
    assert_agrees(&problem, &by_tables, &usual);
    let by_thresholds = solve(&problem, MAGNIFICATIONS[2]);
    assert!(by_tables.gap < 0.03 && by_thresholds.gap > 0.06, "{} and {}", by_tables.gap, by_thresholds.gap);
}

#[test]
fn a_large_market_with_many_contenders_is_still_bounded() {
    let problem = market(6, 0.1);
    let found = solve(&problem, WARY_OF_TABLES);
    assert_agrees(&problem, &found, &solve(&problem, 1));
    assert!(found.gap < 0.15, "{}", found.gap);
}
