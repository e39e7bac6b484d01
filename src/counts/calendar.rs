//! What a period's place means. It never depends on where a file happens to start.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

/// The length of a period, which is also a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema, clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Period {
    /// An hour.
    Hour,
    /// A day.
    Day,
    /// A week, from Monday.
    Week,
    /// A calendar month.
    Month,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Calendar {
    /// The one period has the place 0.
    #[default]
    Undated,
    /// A place is the number that the log gave. The spacing of the places is a period's length.
    Numbers,
    /// A place is a day since 1970, and the spacing likewise gives the length.
    Dates,
    /// A place is the first day of a period of this length, or an hour since 1970.
    Every(Period),
}

impl Calendar {
    /// The place of the period that holds this number, hour or day.
    pub fn place_of(self, moment: i64) -> i64 {
        match self {
            // 1970 began on a Thursday.
            Self::Every(Period::Week) => moment - (moment + 3).rem_euclid(7),
            Self::Every(Period::Month) => moment + 1 - i64::from(civil(moment).day()),
            _ => moment,
        }
    }

    /// The calendar that suits the places of both, if there is one.
    #[cfg(feature = "server")]
    pub fn joined_with(self, other: Self) -> Option<Self> {
        match [self, other] {
            [Self::Dates, daily @ Self::Every(Period::Day)] | [daily @ Self::Every(Period::Day), Self::Dates] => {
                Some(daily)
            }
            _ => (self == other).then_some(self),
        }
    }

    /// Counts rising `places` in periods.
    pub fn ticks(self, places: &[i64]) -> Vec<i64> {
        let is_monthly = || {
            places.windows(2).all(|pair| pair[1] - pair[0] >= 28)
                && places.iter().all(|&day| civil(day).day() == 1 || civil(day + 1).day() == 1)
        };
        let each = |tick: fn(i64) -> i64| places.iter().copied().map(tick).collect();
        match self {
            Self::Dates if is_monthly() => Self::Every(Period::Month).ticks(places),
            Self::Dates | Self::Numbers => by_spacing(places, self == Self::Dates),
            Self::Every(Period::Week) => each(|day| (day + 3).div_euclid(7)),
            Self::Every(Period::Month) => each(|day| 12 * i64::from(civil(day).year()) + i64::from(civil(day).month())),
            Self::Every(_) | Self::Undated => places.to_vec(),
        }
    }

    /// As a log would have it.
    pub fn label(self, place: i64) -> String {
        match self {
            Self::Undated | Self::Numbers => place.to_string(),
            Self::Every(Period::Hour) => format!("{}T{:02}:00:00Z", civil(place.div_euclid(24)), place.rem_euclid(24)),
            Self::Dates | Self::Every(_) => civil(place).to_string(),
        }
    }
}

/// The date of a day since 1970.
pub(crate) fn civil(day: i64) -> Date {
    Date::constant(1970, 1, 1).saturating_add(jiff::SignedDuration::from_hours(24 * day))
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
