//! Accepts connections. `axum::serve` has no header timeout, connection limit or lingering close.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Routes;

const LINGER: Duration = Duration::from_secs(10);
/// Descriptors kept from callers, for the database's connections and files, name look-ups and the runtime.
const RESERVED_DESCRIPTORS: usize = 64;
/// How long a caller may take nothing of a reply, which holds memory until it is sent.
const WRITE_TIMEOUT: Duration = Duration::from_secs(30);

/// Raises the limit on descriptors as far as `wanted` connections need, and returns how many there is room for.
#[cfg(unix)]
pub(crate) fn connection_limit(wanted: usize) -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let (Rlimit { current, maximum }, needed) = (getrlimit(Resource::Nofile), (wanted + RESERVED_DESCRIPTORS) as u64);
    if current.is_some_and(|current| current < needed) {
        _ = setrlimit(Resource::Nofile, Rlimit { current: Some(needed.min(maximum.unwrap_or(needed))), maximum });
    }
    let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(needed).min(needed) as usize;
    descriptors.saturating_sub(RESERVED_DESCRIPTORS).max(1)
}

#[cfg(not(unix))]
pub(crate) fn connection_limit(wanted: usize) -> usize {
    wanted
}

#[derive(Clone, Copy)]
pub(crate) struct Connections {
    pub most: usize,
    /// How long one may be idle, or take over a request's headers.
    pub keep_alive: Duration,
}

/// Serves until `closing` fires, then waits for the replies in progress.
pub(crate) async fn listen(listener: TcpListener, routes: Routes, limits: Connections, closing: CancellationToken) {
    let (places, connections) = (Arc::new(Semaphore::new(limits.most)), TaskTracker::new());
    let accept = async || (places.clone().acquire_owned().await, listener.accept().await);
    while let Some((place, accepted)) = closing.run_until_cancelled(accept()).await {
        match accepted {
            Ok((stream, _)) => {
                let connection = converse(stream, routes.clone(), limits.keep_alive, closing.clone());
                connections.spawn(async move {
                    connection.await;
                    drop(place);
                });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    connections.close();
    connections.wait().await;
}

async fn converse(mut stream: TcpStream, routes: Routes, keep_alive: Duration, closing: CancellationToken) {
    _ = stream.set_nodelay(true);
    {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(keep_alive).max_buf_size(64 << 10);
        let mut patient = TimeoutWriter::new(&mut stream);
        patient.set_timeout(Some(WRITE_TIMEOUT));
        let io = TokioIo::new(Box::pin(patient));
        let answer = hyper::service::service_fn(|request: hyper::Request<hyper::body::Incoming>| {
            let routes = routes.clone();
            async { Ok::<_, Infallible>(routes.answer(request.map(Body::new)).await) }
        });
        let mut connection = std::pin::pin!(builder.serve_connection(io, answer));
        if closing.run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            _ = connection.await;
        }
    }
    // Closing with an unread body resets the connection, and a client that is still sending would lose the refusal.
    _ = stream.shutdown().await;
    let mut sink = tokio::io::sink();
    closing.run_until_cancelled(tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut sink))).await;
}
