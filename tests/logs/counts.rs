//! Logs of impressions and clicks.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;
use rand_distr::{Binomial, Distribution, Normal};
use serde_json::json;

use crate::support::*;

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
    for (row, words) in [("-5,0", "negative"), ("5.5,0", "whole number"), ("5,100%", "100%")] {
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

/// Whether a log of 300 groups of three, with very unequal impressions, gets the warning.
fn has_weak_priors(scale: f64, rate: f64, spread: f64, random: &mut Xoshiro256PlusPlus) -> bool {
    let mut log = "lot,who,shown,won\n".to_owned();
    for member in 0..900 {
        let mut lognormal = |sd: f64| Normal::new(0.0, sd).unwrap().sample(random).exp();
        let (shown, rate) = ((scale * lognormal(1.5)).ceil() as u64, rate * lognormal(spread));
        log += &format!("{},{member},{shown},{}\n", member / 3, Binomial::new(shown, rate).unwrap().sample(random));
    }
    !convert(log, counts(json!({"group": ["lot"]}))).unwrap().instance.learning.unwrap().warnings.is_empty()
}

#[test]
fn sparse_logs_of_like_members_have_weak_priors_and_unlike_ones_do_not() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(5);
    assert!((0..40).filter(|_| has_weak_priors(30.0, 0.002, 0.0, &mut random)).count() >= 37);
    assert_eq!((0..20).filter(|_| has_weak_priors(300.0, 0.02, 0.3, &mut random)).count(), 0);
}

#[test]
fn rates_near_one_mirror_rates_near_zero_and_two_rows_give_a_sane_spread() {
    let fitted = |clicks: [u32; 2]| {
        convert(format!("lot,who,shown,won\na,x,1000,{}\na,y,100000,{}\n", clicks[0], clicks[1]), counts(json!({})))
            .unwrap()
    };
    let (low, high) = (fitted([500, 3]), fitted([500, 99_997]));
    assert!((1.0..2.0).contains(&low.fit.unwrap().spread), "{:?}", low.fit);
    assert!((0..2).all(|i| (low.instance.means[i] + high.instance.means[i] - 1.0).abs() < 1e-6));
}

#[test]
fn a_leader_does_not_set_the_priors_of_its_rivals() {
    let rivals: String = (0..9).map(|rival| format!("a,r{rival},5000,{}\n", 70 + 8 * rival)).collect();
    let log = format!("lot,who,shown,won\na,new,0,0\na,leader,5000000,250000\n{rivals}");
    // Nine rates near 2% and one of 5% have a mean of 2.3%, where the pooled rate is 5%.
    let new = instance(log, counts(json!({})))["means"][0].as_f64().unwrap();
    assert!((new - 0.0234).abs() < 0.002, "{new}");
}
