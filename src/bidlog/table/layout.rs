//! Finds the header and the columns.

use super::head::{Head, HeadRow};
use super::rows::Row;
use crate::bidlog::cells::number::{Reading, is_missing, truth};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::{ByRole, Kind, RULES, Role, Rule};
use crate::model::{Concern, Warning, excerpt};

pub(in crate::bidlog) struct Layout {
    pub delimiter: u8,
    /// Where the first bid starts, and its line.
    pub start: (usize, usize),
    pub width: usize,
    /// The columns of each [`Role`].
    columns: ByRole<Vec<usize>>,
    pub header: Option<Row>,
    /// Whether each column held a number in every whole row of the head, or in none.
    is_numeric: Vec<Option<bool>>,
    /// Whether the head suggests that rows leave out their last cells when those are empty.
    is_ragged: bool,
}

impl Layout {
    #[inline]
    pub fn columns(&self, role: Role) -> &[usize] {
        &self.columns[role as usize]
    }

    /// The settings, ready to paste, that make a member's key of its present columns and those of `role`.
    pub fn member_key_with(&self, role: Role, options: &BidLogOptions) -> String {
        let named_columns = |role: Role| self.columns(role).iter().zip((role.rule().names)(options));
        let added = named_columns(role).filter(|(column, _)| !self.columns(Role::Member).contains(column));
        let key = added.chain(named_columns(Role::Member));
        let names: Vec<String> = key.map(|(_, name)| excerpt(name, 60)).collect();
        let settings: Vec<String> = names.iter().map(|name| options.setting("member", name)).collect();
        if options.is_over_http {
            // A campaign's settings and the Python client take a list, and a query repeats the parameter.
            format!("member set to {}, or in a query {}", serde_json::Value::from(names), settings.join("&"))
        } else {
            settings.join(" ")
        }
    }

    pub fn is_used(&self, column: usize) -> bool {
        self.columns.iter().flatten().any(|&used| used == column)
    }

    /// Whether a short row has only left out its last cells, and not lost one before them.
    pub fn is_merely_cut_short(&self, row: &Row) -> bool {
        let fits = |column: usize| {
            kind_of(row.cell(column)).zip(self.is_numeric.get(column).copied().flatten()).is_none_or(|(a, b)| a == b)
        };
        self.is_ragged && (0..row.width()).all(fits)
    }

    /// If `row` is the header again, as in files joined end to end, follows its order of columns and returns true.
    pub fn follow_header(&mut self, row: &Row) -> bool {
        let Some(header) = &self.header else { return false };
        let place_of = |&old: &usize| {
            let name = header.cell(old);
            let is_named = |&column: &usize| is_same_header(row.cell(column), name);
            Some(old).filter(is_named).or_else(|| (0..row.width()).find(is_named))
        };
        if self.columns.iter().flatten().any(|column| place_of(column).is_none()) {
            return false;
        }
        let columns = self.columns.each_ref().map(|columns| columns.iter().filter_map(place_of).collect::<Vec<_>>());
        if columns != self.columns {
            self.is_numeric.clear();
        }
        (self.columns, self.width, self.header) = (columns, row.width(), Some(row.clone()));
        true
    }

    fn new(head: &Head, header: Option<&HeadRow>, first: usize, columns: ByRole<Vec<usize>>) -> Self {
        let width = header.map_or(head.width, |header| header.row.width());
        let rows = || head.rows[first..].iter().map(|placed| &placed.row);
        let whole = || rows().filter(|row| row.width() >= width);
        let kind = |column: usize| {
            let mut kinds = whole().filter_map(|row| kind_of(row.cell(column)));
            kinds.next().filter(|first| kinds.all(|kind| kind == *first))
        };
        let short = rows().count() - whole().count();
        let is_ragged = short >= 2 && 5 * short >= rows().count()
            || whole().any(|row| row.cell(width - 1).is_empty())
            || whole().count() <= 1;
        let start = header.map_or_else(
            || (head.rows[first].start, head.rows[first].row.line),
            |header| (header.start + header.row.length, header.row.next_line),
        );
        Self {
            delimiter: head.delimiter,
            start,
            width,
            columns,
            header: header.map(|header| header.row.clone()),
            is_numeric: (0..width.min(1000)).map(kind).collect(),
            is_ragged,
        }
    }
}

/// Whether a cell that has a value is a number.
fn kind_of(cell: &str) -> Option<bool> {
    (!is_missing(cell)).then(|| Reading::of(cell).is_some())
}

fn is_same_header(cell: &str, name: &str) -> bool {
    let letters = |text| normalised(text).filter(|letter| !matches!(letter, ' ' | '"'));
    letters(cell).eq(letters(name))
}

fn normalised(name: &str) -> impl Iterator<Item = char> {
    name.chars()
        .filter(|&letter| letter != '\u{feff}')
        .map(|letter| if letter.is_whitespace() { ' ' } else { letter })
        .flat_map(char::to_lowercase)
}

fn normalise(name: &str) -> String {
    unicode_normalization::UnicodeNormalization::nfc(normalised(name))
        .collect::<String>()
        .split_whitespace()
        .collect::<Vec<_>>()
        .join(" ")
}

pub(in crate::bidlog) fn find(
    text: &str,
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Layout, BidLogError> {
    let heads = Head::all(text, options)?;
    let first = &heads[0].rows[heads[0].first_full_row()].row;
    if options.member.is_none() {
        let (member, set) = (options.flag("member"), options.flag("set"));
        return Err(listing(
            first,
            format!("name the member column with {member}, and the set column with {set} unless all are in one"),
        ));
    }
    let named = |rule: &'static Rule| (rule.names)(options).into_iter().map(|name| (rule.role, normalise(name)));
    let names: Vec<(Role, String)> = RULES.iter().flat_map(named).collect();
    let layout = if names.iter().all(|(_, name)| name.parse::<usize>().is_ok()) {
        by_number(&heads[0], &names, options, warnings)?
    } else {
        by_header(text, &heads, &names, options, warnings)?
    };
    for (a, b) in [(Role::Set, Role::Member), (Role::Clicks, Role::Impressions), (Role::Revenue, Role::Squares)] {
        if !layout.columns(a).is_empty() && layout.columns(a) == layout.columns(b) {
            return Err(listing(
                first,
                format!("{} and {} name the same column", options.flag(a.flag()), options.flag(b.flag())),
            ));
        }
    }
    Ok(layout)
}

fn by_header(
    text: &str,
    heads: &[Head],
    names: &[(Role, String)],
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Layout, BidLogError> {
    let cells = |row: &Row| (0..row.width()).map(|column| normalise(row.cell(column))).collect::<Vec<_>>();
    let matches = |cells: Vec<String>| names.iter().filter(|(_, name)| cells.contains(name)).count();
    let rows = heads.iter().flat_map(|head| (0..head.rows.len()).map(move |index| (head, index)));
    let best = rows
        .map(|(head, index)| (matches(cells(&head.rows[index].row)), head, index))
        .rev()
        .max_by_key(|found| found.0);
    let (head, index) = best
        .filter(|found| found.0 > 0)
        .map_or((&heads[0], heads[0].first_full_row()), |(_, head, index)| (head, index));
    let (header, shift) = (&head.rows[index], usize::from(head.has_row_names(text, index)));
    let (headers, mut columns): (_, ByRole<Vec<usize>>) = (cells(&header.row), Default::default());
    // Without line breaks, the numbers of the rows follow in the header's own line.
    if options.is_over_http && !text.contains(['\n', '\r']) && headers.iter().any(|cell| kind_of(cell) == Some(true)) {
        return Err(BidLogError::new(
            "the whole log is one line; curl's -d removes line breaks, so send the file with --data-binary",
        ));
    }
    for (role, name) in names {
        let fault = |problem: &str| {
            listing(&header.row, format!("{}: {problem} \"{}\"", options.flag(role.flag()), excerpt(name, 60)))
        };
        let column = match (0..headers.len()).filter(|&column| headers[column] == *name).collect::<Vec<_>>()[..] {
            [column] => column,
            [] => numbered(name, headers.len()).ok_or_else(|| fault("there is no column"))?,
            _ => return Err(fault("give the column's number, since several are called")),
        };
        columns[*role as usize].push(column + shift);
    }
    if shift == 0 {
        return Ok(Layout::new(head, Some(header), index + 1, columns));
    }
    warnings.push(Concern::GuessedForm.says(
        "each row has one cell more than the header, so the first column was taken for row names, as R writes them",
    ));
    let mut row = Row::default();
    row.read(
        &format!("{}{}", char::from(head.delimiter), &text[header.start..][..header.row.length]),
        header.row.line,
        head.delimiter,
    );
    row.length -= 1;
    Ok(Layout::new(head, Some(&HeadRow { row, start: header.start }), index + 1, columns))
}

fn numbered(name: &str, width: usize) -> Option<usize> {
    name.parse::<usize>().ok().filter(|number| (1..=width).contains(number)).map(|number| number - 1)
}

fn by_number(
    head: &Head,
    names: &[(Role, String)],
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<Layout, BidLogError> {
    let (full, mut columns): (_, ByRole<Vec<usize>>) = (head.first_full_row(), Default::default());
    for (role, name) in names {
        let missing = || {
            listing(
                &head.rows[full].row,
                format!(
                    "{}: there is no column {}; columns count from 1",
                    options.flag(role.flag()),
                    excerpt(name, 60)
                ),
            )
        };
        columns[*role as usize].push(numbered(name, head.width).ok_or_else(missing)?);
    }
    // A sparse first bid is not a title.
    let is_bid = |HeadRow { row, .. }: &HeadRow| {
        row.width() == head.width && columns[..2].iter().flatten().all(|&column| !row.cell(column).is_empty())
    };
    let index = head.rows[..full].iter().position(is_bid).unwrap_or(full);
    let first = &head.rows[index].row;
    if index > 0 {
        warnings
            .push(Concern::GuessedForm.says(format!("the rows before line {} were skipped as a title", first.line)));
    }
    let numeric = RULES
        .iter()
        .filter(|rule| !matches!(rule.kind, Kind::Key | Kind::Time))
        .flat_map(|rule| &columns[rule.role as usize]);
    let can_tell = numeric.clone().next().is_some();
    // A cell such as `n` is a word for no only if its column has others.
    let is_truth = |column: usize| {
        truth(first.cell(column)).is_some()
            && head.rows[index + 1..].iter().all(|below| kind_of(below.row.cell(column)) != Some(true))
    };
    let looks_like_header =
        can_tell && numeric.copied().all(|column| kind_of(first.cell(column)) == Some(false) && !is_truth(column));
    if options.header.is_none() && (looks_like_header || !can_tell) {
        let (reading, value) = if looks_like_header { ("a header", "false") } else { ("a bid", "true") };
        warnings.push(Concern::GuessedForm.says(format!(
            "line {} was read as {reading}; if it is not one, use {}",
            first.line,
            options.setting("header", value)
        )));
    }
    let header = options.header.unwrap_or(looks_like_header).then(|| &head.rows[index]);
    Ok(Layout::new(head, header, index + usize::from(header.is_some()), columns))
}

fn listing(header: &Row, fault: String) -> BidLogError {
    let columns: Vec<String> =
        (0..header.filled_width().min(200)).map(|column| excerpt(header.cell(column), 80)).collect();
    let quoted: Vec<String> = columns.iter().map(|name| format!("\"{name}\"")).collect();
    BidLogError { columns, ..BidLogError::new(format!("{fault}; the columns found are {}", quoted.join(", "))) }
}
