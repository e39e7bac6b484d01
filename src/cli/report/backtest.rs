//! The report of a backtest: whether the gain that plans promise shows up in the log's own clicks.

use std::io::{self, Write};

use super::figures::rounded;
use super::point_to_warnings;
use super::rules::{CLEAR_DIFFERENCE, title};
use super::table::aligned;
use crate::model::{Backtest, Realised};

pub(in crate::cli) fn write(out: &mut impl Write, backtest: &Backtest) -> io::Result<()> {
    advice(out, backtest)?;
    point_to_warnings(out, &backtest.warnings)?;
    writeln!(out)?;

    let row = |rule: &Realised| {
        vec![title(&rule.rule).to_owned(), rounded(rule.realised_lift, 4), rounded(rule.standard_error, 2)]
    };
    let titles = ["budget spent by", "revenue added", "standard error"];
    aligned(out, titles.map(String::from).into(), backtest.rules.iter().map(row).collect())?;

    writeln!(out)?;
    let Backtest { pilot, budget, .. } = backtest;
    writeln!(out, "Each rule saw up to {pilot} impressions of each ad, and had a budget of {budget} to buy more.")?;
    writeln!(out, "Its winners were scored on the rest of the log. The backtest ignores when the clicks came.")
}

/// Whether to trust the plans, and what they earned.
fn advice(out: &mut impl Write, backtest: &Backtest) -> io::Result<()> {
    let promised = rounded(backtest.promised_lift, 4);
    if backtest.warnings.iter().any(|warning| warning.code == "settled") {
        writeln!(
            out,
            "Do not spend a budget: the whole log already shows which ads win, so next to nothing is left to gain."
        )?;
        return writeln!(out, "Plans made from a small part of it promised to add {promised}.");
    }
    let Some(ours) = backtest.rules.first().filter(|_| backtest.is_conclusive) else {
        return writeln!(
            out,
            "Gather more clicks: this log is too thin to confirm or refute the promised gain of {promised}."
        );
    };
    let luck = CLEAR_DIFFERENCE * ours.standard_error;
    if ours.realised_lift < backtest.promised_lift - luck {
        writeln!(out, "Expect less than a plan promises: on this log, plans fell short by more than chance explains.")?;
    } else if ours.realised_lift <= luck {
        writeln!(out, "Gather more clicks: this log cannot tell whether plans add what they promise, or nothing.")?;
    } else {
        writeln!(out, "Go ahead with a plan: this log bears out what plans promise, within its margin of error.")?;
    }
    let percent = |amount: f64| 100.0 * amount / backtest.promised_lift;
    writeln!(
        out,
        "They promised to add {promised} in revenue, and added {:.0}% of that, give or take {:.0}%.",
        percent(ours.realised_lift),
        percent(ours.standard_error)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The opening lines when plans promise 200.
    fn advice_when_plans_add(realised_lift: f64, standard_error: f64) -> String {
        let backtest = Backtest {
            pilot: 500,
            budget: 10_000.0,
            promised_lift: 200.0,
            rules: vec![Realised { rule: "varalloc".to_owned(), realised_lift, standard_error }],
            is_conclusive: true,
            warnings: Vec::new(),
        };
        let mut text = Vec::new();
        advice(&mut text, &backtest).unwrap();
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn a_verdict_needs_a_difference_of_two_standard_errors() {
        assert!(advice_when_plans_add(170.0, 20.0).starts_with("Go ahead"));
        assert!(advice_when_plans_add(15.0, 95.0).starts_with("Gather more clicks"));
        let short = advice_when_plans_add(100.0, 20.0);
        assert!(short.starts_with("Expect less") && short.contains("added 50% of that, give or take 10%"), "{short}");
    }
}
