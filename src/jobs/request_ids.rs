//! The ids that tie a job's log lines to the HTTP request that queued it, and to the caller's trace.
//!
//! Any replica may run a job, so the ids are stored with it: as JSON in a zstd *skippable frame* after the
//! compressed request. Every zstd decoder passes over such a frame, so the request reads back as it was sent, also on a
//! replica of an earlier release.

use serde::{Deserialize, Serialize};

use super::blob::pack;

/// One of the sixteen magic numbers that start a skippable frame. The size of the frame's content follows it.
const SKIPPABLE_FRAME: [u8; 4] = 0x184D_2A50_u32.to_le_bytes();

/// The ids of one HTTP request. Both are absent from a job that the service queued by itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RequestIds {
    /// The caller's `X-Request-Id`, or the one that the service made up.
    pub request_id: Option<String>,
    /// The caller's `traceparent` header, if it sent a valid one.
    pub traceparent: Option<String>,
}

impl RequestIds {
    /// The part of `traceparent` that names the whole trace, by which log stores link a line to it.
    pub fn trace_id(&self) -> Option<&str> {
        self.traceparent.as_deref()?.split('-').nth(1)
    }

    /// A request as it is stored: compressed, and followed by these ids.
    pub fn pack_request(&self, request: &[u8]) -> Vec<u8> {
        let mut compressed_request = pack(request);
        if *self == Self::default() {
            return compressed_request;
        }
        let json = serde_json::to_vec(self).expect("the ids are strings");
        compressed_request.reserve_exact(SKIPPABLE_FRAME.len() + size_of::<u32>() + json.len());
        compressed_request.extend(SKIPPABLE_FRAME);
        compressed_request.extend((json.len() as u32).to_le_bytes());
        compressed_request.extend(json);
        compressed_request
    }

    /// The ids that were appended to a compressed request, if any were.
    pub fn read_from(compressed_request: &[u8]) -> Self {
        let read = || {
            let request_size = zstd::zstd_safe::find_frame_compressed_size(compressed_request).ok()?;
            let frame = compressed_request.get(request_size..)?;
            let json = frame.strip_prefix(&SKIPPABLE_FRAME)?.get(size_of::<u32>()..)?;
            serde_json::from_slice(json).ok()
        };
        read().unwrap_or_default()
    }
}

/// Logs an event with a request's ids among its fields, as in `log_with_ids!(INFO, ids, job = id, "job stored")`.
///
/// A span would nest the ids in the JSON line, and would drop them from warnings when the log level is `warn`.
macro_rules! log_with_ids {
    ($level:ident, $ids:expr, $($fields_and_message:tt)+) => {{
        let ids: &$crate::jobs::RequestIds = &$ids;
        tracing::event!(
            tracing::Level::$level,
            request_id = ids.request_id.as_deref(),
            trace_id = ids.trace_id(),
            traceparent = ids.traceparent.as_deref(),
            $($fields_and_message)+
        )
    }};
}
pub(crate) use log_with_ids;

#[cfg(test)]
mod tests {
    use std::io::Read;

    use axum::body::Bytes;

    use super::*;
    use crate::jobs::blob::StoredJson;

    const REQUEST: &[u8] = br#"{"means": [0, 0]}"#;

    #[test]
    fn ids_are_read_back_and_leave_the_request_as_it_was_sent() {
        let ids = RequestIds {
            request_id: Some("order-17".to_owned()),
            traceparent: Some("00-0123456789abcdef0123456789abcdef-0123456789abcdef-01".to_owned()),
        };
        let compressed = ids.pack_request(REQUEST);
        assert_eq!(RequestIds::read_from(&compressed), ids);
        assert_eq!(ids.trace_id(), Some("0123456789abcdef0123456789abcdef"));

        let stored = StoredJson::from(Bytes::from(compressed));
        assert_eq!(stored.len(), REQUEST.len());
        let mut streamed = Vec::new();
        stored.clone().reader().unwrap().read_to_end(&mut streamed).unwrap();
        assert_eq!(streamed, REQUEST);
        assert_eq!(stored.unpack().unwrap(), REQUEST);
    }

    #[test]
    fn a_request_without_ids_or_a_damaged_one_gives_none() {
        assert_eq!(RequestIds::read_from(&pack(REQUEST)), RequestIds::default());
        assert_eq!(RequestIds::read_from(b"not zstd"), RequestIds::default());
    }
}
