//! Serving plans against a grid search, and what must not change them.

use rand::RngExt;
use serde_json::{Value, json};
use varalloc::Solution;

use crate::support::*;

fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(|number| number.as_f64().unwrap()).collect()
}

/// The objective by its definition, for sets of two rivals. A reserve counts as a rival that is certain.
fn objective_of_pairs(instance: &Value, first_shares: &[f64]) -> f64 {
    let (serving, known) = (&instance["serving"], &instance["learning"]);
    let (means, traffic, rounds) =
        (numbers(&instance["means"]), numbers(&serving["traffic"]), serving["rounds"].as_f64().unwrap());
    let (ahead, mut shown) = ((rounds / 5.0).max(1.0), vec![0.0; means.len()]);
    let member = |set: usize, place: usize| instance["sets"][set][place].as_u64().map(|member| member as usize);
    let share = |set: usize, place: usize| if place == 0 { first_shares[set] } else { 1.0 - first_shares[set] };
    for (set, place) in (0..traffic.len()).flat_map(|set| [(set, 0), (set, 1)]) {
        member(set, place).inspect(|&i| shown[i] += ahead * traffic[set] * share(set, place));
    }
    let of_set = |set: usize| {
        let [(a, of_a), (b, of_b)] =
            [0, 1].map(|place| match (member(set, place), instance["bids"][set][place].as_f64().unwrap_or(1.0)) {
                (Some(i), bid) => {
                    let learnt = shown[i] / (shown[i] + known["evidence"][i].as_f64().unwrap());
                    (bid * means[i], bid * bid * known["uncertainties"][i].as_f64().unwrap() * learnt)
                }
                (None, _) => (instance["reserves"][set].as_f64().unwrap(), 0.0),
            });
        let sd = (of_a + of_b).sqrt();
        let later = a.max(b) + if sd > 0.0 { sd * excess((a - b).abs() / sd) } else { 0.0 };
        traffic[set] * (ahead * (share(set, 0) * a + share(set, 1) * b) + (rounds - ahead) * later)
    };
    (0..traffic.len()).map(of_set).sum()
}

#[test]
fn small_plans_equal_a_fine_grid_search_and_their_bounds_lie_above_it() {
    const STEPS: usize = 150;
    let graphs = [vec![vec![0, 1], vec![1, 2]], vec![vec![0, 1], vec![0, 1]], vec![vec![0, 1], vec![1]]];
    for seed in 0..45 {
        let sets = &graphs[seed as usize / 15];
        let mut instance = serving_instance(seed, sets);
        instance["reserves"] = sets.iter().map(|set| (set.len() == 1).then_some(0.036)).collect();
        let least = instance["serving"]["min_share"].as_f64().unwrap();
        let share =
            |set: usize, step: usize| least + (1.0 - least * sets[set].len() as f64) * step as f64 / STEPS as f64;
        let grid = (0..=STEPS).flat_map(|first| (0..=STEPS).map(move |second| [first, second]));
        let best =
            grid.map(|[a, b]| objective_of_pairs(&instance, &[share(0, a), share(1, b)])).fold(f64::MIN, f64::max);

        let plan = solve(&instance, json!({}));
        let own: Vec<f64> = plan.shares.iter().flat_map(|shares| shares.iter()).map(|shares| shares[0]).collect();
        assert_close(plan.objective, objective_of_pairs(&instance, &own), 1e-9 * best);
        assert!(plan.objective >= best - 1e-4 * lift(&plan) - 1e-12 * best && gain(&plan) >= 0.0, "seed {seed}");
        assert!(plan.upper_bound >= best * (1.0 - 1e-15), "seed {seed}");
        assert!(
            solve(&instance, json!({"target_gap": 1e-3, "time_limit_seconds": 0.2})).upper_bound
                >= best * (1.0 - 1e-15)
        );
        assert_truthful(&problem(&instance), &plan);
    }
}

#[test]
fn plans_under_limits_on_each_membership_equal_a_grid_search_and_their_bounds_lie_above_it() {
    const STEPS: usize = 100;
    let graphs = [vec![vec![0, 1], vec![1, 2]], vec![vec![0, 1], vec![1, 0]], vec![vec![0, 1], vec![1]]];
    for seed in 0..90 {
        let (sets, mut random) = (&graphs[seed as usize / 30], random(seed + 1000));
        let mut instance = serving_instance(seed, sets);
        instance["reserves"] = sets.iter().map(|set| (set.len() == 1).then_some(0.036)).collect();
        let mut limits = |usual: f64, range: std::ops::Range<f64>| -> Vec<Vec<f64>> {
            let mut limit = |_| if random.random_bool(0.7) { random.random_range(range.clone()) } else { usual };
            sets.iter().map(|set| set.iter().map(&mut limit).collect()).collect()
        };
        let (least, most) = (limits(0.0, 0.0..0.3), limits(1.0, 0.5..0.95));
        instance["serving"]["min_share"] = json!(0);
        (instance["serving"]["min_shares"], instance["serving"]["max_shares"]) = (json!(least), json!(most));
        let ends = |set: usize| {
            let rival = least[set].get(1).zip(most[set].get(1)).map_or((0.0, 1.0), |(least, most)| (*least, *most));
            (least[set][0].max(1.0 - rival.1), most[set][0].min(1.0 - rival.0))
        };
        let share = |set: usize, step: usize| ends(set).0 + (ends(set).1 - ends(set).0) * step as f64 / STEPS as f64;
        let grid = (0..=STEPS).flat_map(|first| (0..=STEPS).map(move |second| [first, second]));
        let best =
            grid.map(|[a, b]| objective_of_pairs(&instance, &[share(0, a), share(1, b)])).fold(f64::MIN, f64::max);

        for options in [json!({}), json!({"target_gain_gap": 1e-2, "time_limit_seconds": 0.1})] {
            let (is_usual, plan) = (options == json!({}), solve(&instance, options));
            assert!(
                plan.upper_bound >= best * (1.0 - 1e-14)
                    && plan.warnings.iter().all(|warning| warning.code != "bound_discarded"),
                "seed {seed}"
            );
            let own: Vec<f64> = plan.shares.iter().flat_map(|shares| shares.iter()).map(|shares| shares[0]).collect();
            assert!((0..2).all(|set| (ends(set).0 - 1e-12..=ends(set).1 + 1e-12).contains(&own[set])), "seed {seed}");
            if is_usual {
                assert_close(plan.objective, objective_of_pairs(&instance, &own), 1e-9 * best);
                assert!(plan.objective >= best - 1e-4 * lift(&plan).abs() - 1e-12 * best, "seed {seed}");
                assert_truthful(&problem(&instance), &plan);
            }
        }
    }
}

#[track_caller]
fn assert_same_shares(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).for_each(|(found, expected)| assert_close(*found, *expected, 0.01));
}

fn shares(plan: &Solution) -> Vec<f64> {
    plan.shares.iter().flat_map(|shares| shares.iter()).flatten().copied().collect()
}

#[test]
fn relabelling_and_the_unit_of_money_change_nothing() {
    for seed in (0..24).step_by(2) {
        let instance = serving_instance(seed, &ring(3));
        let plan = solve(&instance, json!({}));
        let mut mirrored = instance.clone();
        for pointer in [
            "/means",
            "/learning/uncertainties",
            "/learning/evidence",
            "/sets",
            "/bids",
            "/reserves",
            "/serving/traffic",
        ] {
            let list = mirrored.pointer_mut(pointer).unwrap().as_array_mut().into_iter();
            list.flat_map(|list| {
                list.reverse();
                list.iter_mut().filter_map(Value::as_array_mut)
            })
            .for_each(|inner| inner.reverse());
        }
        let sets = mirrored["sets"].as_array_mut().unwrap().iter_mut();
        sets.flat_map(|set| set.as_array_mut().unwrap())
            .for_each(|member| *member = json!(5 - member.as_u64().unwrap()));
        let relabelled = solve(&mirrored, json!({}));
        assert_close(relabelled.objective, plan.objective, 1e-5 * lift(&plan));
        assert_same_shares(&shares(&relabelled).into_iter().rev().collect::<Vec<_>>(), &shares(&plan));

        for unit in [1e-6, 1e9] {
            let (mut priced, times) =
                (instance.clone(), |list: &Value| numbers(list).iter().map(|each| unit * each).collect::<Value>());
            priced["bids"] = instance["bids"].as_array().unwrap().iter().map(times).collect();
            priced["reserves"] =
                if instance["reserves"].is_null() { Value::Null } else { times(&instance["reserves"]) };
            let in_unit = solve(&priced, json!({}));
            assert_close(in_unit.objective / unit, plan.objective, 1e-5 * lift(&plan));
            assert_same_shares(&shares(&in_unit), &shares(&plan));
        }
    }
}

#[test]
fn the_thread_count_changes_nothing() {
    let apart: Vec<Vec<usize>> = (0..300).map(|set| (3 * set..3 * set + 3).collect()).collect();
    for sets in [ring(600), apart] {
        let instance = serving_instance(6, &sets);
        let [one, many] = [1, 5].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let plan = pool.install(|| solve(&instance, json!({})));
            (plan.objective, plan.upper_bound, plan.shares)
        });
        assert_eq!(one, many);
    }
}

#[test]
fn two_unconnected_logs_planned_together_equal_each_planned_alone() {
    for seed in [0, 6, 12] {
        let (first, mut second) = (serving_instance(seed, &ring(3)), serving_instance(seed + 60, &ring(4)));
        let alone = [&first, &second].map(|instance| solve(instance, json!({})));
        let sets = second["sets"].as_array_mut().unwrap().iter_mut();
        sets.flat_map(|set| set.as_array_mut().unwrap())
            .for_each(|member| *member = json!(6 + member.as_u64().unwrap()));
        let mut both = first;
        for pointer in [
            "/means",
            "/learning/uncertainties",
            "/learning/evidence",
            "/sets",
            "/bids",
            "/reserves",
            "/serving/traffic",
        ] {
            both.pointer_mut(pointer)
                .unwrap()
                .as_array_mut()
                .unwrap()
                .extend(second.pointer(pointer).unwrap().as_array().unwrap().clone());
        }
        let together = solve(&both, json!({}));
        assert_close(together.objective, alone[0].objective + alone[1].objective, 1e-6 * lift(&together));
        assert_same_shares(&shares(&together), &[shares(&alone[0]), shares(&alone[1])].concat());
    }
}

#[test]
fn a_member_is_tried_where_that_is_cheapest() {
    let instance = json!({
        "means": [0.03, 0.033, 0.06], "sets": [[0, 1], [0, 2]], "serving": {"traffic": [5000, 5000], "rounds": 30},
        "learning": {"uncertainties": [3e-4, 0, 0], "evidence": [100, 1, 1]},
    });
    let found = shares(&solve(&instance, json!({})));
    assert!(found[0] > 0.05 && found[2] == 0.0, "{found:?}");
}

/// Sets of three whose members meet in a ring, so that the bound has work to do.
fn close_market() -> Value {
    let sets: Vec<[usize; 3]> = (0..30).map(|set| [set, (set + 1) % 30, (set + 7) % 30]).collect();
    let means: Vec<f64> = (0..30).map(|i| 0.03 + 0.0004 * f64::from(i * 7 % 13)).collect();
    json!({"means": means, "sets": sets, "serving": {"traffic": vec![900; 30], "rounds": 14},
        "learning": {"uncertainties": vec![1.5e-5; 30], "evidence": vec![2000; 30]}})
}

#[test]
fn the_gain_gap_is_the_unproven_share_of_the_possible_gain() {
    let plan = solve(&close_market(), json!({"target_gain_gap": 0.3}));
    let leaders = plan.leaders_objective.unwrap();
    assert_eq!(plan.gain, Some(plan.objective - leaders));
    assert_eq!(plan.gain_gap, Some((plan.upper_bound - plan.objective) / (plan.upper_bound - leaders)));
    assert!(plan.gain_gap > Some(plan.gap) && plan.gain_gap <= Some(0.3), "{:?}", plan.gain_gap);
    assert_eq!(plan.termination, Some(varalloc::Termination::GapReached));

    for (field, no_choice) in [("rounds", json!(1)), ("min_share", json!(0.5))] {
        let mut instance = close_market();
        instance["serving"][field] = no_choice;
        assert_eq!(solve(&instance, json!({})).gain_gap, Some(0.0), "{field}");
    }
}

#[test]
fn a_target_for_the_gain_gap_that_is_not_reached_is_said_to_be_out_of_reach() {
    let instance = json!({"means": [0.05, 0.048], "serving": {"traffic": [1000], "rounds": 14},
        "learning": {"uncertainties": [4e-5, 4e-5], "evidence": [1200, 1200]}});
    let plan = solve(&instance, json!({"target_gain_gap": 0}));
    assert!(
        plan.warnings
            .iter()
            .any(|warning| warning.code == "target_gap_out_of_reach" && warning.detail.contains("target_gain_gap"))
    );
}
