//! What each column of a log may be read as: its flag, its kind of value, and the rule for its repeats and blanks.

use super::BidLogOptions;
use crate::counts::Term;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::bidlog) enum Role {
    Set,
    Member,
    Group,
    Time,
    Bid,
    Mean,
    Weight,
    Traffic,
    Reserve,
    Cost,
    Clicks,
    Impressions,
    Revenue,
    Squares,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::bidlog) enum Kind {
    /// A name, which may take several columns.
    Key,
    Time,
    /// A number that holds for all the rows of its owner. Any of them may give it, and the others may be blank.
    Given(Term, Repeats),
    /// Numbers that are summed over the rows. A blank is 0.
    Count,
    Money,
}

/// What happens when an owner's rows differ. In a dated log the latest row counts, and among those the highest.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::bidlog) enum Repeats {
    Refused,
    Highest,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::bidlog) enum Sign {
    Any,
    NotNegative,
    Positive,
}

pub(in crate::bidlog) struct Rule {
    pub role: Role,
    pub flag: &'static str,
    pub kind: Kind,
    pub sign: Sign,
    /// The columns that the caller named.
    pub names: fn(&BidLogOptions) -> Vec<&String>,
}

macro_rules! rules {
    ($($role:ident: $flag:literal, $kind:expr, $sign:ident, $($option:ident)+;)*) => {
        [$(Rule {
            role: Role::$role,
            flag: $flag,
            kind: $kind,
            sign: Sign::$sign,
            names: |options| std::iter::empty()$(.chain(&options.$option))+.collect(),
        }),*]
    };
}

/// In the order of [`Role`].
pub(in crate::bidlog) const RULES: [Rule; 14] = rules! {
    Set: "set", Kind::Key, Any, set more_sets;
    Member: "member", Kind::Key, Any, member more_members;
    Group: "group", Kind::Key, Any, group;
    Time: "time", Kind::Time, Any, time;
    Bid: "bid", Kind::Given(Term::Bid, Repeats::Highest), NotNegative, bid;
    Mean: "mean", Kind::Given(Term::Mean, Repeats::Refused), Any, mean;
    Weight: "weight", Kind::Given(Term::Weight, Repeats::Refused), NotNegative, weight;
    Traffic: "traffic", Kind::Given(Term::Traffic, Repeats::Refused), NotNegative, traffic;
    Reserve: "reserve", Kind::Given(Term::Reserve, Repeats::Highest), Any, reserve;
    Cost: "cost", Kind::Given(Term::Cost, Repeats::Refused), Positive, cost;
    Clicks: "clicks", Kind::Count, NotNegative, clicks;
    Impressions: "impressions", Kind::Count, NotNegative, impressions;
    Revenue: "revenue", Kind::Money, Any, revenue;
    Squares: "squares", Kind::Money, NotNegative, squares;
};

pub(in crate::bidlog) type ByRole<T> = [T; RULES.len()];

impl Role {
    pub fn of(term: Term) -> Self {
        let gives = |rule: &&Rule| matches!(rule.kind, Kind::Given(given, _) if given == term);
        RULES.iter().find(gives).expect("every term has a column").role
    }

    #[inline]
    pub fn rule(self) -> &'static Rule {
        &RULES[self as usize]
    }

    pub fn flag(self) -> &'static str {
        self.rule().flag
    }
}
