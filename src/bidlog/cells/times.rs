//! The time column: its cells are stamped as they stream past, and the stamps become periods once all are known.

use compact_str::CompactString;
use rustc_hash::FxHashMap;

use super::date::{self, DAY, Dated, SERIAL_DAYS, SERIAL_OF_1970, Time};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::{BidLogOptions, DateOrder};
use crate::counts::{Calendar, Period};
use crate::model::{Concern, Warning, excerpt};

/// Over two years of hours. Each period takes memory for every member that has a row in it.
pub(crate) const MOST_PERIODS: usize = 20_000;
/// So many spellings are remembered. Past that, each row has a time of its own and is read afresh.
const MOST_REMEMBERED: usize = 1 << 14;
const HOUR: i64 = 3600;

/// A figure with the day first, and with the month first.
pub(in crate::bidlog) type ByOrder<T> = [T; 2];

/// When a row was.
#[derive(Clone, Copy, Default)]
pub(in crate::bidlog) struct Moment {
    /// Rows with one stamp lie in one period, whatever its length turns out to be.
    pub stamp: u32,
    /// Later rows of that stamp have higher ones, which lie within three days of seconds.
    pub second: i32,
}

#[derive(Default)]
pub(in crate::bidlog) struct Times {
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

/// What the whole column has shown.
#[derive(Default)]
pub(in crate::bidlog) struct Dating {
    pub calendar: Calendar,
    /// Each stamp's number, hour or day.
    pub moments: Vec<i64>,
    pub order: Option<DateOrder>,
}

impl Times {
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
        let (key, second) = match date::read(cell).ok_or_else(unread)? {
            Time::Number(number) => {
                self.number.get_or_insert_with(witness);
                ([number; 2], 0)
            }
            Time::Dated(dated) => {
                self.note(dated, witness);
                let days = [0, 1].map(|order| i64::from(dated.days[order].or(dated.days[1 - order]).unwrap_or(0)));
                let second = dated.second - dated.offset.unwrap_or(0);
                // A day is the one that was written, as a report means it. An hour is the same everywhere.
                match options.period {
                    Some(Period::Hour) => {
                        (days.map(|day| (day * DAY + second).div_euclid(HOUR)), second.rem_euclid(HOUR))
                    }
                    _ => (days, second.clamp(-DAY, 2 * DAY - 1)),
                }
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
        Ok(Moment { stamp, second: second as i32 })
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

    /// The `earlier` order of day and month stands where the cells show none.
    pub fn settle(
        &self,
        options: &BidLogOptions,
        earlier: Option<DateOrder>,
        warnings: &mut Vec<Warning>,
    ) -> Result<Dating, BidLogError> {
        if let Some((number, date)) = self.number.as_ref().zip(self.date.as_ref()) {
            return Err(BidLogError::new(format!(
                "the time {number} is a plain number but {date} is a date; write them alike"
            )));
        }
        let order = self.order(options, earlier)?;
        let reading = usize::from(order == Some(DateOrder::MonthFirst));
        let mut moments: Vec<i64> = self.stamps.iter().map(|stamp| stamp[reading]).collect();
        let are_serial_days = self.number.is_some() && moments.iter().all(|value| SERIAL_DAYS.contains(value));
        moments.iter_mut().for_each(|value| *value -= if are_serial_days { SERIAL_OF_1970 } else { 0 });
        let mut distinct = moments.clone();
        distinct.sort_unstable();
        distinct.dedup();
        if self.has_short_years && distinct.len() > 1 && distinct.windows(2).all(|pair| pair[1] - pair[0] >= 365) {
            return Err(BidLogError::new(
                "the dates have years of two digits and lie whole years apart, so the year may come first; write it in full",
            ));
        }
        let calendar = match options.period.or(self.has_times_of_day.then_some(Period::Day)) {
            _ if self.date.is_none() && !are_serial_days => Calendar::Numbers,
            Some(Period::Hour) if are_serial_days => Calendar::Every(Period::Day),
            period => period.map_or(Calendar::Dates, Calendar::Every),
        };
        if options.period.is_none() && self.has_times_of_day && !self.has_minutes {
            warnings.push(Concern::TimesSummed.says(format!(
                "the times of day were summed by day, so a round is a day; for hours use {}",
                options.setting("period", "hour")
            )));
        }
        if options.period != Some(Period::Hour) && self.offsets.is_some_and(|(least, most)| most - least > HOUR) {
            warnings.push(Concern::TimesSummed.says("the times are in several time zones, and each went to the date that it names; convert them to one zone if that matters"));
        }
        Ok(Dating { calendar, moments, order })
    }

    fn order(&self, options: &BidLogOptions, earlier: Option<DateOrder>) -> Result<Option<DateOrder>, BidLogError> {
        let fault = |detail: String| Err(BidLogError::new(detail));
        let [day_first, month_first] = ["day-first", "month-first"].map(|order| options.setting("date-order", order));
        match (options.date_order, &self.against, &self.ambiguous) {
            (_, [Some(month), Some(day)], _) => {
                fault(format!("the time {day} has its day first but {month} its month; write them alike"))
            }
            (Some(DateOrder::DayFirst), [Some(cell), _], _) | (Some(DateOrder::MonthFirst), [_, Some(cell)], _) => {
                fault(format!("the time {cell} does not fit {}; change one of them", options.flag("date-order")))
            }
            (_, [Some(_), _], _) => Ok(Some(DateOrder::MonthFirst)),
            (_, [_, Some(_)], _) => Ok(Some(DateOrder::DayFirst)),
            (None, [None, None], Some(cell)) if !self.has_dots && earlier.is_none() => fault(format!(
                "the time {cell} is ambiguous: its day or its month could come first; say which with {day_first} or {month_first}"
            )),
            (given, ..) => Ok(given.or(earlier)),
        }
    }
}
