//! Dates, times and period numbers as people write them.

use jiff::civil::{Date, ISOWeekDate, Weekday};

pub(in crate::bidlog) const DAY: i64 = 86_400;
/// The first letters of each month in English, German, French, Spanish, Italian, Portuguese and Dutch.
const MONTHS: [&str; 12] = [
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const WEEK_WORDS: [&str; 7] = ["w", "wk", "week", "kw", "cw", "semaine", "semana"];
/// Words that say nothing of a date.
const FILLERS: [&str; 18] = [
    "st", "nd", "rd", "th", "of", "de", "at", "t", "day", "round", "period", "hour", "年", "月", "日", "년", "월", "일",
];
/// A spreadsheet's days since 1900, from 1954 to 2119.
pub(in crate::bidlog) const SERIAL_DAYS: std::ops::Range<i64> = 20_000..80_000;
pub(in crate::bidlog) const SERIAL_OF_1970: i64 = 25_569;

/// What a cell of the time column says.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::bidlog) enum Time {
    Number(i64),
    Dated(Dated),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(in crate::bidlog) struct Dated {
    /// Days since 1970, with the day first and with the month first. `None` where that gives no date.
    pub days: [Option<i32>; 2],
    /// Seconds into the day, as written.
    pub second: i64,
    /// Seconds ahead of UTC.
    pub offset: Option<i64>,
    /// Dots go with the day first.
    pub has_dots: bool,
    pub has_short_year: bool,
}

pub(in crate::bidlog) fn read(cell: &str) -> Option<Time> {
    let (whole, fraction) = cell.split_once(['.', ',']).unwrap_or((cell, ""));
    if let Ok(number) = whole.parse::<i64>()
        && fraction.bytes().all(|byte| byte.is_ascii_digit())
        && !(whole.len() <= 2 && fraction.len() == 4)
    {
        return of_number(number, format!("0.{fraction}").parse().ok()?);
    }
    let text = cell.to_lowercase();
    // Of a range, the start. pandas writes a week as two dates with a slash between.
    let end = [" - ", " – ", " — ", " to "].iter().find_map(|joint| text.find(joint));
    let end = end.or((text.len() == 21 && text.as_bytes()[10] == b'/').then_some(10));
    end.and_then(|end| of_text(&text[..end])).or_else(|| of_text(&text))
}

pub(in crate::bidlog) fn day_number(date: Date) -> i32 {
    (date.duration_since(Date::constant(1970, 1, 1)).as_secs() / DAY) as i32
}

fn day(year: i64, month: i64, day: i64) -> Option<i32> {
    let year = Some(year).filter(|year| (1900..=2200).contains(year))?;
    Date::new(year as i16, month.try_into().ok()?, day.try_into().ok()?).ok().map(day_number)
}

fn on(day: Option<i32>, second: i64) -> Option<Time> {
    day.map(|day| Time::Dated(Dated { days: [Some(day); 2], second, ..Dated::default() }))
}

/// Digits such as 28032026 or 03282026.
fn year_last(number: i64) -> Option<Dated> {
    let (first, second, year) = (number / 1_000_000, number / 10_000 % 100, number % 10_000);
    let days = [day(year, second, first), day(year, first, second)];
    (days != [None; 2] && (1990..2100).contains(&year)).then_some(Dated { days, ..Dated::default() })
}

fn of_number(number: i64, fraction: f64) -> Option<Time> {
    let packed = |date: i64| day(date / 10_000, date / 100 % 100, date % 100).filter(|_| date >= 19_900_000);
    let unix = |seconds: i64| on(i32::try_from(seconds / DAY).ok(), seconds % DAY);
    match number.checked_ilog10().map_or(0, |power| power + 1) {
        8 if packed(number).is_some() => on(packed(number), 0),
        // A spreadsheet drops the 0 before a day or a month.
        7 | 8 if fraction == 0.0 && year_last(number).is_some() => year_last(number).map(Time::Dated),
        10 if packed(number / 100).is_some() && number % 100 < 24 => on(packed(number / 100), number % 100 * 3600),
        12 if packed(number / 10_000).is_some() => on(packed(number / 10_000), (number / 100 % 100).min(23) * 3600),
        14 if packed(number / 1_000_000).is_some() => {
            on(packed(number / 1_000_000), (number / 10_000 % 100).min(23) * 3600)
        }
        9 | 10 => unix(number),
        12 | 13 => unix(number / 1000),
        16 => unix(number / 1_000_000),
        19 => unix(number / 1_000_000_000),
        _ if number.unsigned_abs() > 1 << 40 => None,
        _ if fraction == 0.0 || SERIAL_DAYS.contains(&number) => Some(Time::Number(number)),
        _ => None,
    }
}

fn of_text(text: &str) -> Option<Time> {
    let (date, Clock { second, offset }) = without_clock(text)?;
    let (mut numbers, mut month, mut is_week, mut rest) = (Vec::with_capacity(3), None, false, &*date);
    while let Some(start) = rest.find(char::is_alphanumeric) {
        let is_digit = rest.as_bytes()[start].is_ascii_digit();
        let length = rest[start..]
            .find(|c: char| !c.is_alphanumeric() || c.is_ascii_digit() != is_digit)
            .unwrap_or(rest.len() - start);
        let token = &rest[start..start + length];
        rest = &rest[start + length..];
        match MONTHS.iter().position(|names| !is_digit && names.split(' ').any(|name| token.starts_with(name))) {
            _ if is_digit => numbers.push((token.parse::<i64>().ok()?, token.len())),
            Some(index) => month = Some(index as i64 + 1),
            None if WEEK_WORDS.contains(&token) => is_week = true,
            None if FILLERS.contains(&token) || WEEKDAYS.iter().any(|name| token.starts_with(name)) => {}
            None => return None,
        }
    }
    let full = |year: i64| if year < 100 { 2000 + year } else { year };
    let both = |day: Option<i32>| Dated { days: [day; 2], ..Dated::default() };
    let dated = match (&numbers[..], month, is_week) {
        (&[(number, ..=6)], None, _) if date.starts_with(char::is_alphabetic) => return Some(Time::Number(number)),
        (&[(packed, 8)], None, false) => match day(packed / 10_000, packed / 100 % 100, packed % 100) {
            None => year_last(packed)?,
            day => both(day),
        },
        (&[(year, 4), (week, _)] | &[(week, _), (year, 4)], None, true) => both(
            ISOWeekDate::new(year as i16, week.try_into().ok()?, Weekday::Monday)
                .ok()
                .filter(|_| (1900..=2200).contains(&year))
                .map(|week| day_number(week.date())),
        ),
        (&[(year, 4), (of_month, _)] | &[(of_month, _), (year, 4 | 2)], Some(month), _) => {
            both(day(full(year), month, of_month))
        }
        (&[(year, 4)], Some(month), false)
        | (&[(year, 4), (month @ ..=12, _)] | &[(month, _), (year, 4)], None, false) => both(day(year, month, 1)),
        (&[(year, 4), (month, _), (of_month, _)], None, _) => both(day(year, month, of_month)),
        (&[(first, _), (second, _), (year, length @ (2 | 4))], None, _) => Dated {
            days: [day(full(year), second, first), day(full(year), first, second)],
            has_dots: date.contains('.'),
            has_short_year: length == 2,
            ..Dated::default()
        },
        _ => return None,
    };
    (dated.days != [None; 2]).then_some(Time::Dated(Dated { second, offset, ..dated }))
}

#[derive(Default)]
struct Clock {
    second: i64,
    offset: Option<i64>,
}

/// The text around a time of day, and that time.
fn without_clock(text: &str) -> Option<(String, Clock)> {
    let Some(colon) = text.find(':') else {
        return Some((text.trim_end_matches(['z', ' ']).trim_end_matches("utc").to_owned(), Clock::default()));
    };
    let start = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len();
    let end = text[colon..]
        .find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c)))
        .map_or(text.len(), |length| colon + length);
    let mut parts = text[start..end].split([':', '.', ',']).map(|part| part.parse::<u8>().ok().map(i64::from));
    let (mut hour, minute, second) = (parts.next()??, parts.next()??, parts.next().flatten().unwrap_or(0));
    let mut after = text[end..].trim_start();
    for (words, added) in [(["am", "a.m."], 0), (["pm", "p.m."], 12)] {
        if let Some(rest) = words.iter().find_map(|word| after.strip_prefix(word)) {
            (hour, after) = (Some(hour).filter(|hour| *hour <= 12)? % 12 + added, rest.trim_start());
        }
    }
    // A zone's name says no more than its offset does. Some programs write the year after it.
    let after = after.split(['[', '(']).next()?.trim_start_matches(char::is_alphabetic).trim();
    let (offset, year) = match after.strip_prefix(['+', '-']) {
        Some(rest) => {
            let (digits, year) = rest.split_once(' ').unwrap_or((rest, ""));
            // Go names the zone after its offset, and may add its monotonic clock.
            let year = year
                .split(' ')
                .find(|word| word.len() == 4 && word.bytes().all(|byte| byte.is_ascii_digit()))
                .unwrap_or("");
            let (hours, minutes) = digits
                .split_once(':')
                .or(digits.split_at_checked(2).filter(|_| digits.len() == 4))
                .unwrap_or((digits, "0"));
            let seconds = i64::from(hours.parse::<u8>().ok()?) * 3600 + i64::from(minutes.parse::<u8>().ok()?) * 60;
            (Some(if after.starts_with('-') { -seconds } else { seconds }), year)
        }
        None => (text.ends_with('z').then_some(0), after),
    };
    let clock = Clock { second: hour * 3600 + minute * 60 + second.min(59), offset };
    (hour < 24 && minute < 60 && second <= 60).then(|| (format!("{} {year}", &text[..start]), clock))
}
