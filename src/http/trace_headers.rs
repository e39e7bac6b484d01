//! Reads the headers by which a caller finds its request in the logs: `X-Request-Id` and `traceparent`.
//!
//! A malformed value is passed over and never logged, so a caller cannot put arbitrary text in the logs.

use axum::http::{HeaderMap, HeaderName};

use crate::jobs::RequestIds;

pub(super) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const MAX_REQUEST_ID_BYTES: usize = 128;

/// The ids of a request. One without a usable `X-Request-Id` gets a new one.
pub(super) fn request_ids(headers: &HeaderMap) -> RequestIds {
    let request_id = given_request_id(headers).map_or_else(|| uuid::Uuid::now_v7().to_string(), str::to_owned);
    RequestIds { request_id: Some(request_id), traceparent: given_traceparent(headers) }
}

fn given_request_id(headers: &HeaderMap) -> Option<&str> {
    let id = headers.get(REQUEST_ID)?.to_str().ok()?;
    let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.:=+/".contains(&byte));
    (is_plain && (1..=MAX_REQUEST_ID_BYTES).contains(&id.len())).then_some(id)
}

/// The four fields of a W3C Trace Context `traceparent`: `version-trace_id-parent_id-flags`.
fn given_traceparent(headers: &HeaderMap) -> Option<String> {
    let mut values = headers.get_all(TRACEPARENT).into_iter();
    let value = values.next()?.to_str().ok()?;
    // Of two headers, neither is known to be the caller's.
    if values.next().is_some() {
        return None;
    }
    let mut fields = value.split('-');
    let version = fields.next().filter(|version| is_hex(version, 2) && *version != "ff")?;
    let trace_id = fields.next().filter(|id| is_hex(id, 32) && !is_zero(id))?;
    let parent_id = fields.next().filter(|id| is_hex(id, 16) && !is_zero(id))?;
    let flags = fields.next().filter(|flags| is_hex(flags, 2))?;
    // Only a later version may have further fields, which a reader must not interpret.
    if version == "00" && fields.next().is_some() {
        return None;
    }
    Some([version, trace_id, parent_id, flags].join("-"))
}

/// Whether `text` is exactly `digits` lower-case hexadecimal digits.
fn is_hex(text: &str, digits: usize) -> bool {
    text.len() == digits && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

fn is_zero(digits: &str) -> bool {
    digits.bytes().all(|digit| digit == b'0')
}

#[cfg(test)]
mod tests {
    use super::*;

    const TRACE: &str = "0123456789abcdef0123456789abcdef";
    const PARENT: &str = "00c0ffee00c0ffee";

    fn traceparent_of(values: &[&str]) -> Option<String> {
        let headers = values.iter().map(|value| (TRACEPARENT, value.parse().unwrap())).collect();
        request_ids(&headers).traceparent
    }

    #[test]
    fn a_valid_traceparent_is_kept_without_the_fields_of_a_later_version() {
        let current = format!("00-{TRACE}-{PARENT}-01");
        assert_eq!(traceparent_of(&[&current]), Some(current));
        let later = format!("07-{TRACE}-{PARENT}-00");
        assert_eq!(traceparent_of(&[&format!("{later}-anything")]), Some(later));
    }

    #[test]
    fn an_invalid_traceparent_is_passed_over() {
        for invalid in [
            String::new(),
            format!("ff-{TRACE}-{PARENT}-01"),
            format!("00-{}-{PARENT}-01", "0".repeat(32)),
            format!("00-{TRACE}-{}-01", "0".repeat(16)),
            format!("00-{}-{PARENT}-01", TRACE.to_uppercase()),
            format!("00-{TRACE}0-{PARENT}-01"),
            format!("00-{TRACE}-{PARENT}"),
            format!("00-{TRACE}-{PARENT}-01-more"),
            format!("07-{TRACE}-{PARENT}-01.more"),
        ] {
            assert_eq!(traceparent_of(&[&invalid]), None, "{invalid}");
        }
        let valid = format!("00-{TRACE}-{PARENT}-01");
        assert_eq!(traceparent_of(&[&valid, &valid]), None);
    }
}
