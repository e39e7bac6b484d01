//! JSON replies, within a limit on the memory that callers who read slowly can hold.

use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::error::ApiError;
use crate::jobs::{Found, Job, Part, ResultPlace, Store, StoredJson};
use crate::plan::Plan;

pub(super) const JSON: &str = "application/json";
pub(super) const CSV: &str = "text/csv; charset=utf-8";
/// A reply is sent in pieces of this size. One of a single piece takes no room.
const PIECE: usize = 64 << 10;
/// What unpacking a stream holds, beside the packed bytes.
const UNPACKER_BYTES: usize = 1 << 20;
/// How long a large reply waits for room before it is refused.
const PATIENCE: Duration = Duration::from_secs(10);

/// The memory set aside for replies, in KiB.
pub(crate) struct ReplyRoom {
    free: Arc<Semaphore>,
    total: usize,
}

impl ReplyRoom {
    pub fn new(bytes: usize) -> Self {
        let total = bytes.div_ceil(1024);
        Self { free: Arc::new(Semaphore::new(total)), total }
    }

    /// A reply above the whole room takes all of it, or it could never be sent.
    async fn take(&self, bytes: usize) -> Result<OwnedSemaphorePermit, ApiError> {
        let wait = self.free.clone().acquire_many_owned(bytes.div_ceil(1024).min(self.total) as u32);
        tokio::time::timeout(PATIENCE, wait)
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or_else(|| ApiError::busy("large replies"))
    }

    /// Reads a job's `part` once there is room for it.
    pub(super) async fn read(&self, store: &Store, id: &str, part: Part) -> Result<Option<Held>, ApiError> {
        let (mut bytes, mut room) = (0, None);
        loop {
            match store.body(id, part, bytes).await? {
                None => return Ok(None),
                Some(Found::Body(json)) if room.is_some() => return Ok(Some(Held { json, room })),
                Some(Found::Body(json)) => return self.hold(json).await.map(Some),
                Some(Found::Larger(found)) => {
                    drop(room);
                    // The best so far may grow a little before the next read.
                    bytes = found + found / 8;
                    room = Some(self.take(bytes + UNPACKER_BYTES).await?);
                }
            }
        }
    }

    pub(super) async fn hold(&self, json: StoredJson) -> Result<Held, ApiError> {
        let room = if json.len() > PIECE { Some(self.take(json.packed.len() + UNPACKER_BYTES).await?) } else { None };
        Ok(Held { json, room })
    }

    pub(super) async fn send_as(&self, media_type: &'static str, body: Vec<u8>) -> Result<Response, ApiError> {
        let mut response = self.send(body).await?;
        response.headers_mut().insert(header::CONTENT_TYPE, header::HeaderValue::from_static(media_type));
        Ok(response)
    }

    /// Sends JSON that was just computed.
    pub(super) async fn send(&self, json: Vec<u8>) -> Result<Response, ApiError> {
        if json.len() <= PIECE {
            return Ok(whole(json));
        }
        let room = self.take(json.capacity()).await?;
        Ok(streamed(json.len(), Cursor::new(json), Some(room)))
    }
}

/// A stored body, with the room that it takes until it is sent.
pub(super) struct Held {
    pub json: StoredJson,
    room: Option<OwnedSemaphorePermit>,
}

impl Held {
    fn between(self, before: Vec<u8>, after: &'static [u8]) -> Response {
        let length = before.len() + self.json.len() + after.len();
        let reply = match self.room {
            None => self.json.unpack().map(|json| whole([&before, &json, after].concat())),
            room => self.json.reader().map(|json| streamed(length, Cursor::new(before).chain(json).chain(after), room)),
        };
        reply.unwrap_or_else(|error| {
            tracing::error!(%error, "a stored body is damaged");
            ApiError::internal().into_response()
        })
    }
}

impl IntoResponse for Held {
    fn into_response(self) -> Response {
        self.between(Vec::new(), b"")
    }
}

/// A job, with its stored result in the field `result`.
pub(super) struct JobReply {
    pub job: Job,
    pub result: Option<Held>,
}

impl IntoResponse for JobReply {
    fn into_response(self) -> Response {
        let Some(result) = self.result else { return whole(to_json(&self.job)) };
        let mut before = to_json(&Job { result: Some(ResultPlace), ..self.job });
        before.truncate(before.len() - "null}".len());
        result.between(before, b"}")
    }
}

pub(super) fn to_json(value: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("the wire types have only string keys")
}

/// A plan's rows, as JSON or CSV.
pub(super) fn table(plan: &Plan, media_type: &str) -> Vec<u8> {
    if media_type == JSON {
        return to_json(plan);
    }
    let mut csv = Vec::new();
    plan.write_csv(&mut csv).expect("writing to memory does not fail");
    csv
}

fn whole(json: Vec<u8>) -> Response {
    ([(header::CONTENT_TYPE, JSON)], json).into_response()
}

fn streamed(length: usize, json: impl Read + Send + 'static, room: Option<OwnedSemaphorePermit>) -> Response {
    let pieces = futures_util::stream::try_unfold((json, room), |(mut json, room)| async move {
        // Unpacking a piece takes some 50 microseconds. Other tasks run in between.
        tokio::task::yield_now().await;
        let mut piece = Vec::with_capacity(PIECE);
        json.by_ref().take(PIECE as u64).read_to_end(&mut piece)?;
        io::Result::Ok((!piece.is_empty()).then(|| (Bytes::from(piece), (json, room))))
    });
    let headers = [(header::CONTENT_TYPE, JSON.to_owned()), (header::CONTENT_LENGTH, length.to_string())];
    (headers, Body::from_stream(pieces)).into_response()
}
