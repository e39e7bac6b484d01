use crate::bidlog::BidLogError;
use crate::jobs::StoreError;
use crate::model::Error;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CampaignError {
    #[error("there is no such campaign; create it with PUT")]
    NotFound,
    #[error("the campaign has no plan yet; send it counts or members, and wait for one")]
    NoPlan,
    #[error("{0}")]
    NoSuchPart(String),
    #[error("this Idempotency-Key came with another upload; use a new key")]
    KeyReused,
    #[error("other changes of this campaign keep coming first; retry")]
    Contended,
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    Parameter(String),
    #[error("what is stored of the campaign cannot be read by this release: {0}")]
    Unreadable(String),
    #[error(transparent)]
    Field(#[from] Error),
    #[error(transparent)]
    Log(#[from] BidLogError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl CampaignError {
    pub(super) fn unreadable(cause: impl ToString) -> Self {
        Self::Unreadable(cause.to_string())
    }
}
