//! A column's values, as the text that a CSV file would have.

use std::io::Write;

use jiff::Timestamp;
use jiff::tz::Offset;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::page::PageReader;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescPtr;

use crate::bidlog::cells::date::DAY;
use crate::bidlog::cells::number::unmistakable;

const BATCH: usize = 256;

pub(super) trait Cells {
    /// A missing value writes nothing.
    fn write_next(&mut self, text: &mut Vec<u8>) -> Result<()>;
    /// Whether the column has a zone, and has shown a time that is not midnight in UTC.
    fn has_times_in_utc(&self) -> bool;
}

/// What a column's stored values stand for.
#[derive(Clone, Copy, PartialEq)]
enum Meaning {
    Plain,
    Unsigned,
    Uuid,
    Decimal { scale: usize },
    Date,
    Time { per_second: i64, is_utc: bool },
}

struct Column<T: DataType> {
    reader: ColumnReaderImpl<T>,
    meaning: Meaning,
    write: fn(&T::T, Meaning, &mut Vec<u8>),
    /// The level of a value that is present, and the batch in hand with what has been taken of it.
    present: i16,
    levels: Vec<i16>,
    values: Vec<T::T>,
    taken: (usize, usize),
    has_times_in_utc: bool,
}

pub(super) fn of(column: ColumnDescPtr, pages: Box<dyn PageReader>) -> Box<dyn Cells> {
    fn cells<T: DataType>(
        reader: ColumnReaderImpl<T>,
        (meaning, present): (Meaning, i16),
        write: fn(&T::T, Meaning, &mut Vec<u8>),
    ) -> Box<dyn Cells> {
        let (levels, values, taken, has_times_in_utc) = Default::default();
        Box::new(Column { reader, meaning, write, present, levels, values, taken, has_times_in_utc })
    }
    let kind = (meaning(&column), column.max_def_level());
    match get_column_reader(column, pages) {
        ColumnReader::BoolColumnReader(reader) => cells(reader, kind, |truth, _, text| _ = write!(text, "{truth}")),
        ColumnReader::Int32ColumnReader(reader) => cells(reader, kind, |&number, meaning, text| {
            whole(if meaning == Meaning::Unsigned { (number as u32).into() } else { number.into() }, meaning, text)
        }),
        ColumnReader::Int64ColumnReader(reader) => {
            cells(reader, kind, |&number, meaning, text| whole(number, meaning, text))
        }
        ColumnReader::Int96ColumnReader(reader) => cells(reader, kind, |time, _, text| {
            whole(time.to_seconds(), Meaning::Time { per_second: 1, is_utc: false }, text)
        }),
        ColumnReader::FloatColumnReader(reader) => {
            cells(reader, kind, |number, _, text| real(number.to_string(), text))
        }
        ColumnReader::DoubleColumnReader(reader) => {
            cells(reader, kind, |number, _, text| real(number.to_string(), text))
        }
        ColumnReader::ByteArrayColumnReader(reader) => {
            cells(reader, kind, |array, meaning, text| bytes(array.data(), meaning, text))
        }
        ColumnReader::FixedLenByteArrayColumnReader(reader) => {
            cells(reader, kind, |array, meaning, text| bytes(array.data(), meaning, text))
        }
    }
}

/// Older writers give only the converted type.
fn meaning(column: &ColumnDescPtr) -> Meaning {
    match (column.logical_type_ref(), column.converted_type()) {
        (Some(LogicalType::Timestamp(time)), _) => {
            let per_second = match time.unit {
                TimeUnit::MILLIS => 1_000,
                TimeUnit::MICROS => 1_000_000,
                TimeUnit::NANOS => 1_000_000_000,
            };
            Meaning::Time { per_second, is_utc: time.is_adjusted_to_u_t_c }
        }
        (Some(LogicalType::Uuid), _) => Meaning::Uuid,
        (_, ConvertedType::TIMESTAMP_MILLIS) => Meaning::Time { per_second: 1_000, is_utc: true },
        (_, ConvertedType::TIMESTAMP_MICROS) => Meaning::Time { per_second: 1_000_000, is_utc: true },
        (_, ConvertedType::DATE) => Meaning::Date,
        (_, ConvertedType::DECIMAL) => Meaning::Decimal { scale: column.type_scale().clamp(0, 100) as usize },
        (_, ConvertedType::UINT_32 | ConvertedType::UINT_64) => Meaning::Unsigned,
        _ => Meaning::Plain,
    }
}

impl<T: DataType> Cells for Column<T> {
    fn write_next(&mut self, text: &mut Vec<u8>) -> Result<()> {
        if self.taken.0 == self.levels.len() {
            self.levels.clear();
            self.values.clear();
            let (rows, ..) = self.reader.read_records(BATCH, Some(&mut self.levels), None, &mut self.values)?;
            self.levels.resize(rows, self.present);
            self.taken = (0, 0);
        }
        let too_short = || ParquetError::General("a column ends before its rows do".to_owned());
        if *self.levels.get(self.taken.0).ok_or_else(too_short)? == self.present {
            (self.write)(self.values.get(self.taken.1).ok_or_else(too_short)?, self.meaning, text);
            self.taken.1 += 1;
            self.has_times_in_utc |=
                matches!(self.meaning, Meaning::Time { is_utc: true, .. }) && !text.ends_with(b"00:00:00Z");
        }
        self.taken.0 += 1;
        Ok(())
    }

    fn has_times_in_utc(&self) -> bool {
        self.has_times_in_utc
    }
}

fn whole(number: i64, meaning: Meaning, text: &mut Vec<u8>) {
    let time = |second: i64| Timestamp::from_second(second).map(|time| Offset::UTC.to_datetime(time));
    _ = match meaning {
        Meaning::Decimal { scale } => return decimal(number.into(), scale, text),
        Meaning::Unsigned => write!(text, "{}", number as u64),
        Meaning::Date => match time(number.saturating_mul(DAY)) {
            Ok(time) => write!(text, "{}", time.date()),
            Err(_) => write!(text, "out of range"),
        },
        Meaning::Time { per_second, is_utc } => match time(number.div_euclid(per_second)) {
            Ok(time) => write!(text, "{time}{}", if is_utc { "Z" } else { "" }),
            Err(_) => write!(text, "out of range"),
        },
        Meaning::Plain | Meaning::Uuid => write!(text, "{number}"),
    };
}

/// pandas stores a missing number as NaN.
fn real(number: String, text: &mut Vec<u8>) {
    if number != "NaN" {
        text.extend(unmistakable(number).bytes());
    }
}

fn decimal(units: i128, scale: usize, text: &mut Vec<u8>) {
    let mut digits = format!("{}{:0width$}", if units < 0 { "-" } else { "" }, units.unsigned_abs(), width = scale + 1);
    if scale > 0 {
        digits.insert(digits.len() - scale, '.');
    }
    real(digits, text);
}

fn bytes(bytes: &[u8], meaning: Meaning, text: &mut Vec<u8>) {
    match meaning {
        Meaning::Decimal { scale } => {
            let sign = bytes.first().map_or(0, |&first| i128::from(first as i8) >> 8);
            match bytes.iter().try_fold(sign, |units, &byte| units.checked_mul(256)?.checked_add(byte.into())) {
                Some(units) => decimal(units, scale, text),
                None => text.extend(b"out of range"),
            }
        }
        Meaning::Plain if str::from_utf8(bytes).is_ok() && !bytes.contains(&0) => quoted(bytes, text),
        _ => {
            for (place, byte) in bytes.iter().enumerate() {
                let joint = if meaning == Meaning::Uuid && matches!(place, 4 | 6 | 8 | 10) { "-" } else { "" };
                _ = write!(text, "{joint}{byte:02x}");
            }
        }
    }
}

/// A line end becomes a space, so that each row stays on the line of its number.
pub(super) fn quoted(cell: &[u8], text: &mut Vec<u8>) {
    text.push(b'"');
    for &byte in cell {
        match byte {
            b'"' => text.extend(b"\"\""),
            b'\r' | b'\n' => text.push(b' '),
            _ => text.push(byte),
        }
    }
    text.push(b'"');
}
