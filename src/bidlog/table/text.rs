//! From a stream of bytes to a window of text that moves along it.

use std::io::Read;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use super::unpack::unreadable;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::model::{Concern, Warning, unicode_encoding};

/// The longest row. Splitting a longer one into cells would take many times its size in memory.
pub(in crate::bidlog) const LONGEST_ROW: usize = 1 << 20;
const BLOCK: usize = 4 << 20;
/// The bytes that an encoding is guessed from. With fewer than the second outside ASCII, it is taken for Windows-1252.
const GUESSED_FROM: usize = 256 << 10;
const LEAST_TO_GUESS: usize = 4;

pub(in crate::bidlog) struct Text<'a> {
    bytes: Box<dyn Read + 'a>,
    /// Bytes that are read but not decoded.
    block: Vec<u8>,
    /// `None` for UTF-8, which is only checked.
    decoder: Option<Decoder>,
    is_guessed: bool,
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
    BidLogError::new("this is not a text table, or it holds a NUL character; save it as CSV, in UTF-8 if you can")
}

/// The line ends in `text`, of any kind.
pub(in crate::bidlog) fn count_lines(text: &[u8]) -> usize {
    memchr::memchr2_iter(b'\n', b'\r', text).filter(|&i| text[i] == b'\n' || text.get(i + 1) != Some(&b'\n')).count()
}

impl<'a> Text<'a> {
    pub fn open(mut bytes: Box<dyn Read + 'a>, options: &BidLogOptions) -> Result<Self, BidLogError> {
        let mut block = Vec::new();
        bytes.by_ref().take(4).read_to_end(&mut block).map_err(unreadable)?;
        let (encoding, mark) = unicode_encoding(&block);
        block.drain(..mark);
        let unknown = || {
            BidLogError::new(format!(
                "{} must name an encoding, such as utf-8, windows-1251 or shift_jis",
                options.flag("encoding")
            ))
        };
        let named = options
            .encoding
            .as_ref()
            .map(|name| Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(unknown))
            .transpose()?;
        let encoding = named.filter(|_| mark == 0).unwrap_or(encoding);
        let decoder = (encoding != UTF_8 || named.is_some()).then(|| encoding.new_decoder_without_bom_handling());
        let mut text = Self {
            bytes,
            block,
            decoder,
            is_guessed: false,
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
    pub fn finish(self, options: &BidLogOptions) -> Result<Option<Warning>, BidLogError> {
        match self.invalid {
            (0, _) => Ok(None),
            (runs, _) if self.valid >= runs => Err(self.mixed()),
            _ => Ok(self.decoder.map(|decoder| {
                let name = decoder.encoding().name().replace("windows", "Windows");
                Concern::GuessedForm.says(format!(
                    "the file is not UTF-8, and was read as {name}; if names look garbled, give its encoding with {}",
                    options.flag("encoding")
                ))
            })),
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
        if self.decoder.is_none() || self.is_guessed {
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
            // Reading it in another encoding would garble more characters than it mends.
            if self.decoder.is_none() && (had_utf8 || self.valid >= self.invalid.0) {
                return Err(if block.contains(&0) { not_text() } else { self.mixed() });
            }
        }
        self.is_guessed |= self.decoder.is_none();
        let decoder = self.decoder.get_or_insert_with(|| guess_encoding(block).new_decoder_without_bom_handling());
        self.window.reserve(decoder.max_utf8_buffer_length_without_replacement(block.len()).unwrap_or(0));
        match decoder.decode_to_string_without_replacement(block, &mut self.window, self.has_ended).0 {
            DecoderResult::InputEmpty => Ok(()),
            _ if block.contains(&0) => Err(not_text()),
            _ => Err(BidLogError::new(format!(
                "the file is not valid {}; save it as UTF-8, or name its encoding",
                decoder.encoding().name()
            ))),
        }
    }
}

fn guess_encoding(block: &[u8]) -> &'static Encoding {
    // From the start of the first line that is not ASCII, which is also the start of a character.
    let first = memchr::memrchr(b'\n', &block[..Encoding::ascii_valid_up_to(block)]).unwrap_or(0);
    let (sample, mut detector) =
        (&block[first..block.len().min(first + GUESSED_FROM)], EncodingDetector::new(Iso2022JpDetection::Deny));
    detector.feed(sample, false);
    if sample.iter().filter(|byte| !byte.is_ascii()).count() < LEAST_TO_GUESS {
        WINDOWS_1252
    } else {
        detector.guess(None, Utf8Detection::Deny)
    }
}
