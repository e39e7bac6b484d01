//! A campaign's settings: those of a log and its serving plan, and a few of its own.

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::bidlog::{BidLogOptions, read_period};
use crate::counts::{Calendar, Counts, Period};
use crate::model::{Error, Limits, read_json};

const LONGEST: usize = 64 << 10;
const WHOLE_NUMBERS: [&str; 4] = ["rounds", "active", "burn_in", "pinned"];
const DAYS_OF_MONTH: f64 = 30.436_875;

#[derive(Clone)]
pub(crate) struct Settings {
    /// As they were sent.
    pub given: Map<String, Value>,
    /// Under `ends`, its rounds are a stand-in.
    pub log: BidLogOptions,
    ends: Option<String>,
    pub max_step: Option<f64>,
    pub pinned: Option<i64>,
}

#[derive(Deserialize)]
struct Own {
    ends: Option<String>,
    max_step: Option<f64>,
    pinned: Option<u32>,
}

impl Settings {
    pub fn from_json(bytes: &[u8]) -> Result<Self, Error> {
        if bytes.len() > LONGEST {
            return Err(Error::invalid("", format!("the settings are over {LONGEST} bytes; counts go to /counts")));
        }
        Self::of(read_json(bytes, Limits::NONE)?)
    }

    pub(super) fn of(given: Map<String, Value>) -> Result<Self, Error> {
        let (mut of_log, mut own) = (Map::new(), Map::new());
        for (name, value) in given.iter().filter(|(_, value)| !value.is_null()) {
            let value = match value.as_f64() {
                Some(number) if WHOLE_NUMBERS.contains(&&**name) && number.fract() == 0.0 && number >= 0.0 => {
                    (number as u64).into()
                }
                Some(_) if name == "ends" || name == "sheet" => value.to_string().into(),
                _ => value.clone(),
            };
            match (&**name, value) {
                ("ends" | "max_step" | "pinned", value) => own.insert(name.clone(), value),
                ("set" | "member", Value::Array(mut columns)) if !columns.is_empty() => {
                    of_log.insert(format!("more_{name}s"), columns.split_off(1).into());
                    of_log.insert(name.clone(), columns.remove(0))
                }
                ("group" | "keep", Value::String(one)) => of_log.insert(name.clone(), vec![one].into()),
                (_, value) => of_log.insert(name.clone(), value),
            };
        }
        let (mut log, Own { ends, max_step, pinned }): (BidLogOptions, _) = (fields(of_log)?, fields(own)?);
        let refusals = [
            (
                "/member",
                log.member.is_none(),
                "is required: name the column of ads. A PUT replaces all the settings, so send them all",
            ),
            ("/clicks", !log.has_counts(), "is required, or else revenue: name the column of outcomes"),
            ("/rounds", log.rounds.is_none() && ends.is_none(), "is required, or else ends: how many rounds are left"),
            ("/ends", log.rounds.is_some() && ends.is_some(), "cannot go with rounds; give one of them"),
            ("/ends", log.time.is_none() && ends.is_some(), "needs time: name the column of dates"),
            ("/max_step", log.time.is_none() && max_step.is_some(), "needs time: name the column of dates"),
            (
                "/max_step",
                max_step.is_some_and(|step| !(step > 0.0 && step <= 1.0)),
                "must be a share above 0 and up to 1",
            ),
        ];
        if let Some((pointer, _, detail)) = refusals.into_iter().find(|(_, applies, _)| *applies) {
            return Err(Error::invalid(pointer, detail));
        }
        (log.is_over_http, log.rounds) = (true, log.rounds.or(Some(1_000_000)));
        log.check().map_err(|error| {
            let named = error.detail.strip_prefix("the parameter ").and_then(|rest| rest.split_once(' '));
            named.map_or_else(
                || Error::invalid("", &error.detail),
                |(name, why)| Error::invalid(format!("/{name}"), why.replace("the parameter ", "")),
            )
        })?;
        if let Some(ends) = &ends {
            read_period(ends, &log, None).map_err(|error| Error::invalid("/ends", error.detail))?;
        }
        Ok(Self { given, log, ends, max_step, pinned: pinned.map(i64::from) })
    }

    /// The first setting by which counts that were stored under `earlier` would mean something else.
    pub(super) fn reinterprets(&self, earlier: &Self) -> Option<&'static str> {
        let forms = |log: &BidLogOptions| {
            [
                ("/time", usize::from(log.time.is_some())),
                ("/period", log.period.map_or(Period::Day as usize, |period| period as usize)),
                ("/clicks", usize::from(log.clicks.is_some())),
                ("/revenue", usize::from(log.revenue.is_some())),
                ("/set", log.set.iter().chain(&log.more_sets).count()),
                ("/member", log.more_members.len()),
            ]
        };
        forms(&self.log).into_iter().zip(forms(&earlier.log)).find(|(new, old)| new != old).map(|(new, _)| new.0)
    }

    /// Those after the last period that has counts, or without any from today on. After the end it is 0.
    pub(super) fn rounds_left(&self, counts: &Counts) -> Result<u64, Error> {
        let Some(ends) = &self.ends else { return Ok(self.log.rounds.unwrap_or(1)) };
        let (calendar, end) =
            read_period(ends, &self.log, None).map_err(|error| Error::invalid("/ends", error.detail))?;
        let (places, ticks) = (counts.periods.keys().copied().collect::<Vec<_>>(), counts.ticks());
        if !places.is_empty() && counts.calendar.joined_with(calendar).is_none() {
            return Err(Error::invalid(
                "/ends",
                "must be a date if the counts have dates, and a number if they have numbers",
            ));
        }
        let length = match (calendar, &places[..], &ticks[..]) {
            (Calendar::Every(Period::Week), ..) => 7.0,
            (Calendar::Every(Period::Month), ..) => DAYS_OF_MONTH,
            (_, [first, .., last], [from, .., to]) if to > from => (last - first) as f64 / (to - from) as f64,
            _ => 1.0,
        };
        let hour = jiff::Timestamp::now().as_second() / 3600;
        let now = match calendar {
            Calendar::Numbers | Calendar::Undated => 1,
            Calendar::Every(Period::Hour) => hour,
            _ => calendar.place_of(hour / 24),
        };
        let last = places.last().map_or(now as f64 - length, |&last| last as f64);
        Ok(((end as f64 - last) / length + 0.2).clamp(0.0, 1e9) as u64)
    }
}

fn fields<T: serde::de::DeserializeOwned>(fields: Map<String, Value>) -> Result<T, Error> {
    read_json(Value::Object(fields).to_string().as_bytes(), Limits::NONE).map_err(|mut error| {
        // Its place in this copy of the text would only mislead.
        error.detail.truncate(error.detail.rfind(" at line ").unwrap_or(error.detail.len()));
        error
    })
}
