/// What is wrong with an input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The bytes are not JSON.
    NotJson,
    /// A field is missing, unknown or out of range.
    Invalid,
    /// The input is above one of the [`Limits`](crate::Limits).
    TooLarge,
}

/// A refused input: where the fault is and how to mend it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{pointer}{}{detail}", if pointer.is_empty() { "" } else { ": " })]
#[non_exhaustive]
pub struct Error {
    /// The class of the fault.
    pub kind: ErrorKind,
    /// A JSON pointer into the request, such as `/instance/sets/3/1`. Empty for the whole input.
    pub pointer: String,
    /// What to change.
    pub detail: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { kind, pointer: pointer.into(), detail: detail.into() }
    }

    pub(crate) fn invalid(pointer: impl Into<String>, detail: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, pointer, detail)
    }

    pub(crate) fn under(mut self, parent: &str) -> Self {
        self.pointer.insert_str(0, parent);
        self
    }
}

/// Shortens a user's text for a message, and keeps control characters off terminals.
pub(crate) fn excerpt(text: &str, most: usize) -> String {
    let mut shown = String::new();
    for (count, character) in text.chars().enumerate() {
        if count == most {
            shown.push('…');
            break;
        }
        if character.is_control() {
            shown.extend(character.escape_default());
        } else {
            shown.push(character);
        }
    }
    shown
}
