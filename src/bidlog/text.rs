//! From bytes to rows of cells, and back to line numbers.

use std::borrow::Cow;

use csv::StringRecord;

use super::BidLogError;
use crate::model::decode_unicode;

pub(super) fn decode<'a>(bytes: &'a [u8], warnings: &mut Vec<String>) -> Result<Cow<'a, str>, BidLogError> {
    let not_text = || BidLogError::new("this is not a text table; save it as CSV, in UTF-8 if you can");
    let text = match decode_unicode(bytes).ok_or_else(not_text)? {
        Cow::Owned(utf8) => Cow::Owned(String::from_utf8(utf8).map_err(|_| not_text())?),
        Cow::Borrowed(body) => match std::str::from_utf8(body) {
            Ok(text) => Cow::Borrowed(text),
            Err(error) if is_mostly_utf8(body) => {
                let line = line_at(&String::from_utf8_lossy(&body[..error.valid_up_to()]), error.valid_up_to());
                return Err(BidLogError::new(format!(
                    "line {line} is not UTF-8, unlike others; retype it or save the file again"
                )));
            }
            Err(_) => {
                warnings.push("the file is not UTF-8, and was read as Windows-1252".to_owned());
                encoding_rs::WINDOWS_1252.decode_without_bom_handling(body).0
            }
        },
    };
    if text.contains('\0') { Err(not_text()) } else { Ok(text) }
}

/// Whether reading it as Windows-1252 would garble more characters than it mends.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let valid = bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars()).filter(|character| !character.is_ascii());
    valid.count() >= bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count()
}

/// A row that is not blank.
#[derive(Clone, Default)]
pub(super) struct Row {
    pub cells: StringRecord,
    /// Where it starts and ends in the text.
    pub start: usize,
    pub end: usize,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        let cell = self.cells.get(column).unwrap_or("").trim();
        // After `, ` the quotes are not at the start of the cell, so the reader leaves them.
        let is_padded = self.cells.get(column).is_some_and(|raw| raw.starts_with(' '));
        cell.strip_prefix('"').and_then(|cell| cell.strip_suffix('"')).filter(|_| is_padded).unwrap_or(cell)
    }

    /// Whether this is `header` again, perhaps behind the byte-order mark of a second file.
    pub fn repeats(&self, header: &Self) -> bool {
        let first = self.cell(0).trim_start_matches('\u{feff}').trim_matches('"');
        first == header.cell(0) && self.cells.iter().skip(1).eq(header.cells.iter().skip(1))
    }

    /// Cells up to the last that is not empty.
    pub fn filled_width(&self) -> usize {
        (0..self.cells.len()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }
}

pub(super) struct Rows<'a> {
    reader: csv::Reader<&'a [u8]>,
    offset: usize,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a str, offset: usize, delimiter: u8) -> Self {
        let mut builder = csv::ReaderBuilder::new();
        builder.has_headers(false).flexible(true).delimiter(delimiter);
        Self { reader: builder.from_reader(&text.as_bytes()[offset..]), offset }
    }

    /// Reads the next row that is not blank into `row`. Text in memory cannot fail to read.
    pub fn next(&mut self, row: &mut Row) -> bool {
        loop {
            row.start = self.offset + self.reader.position().byte() as usize;
            if !self.reader.read_record(&mut row.cells).unwrap_or(false) {
                return false;
            }
            row.end = self.offset + self.reader.position().byte() as usize;
            if row.filled_width() > 0 {
                return true;
            }
        }
    }
}

/// The line of the row that starts at `offset`, counted from 1 under any line end.
pub(super) fn line_at(text: &str, offset: usize) -> usize {
    let bytes = text.as_bytes();
    let start = offset + bytes[offset..].iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count();
    1 + (0..start).filter(|&i| bytes[i] == b'\n' || bytes[i] == b'\r' && bytes.get(i + 1) != Some(&b'\n')).count()
}

/// Refuses a line so long that splitting it into cells would take many times its size in memory.
pub(super) fn check_line_lengths(text: &str) -> Result<(), BidLogError> {
    const LONGEST: usize = 1 << 20;
    let is_unbroken = |block: &[u8]| !block.iter().any(|byte| matches!(byte, b'\r' | b'\n'));
    match text.as_bytes().chunks_exact(LONGEST).position(is_unbroken) {
        Some(block) => Err(BidLogError::new(format!(
            "line {} is longer than 1 MiB; give one bid a line",
            line_at(text, block * LONGEST)
        ))),
        None => Ok(()),
    }
}
