//! Finds the delimiter, the header and the columns.

use super::number::{Reading, is_missing};
use super::text::{Row, Rows, line_at};
use super::{BidLogError, BidLogOptions, Delimiter};
use crate::model::excerpt;

/// The flags that name columns. The last four hold numbers.
pub(super) const ROLES: [&str; 6] = ["set", "member", "bid", "mean", "weight", "reserve"];
/// Rows in which the header is looked for.
const HEAD: usize = 100;

pub(super) struct Layout {
    pub delimiter: u8,
    /// Where the first bid starts.
    pub start: usize,
    pub width: usize,
    /// The column of each of [`ROLES`].
    pub columns: [Option<usize>; 6],
    pub header: Option<Row>,
}

/// The head of the file under one delimiter.
struct Head {
    delimiter: u8,
    rows: Vec<Row>,
    /// The commonest number of cells, and the rows that have it.
    width: usize,
    agreeing: usize,
}

impl Head {
    fn read(text: &str, start: usize, delimiter: u8) -> Self {
        let (mut reader, mut row, mut rows) = (Rows::new(text, start, delimiter), Row::default(), Vec::new());
        while rows.len() < HEAD && row.end < start + (4 << 20) && reader.next(&mut row) {
            rows.push(row.clone());
        }
        let count = |width: usize| rows.iter().filter(|row| row.cells.len() == width).count();
        let widths = rows.iter().map(|row| row.cells.len()).filter(|&width| width > 1);
        let (agreeing, width) = widths.map(|width| (count(width), width)).max().unwrap_or((0, 1));
        Self { delimiter, rows, width, agreeing }
    }

    /// The first row that is not a title: one with as many cells as the table, most of them filled.
    fn first_full_row(&self) -> Option<&Row> {
        let filled = |row: &Row| (0..row.cells.len()).filter(|&column| !row.cell(column).is_empty()).count();
        let is_full = |row: &&Row| row.cells.len() + 1 >= self.width && filled(row) >= self.width.div_ceil(2).max(2);
        self.rows.iter().find(is_full).or(self.rows.first())
    }
}

pub(super) fn find(text: &str, options: &BidLogOptions, warnings: &mut Vec<String>) -> Result<Layout, BidLogError> {
    let (declared, start) = read_sep_line(text);
    let chosen = options.delimiter.map(|delimiter| match delimiter {
        Delimiter::Comma => b',',
        Delimiter::Semicolon => b';',
        Delimiter::Tab => b'\t',
        Delimiter::Pipe => b'|',
    });
    let delimiters = chosen.or(declared).map_or(b"\t;,|".to_vec(), |delimiter| vec![delimiter]);
    let mut heads: Vec<Head> = delimiters.into_iter().map(|delimiter| Head::read(text, start, delimiter)).collect();
    // Stable, so that decimal commas on every row lose to the semicolons between them.
    heads.sort_by_key(|head| std::cmp::Reverse(head.agreeing));
    let Some(first) = heads[0].first_full_row() else { return Err(BidLogError::new("the file has no rows")) };

    let BidLogOptions { set, member, bid, mean, weight, reserve, .. } = options;
    let names = [set, member, bid, mean, weight, reserve].map(|name| name.as_deref().map(normalise));
    if let Some(role) = (0..2).find(|&role| names[role].is_none()) {
        return Err(listing(first, format!("name the {0} column with --{0}", ROLES[role])));
    }
    let layout = if names.iter().flatten().all(|name| name.parse::<usize>().is_ok()) {
        by_number(text, &heads[0], first, &names, options.header, warnings)?
    } else {
        by_header(&heads, first, &names)?
    };
    if layout.columns[0] == layout.columns[1] {
        return Err(listing(first, "--set and --member name the same column".to_owned()));
    }
    Ok(layout)
}

/// Excel's `sep=;` line: the delimiter, and where the next line starts.
fn read_sep_line(text: &str) -> (Option<u8>, usize) {
    let line = text.split(['\r', '\n']).next().unwrap_or("");
    match line.trim_start_matches([' ', '"']).as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, rest @ ..]
            if delimiter.is_ascii() && rest.iter().all(|byte| byte == delimiter || b"\" ".contains(byte)) =>
        {
            (Some(*delimiter), line.len())
        }
        _ => (None, 0),
    }
}

fn normalise(name: &str) -> String {
    name.trim_matches('\u{feff}').split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
}

fn by_header(heads: &[Head], first: &Row, names: &[Option<String>; 6]) -> Result<Layout, BidLogError> {
    let places = |row: &Row, name: &str| -> Vec<usize> {
        (0..row.cells.len()).filter(|&column| normalise(row.cell(column)) == name).collect()
    };
    let matches = |row: &Row| names.iter().flatten().filter(|name| !places(row, name).is_empty()).count();
    let rows = heads.iter().flat_map(|head| head.rows.iter().map(move |row| (head, row)));
    let best = rows.map(|(head, row)| (matches(row), head, row)).rev().max_by_key(|found| found.0);
    let (head, header) = best.filter(|found| found.0 > 0).map_or((&heads[0], first), |(_, head, row)| (head, row));
    let mut columns = [None; 6];
    for (role, name) in names.iter().enumerate().filter_map(|(role, name)| Some((role, name.as_ref()?))) {
        let fault = |problem: &str| listing(header, format!("--{}: {problem} \"{}\"", ROLES[role], excerpt(name, 60)));
        columns[role] = match places(header, name)[..] {
            [column] => Some(column),
            [] => Some(numbered(name, header.cells.len()).ok_or_else(|| fault("there is no column"))?),
            _ => return Err(fault("give the column's number, since several are called")),
        };
    }
    Ok(Layout {
        delimiter: head.delimiter,
        start: header.end,
        width: header.cells.len(),
        columns,
        header: Some(header.clone()),
    })
}

fn numbered(name: &str, width: usize) -> Option<usize> {
    name.parse::<usize>().ok().filter(|number| (1..=width).contains(number)).map(|number| number - 1)
}

fn by_number(
    text: &str,
    head: &Head,
    first: &Row,
    names: &[Option<String>; 6],
    has_header: Option<bool>,
    warnings: &mut Vec<String>,
) -> Result<Layout, BidLogError> {
    let mut columns = [None; 6];
    for (role, name) in names.iter().enumerate().filter_map(|(role, name)| Some((role, name.as_ref()?))) {
        let missing = || listing(first, format!("--{}: there is no column {name}; columns count from 1", ROLES[role]));
        columns[role] = Some(numbered(name, head.width).ok_or_else(missing)?);
    }
    // A sparse first bid is not a title.
    let is_bid = |row: &&Row| columns[..2].iter().flatten().all(|&column| !row.cell(column).is_empty());
    let first = head
        .rows
        .iter()
        .filter(|row| row.cells.len() == head.width)
        .find(is_bid)
        .filter(|row| row.start < first.start)
        .unwrap_or(first);
    let line = line_at(text, first.start);
    if head.rows[0].start < first.start {
        warnings.push(format!("the rows before line {line} were skipped as a title"));
    }
    let mut numbers = columns[2..].iter().flatten().map(|&column| first.cell(column)).peekable();
    let can_tell = numbers.peek().is_some();
    let looks_like_header = can_tell && numbers.all(|cell| !is_missing(cell) && Reading::of(cell).is_none());
    if has_header.is_none() && (looks_like_header || !can_tell) {
        let (reading, flag) = if looks_like_header { ("a header", "false") } else { ("a bid", "true") };
        warnings.push(format!("line {line} was read as {reading}; if it is not one, use --header {flag}"));
    }
    let header = has_header.unwrap_or(looks_like_header).then(|| first.clone());
    let start = if header.is_some() { first.end } else { first.start };
    Ok(Layout { delimiter: head.delimiter, start, width: head.width, columns, header })
}

fn listing(header: &Row, fault: String) -> BidLogError {
    let columns: Vec<String> =
        (0..header.filled_width().min(200)).map(|column| excerpt(header.cell(column), 80)).collect();
    let quoted: Vec<String> = columns.iter().map(|name| format!("\"{name}\"")).collect();
    BidLogError { columns, ..BidLogError::new(format!("{fault}; the columns found are {}", quoted.join(", "))) }
}
