//! A published plan, and the pauses that apply to it at once.

use std::collections::HashSet;

use serde::{Deserialize, Serialize, Serializer};

use super::error::CampaignError;
use super::measured::Measured;
use super::stored::unpack_json;
use crate::jobs::{PlanRow, timestamp};
use crate::model::{Warning, excerpt};
use crate::plan::{Cell, Plan, Reason, column};

/// A row of a serving plan, as it is stored.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Row {
    pub set: String,
    pub name: String,
    pub share: f64,
    pub bid: f64,
    pub impressions: Option<u64>,
    pub clicks: Option<u64>,
    pub rate: f64,
    pub rate_sd: f64,
    pub value: f64,
    pub value_sd: f64,
    pub chance_best: f64,
    pub reason: String,
    /// Its set's, which is not shown.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reserve: Option<f64>,
}

/// What is stored beside a plan's rows.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Summary {
    pub period: Option<String>,
    pub warnings: Vec<Warning>,
    pub measured: Option<Measured>,
    pub measured_reason: Option<String>,
}

impl Summary {
    pub fn from_json(text: &str) -> Result<Self, CampaignError> {
        serde_json::from_str(text).map_err(CampaignError::unreadable)
    }
}

/// Each set's shares, for the period after the last that has counts.
#[derive(Serialize)]
pub(crate) struct Shares<Sets> {
    /// The version that was planned for.
    pub version: i64,
    pub planned_at: String,
    /// The last period whose counts the plan has seen.
    pub period: Option<String>,
    /// By set, and then by member.
    pub sets: Sets,
}

/// Rows by set, written as a map of maps in their own order.
pub(super) struct BySet<'a>(pub &'a [Row]);

impl<'a> BySet<'a> {
    pub fn iter(&self) -> impl Iterator<Item = (&'a str, &'a [Row])> + use<'a> {
        self.0.chunk_by(|a, b| a.set == b.set).map(|rows| (&*rows[0].set, rows))
    }
}

impl Serialize for BySet<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        struct OfSet<'a>(&'a [Row]);
        impl Serialize for OfSet<'_> {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_map(self.0.iter().map(|row| (&row.name, row.share)))
            }
        }
        serializer.collect_map(self.iter().map(|(set, rows)| (set, OfSet(rows))))
    }
}

#[derive(Clone)]
pub(crate) struct Published {
    pub version: i64,
    /// In milliseconds since 1970.
    pub planned_at: i64,
    period: Option<String>,
    /// Each set's rows lie together.
    pub(super) rows: Vec<Row>,
}

impl Published {
    pub(super) fn of(plan: &PlanRow) -> Result<Self, CampaignError> {
        let period = Summary::from_json(&plan.summary)?.period;
        Ok(Self { version: plan.version, planned_at: plan.planned_at, period, rows: unpack_json(&plan.body)? })
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// A paused member's share goes to the best of the others, each up to `max_share` as far as the set allows.
    /// What none that beats the reserve can take stays unsold.
    pub(super) fn pause(&mut self, paused: &HashSet<(&str, &str)>, max_share: f64) {
        let is_paused = |row: &Row| paused.contains(&(&*row.set, &*row.name));
        for rows in self.rows.chunk_by_mut(|a, b| a.set == b.set).filter(|_| !paused.is_empty()) {
            let (mut freed, mut open) = (0.0, Vec::new());
            for row in rows {
                if is_paused(row) {
                    freed += std::mem::take(&mut row.share);
                    row.reason = Reason::Paused.name().to_owned();
                } else if row.reserve.is_none_or(|reserve| row.value > reserve) {
                    open.push(row);
                }
            }
            open.sort_by(|a, b| b.value.total_cmp(&a.value));
            let has_reserve = open.iter().any(|row| row.reserve.is_some());
            let cap = if has_reserve { max_share } else { max_share.max(1.0 / open.len() as f64) };
            for (rank, row) in open.into_iter().enumerate() {
                let more = freed.min(cap - row.share);
                if more > 0.0 {
                    (row.share, freed) = ((row.share + more).min(1.0), freed - more);
                    row.reason = if rank == 0 { Reason::Leader } else { Reason::Exploring }.name().to_owned();
                }
            }
        }
    }

    pub(super) fn rows_of(&self, set: Option<&str>) -> Result<&[Row], CampaignError> {
        let Some(wanted) = set else { return Ok(&self.rows) };
        let found = BySet(&self.rows).iter().find(|(set, _)| *set == wanted);
        found
            .map(|(_, rows)| rows)
            .ok_or_else(|| CampaignError::NoSuchPart(format!("the plan has no set \"{}\"", excerpt(wanted, 60))))
    }

    pub fn shares(&self, set: Option<&str>) -> Result<Shares<impl Serialize>, CampaignError> {
        Ok(Shares {
            version: self.version,
            planned_at: timestamp(self.planned_at),
            period: self.period.clone(),
            sets: BySet(self.rows_of(set)?),
        })
    }

    /// With the columns of any serving plan.
    pub fn table(&self, set: Option<&str>) -> Result<Plan<'_>, CampaignError> {
        let rows = self.rows_of(set)?;
        type CellOf = fn(&Row) -> Cell;
        let cells: [(&str, CellOf); 12] = [
            ("set", |row| Cell::Name(&row.set)),
            ("name", |row| Cell::Name(&row.name)),
            ("share", |row| Cell::Share(row.share)),
            ("bid", |row| Cell::Number(row.bid)),
            ("impressions", |row| Cell::Count(row.impressions)),
            ("clicks", |row| Cell::Count(row.clicks)),
            ("rate", |row| Cell::Number(row.rate)),
            ("rate_sd", |row| Cell::Number(row.rate_sd)),
            ("value", |row| Cell::Number(row.value)),
            ("value_sd", |row| Cell::Number(row.value_sd)),
            ("chance_best", |row| Cell::Share(row.chance_best)),
            ("reason", |row| Cell::Name(&row.reason)),
        ];
        Ok(Plan {
            columns: cells.map(|(title, cell)| column(title, move |row| cell(&rows[row]))).into(),
            rows: rows.len(),
        })
    }
}
