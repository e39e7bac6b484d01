//! A campaign and its history, as callers see them.

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::change::Campaigns;
use super::error::CampaignError;
use super::measured::Measured;
use super::published::{Shares, Summary};
use super::state::State;
use super::stored::unpack_json;
use crate::jobs::{CampaignRow, JobError, PlanRow, off_thread, timestamp};
use crate::model::Warning;

/// Settings, counts and published plans, under a name.
#[derive(Serialize, ToSchema)]
pub(crate) struct Campaign {
    pub name: String,
    /// As they were sent.
    #[schema(value_type = Object)]
    settings: Map<String, Value>,
    /// Each change gets the next. In the reply to a change, it is that change's.
    pub version: i64,
    /// The latest plan. Another is served while the settings pin it.
    #[schema(required)]
    published: Option<Publication>,
    /// Whether a plan for the latest version is still to come.
    planning: bool,
    /// Those of the latest upload, and of the latest plan.
    warnings: Vec<Warning>,
    /// Null when there is no honest estimate.
    #[schema(required)]
    measured: Option<Measured>,
    /// Why `measured` is null.
    #[serde(skip_serializing_if = "Option::is_none")]
    measured_reason: Option<String>,
    /// Why the last job published nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<JobError>,
}

/// Which plan is published.
#[derive(Serialize, ToSchema)]
pub(crate) struct Publication {
    version: i64,
    #[schema(format = DateTime)]
    planned_at: String,
    /// The last period whose counts it has seen.
    #[schema(required)]
    period: Option<String>,
    /// The job that made it, which may since have expired.
    job: String,
}

/// A page of a campaign's plans, newest first.
#[derive(Serialize, ToSchema)]
#[schema(as = CampaignHistory)]
pub(crate) struct History {
    #[schema(value_type = Vec<Object>)]
    plans: Vec<Shares<BTreeMap<String, Box<RawValue>>>>,
    /// The `cursor` of the next page, or null on the last.
    #[schema(required)]
    next_cursor: Option<String>,
}

impl Campaign {
    /// For a change that is stored, when the campaign cannot be read back.
    pub fn unread(name: &str) -> Self {
        let error = Some(JobError::new("not_read", "the change is stored, but the campaign could not be read back"));
        let (settings, version, published, warnings, measured, measured_reason) = Default::default();
        Self {
            name: name.to_owned(),
            settings,
            version,
            published,
            planning: true,
            warnings,
            measured,
            measured_reason,
            error,
        }
    }

    pub async fn of(row: CampaignRow) -> Result<Self, CampaignError> {
        off_thread(row.state.len(), move || {
            let State { settings, mut notices, .. } =
                serde_json::from_str(&row.state).map_err(CampaignError::unreadable)?;
            let unplanned =
                || Summary { measured_reason: Some("there is no plan yet".to_owned()), ..Summary::default() };
            let Summary { period, warnings, measured, measured_reason } =
                row.summary.as_deref().map(Summary::from_json).transpose()?.unwrap_or_else(unplanned);
            notices.retain(|notice| !warnings.contains(notice));
            notices.extend(warnings);
            let published = row.published.zip(row.planned_at).zip(row.job);
            Ok(Self {
                name: row.name,
                settings,
                version: row.version,
                published: published.map(|((version, at), job)| Publication {
                    version,
                    planned_at: timestamp(at),
                    period,
                    job,
                }),
                planning: row.planned < row.version,
                warnings: notices,
                measured,
                measured_reason,
                error: row.error.as_deref().map(serde_json::from_str).transpose().map_err(CampaignError::unreadable)?,
            })
        })
        .await
    }
}

impl Campaigns {
    /// The plans from before the version `before`, as they were planned and without later pauses.
    pub async fn history(
        &self,
        (tenant, name): (&str, &str),
        set: Option<String>,
        before: i64,
        limit: u32,
    ) -> Result<History, CampaignError> {
        let id = self.find(tenant, name).await?.id;
        let rows = self.store.campaign_history(&id, before, limit).await?;
        let oldest = rows.last().map_or(0, |row| row.version);
        let next_cursor = self.store.has_campaign_plan(&id, 0..=oldest - 1).await?.then(|| oldest.to_string());
        let shares = move |row: &PlanRow| {
            let mut sets: BTreeMap<String, Box<RawValue>> = unpack_json(&row.body)?;
            sets.retain(|name, _| set.as_ref().is_none_or(|wanted| wanted == name));
            Ok(Shares {
                version: row.version,
                planned_at: timestamp(row.planned_at),
                period: Summary::from_json(&row.summary)?.period,
                sets,
            })
        };
        let plans =
            off_thread(usize::MAX, move || rows.iter().map(shares).collect::<Result<_, CampaignError>>()).await?;
        Ok(History { plans, next_cursor })
    }
}
