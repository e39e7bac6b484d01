//! What each column of a log may be read as: its flag, its kind of value, and the rule for its repeats and blanks.

use super::options::BidLogOptions;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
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
pub(super) enum Kind {
    /// A name, which may take several columns.
    Key,
    Time,
    /// A number that holds for all the rows of its owner. Any of them may give it, and the others may be blank.
    Given(Owner, Repeats),
    /// Numbers that are summed over the rows. A blank is 0.
    Count,
    Money,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Owner {
    Set,
    Member,
    Membership,
}

/// What happens when an owner's rows differ. In a dated log the latest row counts, and among those the highest.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Repeats {
    Refused,
    Highest,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sign {
    Any,
    NotNegative,
    Positive,
}

pub(super) struct Rule {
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
pub(super) const RULES: [Rule; 14] = rules! {
    Set: "set", Kind::Key, Any, set more_sets;
    Member: "member", Kind::Key, Any, member more_members;
    Group: "group", Kind::Key, Any, group;
    Time: "time", Kind::Time, Any, time;
    Bid: "bid", Kind::Given(Owner::Membership, Repeats::Highest), NotNegative, bid;
    Mean: "mean", Kind::Given(Owner::Member, Repeats::Refused), Any, mean;
    Weight: "weight", Kind::Given(Owner::Set, Repeats::Refused), NotNegative, weight;
    Traffic: "traffic", Kind::Given(Owner::Set, Repeats::Refused), NotNegative, traffic;
    Reserve: "reserve", Kind::Given(Owner::Set, Repeats::Highest), Any, reserve;
    Cost: "cost", Kind::Given(Owner::Member, Repeats::Refused), Positive, cost;
    Clicks: "clicks", Kind::Count, NotNegative, clicks;
    Impressions: "impressions", Kind::Count, NotNegative, impressions;
    Revenue: "revenue", Kind::Money, Any, revenue;
    Squares: "squares", Kind::Money, NotNegative, squares;
};

pub(super) type ByRole<T> = [T; RULES.len()];

impl Role {
    #[inline]
    pub fn rule(self) -> &'static Rule {
        &RULES[self as usize]
    }

    pub fn flag(self) -> &'static str {
        self.rule().flag
    }
}
