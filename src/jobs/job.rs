use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{Progress, Solution};

/// Where a job stands. Reaching the time limit is a success.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Status {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl Status {
    pub const ALL: [Self; 5] = [Self::Queued, Self::Running, Self::Succeeded, Self::Failed, Self::Cancelled];

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Running => "running",
            Self::Succeeded => "succeeded",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

/// Why a job failed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct JobError {
    /// `solver_panicked`, `too_many_crashes` or `unreadable_request`, and for a campaign `cannot_plan` or `not_published`.
    pub code: String,
    pub detail: String,
}

impl JobError {
    pub fn new(code: &str, detail: impl Into<String>) -> Self {
        Self { code: code.to_owned(), detail: detail.into() }
    }
}

/// A submitted solve.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub(crate) struct Job {
    pub id: String,
    /// The request's label, if it had one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    pub status: Status,
    #[schema(format = DateTime)]
    pub created_at: String,
    /// When a worker first took it.
    #[schema(format = DateTime, required)]
    pub started_at: Option<String>,
    #[schema(format = DateTime, required)]
    pub finished_at: Option<String>,
    /// Starts so far, without those that were handed back or cut off from the database.
    pub attempts: i64,
    /// Null until a worker reports.
    #[schema(required)]
    pub progress: Option<Progress>,
    /// Present once it failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<JobError>,
    /// Present once it succeeded, or was cancelled after it started. Lists and events leave it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Solution>)]
    pub result: Option<ResultPlace>,
}

/// Where a reply streams the stored result. It is a job's last field, and is written as `null`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub(crate) struct ResultPlace;
