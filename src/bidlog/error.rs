use crate::model::ErrorKind;

/// A refused bid log.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
#[non_exhaustive]
pub struct BidLogError {
    /// The class of the fault.
    pub kind: ErrorKind,
    /// What to change, with line numbers where they apply.
    pub detail: String,
    /// The columns found, when the fault is in naming them.
    pub columns: Vec<String>,
}

impl BidLogError {
    pub(crate) fn new(detail: impl Into<String>) -> Self {
        Self { kind: ErrorKind::Invalid, detail: detail.into(), columns: Vec::new() }
    }

    pub(super) fn too_large(detail: impl Into<String>) -> Self {
        Self { kind: ErrorKind::TooLarge, ..Self::new(detail) }
    }
}
