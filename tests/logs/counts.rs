//! Logs of impressions and clicks.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Binomial, Distribution, Normal};
use serde_json::{Value, json};

use crate::support::*;

fn counts(extra: Value) -> Value {
    let mut options = json!({"bid": null, "clicks": "won", "impressions": "shown", "budget": 100});
    options.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    options
}

#[test]
fn a_row_for_each_impression_reads_like_a_row_for_each_count() {
    let summed = instance("lot,who,shown,won\na,x,3,1\na,y,2,2\nb,x,1,0\n", counts(json!({})));
    assert_eq!(
        (&summed["weights"], &summed["learning"]["impressions"], &summed["learning"]["clicks"]),
        (&json!([5.0, 1.0]), &json!([4, 2]), &json!([1, 2]))
    );
    let each = "lot,who,won\na,x,0\na,y,TRUE\nb,x,no\na,x,1.0\na,y,yes\na,x,false\n";
    assert_eq!(instance(each, counts(json!({"impressions": null}))), summed);
}

#[test]
fn keys_of_several_columns_costs_and_limits_reach_the_instance() {
    let log = "lot,day,who,shown,won,cpm\na,1,x,\"1,200\",12,2\na,2,x,900,9,\nb,1,x,800,8,3\n";
    let extra = json!({"more_sets": ["day"], "more_members": ["lot"], "cost": "cpm", "min_observations": 1, "max_observations": 40});
    let read = instance(log, counts(extra));
    assert_eq!(
        (&read["names"], &read["sets"], &read["costs"]),
        (&json!(["x / a", "x / b"]), &json!([[0], [0], [1]]), &json!([2.0, 3.0]))
    );
    assert_eq!(
        (&read["weights"], &read["learning"]["max_observations"]),
        (&json!([1200.0, 900.0, 800.0]), &json!([40, 40]))
    );
}

#[test]
fn a_count_that_cannot_be_one_is_refused_with_its_line() {
    for (row, words) in [
        ("5,6", "more clicks"),
        ("-5,0", "negative"),
        ("5,0.5", "whole number"),
        ("5.5,0", "whole number"),
        ("5,100%", "whole number"),
    ] {
        assert_refused(&format!("lot,who,shown,won\na,x,9,1\na,y,{row}\n"), counts(json!({})), &[words, "line 3"]);
    }
    let log = "lot,who,shown,won\na,x,9,2\nb,x,9,1\n";
    assert_refused(log, counts(json!({"impressions": null})), &["--impressions", "line 2"]);
    assert_refused(log, counts(json!({"mean": "shown"})), &["--mean", "--clicks"]);
    assert_refused(log, counts(json!({"budget": null})), &["--budget"]);
    assert_refused(log, counts(json!({"clicks": null})), &["--impressions", "--clicks"]);
    assert_refused(log, counts(json!({"group": ["lot"]})), &["line 2", "line 3"]);
}

/// Groups of five whose centres run from 1% to 5%, and each member's true rate.
fn simulated(spread: f64) -> (String, Vec<f64>) {
    let (mut random, mut log, mut truths) =
        (Xoshiro256PlusPlus::seed_from_u64(2), "lot,who,shown,won\n".to_owned(), Vec::new());
    for member in 0..5000 {
        let (centre, shown) = (0.01 + 0.01 * (member / 5 % 5) as f64, 1500 + 1000 * (member % 3));
        truths.push((centre * (1.0 + Normal::new(0.0, spread).unwrap().sample(&mut random))).max(0.0));
        log += &format!(
            "{},{member},{shown},{}\n",
            member / 5,
            Binomial::new(shown, truths[member as usize]).unwrap().sample(&mut random)
        );
    }
    (log, truths)
}

#[test]
fn the_fit_finds_the_spread_that_made_the_log_and_its_uncertainties_are_calibrated() {
    let (log, truths) = simulated(0.2);
    let conversion = convert(log, counts(json!({"group": ["lot"]}))).unwrap();
    let (fit, instance) = (conversion.fit.unwrap(), conversion.instance);
    assert!(
        (fit.spread - 0.2).abs() < 0.015 && (fit.rate - 0.03).abs() < 5e-4 && conversion.warnings.is_empty(),
        "{fit:?}"
    );
    let uncertainties = instance.learning.unwrap().uncertainties;
    let squared_errors =
        (0..5000).map(|i| (instance.means[i] - truths[i]).powi(2) / uncertainties[i]).sum::<f64>() / 5000.0;
    // The error of a group's own centre is left out, since it moves all of its members alike.
    assert!((0.95..1.3).contains(&squared_errors), "{squared_errors}");
}

#[test]
fn priors_that_the_log_cannot_support_get_a_warning_that_results_repeat() {
    let (alike, differing) = (simulated(0.0).0, simulated(0.2).0);
    for (log, group, words) in [
        (&*alike, "lot", "no more than chance"),
        (&differing, "who", "one member"),
        ("lot,who,shown,won\na,x,9,0\na,y,9,0\n", "lot", "no clicks"),
    ] {
        let conversion = convert(log, counts(json!({"group": [group], "max_observations": 0}))).unwrap();
        assert!(conversion.warnings.len() == 1 && conversion.warnings[0].contains(words), "{:?}", conversion.warnings);
        let solution =
            varalloc::solve(&varalloc::Problem::new(conversion.instance).unwrap(), &Default::default()).unwrap();
        assert_eq!(
            (&*solution.warnings[0].code, &solution.warnings[0].detail),
            ("weak_priors", &conversion.warnings[0])
        );
    }
}
