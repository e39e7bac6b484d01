use serde::{Deserialize, Serialize};

/// A reason to doubt that an instance means what its author meant.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = InstanceWarning))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name, such as `sd_too_large`. More may be added.
    pub code: String,
    /// What was seen, and what to change.
    pub detail: String,
}

impl Warning {
    pub(crate) fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.to_owned(), detail: detail.into() }
    }
}

/// What reading or fitting a log may warn of. Each has its code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Concern {
    GuessedForm,
    MalformedRows,
    RowsLeftOut,
    Totals,
    MissingValues,
    DifferingValues,
    MixedUnits,
    DoubtfulNames,
    DoubtfulCounts,
    TimesSummed,
    NoTraffic,
    RetiredMembers,
    WeakPriors,
    OddRows,
    RateChanged,
    StrayDates,
    RunningTotals,
    RepeatedRows,
    AbsentMembers,
    NoCounts,
}

impl Concern {
    pub fn code(self) -> &'static str {
        match self {
            Self::GuessedForm => "guessed_form",
            Self::MalformedRows => "malformed_rows",
            Self::RowsLeftOut => "rows_left_out",
            Self::Totals => "totals",
            Self::MissingValues => "missing_values",
            Self::DifferingValues => "differing_values",
            Self::MixedUnits => "mixed_units",
            Self::DoubtfulNames => "doubtful_names",
            Self::DoubtfulCounts => "doubtful_counts",
            Self::TimesSummed => "times_summed",
            Self::NoTraffic => "no_traffic",
            Self::RetiredMembers => "retired_members",
            Self::WeakPriors => "weak_priors",
            Self::OddRows => "odd_rows",
            Self::RateChanged => "rate_changed",
            Self::StrayDates => "stray_dates",
            Self::RunningTotals => "running_totals",
            Self::RepeatedRows => "repeated_rows",
            Self::AbsentMembers => "absent_members",
            Self::NoCounts => "no_counts",
        }
    }

    pub fn says(self, detail: impl Into<String>) -> Warning {
        Warning::new(self.code(), detail)
    }
}

/// As in "1 row" and "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
