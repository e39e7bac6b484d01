//! Numbers as people write them.

use crate::bidlog::options::Decimal;

/// What databases, notebooks, spreadsheets and ad platforms write for no value.
const NO_VALUE: [&str; 21] = [
    "", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NaT", "null", "NULL", "Null", "(null)", "<null>",
    "None", "\\N", "-", "--", "–", "—",
];

/// In a column of numbers, case does not matter.
pub(in crate::bidlog) fn is_missing(cell: &str) -> bool {
    !cell.starts_with(|first: char| first.is_ascii_digit())
        && NO_VALUE.iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// In a column of names it does, since Na and Nan are names.
pub(in crate::bidlog) fn is_missing_name(cell: &str) -> bool {
    NO_VALUE.contains(&cell)
}

/// What a spreadsheet in any language, or a notebook, writes for a division by no clicks: `#DIV/0!`, `inf` and the like.
pub(in crate::bidlog) fn is_failed_division(cell: &str) -> bool {
    cell.starts_with('#') && cell.contains(char::is_alphabetic)
        || ["inf", "infinity", "∞"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// The count that a word for yes or no stands for.
pub(in crate::bidlog) fn truth(cell: &str) -> Option<f64> {
    let is_among = |words: [&str; 4]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    is_among(["true", "yes", "t", "y"]).then_some(1.0).or(is_among(["false", "no", "f", "n"]).then_some(0.0))
}

/// A cell's value under each decimal mark that makes sense of it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::bidlog) struct Reading<'a> {
    pub with_point: Option<f64>,
    pub with_comma: Option<f64>,
    pub currency: &'a str,
}

/// A 0 after three decimals shows that the point marks no thousands.
#[cfg(feature = "packed-logs")]
pub(crate) fn unmistakable(mut number: String) -> String {
    if number.rsplit_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) {
        number.push('0');
    }
    number
}

impl<'a> Reading<'a> {
    pub fn of(cell: &'a str) -> Option<Self> {
        // Most cells are plain, and need none of the search below.
        let (whole, fraction) = cell.split_once('.').unwrap_or((cell, "0"));
        if [whole, fraction]
            .iter()
            .all(|part| (1..40).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit()))
            && fraction.len() != 3
        {
            let value = cell.parse().ok();
            return Some(Self {
                with_point: value,
                with_comma: value.filter(|_| whole.len() == cell.len()),
                currency: "",
            });
        }
        let (first, last) = (cell.find(|c: char| c.is_ascii_digit())?, cell.rfind(|c: char| c.is_ascii_digit())?);
        // A mark beside the digits is theirs, unless it ends a word, as in `Rs.5`.
        let has_mark_before =
            cell[..first].strip_suffix(['.', ',']).is_some_and(|rest| !rest.ends_with(char::is_alphabetic));
        let (start, end) =
            (first - usize::from(has_mark_before), last + 1 + usize::from(cell[last + 1..].starts_with(['.', ','])));
        let (before, numeral, after) = (&cell[..start], &cell[start..end], &cell[end..]);
        let signs = || before.chars().chain(after.chars());
        let count = |marks: &[char]| signs().filter(|sign| marks.contains(sign)).count();
        let (minuses, percents, brackets) = (count(&['-', '−']), count(&['%']), count(&['(', ')']));
        let bracketed = brackets == 2 && before.contains('(') && after.contains(')');
        if minuses + usize::from(bracketed) + count(&['+']) > 1 || percents > 1 || brackets > 0 && !bracketed {
            return None;
        }
        let unit = |side: &'a str| side.trim_matches(|c: char| c.is_whitespace() || "-−+%()".contains(c));
        let currency = match (unit(before), unit(after)) {
            (unit, "") | ("", unit) if unit.is_empty() || is_currency(unit) => unit,
            _ => return None,
        };
        let (digits, exponent) = match numeral.split_once(['e', 'E']) {
            Some((digits, exponent)) => (digits, i32::from(exponent.parse::<i16>().ok()?)),
            None => (numeral, 0),
        };
        let sign = if minuses > 0 || bracketed { -1.0 } else { 1.0 };
        let read = |mark| parse(digits, mark, exponent - 2 * percents as i32).map(|value| sign * value + 0.0);
        let (with_point, with_comma) = (read('.'), read(','));
        with_point.or(with_comma).map(|_| Self { with_point, with_comma, currency })
    }

    /// The decimal mark, if only one fits.
    pub fn evidence(&self) -> Option<Decimal> {
        match (self.with_point, self.with_comma) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    }
}

/// Letters alone are taken only from a list: `5k` and `3 MIO` must not pass for 5 and 3.
fn is_currency(unit: &str) -> bool {
    const CODES: &str = "USD EUR GBP JPY CHF CAD AUD NZD CNY RMB HKD SGD INR KRW BRL MXN ZAR SEK NOK DKK PLN CZK HUF TRY RUB UAH RON BGN RSD \
        ISK ILS AED SAR QAR KWD EGP MAD NGN KES GHS PKR BDT LKR NPR THB VND IDR MYR PHP TWD KZT ARS CLP COP PEN UYU \
        kr Nkr Dkr Skr zł Kč Ft Rs Rp RM TL Fr SFr lei leu din kn Ksh Tk Dhs R S/ euro euros руб р грн лв дин тг 円 元 원 đ ฿ บาท د.إ ر.س";
    let symbol = unit.trim_start_matches(|c: char| c.is_ascii_uppercase());
    let mut characters = symbol.chars();
    let is_sign = matches!(
        (characters.next(), characters.next()),
        (Some('$' | '£' | '¥' | '￥' | '\u{20a0}'..='\u{20bf}'), None)
    );
    is_sign && (symbol == unit || symbol == "$" && unit.len() <= 3 && !unit.starts_with(['K', 'M', 'B']))
        || CODES.split(' ').any(|code| code.to_lowercase() == unit.trim_end_matches('.').to_lowercase())
}

fn parse(digits: &str, mark: char, exponent: i32) -> Option<f64> {
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let all_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    if !all_digits(fraction) || whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let value: f64 = match whole.chars().find(|c| !c.is_ascii_digit()) {
        None if exponent == 0 && (mark == '.' || whole.len() == digits.len()) => digits.parse().ok()?,
        None => format!("{whole}.{fraction}e{exponent}").parse().ok()?,
        Some(separator @ ('.' | ',' | ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’')) => {
            let groups: Vec<&str> = whole.split(separator).collect();
            let [first, middle @ .., last] = &groups[..] else { return None };
            // Thousands, or the Indian pairs before the last three.
            let middle_fits =
                [2, 3].iter().any(|&size| first.len() <= size && middle.iter().all(|group| group.len() == size));
            if first.is_empty()
                || first.starts_with('0')
                || !middle_fits
                || last.len() != 3
                || !groups.iter().all(|group| all_digits(group))
            {
                return None;
            }
            format!("{}.{fraction}e{exponent}", groups.concat()).parse().ok()?
        }
        Some(_) => return None,
    };
    value.is_finite().then_some(value)
}
