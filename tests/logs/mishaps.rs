//! Everyday trouble in a log whose truth is known. Each is tried in a lone test, and in one among many.

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Distribution, LogNormal};
use serde_json::{Value, json};
use varalloc::Request;

use crate::support::*;

const DAYS: usize = 18;
const BEST: usize = 0;
const SECOND: usize = 1;
const WORST: usize = 3;

/// One member's day. Its clicks are drawn after any change, and false ones are added to them.
#[derive(Clone, Copy)]
struct Day {
    shown: u64,
    rate: f64,
    worth: f64,
    false_clicks: u64,
    false_money: f64,
    is_logged: bool,
}

/// The test that meets the trouble, by day and member.
type Test = [[Day; 4]; DAYS];

fn calm() -> Test {
    let day = |(shown, rate)| Day { shown, rate, worth: 20.0, false_clicks: 0, false_money: 0.0, is_logged: true };
    [[(5000, 0.036), (1500, 0.029), (800, 0.024), (700, 0.018)].map(day); DAYS]
}

fn changed(days: std::ops::Range<usize>, member: usize, change: impl Fn(&mut Day)) -> Test {
    let mut test = calm();
    test[days].iter_mut().for_each(|day| change(&mut day[member]));
    test
}

fn rows(test: &Test, others: usize) -> Vec<String> {
    let (mut random, mut rows) = (Xoshiro256PlusPlus::seed_from_u64(others as u64), Vec::new());
    let factors: Vec<[f64; 4]> = (0..others).map(|_| [(); 4].map(|()| random.random_range(0.7..1.4))).collect();
    for (number, day) in test.iter().enumerate() {
        let other =
            |factors: &[f64; 4]| [0, 1, 2, 3].map(|i| Day { rate: factors[i] * calm()[0][i].rate, ..calm()[0][i] });
        for (set, members) in std::iter::once(*day).chain(factors.iter().map(other)).enumerate() {
            for (member, day) in members.iter().enumerate().filter(|(_, day)| day.is_logged) {
                let won = Binomial::new(day.shown, day.rate).unwrap().sample(&mut random) + day.false_clicks;
                let orders: f64 = LogNormal::new(-0.08, 0.4).unwrap().sample_iter(&mut random).take(won as usize).sum();
                let (shown, money) = (day.shown + day.false_clicks, day.worth * orders + day.false_money);
                rows.push(format!("2026-09-{:02},s{set},m{set}-{member},{shown},{won},{money:.2}\n", number + 1));
            }
        }
    }
    rows
}

#[derive(Debug)]
struct Plan {
    shares: Vec<f64>,
    values: Vec<f64>,
    warnings: Vec<(String, String)>,
}

impl Plan {
    fn of(rows: &[String], extra: Value) -> Self {
        let read = convert(format!("day,lot,who,shown,won,money\n{}", rows.concat()), dated(extra)).unwrap();
        let bid = |member: usize| read.instance.bids.as_ref().map_or(1.0, |bids| bids[0][member]);
        let values = (0..4).map(|member| bid(member) * read.instance.means[member]).collect();
        let (problem, options) = Request::new(read.instance).check().unwrap();
        let solution = varalloc::solve(&problem, &options).unwrap();
        let warnings =
            solution.warnings.into_iter().map(|warning| (warning.code.to_string(), warning.detail)).collect();
        Self { shares: solution.shares.unwrap()[0].to_vec(), values, warnings }
    }

    fn says(&self, code: &str, words: &str) -> bool {
        self.warnings.iter().any(|warning| warning.0 == code && warning.1.contains(words))
    }
}

#[track_caller]
fn assert_plans(test: Test, extra: Value, holds: impl Fn(&Plan) -> bool) {
    for others in [0, 15] {
        let plan = Plan::of(&rows(&test, others), extra.clone());
        assert!(holds(&plan), "among {others} others: {plan:?}");
    }
}

#[test]
fn a_calm_or_a_thin_log_raises_no_alarm() {
    let thin = calm().map(|day| day.map(|row| Day { shown: 12, ..row }));
    for (test, others) in [(calm(), 0), (calm(), 300), (thin, 0), (thin, 300)] {
        let plan = Plan::of(&rows(&test, others), json!({"revenue": "money"}));
        assert!(!plan.says("odd_rows", "") && !plan.says("rate_changed", ""), "{plan:?}");
    }
}

#[test]
fn one_odd_row_is_named_and_barely_moves_the_plan() {
    let stands =
        |member: usize| move |plan: &Plan| plan.shares[BEST] > 0.8 && plan.says("odd_rows", &format!("m0-{member}"));
    assert_plans(changed(15..16, BEST, |day| day.rate = 0.0), json!({}), stands(BEST));
    assert_plans(changed(14..15, BEST, |day| (day.shown, day.rate) = (90_000, 0.002)), json!({}), stands(BEST));
    assert_plans(changed(16..17, WORST, |day| day.false_clicks = 500), json!({}), stands(WORST));
    assert_plans(changed(12..13, WORST, |day| day.false_money = 25_000.0), json!({"revenue": "money"}), stands(WORST));
    assert_plans(changed(12..13, BEST, |day| day.false_money = -40_000.0), json!({"revenue": "money"}), stands(BEST));
}

#[test]
fn a_change_that_lasts_moves_the_plan_within_days() {
    let has_moved = |plan: &Plan| plan.shares[SECOND] > 0.6 && plan.says("rate_changed", "m0-0");
    assert_plans(changed(15..DAYS, BEST, |day| day.rate = 0.0), json!({}), has_moved);
    assert_plans(changed(14..DAYS, BEST, |day| day.rate /= 3.0), json!({}), has_moved);
    assert_plans(changed(14..DAYS, BEST, |day| day.worth = 8.0), json!({"revenue": "money"}), has_moved);
}

#[test]
fn the_rivals_of_a_leader_that_stops_while_served_alone_get_their_chance() {
    let mut test = changed(15..DAYS, BEST, |day| day.rate = 0.0);
    test[8..].iter_mut().for_each(|day| day[1..].iter_mut().for_each(|rival| rival.shown = 0));
    assert_plans(test, json!({}), |plan| {
        plan.shares[BEST] < 0.7 && plan.says("rate_changed", "") && !plan.says("settled", "")
    });
}

#[test]
fn a_sale_in_one_set_is_not_credited_to_whoever_had_its_traffic() {
    let mut test = changed(13..DAYS, SECOND, |day| day.shown = 20_000);
    test[13..].iter_mut().flatten().for_each(|day| day.rate *= 3.0);
    assert_plans(test, json!({}), |plan| plan.values[BEST] > 1.1 * plan.values[SECOND]);
}

#[test]
fn one_large_order_is_shrunk() {
    let mut test = changed(1..DAYS, WORST, |day| day.is_logged = false);
    test[0][WORST] = Day { shown: 30, rate: 0.0, false_clicks: 1, false_money: 300.0, ..test[0][WORST] };
    assert_plans(test, json!({"revenue": "money"}), |plan| plan.values[WORST] < 2.0 * plan.values[BEST]);
}

#[test]
fn late_outcomes_go_back_to_their_impressions_however_the_log_dates_them() {
    let delay = [0.3, 0.3, 0.2, 0.2];
    let mut served = changed(0..16, SECOND, |day| day.shown = 20_000);
    served[16..].iter_mut().for_each(|day| day[BEST].shown = 20_000);
    let (mut by_arrival, mut restated) = (served, served);
    for (number, member) in (0..DAYS).flat_map(|number| (0..4).map(move |member| (number, member))) {
        let arriving: f64 =
            (0..=number).rev().zip(delay).map(|(from, share)| share * served[from][member].shown as f64).sum();
        by_arrival[number][member].rate *= arriving / served[number][member].shown as f64;
        restated[number][member].rate *= delay.iter().take(DAYS - number).sum::<f64>();
    }
    for (test, extra) in
        [by_arrival, restated].into_iter().flat_map(|test| [(test, json!({})), (test, json!({"delay": delay}))])
    {
        let plan = Plan::of(&rows(&test, 0), extra.clone());
        assert!((plan.values[BEST] / plan.values[SECOND] / (0.036 / 0.029) - 1.0).abs() < 0.12, "{extra}: {plan:?}");
    }
}

#[test]
fn a_set_without_counts_starts_evenly() {
    let test = calm().map(|day| day.map(|row| Day { shown: 0, ..row }));
    assert_plans(test, json!({}), |plan| plan.shares.iter().all(|&share| share > 0.2));
    assert!(Plan::of(&rows(&test, 0), json!({})).says("no_counts", ""));
}

#[test]
fn a_bad_outcome_is_avoided_and_a_member_that_is_long_gone_is_named() {
    assert_plans(calm(), json!({"lower_is_better": true}), |plan| plan.shares[WORST] > 0.8);
    assert_plans(changed(5..DAYS, BEST, |day| day.is_logged = false), json!({}), |plan| {
        plan.says("absent_members", "m0-0")
    });
}

#[test]
fn a_log_that_is_not_what_it_seems_is_named() {
    let clean = rows(&calm(), 2);
    let mistyped = [&clean[..], &[clean[5].replace("2026", "2126")]].concat();
    let plan = Plan::of(&mistyped, json!({"active": 3}));
    assert!(
        plan.says("stray_dates", "2126") && plan.values == Plan::of(&clean, json!({"active": 3})).values,
        "{plan:?}"
    );
    assert!(Plan::of(&[&clean[..150], &clean[90..]].concat(), json!({})).says("repeated_rows", ""));

    let mut totals = std::collections::HashMap::<&str, [u64; 2]>::new();
    let mut running = Vec::new();
    for cells in clean.iter().map(|row| row.split(',').collect::<Vec<_>>()) {
        let [shown, won] = totals.entry(cells[2]).or_default();
        (*shown, *won) = (*shown + cells[3].parse::<u64>().unwrap(), *won + cells[4].parse::<u64>().unwrap());
        running.push(format!("{},{shown},{won},0\n", cells[..3].join(",")));
    }
    assert!(Plan::of(&running, json!({})).says("running_totals", "--cumulative"));
    assert_eq!(Plan::of(&running, json!({"cumulative": true})).values, Plan::of(&clean, json!({})).values);
}
