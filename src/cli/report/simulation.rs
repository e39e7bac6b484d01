//! The report of a simulation: whether planning with varalloc beats the other rules, and by how much.

use std::io::{self, Write};

use super::figures::{part_of_revenue, rounded};
use super::point_to_warnings;
use super::rules::{CLEAR_DIFFERENCE, title};
use super::table::aligned;
use crate::model::{SimulatedRule, Simulation, Warning, counted};

pub(in crate::cli) fn write(out: &mut impl Write, simulation: &Simulation, warnings: &[Warning]) -> io::Result<()> {
    advice(out, simulation)?;
    writeln!(out, "{}", caveat(simulation))?;
    point_to_warnings(out, warnings)?;
    writeln!(out)?;

    let percent = |part: f64, digits| format!("{}%", rounded(100.0 * part, digits));
    let row = |rule: &SimulatedRule| {
        vec![
            title(&rule.rule).to_owned(),
            rounded(rule.revenue, 6),
            rounded(rule.revenue_error, 2),
            percent(rule.regret, 3),
            percent(rule.standard_error, 2),
        ]
    };
    let titles = ["rule", "revenue", "standard error", "regret", "standard error"];
    aligned(out, titles.map(String::from).into(), simulation.rules.iter().map(row).collect())?;

    writeln!(out)?;
    writeln!(out, "Regret is the part of the revenue that a rule lost, against always showing the truly best ads.")?;
    writeln!(out, "\"Give or take\" is one standard error.")?;
    writeln!(out, "Thompson sampling shows each ad as often as it is likely to be best.")?;
    writeln!(out, "The sharper kind halves each ad's uncertainty first, and so explores less.")
}

pub(in crate::cli) fn caveat(Simulation { simulations, rounds, .. }: &Simulation) -> String {
    format!(
        "These figures are simulated: {simulations} futures of {}, with true rates drawn from the estimates.",
        counted(*rounds as usize, "round")
    )
}

/// Which rule to use, and what varalloc is worth beside its best rival and beside not exploring at all.
fn advice(out: &mut impl Write, simulation: &Simulation) -> io::Result<()> {
    let Some((ours, rivals)) = simulation.rules.split_first() else { return Ok(()) };
    let Some(best_rival) = rivals.iter().min_by(|a, b| a.regret.total_cmp(&b.regret)) else { return Ok(()) };
    let lead_over = |rival: &SimulatedRule| ours.revenue - rival.revenue;
    let error_of_lead = |rival: &SimulatedRule| rival.difference_error * simulation.best_revenue.abs();
    let is_clearly_beaten = |rival: &SimulatedRule| lead_over(rival) > CLEAR_DIFFERENCE * error_of_lead(rival);

    if lead_over(best_rival) < -CLEAR_DIFFERENCE * error_of_lead(best_rival) {
        writeln!(out, "Use {}: that beat varalloc in this simulation.", title(&best_rival.rule))?;
    } else if rivals.iter().any(|rival| rival.rule == "leaders" && !is_clearly_beaten(rival)) {
        writeln!(out, "Showing each round's best-looking ads may be enough: varalloc did not clearly beat that here.")?;
    } else if is_clearly_beaten(best_rival) {
        writeln!(out, "Use varalloc: it beat every other rule in this simulation.")?;
    } else {
        writeln!(out, "Use varalloc or {}: this simulation cannot tell them apart.", title(&best_rival.rule))?;
    }
    for rival in rivals.iter().filter(|rival| rival.rule == "leaders" || rival.rule == best_rival.rule) {
        let lead = lead_over(rival);
        writeln!(
            out,
            "varalloc earned {} {}{} than {}, give or take {}.",
            rounded(lead.abs(), 4),
            if lead < 0.0 { "less" } else { "more" },
            part_of_revenue(lead.abs(), rival.revenue),
            title(&rival.rule),
            rounded(error_of_lead(rival), 2)
        )?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The opening lines when varalloc earns 990 and its rivals these amounts, each lead with an error of 2.
    fn advice_when_rivals_earn(thompson: f64, leaders: f64) -> String {
        let rule = |name: &str, revenue: f64| SimulatedRule {
            rule: name.to_owned(),
            revenue,
            revenue_error: 30.0,
            regret: 1.0 - revenue / 1000.0,
            standard_error: 0.01,
            difference_error: 0.002,
            regret_by_round: Vec::new(),
        };
        let rules = vec![rule("varalloc", 990.0), rule("thompson", thompson), rule("leaders", leaders)];
        let mut text = Vec::new();
        advice(&mut text, &Simulation { simulations: 100, rounds: 10, best_revenue: 1000.0, rules }).unwrap();
        String::from_utf8(text).unwrap()
    }

    #[test]
    fn only_a_lead_of_two_standard_errors_names_a_winner() {
        assert!(advice_when_rivals_earn(985.0, 900.0).starts_with("Use varalloc: it beat every other rule"));
        assert!(advice_when_rivals_earn(987.0, 900.0).starts_with("Use varalloc or Thompson sampling"));
        assert!(
            advice_when_rivals_earn(990.0, 989.0).starts_with("Showing each round's best-looking ads may be enough")
        );
        let lost = advice_when_rivals_earn(995.0, 900.0);
        assert!(lost.starts_with("Use Thompson sampling") && lost.contains("earned 5 less"), "{lost}");
        assert!(
            lost.contains("90 more (10% of revenue) than each round's best-looking ads, give or take 2."),
            "{lost}"
        );
    }
}
