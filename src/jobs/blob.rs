//! Stored bodies, and the rule that large ones stay off tokio's threads.

use serde::Serialize;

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

pub(super) fn pack_json(value: &impl Serialize) -> Vec<u8> {
    pack(&serde_json::to_vec(value).expect("the wire types have only string keys"))
}

pub(super) fn unpacked_size(packed: &[u8]) -> usize {
    zstd::zstd_safe::get_frame_content_size(packed).ok().flatten().unwrap_or(0) as usize
}

pub(super) fn unpack(packed: &[u8]) -> std::io::Result<Vec<u8>> {
    zstd::bulk::decompress(packed, unpacked_size(packed))
}
