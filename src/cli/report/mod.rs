//! What the commands print.
//!
//! A report opens with what to do and what that is worth, in whole sentences. Its table and the details follow. Notes
//! on the input go to standard error and come last, where a terminal leaves them in view.

pub(super) mod backtest;
pub(super) mod budget;
mod figures;
mod prospect;
mod rules;
pub(super) mod shares;
pub(super) mod simulation;
mod table;

use std::io::{self, BufWriter, IsTerminal, Write};

use serde::Serialize;

pub(super) use figures::figure;

use crate::model::{Solution, Termination, Warning, excerpt};

/// For a command whose answer has no rows to serve.
#[derive(Clone, Copy, clap::ValueEnum)]
pub(super) enum Format {
    Json,
    Table,
}

impl Default for Format {
    fn default() -> Self {
        if io::stdout().is_terminal() { Self::Table } else { Self::Json }
    }
}

pub(super) fn json(value: &impl Serialize) -> anyhow::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    serde_json::to_writer(&mut out, value).map_err(io::Error::from)?;
    writeln!(out)?;
    Ok(out.flush()?)
}

/// Prints the remarks on a log, and the warnings. Call it even if printing the answer failed, as into `head`.
pub(super) fn notes<'a>(remarks: Vec<String>, warnings: impl IntoIterator<Item = &'a Warning>) {
    let mut lines = remarks;
    lines.extend(warnings.into_iter().map(|warning| format!("warning: {}", excerpt(&warning.detail, 1000))));
    if !lines.is_empty() && io::stdout().is_terminal() {
        lines.insert(0, String::new());
    }
    for line in lines {
        // `eprintln!` would panic if standard error went into the same closed pipe.
        _ = writeln!(io::stderr(), "{line}");
    }
}

/// Sends the reader to the warnings. `settled` needs no such line, since the report itself says what it does.
fn point_to_warnings(out: &mut impl Write, warnings: &[Warning]) -> io::Result<()> {
    if warnings.iter().any(|warning| warning.code != "settled") {
        writeln!(out, "Read the warnings before you act on this.")?;
    }
    Ok(())
}

fn ending(out: &mut impl Write, solution: &Solution) -> io::Result<()> {
    let ending = match solution.termination {
        Some(Termination::GapReached) => "reached the target gap",
        Some(Termination::TimeLimit) => "hit the time limit",
        Some(Termination::Cancelled) => "was cancelled",
        _ => "finished",
    };
    writeln!(out, "The solve {ending} after {:.3} s.", solution.solve_seconds)
}
