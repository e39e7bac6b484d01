//! The first rows of a file, under each delimiter that it may have.

use super::rows::Row;
use super::text::LONGEST_ROW;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::{BidLogOptions, Delimiter};

/// Rows in which the header is looked for.
const HEAD: usize = 100;

pub(in crate::bidlog) struct HeadRow {
    pub row: Row,
    pub start: usize,
}

/// The head of the file under one delimiter.
pub(in crate::bidlog) struct Head {
    pub delimiter: u8,
    pub rows: Vec<HeadRow>,
    /// The commonest number of cells, and the rows that have it.
    pub width: usize,
    agreeing: usize,
}

impl Head {
    /// Under each delimiter that the file may have, the likeliest first.
    pub fn all(text: &str, options: &BidLogOptions) -> Result<Vec<Self>, BidLogError> {
        let (declared, start) = read_sep_line(text);
        let chosen = options.delimiter.map(Delimiter::byte);
        let delimiters = chosen.or(declared).map_or(b"\t;,|".to_vec(), |delimiter| vec![delimiter]);
        let mut heads = delimiters
            .into_iter()
            .map(|delimiter| Self::read(text, start, delimiter))
            .collect::<Result<Vec<_>, _>>()?;
        // Stable, so that decimal commas on every row lose to the semicolons between them.
        heads.sort_by_key(|head| std::cmp::Reverse(head.agreeing));
        if heads[0].rows.is_empty() { Err(BidLogError::new("the file has no rows")) } else { Ok(heads) }
    }

    fn read(text: &str, mut start: usize, delimiter: u8) -> Result<Self, BidLogError> {
        let (mut row, mut rows, mut line) = (Row::default(), Vec::new(), 1);
        while rows.len() <= HEAD && start < text.len().min(2 * LONGEST_ROW) {
            row.read(&text[start..], line, delimiter);
            check_length(&row)?;
            rows.extend((row.filled_width() > 0).then(|| HeadRow { row: row.clone(), start }));
            (start, line) = (start + row.length, row.next_line);
        }
        let count = |width: usize| rows.iter().filter(|placed| placed.row.width() == width).count();
        let widths = rows.iter().map(|placed| placed.row.width()).filter(|&width| width > 1);
        let (agreeing, width) = widths.map(|width| (count(width), width)).max().unwrap_or((0, 1));
        Ok(Self { delimiter, rows, width, agreeing })
    }

    /// The first row that is not a title: one with as many cells as the table, most of them filled.
    pub fn first_full_row(&self) -> usize {
        let filled = |row: &Row| (0..row.width()).filter(|&column| !row.cell(column).is_empty()).count();
        let is_full = |HeadRow { row, .. }: &HeadRow| {
            row.width() + 1 >= self.width && filled(row) >= self.width.div_ceil(2).max(2)
        };
        self.rows.iter().position(is_full).unwrap_or(0)
    }

    /// R's `write.table` gives each row a name, and that column no header. So every row is one cell wider.
    pub fn has_row_names(&self, text: &str, header: usize) -> bool {
        let (width, rows) = (self.rows[header].row.width(), &self.rows[header + 1..]);
        let names = || rows.iter().map(|placed| placed.row.cell(0));
        let count_up = names()
            .map(|name| name.parse::<u64>().ok())
            .collect::<Option<Vec<_>>>()
            .is_some_and(|numbers| numbers.is_sorted_by(|a, b| a < b));
        let are_quoted = self.rows[header..].iter().all(|placed| text[placed.start..].starts_with('"'));
        let are_distinct = names().enumerate().all(|(index, name)| names().take(index).all(|other| other != name));
        let is_wider = |placed: &HeadRow| placed.row.width() == width + 1;
        let has_last = rows.iter().any(|placed| placed.row.filled_width() > width);
        rows.iter().all(is_wider)
            && has_last
            && (count_up && (are_quoted || rows.len() > 2) || are_quoted && are_distinct && rows.len() > 2)
    }
}

pub(in crate::bidlog) fn check_length(row: &Row) -> Result<(), BidLogError> {
    if row.length > LONGEST_ROW {
        Err(BidLogError::new(format!("line {} is longer than 1 MiB; give one bid a line", row.line)))
    } else {
        Ok(())
    }
}

/// The first row that is not a title, and those after it.
#[cfg(feature = "server")]
pub(in crate::bidlog) fn top_rows(text: &str, options: &BidLogOptions) -> Result<Vec<Vec<String>>, BidLogError> {
    let head = Head::all(text, options)?.swap_remove(0);
    let first = head.first_full_row();
    let (width, skipped) = (head.rows[first].row.filled_width().min(200), usize::from(head.has_row_names(text, first)));
    let cells = |(index, placed): (usize, &HeadRow)| {
        (0..width).map(|column| crate::model::excerpt(placed.row.cell(column + skipped * index.min(1)), 200)).collect()
    };
    Ok(head.rows[first..].iter().enumerate().map(cells).collect())
}

/// Excel's `sep=;` line: the delimiter, and where that line ends.
fn read_sep_line(text: &str) -> (Option<u8>, usize) {
    let line = text.split(['\r', '\n']).next().unwrap_or("");
    match line.trim_start_matches([' ', '"']).as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, rest @ ..]
            if delimiter.is_ascii()
                && *delimiter != b'"'
                && rest.iter().all(|byte| byte == delimiter || b"\" ".contains(byte)) =>
        {
            (Some(*delimiter), line.len())
        }
        _ => (None, 0),
    }
}
