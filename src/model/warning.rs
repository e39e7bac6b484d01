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
