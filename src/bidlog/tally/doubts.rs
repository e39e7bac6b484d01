//! Rows that were left out, or that show a sign of a misread not sure enough for a refusal.

use crate::bidlog::options::BidLogOptions;
use crate::bidlog::options::roles::Role;
use crate::counts::{Owner, Term};
use crate::model::{self, Concern, Warning, excerpt};

#[derive(Clone, Copy, PartialEq)]
pub(in crate::bidlog) enum Doubt {
    StrayQuote,
    CellHoldsRows,
    PastTheHeader,
    TooWide,
    CutShort,
    LostCell,
    TotalRead,
    TotalLeftOut,
    NoMember,
    NoBid,
    NoCount,
    NoSet,
    NoTime,
    /// Rows of one time gave an owner several values.
    Differ(Term),
}

impl Doubt {
    fn concern(self) -> Concern {
        match self {
            Self::StrayQuote | Self::CellHoldsRows | Self::PastTheHeader | Self::TooWide | Self::CutShort => {
                Concern::MalformedRows
            }
            Self::LostCell | Self::NoMember | Self::NoBid | Self::NoSet | Self::NoTime => Concern::RowsLeftOut,
            Self::TotalRead | Self::TotalLeftOut => Concern::Totals,
            Self::NoCount => Concern::MissingValues,
            Self::Differ(_) => Concern::DifferingValues,
        }
    }
}

struct Seen {
    doubt: Doubt,
    count: usize,
    first_line: usize,
    /// A name that `keep` would save.
    spelling: Option<String>,
}

#[derive(Default)]
pub(in crate::bidlog) struct Doubts(Vec<Seen>);

impl Doubts {
    pub fn note(&mut self, doubt: Doubt, line: usize) {
        self.note_name(doubt, line, "");
    }

    pub fn note_name(&mut self, doubt: Doubt, line: usize, name: &str) {
        let index = self.0.iter().position(|seen| seen.doubt == doubt).unwrap_or_else(|| {
            self.0.push(Seen { doubt, count: 0, first_line: line, spelling: None });
            self.0.len() - 1
        });
        let seen = &mut self.0[index];
        seen.count += 1;
        if seen.spelling.is_none() && !name.is_empty() {
            seen.spelling = Some(excerpt(name, 60));
        }
    }

    pub fn dismiss(&mut self, doubt: Doubt) {
        self.0.retain(|seen| seen.doubt != doubt);
    }

    pub fn warnings(mut self, options: &BidLogOptions) -> Vec<Warning> {
        self.0.sort_by_key(|seen| seen.first_line);
        self.0.into_iter().map(|seen| seen.doubt.concern().says(seen.describe(options))).collect()
    }
}

impl Seen {
    fn describe(self, options: &BidLogOptions) -> String {
        let (count, line) = (self.count, self.first_line);
        let counted = |noun: &str, what: &str| format!("{} {what}, first on line {line}", model::counted(count, noun));
        let message = match self.doubt {
            Doubt::StrayQuote => format!(
                "line {line} opens a quote that would swallow the next rows, so it was read as text; remove or double it"
            ),
            Doubt::CellHoldsRows => {
                format!("line {line} has a quoted cell that runs over lines which look like rows; check its quotes")
            }
            Doubt::PastTheHeader => {
                format!("line {line} has a value in a column with no header; check that no number was split in two")
            }
            Doubt::TooWide => format!("line {line} has more cells than others; check that no number was split in two"),
            Doubt::CutShort => counted("row", "with fewer cells than the table read as if the last were empty"),
            Doubt::LostCell => {
                counted("row", "with fewer cells than the table left out, since the rest may have shifted")
            }
            Doubt::TotalRead => {
                format!("line {line} looks like a total, and was read as a bid; remove it if it is one")
            }
            Doubt::TotalLeftOut => counted("row", "with the label of a total left out"),
            Doubt::NoMember => counted("row", "with no member left out"),
            Doubt::NoBid => counted("row", "with no bid left out"),
            Doubt::NoCount => counted("cell", "with an empty count read as 0"),
            Doubt::NoSet => counted("row", "with no set left out"),
            Doubt::NoTime => counted("row", "with no time left out"),
            Doubt::Differ(term) => {
                let owner = match term.owner() {
                    Owner::Set => "set",
                    Owner::Member => "member",
                    Owner::Membership => "membership",
                };
                let can_date = options.has_counts() && options.time.is_none();
                let advice = if can_date {
                    format!("; for the latest, name the column of dates with {}", options.flag("time"))
                } else {
                    String::new()
                };
                counted(owner, &format!("with different {}s got the highest", Role::of(term).flag())) + &advice
            }
        };
        match self.spelling {
            Some(name) => {
                let keep = options.setting("keep", &name);
                format!("{message}; if \"{name}\" is a real name, use {keep}")
            }
            None => message,
        }
    }
}
