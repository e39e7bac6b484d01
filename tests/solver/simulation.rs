//! Simulated figures against closed forms.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};
use varalloc::{Observer, Snapshot, Termination};

use crate::support::*;

/// Two rates that are uniform on (0, 1), and two impressions a round.
fn two_coins(rounds: u64) -> Value {
    json!({"means": [0.5, 0.5], "learning": {"uncertainties": vec![1.0 / 12.0; 2], "evidence": [2, 2]},
           "serving": {"traffic": [2], "rounds": rounds}})
}

#[test]
fn standard_errors_cover_the_regrets_that_are_known() {
    // The better coin is worth 2/3. After a toss of each, the leader is worth 7/12.
    let (mut covered, mut revenues_covered) = ([0; 2], 0);
    for seed in 0..200 {
        let played = solve(&two_coins(2), json!({"simulations": 60, "seed": seed})).simulation.unwrap();
        let (leaders, uniform) = (&played.rules[2], &played.rules[3]);
        for (count, (rule, truth)) in covered.iter_mut().zip([(leaders, (0.25 + 0.125) / 2.0), (uniform, 0.25)]) {
            *count += usize::from((rule.regret - truth).abs() < 1.96 * rule.standard_error);
        }
        revenues_covered += usize::from((uniform.revenue - 2.0).abs() < 1.96 * uniform.revenue_error);
    }
    assert!([covered[0], covered[1], revenues_covered].iter().all(|count| (180..=198).contains(count)), "{covered:?}");
}

#[test]
fn gaussian_beliefs_learn_at_the_rate_of_their_evidence() {
    let instance = json!({"means": [10, 10], "learning": {"uncertainties": [4, 4], "evidence": [30, 30]},
                          "serving": {"traffic": [20], "rounds": 2}});
    let played = solve(&instance, json!({"simulations": 4000})).simulation.unwrap();
    // Ten trials each move a mean with half of its sd, and the larger of two is worth their sd over the root of pi.
    let (whole, by_round) = (2.0 / std::f64::consts::PI.sqrt(), &played.rules[2].regret_by_round);
    assert_close(by_round[0], whole / (10.0 + whole), 0.004);
    assert_close(by_round[1], 0.5 * whole / (10.0 + whole), 0.004);
}

#[test]
fn all_rules_meet_the_same_luck_on_any_number_of_threads() {
    let mut forced = serving_instance(2, &ring(3));
    let [one, many] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| solve(&forced, json!({"simulations": 9}))).simulation.unwrap()
    });
    assert_eq!(one, many);
    forced["serving"]["min_share"] = json!(1);
    let rules = solve(&forced, json!({"simulations": 9})).simulation.unwrap().rules;
    rules.iter().for_each(|rule| assert_close(rule.regret, rules[0].regret, 1e-12));
}

#[derive(Default)]
struct CancelAfterTwoFutures(AtomicBool);

impl Observer for CancelAfterTwoFutures {
    fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn report(&self, best: &Snapshot) {
        self.0.fetch_or(best.progress().simulations >= Some(2), Ordering::Relaxed);
    }
}

#[test]
fn a_cancel_or_a_deadline_keeps_the_plan_and_the_futures_that_ended() {
    let (problem, many) = (problem(&two_coins(5)), options(json!({"simulations": 100_000})));
    let plan = varalloc::solve_with(&problem, &many, &CancelAfterTwoFutures::default()).unwrap();
    assert_eq!((plan.termination, &*plan.warnings[0].code), (Some(Termination::Cancelled), "cut_short"));
    assert!((2..100_000).contains(&plan.simulation.as_ref().unwrap().simulations));
    assert_truthful(&problem, &plan);
    let hurried = solve(&two_coins(10_000), json!({"simulations": 2, "time_limit_seconds": 1e-4}));
    assert_eq!((hurried.termination, hurried.simulation), (Some(Termination::TimeLimit), None));
}
