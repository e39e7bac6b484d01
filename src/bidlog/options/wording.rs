//! What messages call each option.

use super::BidLogOptions;

impl BidLogOptions {
    /// What the caller calls an option: `--max-variance`, or over HTTP `max_variance`.
    pub(in crate::bidlog) fn flag(&self, name: &str) -> String {
        if self.is_over_http { format!("the parameter {}", name.replace('-', "_")) } else { format!("--{name}") }
    }

    /// How the caller gives an option this value, ready to paste.
    pub(in crate::bidlog) fn setting(&self, name: &str, value: &str) -> String {
        let is_plain = |letter: char| letter.is_alphanumeric() || "-_.".contains(letter);
        if self.is_over_http {
            let escaped = |letter: char| match letter {
                _ if is_plain(letter) || !letter.is_ascii() => letter.to_string(),
                _ => format!("%{:02X}", letter as u8),
            };
            format!("{}={}", name.replace('-', "_"), value.chars().map(escaped).collect::<String>())
        } else if value.chars().all(is_plain) {
            format!("--{name} {value}")
        } else {
            format!("--{name} '{}'", value.replace('\'', r"'\''"))
        }
    }
}
