//! Checks a row's form: its quotes, its width, and whether it is labelled as a total.

use super::doubts::{Doubt, Doubts};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::Role;
use crate::bidlog::table::layout::Layout;
use crate::bidlog::table::rows::{Quoting, Row};

pub(super) struct Shape<'a> {
    pub layout: &'a Layout,
    pub options: &'a BidLogOptions,
    pub doubts: &'a mut Doubts,
}

impl Shape<'_> {
    #[inline]
    pub fn check_quotes(&mut self, row: &Row) -> Result<(), BidLogError> {
        if row.quoting == Quoting::Sound && row.next_line == row.line + 1 {
            return Ok(());
        }
        let holds_rows = |cell: &str| cell.contains(['\r', '\n']) && cell.contains(char::from(self.layout.delimiter));
        let is_at_fault =
            |cell: &str| if row.quoting == Quoting::Stray { cell.starts_with('"') } else { holds_rows(cell) };
        if row.quoting == Quoting::Unclosed
            || (0..row.width()).any(|column| is_at_fault(row.cell(column)) && self.layout.is_used(column))
        {
            return Err(BidLogError::new(format!(
                "line {} opens a quote that runs on into the next lines; close it",
                row.line
            )));
        }
        match row.quoting {
            Quoting::Stray => self.doubts.note(Doubt::StrayQuote, row.line),
            Quoting::Doubtful => self.doubts.note(Doubt::CellHoldsRows, row.line),
            _ => {}
        }
        Ok(())
    }

    /// Refuses a row with too many cells, and returns false for one with too few to trust.
    #[inline]
    pub fn has_sound_width(&mut self, row: &Row, filled: usize) -> Result<bool, BidLogError> {
        let Layout { width, delimiter, ref header, .. } = *self.layout;
        if filled > width {
            let detail = format!(
                "line {} has {filled} cells, not {width}; put quotes around a cell that holds {:?}",
                row.line,
                char::from(delimiter)
            );
            return Err(BidLogError::new(detail));
        }
        if header.as_ref().is_some_and(|header| header.cell(filled - 1).is_empty()) && !self.layout.is_used(filled - 1)
        {
            self.doubts.note(Doubt::PastTheHeader, row.line);
        }
        if row.width() > width {
            self.doubts.note(Doubt::TooWide, row.line);
        } else if row.width() < width && row.width() < header.as_ref().map_or(width, Row::filled_width) {
            let is_cut_short = self.layout.is_merely_cut_short(row);
            self.doubts.note(if is_cut_short { Doubt::CutShort } else { Doubt::LostCell }, row.line);
            return Ok(is_cut_short);
        }
        Ok(true)
    }

    /// Whether the row is a total to leave out. In a log of bids, a bare "Total" may be a company, and is only doubted.
    pub fn is_total(&mut self, row: &Row) -> bool {
        let keys = [Role::Set, Role::Member].into_iter().flat_map(|role| self.layout.columns(role));
        for cell in [&0].into_iter().chain(keys).map(|&column| row.cell(column)) {
            let after = |word: &&str| {
                cell.get(..word.len())
                    .filter(|start| start.eq_ignore_ascii_case(word))
                    .map(|_| cell[word.len()..].trim_start())
            };
            let label = ["totals", "total", "subtotal", "grand total"]
                .iter()
                .find_map(after)
                .filter(|_| !self.options.keeps(cell));
            match label {
                Some("") if !self.options.has_counts() => self.doubts.note(Doubt::TotalRead, row.line),
                Some(label)
                    if label.is_empty() || label.starts_with([':', '(', '–', '—']) || label.starts_with("- ") =>
                {
                    self.doubts.note_name(Doubt::TotalLeftOut, row.line, cell);
                    return true;
                }
                _ => {}
            }
        }
        false
    }
}
