//! Finds what kind of file a log is by its first bytes, and gives the table in it.

use std::io::{self, Cursor, Read};

use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::model::{Limits, Warning};

type Bytes<'a> = Box<dyn Read + 'a>;

pub(in crate::bidlog) struct Table<'a> {
    pub bytes: Bytes<'a>,
    #[cfg_attr(not(feature = "server"), expect(dead_code, reason = "only a preview lists them"))]
    pub sheets: Vec<String>,
}

const GZIP: &[u8] = b"\x1f\x8b";
const ZSTD: &[u8] = b"\x28\xb5\x2f\xfd";
const ZIP: &[u8] = b"PK\x03\x04";
const PARQUET: &[u8] = b"PAR1";
const TO_CSV: &str = r#"python -c "import pandas; pandas.{}.to_csv('log.csv', index=False)""#;
/// Files that are not read, by their first bytes: what each is, and the pandas call that reads it, if there is one.
const OTHERS: [(&[u8], &str, Option<&str>); 6] = [
    (b"PARE\x15", "an encrypted Parquet file; export it without encryption", None),
    (b"ARROW1", "an Arrow file", Some("read_feather('log.arrow')")),
    (b"\xd0\xcf\x11\xe0", "an old xls workbook, or one with a password; save it as CSV or as xlsx without one", None),
    (b"BZh91AY", "a bzip2 file; unpack it with bunzip2", None),
    (b"\xfd7zXZ", "an xz file; unpack it with unxz", None),
    (b"%PDF", "a PDF; export the report as CSV", None),
];

/// Whether a log may be far larger than its bytes.
#[cfg(feature = "server")]
pub(crate) fn is_packed(log: &[u8]) -> bool {
    log.starts_with(GZIP) || is_zstd(log) || log.starts_with(ZIP) || is_parquet(log)
}

/// No table's text goes on with a byte of Thrift.
fn is_parquet(start: &[u8]) -> bool {
    start
        .strip_prefix(PARQUET)
        .is_some_and(|rest| rest.iter().take(16).any(|byte| *byte < b'\t' || *byte == 0x15) || rest.is_empty())
}

/// `pzstd` starts with a frame that decoders skip.
fn is_zstd(start: &[u8]) -> bool {
    start.starts_with(ZSTD) || matches!(start, [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..])
}

pub(in crate::bidlog) fn table<'a>(
    log: Bytes<'a>,
    options: &BidLogOptions,
    limits: Limits,
    warnings: &mut Vec<Warning>,
) -> Result<Table<'a>, BidLogError> {
    let (mut start, mut bytes) = peek(log)?;
    if start.starts_with(GZIP) || is_zstd(&start) {
        (start, bytes) = peek(decompressed(bytes, start.starts_with(GZIP), options, limits)?)?;
    }
    if start.starts_with(ZIP) {
        return workbook(bytes, options, limits, warnings);
    }
    if is_parquet(&start) {
        bytes = parquet(bytes, options, limits, warnings)?;
    }
    let text = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start).trim_ascii_start();
    let opens_object =
        |text: &[u8]| text.strip_prefix(b"{").is_some_and(|rest| rest.trim_ascii_start().starts_with(b"\""));
    let is_json_list = text.strip_prefix(b"[").is_some_and(|rest| opens_object(rest.trim_ascii_start()));
    let json = (opens_object(text).then_some(("JSON lines, not a table", Some("read_json('log.jsonl', lines=True)"))))
        .or(is_json_list.then_some(("JSON, not a table", Some("read_json('log.json')"))));
    let other = OTHERS.into_iter().find(|(magic, ..)| start.starts_with(magic)).map(|(_, kind, reader)| (kind, reader));
    match other.or(json) {
        Some((kind, Some(reader))) => {
            Err(BidLogError::new(format!("this is {kind}; convert it to CSV with: {}", TO_CSV.replace("{}", reader))))
        }
        Some((kind, None)) => Err(BidLogError::new(format!("this is {kind}"))),
        None if options.sheet.is_some() => {
            Err(BidLogError::new(format!("{} is for a workbook, and this file is not one", options.flag("sheet"))))
        }
        None => Ok(Table { bytes, sheets: Vec::new() }),
    }
}

/// The first bytes, and the whole stream.
fn peek(mut bytes: Bytes) -> Result<(Vec<u8>, Bytes), BidLogError> {
    let mut start = Vec::new();
    bytes.by_ref().take(64).read_to_end(&mut start).map_err(unreadable)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

pub(in crate::bidlog) fn unreadable(error: io::Error) -> BidLogError {
    error.downcast().unwrap_or_else(|error| {
        BidLogError::new(format!("the file cannot be read to its end, and may be cut off or damaged: {error}"))
    })
}

#[cfg(feature = "packed-logs")]
fn over_limit(options: &BidLogOptions, most: u64) -> BidLogError {
    let setting = if options.is_over_http { "max_body_bytes" } else { "--max-unpacked-bytes" };
    BidLogError::too_large(format!(
        "the file unpacks to more than the limit of {most} bytes; split it or raise {setting}"
    ))
}

#[cfg(feature = "packed-logs")]
fn decompressed<'a>(
    bytes: Bytes<'a>,
    is_gzip: bool,
    options: &BidLogOptions,
    limits: Limits,
) -> Result<Bytes<'a>, BidLogError> {
    let decoder: Bytes = match is_gzip {
        true => Box::new(flate2::read::MultiGzDecoder::new(bytes)),
        false => Box::new(zstd::Decoder::new(bytes).map_err(unreadable)?),
    };
    Ok(limited(decoder, options, limits))
}

#[cfg(feature = "packed-logs")]
fn limited<'a>(bytes: Bytes<'a>, options: &BidLogOptions, limits: Limits) -> Bytes<'a> {
    /// Fails past the limit, where `Read::take` would end as if the file did.
    struct Limited<'a>(io::Take<Bytes<'a>>, BidLogError);
    impl Read for Limited<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let length = self.0.read(buffer)?;
            if self.0.limit() == 0 { Err(io::Error::other(self.1.clone())) } else { Ok(length) }
        }
    }
    Box::new(Limited(bytes.take(limits.unpacked_bytes.saturating_add(1)), over_limit(options, limits.unpacked_bytes)))
}

/// A Parquet file is read from its end, so it is held in memory. Its rows are unpacked as they are read.
#[cfg(feature = "packed-logs")]
fn parquet<'a>(
    bytes: Bytes,
    options: &BidLogOptions,
    limits: Limits,
    warnings: &mut Vec<Warning>,
) -> Result<Bytes<'a>, BidLogError> {
    let (mut file, most) = (Vec::new(), limits.unpacked_bytes);
    limited(bytes, options, limits).read_to_end(&mut file).map_err(unreadable)?;
    let rows = super::parquet::AsCsv::open(file, options, (most, over_limit(options, most)), warnings)?;
    Ok(limited(Box::new(rows), options, limits))
}

#[cfg(feature = "packed-logs")]
fn workbook<'a>(
    bytes: Bytes,
    options: &BidLogOptions,
    limits: Limits,
    warnings: &mut Vec<Warning>,
) -> Result<Table<'a>, BidLogError> {
    use super::workbook::{LARGEST, sheet_as_csv};
    // A workbook is held in memory, so it has a limit of its own.
    let too_large = match limits.unpacked_bytes {
        most if most < LARGEST => over_limit(options, most),
        _ => BidLogError::too_large(format!(
            "the workbook unpacks to more than the limit of {LARGEST} bytes; save the sheet as CSV"
        )),
    };
    let (most, mut file) = (limits.unpacked_bytes.min(LARGEST), Vec::new());
    if bytes.take(most / 2 + 1).read_to_end(&mut file).map_err(unreadable)? as u64 > most / 2 {
        return Err(too_large);
    }
    let (csv, sheets) = sheet_as_csv(&file, options, (most, too_large), warnings)?;
    Ok(Table { bytes: Box::new(Cursor::new(csv)), sheets })
}

#[cfg(not(feature = "packed-logs"))]
fn decompressed<'a>(_: Bytes<'a>, _: bool, _: &BidLogOptions, _: Limits) -> Result<Bytes<'a>, BidLogError> {
    Err(BidLogError::new("this is a gzip or zstd file; unpack it, or build with the feature packed-logs"))
}

#[cfg(not(feature = "packed-logs"))]
fn workbook<'a>(_: Bytes, _: &BidLogOptions, _: Limits, _: &mut Vec<Warning>) -> Result<Table<'a>, BidLogError> {
    Err(BidLogError::new("this is a workbook or a zip file; save it as CSV, or build with the feature packed-logs"))
}

#[cfg(not(feature = "packed-logs"))]
fn parquet<'a>(_: Bytes, _: &BidLogOptions, _: Limits, _: &mut Vec<Warning>) -> Result<Bytes<'a>, BidLogError> {
    Err(BidLogError::new("this is a Parquet file; save it as CSV, or build with the feature packed-logs"))
}
