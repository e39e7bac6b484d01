//! What a campaign keeps beside its counts and its plans.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::error::CampaignError;
use super::members::Members;
use super::settings::Settings;
use crate::bidlog::Conventions;
use crate::counts::Calendar;
use crate::model::Warning;

/// It is stored as JSON. Later releases may add fields, and must read these.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct State {
    pub settings: Map<String, Value>,
    pub members: Members,
    pub calendar: Calendar,
    pub conventions: Conventions,
    /// From reading the latest upload.
    pub notices: Vec<Warning>,
}

impl State {
    pub fn from_json(text: &str) -> Result<(Self, Settings), CampaignError> {
        let state: Self = serde_json::from_str(text).map_err(CampaignError::unreadable)?;
        let settings = Settings::of(state.settings.clone()).map_err(CampaignError::unreadable)?;
        Ok((state, settings))
    }
}
