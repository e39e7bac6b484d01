//! What a caller accepts, and what it already has.

use axum::http::{HeaderMap, HeaderName, header};

use super::error::{ApiError, Code};
use super::reply::{CSV, JSON};

/// A list may come as several lines, and with spaces or tabs. This is it as one line, without either.
fn list(headers: &HeaderMap, name: HeaderName) -> String {
    let lines: Vec<_> = headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    lines.join(",").replace([' ', '\t'], "")
}

/// Whether `If-None-Match` names this quoted `tag`, weak or not. A proxy that compresses may have added to it.
pub(super) fn has_tag(headers: &HeaderMap, tag: &str) -> bool {
    let is_it = |given: &str| {
        let rest = given.trim_start_matches("W/").strip_prefix(tag.trim_end_matches('"'));
        given == "*" || rest.is_some_and(|rest| ["\"", "-gzip\"", "-br\"", "-zstd\""].contains(&rest))
    };
    list(headers, header::IF_NONE_MATCH).split(',').any(is_it)
}

/// The type with the higher quality, each by its most specific range. JSON wins a tie, unless only CSV was named.
pub(super) fn preferred_type(headers: &HeaderMap) -> Result<&'static str, ApiError> {
    let accept = Some(list(headers, header::ACCEPT).to_ascii_lowercase())
        .filter(|list| list.chars().any(|letter| letter != ','));
    let accept = accept.unwrap_or_else(|| "*/*".to_owned());
    let quality = |wanted: &str| {
        let mut parts = accept
            .split(',')
            .map(|range| range.split(';'))
            .find_map(|mut parts| (parts.next() == Some(wanted)).then_some(parts))?;
        Some(parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0))
    };
    let rank = |ranges: [&str; 2]| {
        let found = ["*/*", ranges[1], ranges[0]].into_iter().enumerate().rev();
        found.filter_map(|(specificity, range)| Some((quality(range)?, specificity))).next().unwrap_or((0.0, 0))
    };
    match (rank([JSON, "application/*"]), rank(["text/csv", "text/*"])) {
        (json, csv) if csv > json && csv.0 > 0.0 => Ok(CSV),
        (json, _) if json.0 > 0.0 => Ok(JSON),
        _ => Err(ApiError::new(Code::NotAcceptable, "send Accept: application/json or Accept: text/csv")),
    }
}
