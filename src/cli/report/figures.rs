//! Numbers as a report shows them.

/// With enough digits to tell an objective from its bound.
pub(in crate::cli) fn figure(value: f64) -> String {
    rounded(value, 8)
}

/// To this many significant digits.
pub(super) fn rounded(value: f64, digits: usize) -> String {
    plain_or_exponent(to_digits(value, digits))
}

/// As [`rounded`], but never below `value`, so that an upper bound stays one.
pub(super) fn rounded_up(value: f64, digits: usize) -> String {
    let nearest = to_digits(value, digits);
    if nearest >= value {
        return plain_or_exponent(nearest);
    }
    let last_digit = 10_f64.powf(value.abs().log10().floor() + 1.0 - digits as f64);
    rounded(nearest + last_digit, digits)
}

/// As in " (1.26% of revenue)". Empty if there is no revenue to compare with.
pub(super) fn part_of_revenue(amount: f64, revenue: f64) -> String {
    let percent = 100.0 * amount / revenue.abs();
    if percent.is_finite() { format!(" ({}% of revenue)", rounded(percent, 3)) } else { String::new() }
}

fn to_digits(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

fn plain_or_exponent(value: f64) -> String {
    if value == 0.0 || (1e-4..1e12).contains(&value.abs()) { format!("{value}") } else { format!("{value:e}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bound_is_rounded_up() {
        assert_eq!(rounded_up(145.42, 4), "145.5");
        assert_eq!(rounded_up(145.5, 4), "145.5");
        assert_eq!(rounded_up(999.94, 4), "1000");
        assert_eq!(rounded_up(-2.731, 2), "-2.7");
        assert_eq!(rounded_up(-2.768, 2), "-2.7");
        assert_eq!(rounded_up(7.01e-8, 1), "8e-8");
    }
}
