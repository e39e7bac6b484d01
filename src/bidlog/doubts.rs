//! Signs of a misread that are not sure enough for a refusal.

use super::layout::Layout;
use super::text::{Row, line_at};

/// Where the first row with each sign starts.
#[derive(Default)]
pub(super) struct Doubts {
    past_the_header: Option<usize>,
    too_wide: Option<usize>,
    has_fitting_row: bool,
    total: Option<usize>,
}

impl Doubts {
    pub fn inspect(&mut self, layout: &Layout, row: &Row) {
        let is_unnamed = |header: &Row| header.cell(row.filled_width() - 1).is_empty();
        if layout.header.as_ref().is_some_and(is_unnamed) && !layout.columns.contains(&Some(row.filled_width() - 1)) {
            self.past_the_header.get_or_insert(row.start);
        }
        if row.cells.len() > layout.width {
            self.too_wide.get_or_insert(row.start);
        } else {
            self.has_fitting_row = true;
        }
        let is_total =
            |name: &str| ["total", "subtotal", "grand total"].iter().any(|word| name.eq_ignore_ascii_case(word));
        if layout.columns[..2].iter().flatten().any(|&column| is_total(row.cell(column))) {
            self.total.get_or_insert(row.start);
        }
    }

    pub fn warnings(self, text: &str) -> impl Iterator<Item = String> {
        let signs = [
            (self.past_the_header, "has a value in a column with no header; check that no number was split in two"),
            (
                self.too_wide.filter(|_| self.has_fitting_row),
                "has more cells than others; check that no number was split in two",
            ),
            (self.total, "looks like a total, and was read as a bid; remove it if it is one"),
        ];
        signs.into_iter().filter_map(|(start, sign)| Some(format!("line {} {sign}", line_at(text, start?))))
    }
}
