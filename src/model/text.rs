use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding that the first bytes show, and the length of its byte-order mark.
pub(crate) fn unicode_encoding(bytes: &[u8]) -> (&'static Encoding, usize) {
    Encoding::for_bom(bytes).unwrap_or(match bytes {
        // Without a mark, an ASCII first character gives UTF-16 away by its zero byte.
        [1..=127, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, ..] => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    })
}

/// Drops a byte-order mark and turns UTF-16 into UTF-8. Other bytes pass unchanged.
///
/// Returns `None` for broken UTF-16.
pub(crate) fn decode_unicode(bytes: &[u8]) -> Option<Cow<'_, [u8]>> {
    let (encoding, mark) = unicode_encoding(bytes);
    let body = &bytes[mark..];
    if encoding == UTF_8 {
        return Some(Cow::Borrowed(body));
    }
    let text = encoding.decode_without_bom_handling_and_without_replacement(body)?;
    Some(Cow::Owned(text.into_owned().into_bytes()))
}

/// Whether a spreadsheet would run it.
pub(crate) fn is_formula(text: &str) -> bool {
    text.starts_with(['\t', '\r', '\n']) || text.trim_start().starts_with(['=', '+', '-', '@'])
}
