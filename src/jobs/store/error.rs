/// The database did not answer, or refused. The caller may try again.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct StoreError {
    pub(super) message: String,
    /// Whether the database may only be starting, or out of reach for a moment.
    pub(super) is_passing: bool,
}

impl StoreError {
    pub(super) fn passing(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_passing: true }
    }

    pub(super) fn lasting(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_passing: false }
    }
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        // PostgreSQL's "cannot connect now" and "too many connections", and SQLite's kinds of "busy".
        let is_passing = match &error {
            sqlx::Error::Database(refusal) => {
                matches!(refusal.code().as_deref(), Some("57P03" | "53300" | "5" | "261" | "517"))
            }
            other => matches!(other, sqlx::Error::Io(_)),
        };
        Self { message: error.to_string(), is_passing }
    }
}
