/// The database did not answer, or refused. The caller may try again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct StoreError {
    pub(super) message: String,
    pub(super) cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cause {
    /// Nothing listens there, or the connection broke.
    Unreachable,
    /// The database, or a pooler before it, is silent, starting, stopping or has no connection free.
    NotNow,
    /// Another transaction held a lock for too long. Nothing was committed.
    Locked,
    /// The database will not do this. Nothing was committed.
    Refused,
    /// A fault of the settings or of what is stored.
    Lasting,
}

/// PgBouncer gives all its refusals one code. These do not end by waiting.
const LASTING_AT_A_POOLER: [&str; 6] =
    ["unsupported", "not allowed", "no such", "authentication", "required", "login rejected"];

impl StoreError {
    pub(super) fn new(cause: Cause, message: impl Into<String>) -> Self {
        Self { message: message.into(), cause }
    }

    pub(super) fn passing(message: impl Into<String>) -> Self {
        Self::new(Cause::NotNow, message)
    }

    pub(super) fn lasting(message: impl Into<String>) -> Self {
        Self::new(Cause::Lasting, message)
    }

    pub(crate) fn silent() -> Self {
        Self::passing("the database did not answer in time")
    }

    pub(crate) fn disk_full() -> Self {
        Self::passing("the database's disk is nearly full, and the rest is kept for deleting jobs")
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        let cause = match &error {
            sqlx::Error::Database(refusal) => match &*refusal.code().unwrap_or_default() {
                // A lock's timeout, a deadlock and a statement's timeout.
                "55P03" | "40P01" | "57014" => Cause::Locked,
                // Too many connections, and SQLite's kinds of "busy", which hold the whole database.
                "53300" | "5" | "261" | "517" => Cause::NotNow,
                "08P01" if LASTING_AT_A_POOLER.iter().any(|words| refusal.message().contains(words)) => Cause::Lasting,
                code if code.starts_with("08") || code.starts_with("57P") => Cause::NotNow,
                _ => Cause::Refused,
            },
            sqlx::Error::Io(_) => Cause::Unreachable,
            _ => Cause::Lasting,
        };
        Self::new(cause, error.to_string())
    }
}
