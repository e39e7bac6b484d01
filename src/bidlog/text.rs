//! From a stream of bytes to a window of text that moves along it.

use std::io::Read;

use encoding_rs::{Decoder, DecoderResult, UTF_8, WINDOWS_1252};

use super::error::BidLogError;
use super::unpack::unreadable;
use crate::model::unicode_encoding;

/// The longest row. Splitting a longer one into cells would take many times its size in memory.
pub(super) const LONGEST_ROW: usize = 1 << 20;
const BLOCK: usize = 4 << 20;

pub(super) struct Text<'a> {
    bytes: Box<dyn Read + 'a>,
    /// Bytes that are read but not decoded.
    block: Vec<u8>,
    /// `None` for UTF-8, which is only checked.
    decoder: Option<Decoder>,
    /// Characters outside ASCII that are valid UTF-8, and runs of bytes that are not, with the line of the first.
    valid: usize,
    invalid: (usize, usize),
    window: String,
    position: usize,
    /// The lines before the end of the window, for a message about what follows it.
    lines: usize,
    has_ended: bool,
}

fn not_text() -> BidLogError {
    BidLogError::new("this is not a text table; save it as CSV, in UTF-8 if you can")
}

/// The line ends in `text`, of any kind.
pub(super) fn count_lines(text: &[u8]) -> usize {
    memchr::memchr2_iter(b'\n', b'\r', text).filter(|&i| text[i] == b'\n' || text.get(i + 1) != Some(&b'\n')).count()
}

impl<'a> Text<'a> {
    pub fn open(mut bytes: Box<dyn Read + 'a>) -> Result<Self, BidLogError> {
        let mut block = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut block).map_err(unreadable)?;
        let (encoding, mark) = unicode_encoding(&block);
        block.drain(..mark);
        let decoder = (encoding != UTF_8).then(|| encoding.new_decoder_without_bom_handling());
        let mut text = Self {
            bytes,
            block,
            decoder,
            valid: 0,
            invalid: (0, 0),
            window: String::new(),
            position: 0,
            lines: 0,
            has_ended: false,
        };
        text.advance(0).map(|()| text)
    }

    /// The text from here on: more than the longest row, or else all that is left.
    #[inline]
    pub fn ahead(&self) -> &str {
        &self.window[self.position..]
    }

    #[inline]
    pub fn advance(&mut self, length: usize) -> Result<(), BidLogError> {
        self.position += length;
        while self.ahead().len() < LONGEST_ROW + 4 && !self.has_ended {
            self.read_block()?;
        }
        Ok(())
    }

    /// The warning about the encoding, if it was a guess.
    pub fn finish(self) -> Result<Option<String>, BidLogError> {
        match self.invalid {
            (0, _) => Ok(None),
            (runs, _) if self.valid >= runs => Err(self.mixed()),
            _ => Ok(Some("the file is not UTF-8, and was read as Windows-1252".to_owned())),
        }
    }

    fn mixed(&self) -> BidLogError {
        BidLogError::new(format!(
            "line {} is not UTF-8, unlike others; retype it or save the file again",
            self.invalid.1
        ))
    }

    #[cold]
    fn read_block(&mut self) -> Result<(), BidLogError> {
        self.window.drain(..std::mem::take(&mut self.position));
        self.has_ended =
            self.bytes.by_ref().take(BLOCK as u64).read_to_end(&mut self.block).map_err(unreadable)? < BLOCK;
        // A character, or a CR LF, may be cut by the block's end, so its last few bytes wait for the next.
        let is_whole_before = |&cut: &usize| self.block[cut] & 0xC0 != 0x80 && self.block[cut] != b'\n';
        let length = self.block.len();
        let cut = if self.has_ended { length } else { (length - 4..length).rfind(is_whole_before).unwrap_or(length) };
        let (block, start) = (std::mem::take(&mut self.block), self.window.len());
        self.decode(&block[..cut])?;
        self.block = block;
        self.block.drain(..cut);
        self.lines += count_lines(&self.window.as_bytes()[start..]);
        if self.window[start..].contains('\0') { Err(not_text()) } else { Ok(()) }
    }

    fn decode(&mut self, block: &[u8]) -> Result<(), BidLogError> {
        if self.decoder.as_ref().is_none_or(|decoder| decoder.encoding() == WINDOWS_1252) {
            let (had_utf8, mut line) = (self.valid > 0, self.lines + 1);
            if let (Ok(text), None) = (std::str::from_utf8(block), &self.decoder) {
                self.valid += usize::from(!text.is_ascii());
                self.window.push_str(text);
                return Ok(());
            }
            for chunk in block.utf8_chunks() {
                self.valid += chunk.valid().chars().filter(|character| !character.is_ascii()).count();
                line += if self.invalid.0 == 0 { count_lines(chunk.valid().as_bytes()) } else { 0 };
                if !chunk.invalid().is_empty() {
                    self.invalid = (self.invalid.0 + 1, if self.invalid.0 == 0 { line } else { self.invalid.1 });
                }
            }
            // Reading it as Windows-1252 would garble more characters than it mends.
            if self.decoder.is_none() && (had_utf8 || self.valid >= self.invalid.0) {
                return Err(if block.contains(&0) { not_text() } else { self.mixed() });
            }
        }
        let decoder = self.decoder.get_or_insert_with(|| WINDOWS_1252.new_decoder_without_bom_handling());
        self.window.reserve(decoder.max_utf8_buffer_length_without_replacement(block.len()).unwrap_or(0));
        match decoder.decode_to_string_without_replacement(block, &mut self.window, self.has_ended).0 {
            DecoderResult::InputEmpty => Ok(()),
            _ => Err(not_text()),
        }
    }
}
