//! Idempotency keys. The header's standard quotes them, and most callers do not.

/// A key in both its spellings. It is stored as it was sent, so that a replica of format 1 finds it too.
pub(crate) struct IdempotencyKey {
    sent: String,
    other: String,
    is_quoted: bool,
}

impl IdempotencyKey {
    const LONGEST: usize = 255;

    /// `None` when it is empty or too long.
    pub fn parse(sent: &str) -> Option<Self> {
        let quote = |bare: &str| format!("\"{}\"", bare.replace('\\', "\\\\").replace('"', "\\\""));
        let inside = sent.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let unescape =
            |text: &str| text.split("\\\\").map(|part| part.replace("\\\"", "\"")).collect::<Vec<_>>().join("\\");
        let bare = inside.map(unescape).filter(|bare| !bare.is_empty() && quote(bare) == sent);
        let key = Self { sent: sent.to_owned(), is_quoted: bare.is_some(), other: bare.unwrap_or_else(|| quote(sent)) };
        (1..=Self::LONGEST).contains(&key.bare().len()).then_some(key)
    }

    pub fn as_sent(&self) -> &str {
        &self.sent
    }

    pub fn bare(&self) -> &str {
        if self.is_quoted { &self.other } else { &self.sent }
    }

    /// The one that was sent comes first, since format 1 may have stored both as different jobs.
    pub fn spellings(&self) -> [&str; 2] {
        [&self.sent, &self.other]
    }
}
