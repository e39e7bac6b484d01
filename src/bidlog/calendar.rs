//! The time column: its cells are stamped as they stream past, and the stamps become periods once all are known.

use compact_str::CompactString;
use jiff::civil::Date;
use rustc_hash::FxHashMap;

use super::date::{self, DAY, Dated, SERIAL_DAYS, SERIAL_OF_1970, Time};
use super::error::BidLogError;
use super::options::{BidLogOptions, DateOrder, Period};
use crate::model::excerpt;

/// Over two years of hours. Each period takes memory for every member that has a row in it.
const MOST_PERIODS: usize = 20_000;
/// So many spellings are remembered. Past that, each row has a time of its own and is read afresh.
const MOST_REMEMBERED: usize = 1 << 14;
const HOUR: i64 = 3600;

/// A figure with the day first, and with the month first.
pub(super) type ByOrder<T> = [T; 2];

/// When a row was.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    /// Rows with one stamp lie in one period, whatever its length turns out to be.
    pub stamp: u32,
    /// Later rows have higher ones.
    pub ranks: ByOrder<i64>,
}

#[derive(Default)]
pub(super) struct Calendar {
    remembered: FxHashMap<CompactString, Moment>,
    /// The last cell that was read afresh.
    latest: Option<(CompactString, Moment)>,
    /// Each stamp's number, day or hour.
    stamps: Vec<ByOrder<i64>>,
    stamp_of: FxHashMap<ByOrder<i64>, u32>,
    /// The first cell that is a plain number, that is a date, that rules out each order, and that the orders read apart.
    number: Option<String>,
    date: Option<String>,
    against: ByOrder<Option<String>>,
    ambiguous: Option<String>,
    has_dots: bool,
    has_short_years: bool,
    /// Whether some day has two times, and some time is not on the hour.
    has_times_of_day: bool,
    has_minutes: bool,
    first_second: Option<i64>,
    offsets: Option<(i64, i64)>,
}

/// The periods that have rows.
pub(super) struct Periods {
    /// Which of [`ByOrder`] holds.
    pub order: usize,
    /// Each period's number, in rising order, and each stamp's place among them.
    pub ticks: Vec<i64>,
    pub of_stamps: Vec<u32>,
}

impl Calendar {
    #[inline]
    pub fn read(&mut self, cell: &str, line: usize, options: &BidLogOptions) -> Result<Moment, BidLogError> {
        match self.remembered.get(cell) {
            Some(&moment) => Ok(moment),
            None => self.read_unremembered(cell, line, options),
        }
    }

    fn read_unremembered(&mut self, cell: &str, line: usize, options: &BidLogOptions) -> Result<Moment, BidLogError> {
        if let Some((_, moment)) = self.latest.as_ref().filter(|(text, _)| text == cell) {
            return Ok(*moment);
        }
        let (moment, has_room) = (self.stamp(cell, line, options)?, self.remembered.len() < MOST_REMEMBERED);
        self.remembered.extend(has_room.then(|| (cell.into(), moment)));
        self.latest = Some((cell.into(), moment));
        Ok(moment)
    }

    fn stamp(&mut self, cell: &str, line: usize, options: &BidLogOptions) -> Result<Moment, BidLogError> {
        let witness = || format!("\"{}\" on line {line}", excerpt(cell, 40));
        let unread = || {
            BidLogError::new(format!(
                "the time {} is not a date with its year, or a period's whole number; write it as in 2026-03-31",
                witness()
            ))
        };
        let (key, ranks) = match date::read(cell).ok_or_else(unread)? {
            Time::Number(number) => {
                self.number.get_or_insert_with(witness);
                ([number; 2], [number; 2])
            }
            Time::Dated(dated) => {
                self.note(dated, witness);
                let days = [0, 1].map(|order| i64::from(dated.days[order].or(dated.days[1 - order]).unwrap_or(0)));
                let ranks = days.map(|day| day * DAY + dated.second - dated.offset.unwrap_or(0));
                // A day is the one that was written, as a report means it. An hour is the same everywhere.
                (
                    if options.period == Some(Period::Hour) {
                        ranks.map(|second| second.div_euclid(HOUR))
                    } else {
                        days
                    },
                    ranks,
                )
            }
        };
        let stamp = *self.stamp_of.entry(key).or_insert(self.stamps.len() as u32);
        self.stamps.extend((stamp as usize == self.stamps.len()).then_some(key));
        if self.stamps.len() > MOST_PERIODS {
            let (time, period) = (options.flag("time"), options.flag("period"));
            return Err(BidLogError::too_large(format!(
                "{time}: by line {line} the log has more than the limit of {MOST_PERIODS} periods; give dates or Unix seconds with a longer {period}, or leave out the oldest rows"
            )));
        }
        Ok(Moment { stamp, ranks })
    }

    fn note(&mut self, Dated { days, second, offset, has_dots, has_short_year }: Dated, witness: impl Fn() -> String) {
        self.date.get_or_insert_with(&witness);
        match days {
            [None, _] => _ = self.against[0].get_or_insert_with(witness),
            [_, None] => _ = self.against[1].get_or_insert_with(witness),
            [first, second] if first != second => _ = self.ambiguous.get_or_insert_with(witness),
            _ => {}
        }
        (self.has_dots, self.has_short_years) = (self.has_dots | has_dots, self.has_short_years | has_short_year);
        self.has_times_of_day |= (*self.first_second.get_or_insert(second) - second).abs() > HOUR;
        self.has_minutes |= second % HOUR != 0;
        if let Some(offset) = offset {
            self.offsets =
                Some(self.offsets.map_or((offset, offset), |(least, most)| (least.min(offset), most.max(offset))));
        }
    }

    pub fn settle(&self, options: &BidLogOptions, warnings: &mut Vec<String>) -> Result<Periods, BidLogError> {
        if let Some((number, date)) = self.number.as_ref().zip(self.date.as_ref()) {
            return Err(BidLogError::new(format!(
                "the time {number} is a plain number but {date} is a date; write them alike"
            )));
        }
        let order = self.order(options)?;
        let mut values: Vec<i64> = self.stamps.iter().map(|stamp| stamp[order]).collect();
        let are_serial_days = self.number.is_some() && values.iter().all(|value| SERIAL_DAYS.contains(value));
        let are_days = self.date.is_some() && options.period != Some(Period::Hour) || are_serial_days;
        values.iter_mut().for_each(|value| *value -= if are_serial_days { SERIAL_OF_1970 } else { 0 });
        let mut distinct = sorted(&values);
        if self.has_short_years && distinct.len() > 1 && distinct.windows(2).all(|pair| pair[1] - pair[0] >= 365) {
            return Err(BidLogError::new(
                "the dates have years of two digits and lie whole years apart, so the year may come first; write it in full",
            ));
        }
        let is_monthly = are_days
            && distinct.windows(2).all(|pair| pair[1] - pair[0] >= 28)
            && distinct.iter().all(|&day| civil(day).day() == 1 || civil(day + 1).day() == 1);
        let period =
            options.period.or(is_monthly.then_some(Period::Month)).or(self.has_times_of_day.then_some(Period::Day));
        match period.filter(|_| are_days) {
            // 1970 began on a Thursday.
            Some(Period::Week) => values.iter_mut().for_each(|day| *day = (*day + 3).div_euclid(7)),
            Some(Period::Month) => values
                .iter_mut()
                .for_each(|day| *day = 12 * i64::from(civil(*day).year()) + i64::from(civil(*day).month())),
            _ => {}
        }
        distinct = sorted(&values);
        let of_stamps = values.iter().map(|value| distinct.partition_point(|other| other < value) as u32).collect();
        if options.period.is_none() && self.has_times_of_day && !self.has_minutes {
            warnings.push(format!(
                "the times of day were summed by day, so a round is a day; for hours use {}",
                options.setting("period", "hour")
            ));
        }
        if are_days && self.offsets.is_some_and(|(least, most)| most - least > HOUR) {
            warnings.push("the times are in several time zones, and each went to the date that it names; convert them to one zone if that matters".to_owned());
        }
        let is_spaced = period.is_none() || self.number.is_some() && !are_serial_days;
        Ok(Periods { order, ticks: if is_spaced { by_spacing(&distinct, are_days) } else { distinct }, of_stamps })
    }

    fn order(&self, options: &BidLogOptions) -> Result<usize, BidLogError> {
        let fault = |detail: String| Err(BidLogError::new(detail));
        let [day_first, month_first] = ["day-first", "month-first"].map(|order| options.setting("date-order", order));
        match (options.date_order, &self.against, &self.ambiguous) {
            (_, [Some(month), Some(day)], _) => {
                fault(format!("the time {day} has its day first but {month} its month; write them alike"))
            }
            (Some(DateOrder::DayFirst), [Some(cell), _], _) | (Some(DateOrder::MonthFirst), [_, Some(cell)], _) => {
                fault(format!("the time {cell} does not fit {}; change one of them", options.flag("date-order")))
            }
            (Some(DateOrder::MonthFirst), ..) | (_, [Some(_), _], _) => Ok(1),
            (None, [None, None], Some(cell)) if !self.has_dots => fault(format!(
                "the time {cell} is ambiguous: its day or its month could come first; say which with {day_first} or {month_first}"
            )),
            _ => Ok(0),
        }
    }
}

fn sorted(values: &[i64]) -> Vec<i64> {
    let mut distinct = values.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    distinct
}

fn civil(day: i64) -> Date {
    Date::constant(1970, 1, 1).saturating_add(jiff::SignedDuration::from_secs(day * DAY))
}

/// Numbers rising values by their least gap.
fn by_spacing(values: &[i64], are_days: bool) -> Vec<i64> {
    // In 202552 and 202601, the year's end is no gap.
    let is_year_and_part = values.iter().all(|value| (2000..2100).contains(&(value / 100)) && value % 100 <= 53);
    let gap = |pair: &[i64]| {
        if is_year_and_part && pair[0] / 100 != pair[1] / 100 { pair[1] % 100 } else { pair[1] - pair[0] }
    };
    let gaps: Vec<i64> = values.windows(2).map(gap).collect();
    // A weekly report starts on whatever day was asked for.
    let is_weekly = are_days && gaps.len() > 1 && gaps[1..].contains(&7) && gaps[1..].iter().all(|gap| gap % 7 == 0);
    let step = if is_weekly { 7 } else { gaps.iter().copied().min().unwrap_or(1).max(1) };
    let ticks = gaps.iter().scan(0, |tick, gap| {
        *tick += ((gap + step / 2) / step).max(1);
        Some(*tick)
    });
    std::iter::once(0).chain(ticks).take(values.len()).collect()
}
