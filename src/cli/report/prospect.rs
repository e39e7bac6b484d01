//! What a plan gains over doing nothing new, and how much any plan could.

use std::io::{self, Write};

use super::figures::rounded_up;
use crate::model::Solution;

/// A possible gain under this part of the revenue is not worth acting on. The gap is then a ratio of two amounts near 0,
/// and would only alarm.
const NEGLIGIBLE: f64 = 1e-5;
/// A gain under this part of the revenue is the rounding of two sums.
const ROUNDING: f64 = 1e-12;
/// Above this gap the report says how to narrow it.
const WIDE_GAP: f64 = 0.1;

#[derive(Debug, PartialEq)]
pub(super) enum Outlook {
    /// The bound, or the value of perfect knowledge, shows that no plan gains anything worth having.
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
}

impl Prospect {
    pub fn new(solution: &Solution, reference: f64) -> Self {
        Self {
            reference,
            gain: solution.objective - reference,
            max_gain: solution.upper_bound - reference,
            is_settled: solution.warnings.iter().any(|warning| warning.code == "settled"),
        }
    }

    pub fn outlook(&self) -> Outlook {
        if self.is_settled || self.max_gain <= NEGLIGIBLE * self.reference.abs() {
            Outlook::NothingToGain
        } else if self.gain <= ROUNDING * self.reference.abs() {
            Outlook::NoGainFound
        } else {
            Outlook::Gain
        }
    }

    /// Says what the bound proves. `gap_flag` is the flag that asks for a narrower gap.
    pub fn write_proof(&self, out: &mut impl Write, gap_flag: &str) -> io::Result<()> {
        let outlook = self.outlook();
        if outlook == Outlook::NothingToGain {
            // A reference of 0 gives NaN here, which `max` passes over.
            let part = (self.max_gain / self.reference.abs()).max(NEGLIGIBLE);
            return writeln!(
                out,
                "It is proven that no plan adds more than {}% to the revenue.",
                rounded_up(100.0 * part, 1)
            );
        }
        write!(out, "It is proven that no plan adds more than {}", rounded_up(self.max_gain, 4))?;
        let part_in_hand = self.gain / self.max_gain;
        // Rounded down, since it is a guarantee. A sampled objective may pass the bound by its error.
        let percent_in_hand = (1000.0 * part_in_hand).floor().min(1000.0) / 10.0;
        if outlook == Outlook::Gain && percent_in_hand > 0.0 {
            write!(out, ", so this one gets at least {percent_in_hand}% of what is possible")?;
        }
        writeln!(out, ".")?;
        if part_in_hand < 1.0 - WIDE_GAP {
            writeln!(out, "The proof may be loose. To work longer on the plan and the proof, add {gap_flag} 0.05.")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proof(reference: f64, gain: f64, max_gain: f64) -> (Outlook, String) {
        let prospect = Prospect { reference, gain, max_gain, is_settled: false };
        let mut text = Vec::new();
        prospect.write_proof(&mut text, "--target-gap").unwrap();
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
        assert!(text.ends_with("more than 200.1, so this one gets at least 99.9% of what is possible.\n"), "{text}");
    }

    #[test]
    fn a_solve_that_found_nothing_does_not_claim_that_there_is_nothing() {
        let (outlook, text) = proof(9000.0, 0.0, 200.0);
        assert_eq!(outlook, Outlook::NoGainFound);
        assert!(text.contains("more than 200.\n") && text.contains("--target-gap"), "{text}");
    }
}
