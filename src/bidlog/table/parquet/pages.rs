//! A column's pages, unpacked here because the sizes that a file declares may be false.

use std::io::Read;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::column::page::{Page, PageMetadata, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

use crate::bidlog::error::BidLogError;

/// A page is held whole. Writers aim at 1 MiB, and DuckDB at 100.
const LARGEST_PAGE: u64 = 256 << 20;

/// What the pages of all columns may still unpack to.
pub(super) struct Room {
    left: AtomicU64,
    too_large: BidLogError,
}

impl Room {
    pub fn new(most: u64, too_large: BidLogError) -> Self {
        Self { left: AtomicU64::new(most), too_large }
    }
}

struct Pages {
    packed: SerializedPageReader<Bytes>,
    compression: Compression,
    room: Arc<Room>,
}

pub(super) fn of(
    file: Arc<Bytes>,
    chunk: &ColumnChunkMetaData,
    rows: i64,
    room: Arc<Room>,
) -> Result<Box<dyn PageReader>> {
    let as_stored = chunk.clone().into_builder().set_compression(Compression::UNCOMPRESSED).build()?;
    let packed = SerializedPageReader::new(file, &as_stored, rows.try_into()?, None)?;
    Ok(Box::new(Pages { packed, compression: chunk.compression(), room }))
}

fn refusal(error: BidLogError) -> ParquetError {
    ParquetError::External(Box::new(error))
}

fn damage(error: impl std::fmt::Display) -> ParquetError {
    ParquetError::General(error.to_string())
}

impl Pages {
    /// The first `plain` bytes are never packed.
    fn unpack(&self, page: &mut Bytes, plain: usize) -> Result<()> {
        let (levels, packed) =
            page.split_at_checked(plain).ok_or_else(|| damage("a page is shorter than its levels"))?;
        let (left, mut whole) = (self.room.left.load(Ordering::Relaxed), levels.to_vec());
        let most = left.min(LARGEST_PAGE);
        let too_large = || match most == left {
            true => refusal(self.room.too_large.clone()),
            false => refusal(BidLogError::too_large(format!(
                "a page of this Parquet file unpacks to over {LARGEST_PAGE} bytes; write it with smaller row groups"
            ))),
        };
        match self.compression {
            _ if packed.is_empty() => return Ok(()),
            Compression::UNCOMPRESSED => return Ok(()),
            Compression::GZIP(_) => {
                _ = flate2::read::MultiGzDecoder::new(packed).take(most + 1).read_to_end(&mut whole)?
            }
            Compression::ZSTD(_) => _ = zstd::Decoder::with_buffer(packed)?.take(most + 1).read_to_end(&mut whole)?,
            Compression::SNAPPY => {
                let length = snap::raw::decompress_len(packed).map_err(damage)?;
                whole.resize(plain + Some(length).filter(|&length| length as u64 <= most).ok_or_else(too_large)?, 0);
                snap::raw::Decoder::new().decompress(packed, &mut whole[plain..]).map_err(damage)?;
            }
            // The block does not say how long it is.
            Compression::LZ4_RAW => loop {
                let length = (4 * packed.len().max(whole.len() - plain)).min(most as usize + 1);
                whole.resize(plain + length, 0);
                match lz4_flex::block::decompress_into(packed, &mut whole[plain..]) {
                    Ok(length) => break whole.truncate(plain + length),
                    Err(lz4_flex::block::DecompressError::OutputTooSmall { .. }) if length as u64 > most => {
                        return Err(too_large());
                    }
                    Err(lz4_flex::block::DecompressError::OutputTooSmall { .. }) => {}
                    Err(error) => return Err(damage(error)),
                }
            },
            other => {
                let codec = other.to_string();
                let codec = codec.split('(').next().unwrap_or_default();
                let advice = "write it with snappy, zstd, gzip or lz4_raw";
                return Err(refusal(BidLogError::new(format!("this Parquet file is packed with {codec}; {advice}"))));
            }
        }
        let length = Some((whole.len() - plain) as u64).filter(|&length| length <= most).ok_or_else(too_large)?;
        self.room.left.store(left - length, Ordering::Relaxed);
        *page = whole.into();
        Ok(())
    }
}

impl PageReader for Pages {
    fn get_next_page(&mut self) -> Result<Option<Page>> {
        let mut page = self.packed.get_next_page()?;
        match &mut page {
            Some(Page::DataPage { buf, .. }) => self.unpack(buf, 0)?,
            Some(Page::DataPageV2 { buf, def_levels_byte_len, rep_levels_byte_len, is_compressed: true, .. }) => {
                self.unpack(buf, *def_levels_byte_len as usize + *rep_levels_byte_len as usize)?;
            }
            Some(Page::DictionaryPage { buf, num_values, .. }) => {
                self.unpack(buf, 0)?;
                // The decoder makes room for all of them first.
                if *num_values as usize > buf.len() + 2 {
                    return Err(damage("a dictionary has more entries than bytes"));
                }
            }
            _ => {}
        }
        Ok(page)
    }

    fn peek_next_page(&mut self) -> Result<Option<PageMetadata>> {
        self.packed.peek_next_page()
    }

    fn skip_next_page(&mut self) -> Result<()> {
        self.packed.skip_next_page()
    }
}

impl Iterator for Pages {
    type Item = Result<Page>;

    fn next(&mut self) -> Option<Self::Item> {
        self.get_next_page().transpose()
    }
}
