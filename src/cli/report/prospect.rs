//! What a plan gains over doing nothing new, and how much any plan could.

use std::io::{self, Write};

use super::figures::rounded_up;
use crate::model::{Algorithm, Solution, Termination};
use crate::solve::FUTILE_SHARE;

/// A gain under this part of the revenue is the rounding of two sums.
const ROUNDING: f64 = 1e-12;
/// Above this gap the report says how to narrow it.
const WIDE_GAP: f64 = 0.1;

#[derive(Debug, PartialEq)]
pub(super) enum Outlook {
    /// The bound, or the value of perfect knowledge, shows that no plan gains anything worth having. The gap is then a
    /// ratio of two amounts near 0, and would only alarm, so it is not shown.
    NothingToGain,
    /// This plan gains nothing, but the bound leaves room for one that does.
    NoGainFound,
    Gain,
}

pub(super) struct Prospect {
    /// The revenue that the user would have had anyway.
    pub reference: f64,
    pub gain: f64,
    /// No plan gains more.
    max_gain: f64,
    is_settled: bool,
    /// The plans that the bound covers, as the subject of a sentence.
    rival_plans: &'static str,
    /// What may narrow the gap, for when it is wide.
    remedy: &'static str,
}

impl Prospect {
    pub fn new(solution: &Solution, reference: f64) -> Self {
        let is_serving = solution.shares.is_some();
        let has_warning = |code: &str| solution.warnings.iter().any(|warning| warning.code == code);
        let remedy = match (solution.termination, solution.algorithm) {
            (Some(Termination::TimeLimit), _) => "Time ran out. A longer --time-limit-seconds may do better.",
            (Some(Termination::Cancelled), _) => "The solve was stopped early. A whole one may do better.",
            (_, algorithm) if algorithm != Algorithm::Auto => "--algorithm auto may do better.",
            (Some(Termination::GapReached), _) => "That meets the target gap. A smaller target may do better.",
            _ if has_warning("target_gap_out_of_reach") => "The proof may be loose: more work did not tighten it.",
            _ if is_serving => "The proof may be loose. To work longer on it, add --target-gain-gap 0.05.",
            _ => "The proof may be loose. To work longer on it, add --target-gap 0.05.",
        };
        Self {
            reference,
            gain: solution.objective - reference,
            max_gain: solution.upper_bound - reference,
            is_settled: has_warning("settled"),
            rival_plans: if is_serving { "no choice of shares" } else { "no use of this budget" },
            remedy,
        }
    }

    pub fn outlook(&self) -> Outlook {
        if self.is_settled || self.max_gain <= FUTILE_SHARE * self.reference.abs() {
            Outlook::NothingToGain
        } else if self.gain <= ROUNDING * self.reference.abs() {
            Outlook::NoGainFound
        } else {
            Outlook::Gain
        }
    }

    /// Says what the bound proves.
    pub fn write_proof(&self, out: &mut impl Write) -> io::Result<()> {
        write!(out, "It is proven that {} adds more than ", self.rival_plans)?;
        let outlook = self.outlook();
        if outlook == Outlook::NothingToGain {
            // A reference of 0 gives NaN here, which `max` passes over.
            let part = (self.max_gain / self.reference.abs()).max(FUTILE_SHARE);
            return writeln!(out, "{}% to the revenue.", rounded_up(100.0 * part, 1));
        }
        write!(out, "{}", rounded_up(self.max_gain, 4))?;
        let part_in_hand = self.gain / self.max_gain;
        // Rounded down, since it is a guarantee. A sampled objective may pass the bound by its error.
        let percent_in_hand = (1000.0 * part_in_hand).floor().min(1000.0) / 10.0;
        if outlook == Outlook::Gain && percent_in_hand > 0.0 {
            write!(out, ", so this plan gets at least {percent_in_hand}% of that")?;
        }
        writeln!(out, ".")?;
        if part_in_hand < 1.0 - WIDE_GAP {
            writeln!(out, "{}", self.remedy)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proof(reference: f64, gain: f64, max_gain: f64) -> (Outlook, String) {
        let prospect =
            Prospect { reference, gain, max_gain, is_settled: false, rival_plans: "no plan", remedy: "Work longer." };
        let mut text = Vec::new();
        prospect.write_proof(&mut text).unwrap();
        (prospect.outlook(), String::from_utf8(text).unwrap())
    }

    #[test]
    fn a_negligible_possible_gain_is_given_as_a_part_of_the_revenue_and_not_as_a_gap() {
        for (reference, max_gain) in [(9000.0, 7e-8), (-9000.0, 7e-8), (0.0, 0.0)] {
            let expected = "It is proven that no plan adds more than 0.001% to the revenue.\n";
            assert_eq!(proof(reference, 0.0, max_gain), (Outlook::NothingToGain, expected.to_owned()));
        }
    }

    #[test]
    fn the_bound_is_rounded_up_and_the_guarantee_down() {
        let (outlook, text) = proof(9000.0, 199.99, 200.01);
        assert_eq!(outlook, Outlook::Gain);
        assert!(text.ends_with("more than 200.1, so this plan gets at least 99.9% of that.\n"), "{text}");
    }

    #[test]
    fn a_solve_that_found_nothing_does_not_claim_that_there_is_nothing() {
        let (outlook, text) = proof(9000.0, 0.0, 200.0);
        assert_eq!(outlook, Outlook::NoGainFound);
        assert!(text.ends_with("more than 200.\nWork longer.\n"), "{text}");
    }
}
