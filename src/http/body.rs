//! Reads request bodies within limits on their size, their time and their sum.

use std::io::{self, Read};
use std::sync::Arc;

use axum::extract::Request;
use axum::http::{HeaderMap, header};
use futures_util::StreamExt;
use sha2::{Digest, Sha256};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use utoipa::ToSchema;

use super::{ApiError, Code, Service};
use crate::bidlog::is_packed;
use crate::jobs::off_thread;

/// Bodies up to this size do not wait for a parser.
const LIGHT: usize = 1 << 20;
const LOG_TYPES: [&str; 9] = [
    "application/vnd.apache.parquet",
    "application/x-parquet",
    "text/csv",
    "text/tab-separated-values",
    "application/octet-stream",
    "application/gzip",
    "application/x-gzip",
    "application/zstd",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
];

/// The bytes of a log: CSV, Parquet, gzip, zstd or xlsx.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub(super) struct LogFile(#[expect(dead_code, reason = "it is here for its schema")] Vec<u8>);

/// What tells one body from another under an idempotency key.
pub(super) fn digest(body: &[u8]) -> String {
    Sha256::digest(body).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[derive(Clone, Copy)]
pub(super) enum Format {
    Json,
    Log,
}

#[derive(Clone, Copy, PartialEq)]
enum Encoding {
    Identity,
    Gzip,
    Zstd,
}

/// A share of the memory set aside for bodies, given back when dropped.
pub(super) struct Room {
    pool: Arc<Semaphore>,
    held: Option<OwnedSemaphorePermit>,
}

impl Room {
    fn grow_to(&mut self, bytes: usize) -> Result<(), ApiError> {
        let missing =
            bytes.div_ceil(1024).saturating_sub(self.held.as_ref().map_or(0, OwnedSemaphorePermit::num_permits));
        let more = self.pool.clone().try_acquire_many_owned(missing as u32).map_err(|_| ApiError::busy("uploads"))?;
        match &mut self.held {
            Some(held) => held.merge(more),
            None => self.held = Some(more),
        }
        Ok(())
    }
}

/// A body as it arrived.
pub(super) struct Received {
    bytes: Vec<u8>,
    encoding: Encoding,
    room: Room,
}

impl Received {
    pub async fn from(service: &Service, request: Request, format: Format) -> Result<Self, ApiError> {
        check_media_type(request.headers(), format)?;
        let encoding = encoding(request.headers())?;
        let mut room = Room { pool: service.body_room.clone(), held: None };
        let too_slow = |_| {
            let detail =
                format!("the body did not arrive within {:?}; compress it or send it faster", service.upload_timeout);
            ApiError::new(Code::UploadTimeout, detail)
        };
        let arrival = receive(request, service.max_body_bytes, &mut room);
        let bytes = tokio::time::timeout(service.upload_timeout, arrival).await.map_err(too_slow)??;
        Ok(Self { bytes, encoding, room })
    }

    /// The bytes that reading it may take. Nothing says how far a packed body will grow.
    fn cost(&self) -> usize {
        if self.encoding == Encoding::Identity && !is_packed(&self.bytes) { self.bytes.len() } else { usize::MAX }
    }

    /// Waits for one of `places`, unless the body is light.
    pub async fn place_among(&self, places: &Arc<Semaphore>) -> Option<OwnedSemaphorePermit> {
        if self.cost() > LIGHT { places.clone().acquire_owned().await.ok() } else { None }
    }

    /// Decompresses the body, and runs `parse` on it away from the runtime's threads.
    pub async fn parse<T: Send + 'static>(
        self,
        service: &Service,
        parse: impl FnOnce(&[u8]) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<(T, Room), ApiError> {
        let (parser, cost, most) = (self.place_among(&service.parsers).await, self.cost(), service.max_body_bytes);
        let Self { bytes, encoding, mut room } = self;
        // The permits move with the work, which goes on even if the client hangs up.
        off_thread(cost, move || {
            let _parser = parser;
            let body =
                if encoding == Encoding::Identity { bytes } else { decompress(&bytes, encoding, most, &mut room)? };
            Ok((parse(&body)?, room))
        })
        .await
    }
}

fn check_media_type(headers: &HeaderMap, format: Format) -> Result<(), ApiError> {
    let given = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or("");
    let given = given.split(';').next().unwrap_or("").trim().to_ascii_lowercase();
    // None of these can come from a form, so another site's page cannot post to a service without keys.
    let (fits, wanted) = match format {
        Format::Json => (
            given == "application/json" || given.starts_with("application/") && given.ends_with("+json"),
            "application/json",
        ),
        Format::Log => {
            (LOG_TYPES.contains(&&*given), "text/csv, or application/octet-stream for a packed file or a workbook")
        }
    };
    if fits {
        Ok(())
    } else {
        Err(ApiError::new(Code::UnsupportedMediaType, format!("send the header Content-Type: {wanted}")))
    }
}

fn encoding(headers: &HeaderMap) -> Result<Encoding, ApiError> {
    match headers.get(header::CONTENT_ENCODING).map(|value| value.as_bytes().to_ascii_lowercase()).as_deref() {
        None | Some(b"identity") => Ok(Encoding::Identity),
        Some(b"gzip" | b"x-gzip") => Ok(Encoding::Gzip),
        Some(b"zstd") => Ok(Encoding::Zstd),
        Some(_) => Err(ApiError::new(Code::UnsupportedMediaType, "use a Content-Encoding of gzip or zstd, or none")),
    }
}

fn too_large(most: usize) -> ApiError {
    ApiError::new(
        Code::BodyTooLarge,
        format!("the body is above the limit of {most} bytes, uncompressed; shrink it or raise max_body_bytes"),
    )
}

async fn receive(request: Request, most: usize, room: &mut Room) -> Result<Vec<u8>, ApiError> {
    let declared =
        request.headers().get(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse::<usize>().ok());
    if declared.is_some_and(|length| length > most) {
        return Err(too_large(most));
    }
    let (mut chunks, mut body) = (request.into_body().into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|_| ApiError::new(Code::BrokenBody, "the body broke off; send it again"))?;
        let length = body.len() + chunk.len();
        if length > most {
            return Err(too_large(most));
        }
        // Room is taken as bytes arrive, so that a declared length alone cannot starve others.
        if length > body.capacity() {
            let capacity = (length + length / 2).min(declared.unwrap_or(most)).max(length);
            room.grow_to(capacity)?;
            body.reserve_exact(capacity - body.len());
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Measures first and keeps nothing, so that a bomb costs no memory.
fn decompress(received: &[u8], encoding: Encoding, most: usize, room: &mut Room) -> Result<Vec<u8>, ApiError> {
    let broken = |error: io::Error| {
        ApiError::new(Code::BrokenBody, format!("the body does not match its Content-Encoding: {error}"))
    };
    let decoder = || -> io::Result<Box<dyn Read>> {
        Ok(match encoding {
            Encoding::Zstd => Box::new(zstd::Decoder::with_buffer(received)?),
            _ => Box::new(flate2::bufread::MultiGzDecoder::new(received)),
        })
    };
    let length = decoder()
        .and_then(|decoder| io::copy(&mut decoder.take(most as u64 + 1), &mut io::sink()))
        .map_err(broken)? as usize;
    if length > most {
        return Err(too_large(most));
    }
    room.grow_to(length)?;
    let mut body = vec![0; length];
    decoder().and_then(|mut decoder| decoder.read_exact(&mut body)).map_err(broken)?;
    Ok(body)
}
