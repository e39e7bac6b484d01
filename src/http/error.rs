//! Every error code, and the RFC 9457 reply that carries it.

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::bidlog::BidLogError;
use crate::campaigns::CampaignError;
use crate::jobs::StoreError;
use crate::model::{Error, ErrorKind};

/// A stable name for the fault. More may be added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ErrorCode)]
pub(super) enum Code {
    NotJson,
    BrokenBody,
    Unauthorized,
    ReadOnlyKey,
    CrossSite,
    HostNotAllowed,
    NotFound,
    MethodNotAllowed,
    NotAcceptable,
    UploadTimeout,
    NoResult,
    BodyTooLarge,
    InstanceTooLarge,
    CampaignTooLarge,
    UnsupportedMediaType,
    InvalidField,
    InvalidParameter,
    InvalidBidLog,
    IdempotencyKeyReused,
    QueueFull,
    StorageFull,
    Busy,
    Internal,
    DatabaseUnavailable,
    ShuttingDown,
}

impl Code {
    fn status(self) -> StatusCode {
        match self {
            Self::NotJson | Self::BrokenBody => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::ReadOnlyKey | Self::CrossSite | Self::HostNotAllowed => StatusCode::FORBIDDEN,
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::MethodNotAllowed => StatusCode::METHOD_NOT_ALLOWED,
            Self::NotAcceptable => StatusCode::NOT_ACCEPTABLE,
            Self::UploadTimeout => StatusCode::REQUEST_TIMEOUT,
            Self::NoResult => StatusCode::CONFLICT,
            Self::BodyTooLarge | Self::InstanceTooLarge | Self::CampaignTooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::UnsupportedMediaType => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::InvalidField | Self::InvalidParameter | Self::InvalidBidLog | Self::IdempotencyKeyReused => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            Self::QueueFull | Self::StorageFull | Self::Busy => StatusCode::TOO_MANY_REQUESTS,
            Self::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Self::DatabaseUnavailable | Self::ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
        }
    }
}

/// An error, as RFC 9457 describes it.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Problem, examples(json!({
    "type": "about:blank", "title": "Unprocessable Entity", "status": 422, "code": "invalid_field",
    "detail": "/instance/sets/3/1: index 9 is past the last variable; use 0 to 4", "pointer": "/instance/sets/3/1"
})))]
pub(super) struct ApiError {
    r#type: &'static str,
    title: &'static str,
    status: u16,
    code: Code,
    /// What is wrong and how to mend it.
    detail: String,
    /// The JSON pointer to the field at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pointer: Option<String>,
    /// The columns found in a bid log, when the fault is in naming them.
    #[serde(skip_serializing_if = "Option::is_none")]
    columns: Option<Box<[String]>>,
}

impl ApiError {
    pub fn new(code: Code, detail: impl Into<String>) -> Self {
        let status = code.status();
        let title = status.canonical_reason().unwrap_or("Error");
        Self {
            r#type: "about:blank",
            title,
            status: status.as_u16(),
            code,
            detail: detail.into(),
            pointer: None,
            columns: None,
        }
    }

    pub fn internal() -> Self {
        Self::new(Code::Internal, "the service hit a bug; please report it with the X-Request-Id header")
    }

    pub fn no_such_job() -> Self {
        Self::new(Code::NotFound, "there is no such job; it may have been deleted or have expired")
    }

    pub fn busy(what: &str) -> Self {
        Self::new(Code::Busy, format!("too many {what} are in progress; retry after the Retry-After delay"))
    }

    pub fn shutting_down() -> Self {
        Self::new(Code::ShuttingDown, "this replica is shutting down; retry, and another will answer")
    }
}

impl From<Error> for ApiError {
    fn from(error: Error) -> Self {
        let code = match error.kind {
            ErrorKind::NotJson => Code::NotJson,
            ErrorKind::Invalid => Code::InvalidField,
            ErrorKind::TooLarge => Code::InstanceTooLarge,
        };
        let problem = Self::new(code, error.to_string());
        Self { pointer: Some(error.pointer).filter(|pointer| !pointer.is_empty()), ..problem }
    }
}

impl From<BidLogError> for ApiError {
    fn from(BidLogError { kind, detail, columns }: BidLogError) -> Self {
        let code = if kind == ErrorKind::TooLarge { Code::InstanceTooLarge } else { Code::InvalidBidLog };
        Self { columns: (!columns.is_empty()).then(|| columns.into()), ..Self::new(code, detail) }
    }
}

impl From<StoreError> for ApiError {
    fn from(error: StoreError) -> Self {
        tracing::error!(%error, "the database failed a request");
        metrics::counter!("varalloc_database_errors_total").increment(1);
        Self::new(
            Code::DatabaseUnavailable,
            "the database is away, full or read-only; retry, with an Idempotency-Key on a submit",
        )
    }
}

impl From<CampaignError> for ApiError {
    fn from(error: CampaignError) -> Self {
        let code = match error {
            CampaignError::Field(error) => return error.into(),
            CampaignError::Log(error) => return error.into(),
            CampaignError::Store(error) => return error.into(),
            CampaignError::NotFound | CampaignError::NoSuchPart(_) => Code::NotFound,
            CampaignError::NoPlan => Code::NoResult,
            CampaignError::KeyReused => Code::IdempotencyKeyReused,
            CampaignError::Contended => Code::Busy,
            CampaignError::TooLarge(_) => Code::CampaignTooLarge,
            CampaignError::Parameter(_) => Code::InvalidParameter,
            CampaignError::Unreadable(_) => Code::Internal,
        };
        Self::new(code, error.to_string())
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let status = self.code.status();
        let mut response = (status, axum::Json(self)).into_response();
        let mut set = |name, value| response.headers_mut().insert(name, HeaderValue::from_static(value));
        set(header::CONTENT_TYPE, "application/problem+json");
        match status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => set(header::RETRY_AFTER, "1"),
            StatusCode::UNAUTHORIZED => set(header::WWW_AUTHENTICATE, "Bearer"),
            _ => None,
        };
        response
    }
}
