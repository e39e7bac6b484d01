//! Beliefs that follow time, on simulated logs whose truth is known.

use rand::rngs::Xoshiro256PlusPlus;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Distribution, Normal};
use serde_json::json;

use crate::support::*;

const LEVELS: [f64; 12] = [1.0, 0.7, 1.2, 1.4, 0.9, 0.8, 1.3, 1.1, 1.0, 1.0, 1.0, 1.0];

/// A shuffled log with a row in ten missing, and each member's true rate in the next period.
fn simulated(seed: u64, members: usize, spread: f64, drift: f64, levels: [f64; 12]) -> (String, Vec<f64>) {
    let (mut random, mut rows, mut next) = (Xoshiro256PlusPlus::seed_from_u64(seed), Vec::new(), Vec::new());
    let factor = |sd: f64| Normal::new(-sd * sd / 2.0, sd).unwrap().map(f64::exp);
    for member in 0..members {
        let mut rate = 0.02 * factor(spread).sample(&mut random);
        for (day, level) in (1..).zip(levels) {
            let shown = random.random_range(1000..9000);
            let won = Binomial::new(shown, rate * level).unwrap().sample(&mut random);
            rows.extend(random.random_bool(0.9).then(|| format!("{day},set {},{member},{shown},{won}\n", member / 4)));
            rate *= factor(drift).sample(&mut random);
        }
        next.push(rate);
    }
    rows.shuffle(&mut random);
    (format!("day,lot,who,shown,won\n{}", rows.concat()), next)
}

#[test]
fn a_known_spread_and_levels_are_recovered_and_no_drift_is_found_where_there_is_none() {
    for seed in 0..12 {
        let levels = if seed % 2 == 0 { LEVELS } else { [1.0; 12] };
        let fit = convert(simulated(seed, 300, 0.3, 0.0, levels).0, dated(json!({}))).unwrap().fit.unwrap();
        let range = if seed % 2 == 0 { 2.0 } else { 1.0 };
        assert_eq!((fit.periods, fit.drift), (12, 0.0), "seed {seed}");
        assert!((fit.spread - 0.3).abs() < 0.05 && (fit.level_range / range - 1.0).abs() < 0.05, "{fit:?}");
    }
}

#[test]
fn a_known_drift_is_recovered_and_the_next_periods_ranges_cover() {
    for (seed, drift) in [(1, 0.04), (2, 0.12)] {
        let (log, truths) = simulated(seed, 600, 0.3, drift, LEVELS);
        let share_outside = |extra| {
            let read = convert(&log, dated(extra)).unwrap();
            let (names, known) = (read.instance.names.unwrap(), read.instance.learning.unwrap());
            let is_outside = |&i: &usize| {
                (read.instance.means[i] - truths[names[i].parse::<usize>().unwrap()]).abs()
                    > 1.96 * known.uncertainties[i].sqrt()
            };
            ((0..600).filter(is_outside).count() as f64 / 600.0, read.fit.unwrap().drift)
        };
        let (outside, fitted) = share_outside(json!({}));
        assert!((fitted / drift - 1.0).abs() < 0.15 && (0.02..0.09).contains(&outside), "{fitted}, {outside}");
        assert!(share_outside(json!({"drift": 0})).0 > 0.25);
    }
}

/// Impressions swing from day to day, and clicks are logged when they come. Each day's rates are `growth` above the last.
fn noisy_and_late(seed: u64, noise: f64, delay: &[f64], growth: f64) -> varalloc::Fit {
    let (mut random, mut log) = (Xoshiro256PlusPlus::seed_from_u64(seed), "day,lot,who,shown,won\n".to_owned());
    for member in 0..120 {
        let (rate, mut due) = (random.random_range(0.02..0.04), [0; 30]);
        for day in 0..20 {
            let (shown, luck) = (random.random_range(1000..9000), Normal::new(0.0, noise).unwrap().sample(&mut random));
            for (late, share) in delay.iter().enumerate() {
                let chance = rate * share * luck.exp() * (1.0 + growth * day as f64);
                due[day + late] += Binomial::new(shown, chance).unwrap().sample(&mut random);
            }
            log += &format!("{day},set {},{member},{shown},{}\n", member / 4, due[day]);
        }
    }
    convert(log, dated(json!({}))).unwrap().fit.unwrap()
}

#[test]
fn a_known_noise_and_delay_are_recovered_and_none_is_found_where_there_is_none() {
    for seed in 0..4 {
        for growth in [0.0, 0.25] {
            let calm = noisy_and_late(seed, 0.0, &[1.0], growth);
            assert_eq!((calm.noise, calm.delay.unwrap().shares()), (0.0, &[1.0][..]), "{calm:?}");
        }
        let noisy = noisy_and_late(seed, 0.15, &[1.0], 0.0);
        assert!(
            (noisy.noise / 0.15 - 1.0).abs() < 0.15 && noisy.drift == 0.0 && noisy.delay.unwrap().shares() == [1.0],
            "{noisy:?}"
        );
        let delay = [0.5, 0.25, 0.13, 0.07, 0.05];
        let late = noisy_and_late(seed, 0.0, &delay, 0.0);
        assert!(
            late.delay.unwrap().shares().len() > 3
                && late.delay.unwrap().shares().iter().zip(delay).all(|(found, share)| (found - share).abs() < 0.05),
            "{late:?}"
        );
    }
}

#[test]
fn an_ad_that_was_better_on_both_days_is_believed_better_wherever_its_traffic_was() {
    let log = "day,lot,who,shown,won\n1,a,better,90000,1080\n1,a,worse,10000,100\n2,a,better,10000,480\n2,a,worse,90000,3600\n";
    let ratio = |extra| {
        let means = convert(log, dated(extra)).unwrap().instance.means;
        means[0] / means[1]
    };
    assert!((1.05..1.25).contains(&ratio(json!({}))) && ratio(json!({"time": null})) < 0.5);
}

#[test]
fn the_latest_bids_count_and_only_active_memberships_are_served() {
    let log = "day,lot,who,shown,won,bid\n3,a,x,600,9,2\n1,a,x,300,5,7\n1,a,gone,300,4,1\n2,a,x,500,8,5\n2,a,y,100,2,1\n1,b,gone,50,1,1\n";
    let all = instance(log, dated(json!({"bid": "bid"})));
    assert_eq!((&all["bids"], &all["serving"]["traffic"][0]), (&json!([[2.0, 1.0, 1.0], [1.0]]), &json!(600.0)));
    let active = instance(log, dated(json!({"bid": "bid", "active": 2, "total_traffic": 50})));
    assert_eq!((&active["set_names"], &active["bids"]), (&json!(["a"]), &json!([[2.0, 1.0]])));
    assert_eq!(active["serving"]["traffic"], json!([50.0]));
}

#[test]
fn a_cost_per_click_of_zero_on_a_day_without_clicks_is_no_bid() {
    for zero in ["0", "0.00", "$0.00"] {
        let log = format!(
            "day,lot,who,shown,won,cpc\n1,a,x,900,30,1.25\n2,a,x,5,0,{zero}\n3,a,x,0,0,{zero}\n4,a,new,0,0,{zero}\n"
        );
        assert_eq!(instance(&log, dated(json!({"bid": "cpc"})))["bids"], json!([[1.25, 0.0]]));
        assert_warns(&log, dated(json!({"bid": "cpc"})), "a bid of 0");
        assert_warns(&log, dated(json!({"active": 1})), "retires 1 of 2");
    }
}

#[test]
fn flags_that_do_not_go_together_are_named() {
    let log = "day,lot,who,shown,won\n1,a,x,9,1\n";
    for (extra, words) in [
        (json!({"rounds": null}), ["--rounds", "--budget"]),
        (json!({"budget": 5}), ["--rounds", "--budget"]),
        (json!({"lookahead": 11}), ["--lookahead", "rounds"]),
        (json!({"min_share": 1.5}), ["--min-share", "0 to 1"]),
        (json!({"weight": "shown"}), ["--weight", "--traffic"]),
        (json!({"time": null, "drift": 0.1}), ["--drift", "--time"]),
    ] {
        assert_refused(log, dated(extra), &words);
    }
    let endless: String = (0..20_001).map(|number| format!("{number},a,x,1,0\n")).collect();
    assert_refused(&format!("day,lot,who,shown,won\n{endless}"), dated(json!({})), &["20000 periods", "--period"]);
}
