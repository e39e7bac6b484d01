//! Tables of aligned text.

use std::io::{self, Write};

use super::figures::rounded;
use crate::model::excerpt;
use crate::plan::Cell;

/// A cell as a table shows it, with a name cut at `longest`.
pub(super) fn short(cell: Cell, longest: usize) -> String {
    match cell {
        Cell::Share(share) => format!("{:.1}%", 100.0 * share),
        Cell::Number(number) => rounded(number, 4),
        other => excerpt(&other.text(), longest),
    }
}

/// The first column to the left, and the others to the right. A row of one cell is a heading.
pub(super) fn aligned(out: &mut impl Write, titles: Vec<String>, mut rows: Vec<Vec<String>>) -> io::Result<()> {
    rows.insert(0, titles);
    let widths: Vec<usize> = (0..rows[0].len())
        .map(|column| {
            rows.iter()
                .filter(|row| row.len() > 1)
                .filter_map(|row| row.get(column))
                .map(|cell| cell.chars().count())
                .fold(0, usize::max)
        })
        .collect();
    for row in rows {
        write!(out, "{:1$}", row[0], if row.len() > 1 { widths[0].min(u16::MAX.into()) } else { 0 })?;
        row.iter().zip(&widths).skip(1).try_for_each(|(cell, &width)| write!(out, "  {cell:>width$}"))?;
        writeln!(out)?;
    }
    Ok(())
}
