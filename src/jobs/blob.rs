//! Stored bodies, and the rule that large ones stay off tokio's threads.

use std::io::{self, Cursor, Read};

use axum::body::Bytes;
use serde::Serialize;

use super::job::Status;

/// Work on fewer bytes than this costs less than a trip to another thread.
const SMALL: usize = 16 << 10;

/// Runs `work`, which handles about `bytes`, without holding up the runtime.
pub(crate) async fn off_thread<T: Send + 'static>(bytes: usize, work: impl FnOnce() -> T + Send + 'static) -> T {
    if bytes < SMALL {
        return work();
    }
    match tokio::task::spawn_blocking(work).await {
        Ok(output) => output,
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        // The runtime is shutting down, and will drop this task.
        Err(_) => std::future::pending().await,
    }
}

pub(crate) fn pack(json: &[u8]) -> Vec<u8> {
    let mut packed = zstd::bulk::compress(json, 1).expect("compressing in memory does not fail");
    packed.shrink_to_fit();
    packed
}

pub(crate) fn pack_json(value: &impl Serialize) -> Vec<u8> {
    pack(&serde_json::to_vec(value).expect("the wire types have only string keys"))
}

/// One of a job's stored bodies.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Request,
    Start,
    /// The result, or the best so far, of a job with this status.
    Result(Status),
}

/// JSON as it is stored, in zstd. It is passed on unparsed, so that what an earlier release wrote stays as it was.
#[derive(Clone)]
pub(crate) struct StoredJson {
    pub packed: Bytes,
    /// The best so far of a job that was cancelled while no worker held it, and so lacks its `termination`.
    pub was_cancelled_idle: bool,
}

impl StoredJson {
    const CANCELLED: &[u8] = br#"{"termination":"cancelled","#;

    /// The size of the JSON.
    pub fn len(&self) -> usize {
        let stored = zstd::zstd_safe::get_frame_content_size(&self.packed).ok().flatten().unwrap_or(0) as usize;
        stored + if self.was_cancelled_idle { Self::CANCELLED.len() - 1 } else { 0 }
    }

    /// Unpacks the JSON as it is read.
    pub fn reader(self) -> io::Result<impl Read + Send + 'static> {
        let mut json = zstd::Decoder::with_buffer(Cursor::new(self.packed))?;
        if self.was_cancelled_idle {
            json.read_exact(&mut [0])?;
        }
        Ok(if self.was_cancelled_idle { Self::CANCELLED } else { b"" }.chain(json))
    }

    pub fn unpack(self) -> io::Result<Vec<u8>> {
        if !self.was_cancelled_idle {
            return zstd::bulk::decompress(&self.packed, self.len());
        }
        let mut json = Vec::with_capacity(self.len());
        self.reader()?.read_to_end(&mut json).map(|_| json)
    }
}

impl From<Bytes> for StoredJson {
    fn from(packed: Bytes) -> Self {
        Self { packed, was_cancelled_idle: false }
    }
}
