//! From text to rows of cells.
//!
//! The `csv` crate lets a stray quote swallow every row up to the next one, and does not say which cells were quoted.
//! Here a quote that runs past its line is held against the rows that it would swallow.

use std::ops::Range;

use super::text::{LONGEST_ROW, count_lines};

/// What a row's quotes needed.
#[derive(Clone, Copy, Default, PartialEq)]
pub(in crate::bidlog) enum Quoting {
    #[default]
    Sound,
    /// A quote opens and the next lines are rows of their own, so it was taken as text.
    Stray,
    /// A cell spans lines, a few of which look like rows.
    Doubtful,
    /// A quote opens and nothing closes it.
    Unclosed,
}

#[derive(Clone, Default)]
pub(in crate::bidlog) struct Row {
    text: String,
    cells: Vec<Range<usize>>,
    /// The line on which it starts, from 1, and the one after it.
    pub line: usize,
    pub next_line: usize,
    /// The bytes of text that it took.
    pub length: usize,
    pub quoting: Quoting,
}

#[derive(Clone, Copy, PartialEq)]
enum Quotes {
    /// A quote inside quotes is written twice.
    Doubled,
    /// It is written after a backslash, as some databases do.
    Backslashed,
    /// A quote that its line does not close is text.
    Lenient,
}

fn line_length(text: &str) -> usize {
    memchr::memchr2(b'\n', b'\r', text.as_bytes()).unwrap_or(text.len())
}

impl Row {
    /// Without the spaces around it. Empty past the last cell.
    #[inline]
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |span| self.text[span.clone()].trim())
    }

    /// All its cells, one after another.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// Cells up to the last that is not empty.
    pub fn filled_width(&self) -> usize {
        (0..self.width()).rfind(|&column| !self.cell(column).is_empty()).map_or(0, |last| last + 1)
    }

    /// Reads the row at the start of `text`, which may be blank and may be longer than [`LONGEST_ROW`].
    #[inline]
    pub fn read(&mut self, text: &str, line: usize, delimiter: u8) {
        let first = &text[..line_length(text)];
        let (mut end, mut lines) = (first.len(), 1);
        self.quoting = Quoting::Sound;
        if end > LONGEST_ROW {
            self.cells.clear();
        } else if memchr::memchr(b'"', first.as_bytes()).is_none() {
            self.split_plain(first, delimiter);
        } else if !self.split_quoted_line(first, delimiter) {
            end = self.read_past_the_line(text, first, delimiter);
            lines += count_lines(&text.as_bytes()[..end]);
        }
        let line_end = if text[end..].starts_with("\r\n") { 2 } else { usize::from(end < text.len()) };
        (self.line, self.next_line, self.length) = (line, line + lines, end + line_end);
    }

    #[inline]
    fn split_plain(&mut self, line: &str, delimiter: u8) {
        self.text.clear();
        self.text.push_str(line);
        self.cells.clear();
        let mut start = 0;
        for (place, _) in line.bytes().enumerate().filter(|&(_, byte)| byte == delimiter) {
            self.cells.push(std::mem::replace(&mut start, place + 1)..place);
        }
        self.cells.push(start..line.len());
    }

    /// Returns whether the line closes its quotes.
    fn split_quoted_line(&mut self, line: &str, delimiter: u8) -> bool {
        // Under the usual rule, a quote after a backslash would close its cell or be doubled.
        let is_usual = |rest: &str| {
            rest.starts_with('"') || rest.trim_start_matches(' ').bytes().next().is_none_or(|next| next == delimiter)
        };
        let has_backslashed = line.contains('\\') && line.split("\\\"").skip(1).any(|rest| !is_usual(rest));
        let order = if has_backslashed {
            [Quotes::Backslashed, Quotes::Doubled]
        } else {
            [Quotes::Doubled, Quotes::Backslashed]
        };
        // Without a backslash, a doubled quote must not pass for the end of a cell that goes on below.
        let tried = if line.contains("\\\"") { 2 } else { 1 };
        order.into_iter().take(tried).any(|quotes| self.split(line, delimiter, quotes).is_some())
    }

    /// Returns where the row ends.
    #[cold]
    fn read_past_the_line(&mut self, text: &str, first: &str, delimiter: u8) -> usize {
        let within = &text[..text.floor_char_boundary(LONGEST_ROW)];
        let (mut alone, end) = (Self::default(), self.split(within, delimiter, Quotes::Doubled));
        let mut width_alone = |line: &str| alone.split(line, delimiter, Quotes::Lenient).map_or(0, |_| alone.width());
        let width = width_alone(first);
        let swallowed =
            || text[first.len()..end.unwrap_or(first.len())].split(['\r', '\n']).filter(|line| !line.is_empty());
        let like_rows = swallowed().filter(|line| width > 1 && width_alone(line) == width).count();
        let is_one_row =
            self.width() > width && like_rows < swallowed().count() || 2 * like_rows <= swallowed().count();
        if let Some(end) = end.filter(|_| is_one_row) {
            self.quoting = if like_rows > 0 && self.width() <= width { Quoting::Doubtful } else { Quoting::Sound };
            return end;
        }
        self.split(first, delimiter, Quotes::Lenient);
        self.quoting = if end.is_some() { Quoting::Stray } else { Quoting::Unclosed };
        first.len()
    }

    /// Reads cells up to a line end outside quotes, and returns where that is. `None` if a quote stays open.
    fn split(&mut self, text: &str, delimiter: u8, quotes: Quotes) -> Option<usize> {
        self.text.clear();
        self.cells.clear();
        let (bytes, mut place) = (text.as_bytes(), 0);
        loop {
            let start = self.text.len();
            let opening = place + bytes[place..].iter().take_while(|&&byte| byte == b' ' && byte != delimiter).count();
            if bytes.get(opening) == Some(&b'"') {
                match self.push_quoted(&text[opening + 1..], quotes) {
                    Some(length) => place = opening + 1 + length,
                    None if quotes == Quotes::Lenient => self.text.truncate(start),
                    None => return None,
                }
            }
            let end =
                memchr::memchr3(delimiter, b'\n', b'\r', &bytes[place..]).map_or(text.len(), |length| place + length);
            self.text.push_str(&text[place..end]);
            self.cells.push(start..self.text.len());
            if bytes.get(end) != Some(&delimiter) {
                return Some(end);
            }
            place = end + 1;
        }
    }

    /// Appends the text up to the closing quote, and returns its length with that quote.
    fn push_quoted(&mut self, text: &str, quotes: Quotes) -> Option<usize> {
        let (bytes, mut place) = (text.as_bytes(), 0);
        let escape = if quotes == Quotes::Backslashed { b'\\' } else { b'"' };
        loop {
            let mark = place + memchr::memchr2(b'"', escape, &bytes[place..])?;
            self.text.push_str(&text[place..mark]);
            match bytes.get(mark + 1) {
                Some(&next) if bytes[mark] == escape && (next == b'"' || next == escape) => {
                    self.text.push(char::from(next));
                    place = mark + 2;
                }
                _ if bytes[mark] == b'"' => return Some(mark + 1),
                _ => {
                    self.text.push('\\');
                    place = mark + 1;
                }
            }
        }
    }
}
