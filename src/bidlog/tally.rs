//! Sums a log's rows by set, member and time, as they stream past.

use super::calendar::{ByOrder, Calendar, Moment};
use super::column::{Both, Column};
use super::counted::{ClicksSeen, Counted};
use super::doubts::{Doubt, Doubts};
use super::error::BidLogError;
use super::given::{Givens, LAST_RESORT};
use super::head::check_length;
use super::keys::Keys;
use super::layout::Layout;
use super::memberships::{Membership, Memberships};
use super::number::{is_failed_division, is_missing, is_missing_name};
use super::options::BidLogOptions;
use super::roles::{ByRole, Kind, Owner, RULES, Repeats, Role};
use super::rows::Row;
use super::series::{Series, plus};
use super::text::Text;
use crate::model::Limits;

const NOT_KEPT: u32 = u32::MAX;

/// The sets or the members. Each is numbered by its keys as it is first seen, and placed when it first has a kept row.
#[derive(Default)]
pub(super) struct Owners {
    pub keys: Keys,
    places: Vec<u32>,
    /// The number at each place, and the line that put it there.
    pub placed: Vec<u32>,
    pub lines: Vec<usize>,
}

impl Owners {
    #[inline]
    fn place(&mut self, number: u32, line: usize) -> u32 {
        self.places.resize(self.keys.len(), NOT_KEPT);
        let place = &mut self.places[number as usize];
        if *place == NOT_KEPT {
            *place = self.placed.len() as u32;
            self.placed.push(number);
            self.lines.push(line);
        }
        *place
    }
}

/// What the rows of a dated log add up to.
#[derive(Default)]
pub(super) struct ByTime {
    pub calendar: Calendar,
    /// By place. The sets' are kept only if their traffic is to be found from them.
    pub members: Series,
    pub sets: Series,
    /// Each membership's latest row, if only the active ones are served.
    pub latest: Vec<ByOrder<Moment>>,
}

pub(super) struct Tally<'a> {
    pub options: &'a BidLogOptions,
    pub layout: Layout,
    pub sets: Owners,
    pub members: Owners,
    pub memberships: Memberships,
    /// Clicks and impressions share the first one's, and so one decimal mark.
    pub columns: ByRole<Column>,
    /// The roles that are given and have a column.
    given_roles: Vec<Role>,
    /// Which value is the latest depends on the order of day and month. A log without time has only the first.
    pub given: ByOrder<ByRole<Givens>>,
    /// By membership, for a log of counts. Squares are kept only if money is the outcome.
    pub counts: Vec<Counted>,
    pub squares: Vec<Both>,
    pub clicks_seen: ClicksSeen,
    pub by_time: ByTime,
    /// By the member's place: its group, with the line that gave it.
    pub groups: Vec<(u32, usize)>,
    pub group_keys: Keys,
    pub doubts: Doubts,
    pub has_fitting_row: bool,
}

impl<'a> Tally<'a> {
    pub fn of(
        text: &mut Text,
        layout: Layout,
        options: &'a BidLogOptions,
        limits: Limits,
    ) -> Result<Self, BidLogError> {
        let (mut row, (start, mut line)) = (Row::default(), layout.start);
        let given_rules =
            RULES.iter().filter(|rule| matches!(rule.kind, Kind::Given(..)) && !layout.columns(rule.role).is_empty());
        let mut tally = Self {
            options,
            given_roles: given_rules.map(|rule| rule.role).collect(),
            layout,
            sets: Owners::default(),
            members: Owners::default(),
            memberships: Memberships::default(),
            columns: std::array::from_fn(|role| Column::new(&RULES[role])),
            given: Default::default(),
            counts: Vec::new(),
            squares: Vec::new(),
            clicks_seen: ClicksSeen::default(),
            by_time: ByTime::default(),
            groups: Vec::new(),
            group_keys: Keys::default(),
            doubts: Doubts::default(),
            has_fitting_row: false,
        };
        text.advance(start)?;
        while !text.ahead().is_empty() {
            row.read(text.ahead(), line, tally.layout.delimiter);
            check_length(&row)?;
            tally.add(&row)?;
            tally.check(limits)?;
            text.advance(row.length)?;
            line = row.next_line;
        }
        if !tally.has_fitting_row {
            tally.doubts.dismiss(Doubt::TooWide);
        }
        Ok(tally)
    }

    #[inline]
    fn check(&self, limits: Limits) -> Result<(), BidLogError> {
        let sizes = [
            (self.members.keys.len(), limits.variables, "members"),
            (self.memberships.all.len().max(self.sets.keys.len()), limits.memberships, "memberships"),
        ];
        let Some((_, most, unit)) = sizes.into_iter().find(|(count, most, _)| count > most) else { return Ok(()) };
        Err(BidLogError::too_large(format!(
            "the file has more than the limit of {most} {unit}; split it or raise the limit"
        )))
    }

    #[inline]
    fn add(&mut self, row: &Row) -> Result<(), BidLogError> {
        let (filled, line) = (row.filled_width(), row.line);
        if filled == 0 {
            return Ok(());
        }
        self.check_quotes(row)?;
        let known_set = self.sets.keys.known(row, self.layout.columns(Role::Set));
        let known_member = self.members.keys.known(row, self.layout.columns(Role::Member));
        // A header or a total has a key that no bid has had, so most rows are spared these checks.
        if known_set.and(known_member).is_none() && (self.layout.follow_header(row) || self.is_total(row))
            || !self.has_sound_width(row, filled)?
        {
            return Ok(());
        }
        let set = known_set.map_or_else(|| self.new_key(row, Role::Set), Ok);
        let member = known_member.map_or_else(|| self.new_key(row, Role::Member), Ok);
        let counts = self.options.has_counts().then(|| self.read_counts(row)).transpose()?;
        let moment = match *self.layout.columns(Role::Time) {
            // A row without a member may be a total, with anything for its time.
            [column] if is_missing(row.cell(column)) || member.is_err() => None,
            [column] => Some(self.by_time.calendar.read(row.cell(column), line, self.options)?),
            _ => Some(Moment::default()),
        };
        let bid = self.read_given(row, set.ok(), member.ok(), moment)?;
        match (member, set, moment) {
            (Err(name), ..) => self.doubts.note_name(Doubt::NoMember, line, name),
            _ if bid.is_none() && counts.is_none() && self.options.bid.is_some() => {
                self.doubts.note(Doubt::NoBid, line)
            }
            (_, Err(name), _) => self.doubts.note_name(Doubt::NoSet, line, name),
            (.., None) => self.doubts.note(Doubt::NoTime, line),
            (Ok(member), Ok(set), Some(mut moment)) => {
                let places = Membership { set: self.sets.place(set, line), member: self.members.place(member, line) };
                let membership = self.memberships.number(places);
                if let Some((counted, squares)) = &counts {
                    self.add_counts(membership as usize, moment, counted, *squares);
                    self.add_group(row, places.member as usize)?;
                    // A cost per click is 0 on a day without clicks, which is no bid of 0. Any other row goes before it.
                    let is_zero = |value: Both| value.contains(&0.0);
                    if bid.is_some_and(is_zero) && is_zero(counted.clicks) && is_zero(counted.revenue) {
                        moment.ranks = [LAST_RESORT; 2];
                    }
                }
                bid.into_iter().for_each(|bid| self.give(Role::Bid, membership, bid, moment, line));
            }
        }
        Ok(())
    }

    pub fn is_kept(&self, name: &str) -> bool {
        !name.is_empty() && self.options.keep.iter().any(|kept| kept.trim() == name)
    }

    /// The key's number, or the cell that says it has no value. Counts are kept as long as some part of it has one.
    fn new_key<'r>(&mut self, row: &'r Row, role: Role) -> Result<u32, &'r str> {
        let columns = self.layout.columns(role);
        let mut missing =
            columns.iter().map(|&column| row.cell(column)).filter(|cell| is_missing_name(cell) && !self.is_kept(cell));
        match missing.nth(if self.options.has_counts() { columns.len().saturating_sub(1) } else { 0 }) {
            Some(cell) => Err(cell),
            None => Ok(if role == Role::Set { &mut self.sets } else { &mut self.members }.keys.add(row, columns)),
        }
    }

    /// Takes the values that the row gives its set and its member, and returns its bid.
    #[inline]
    fn read_given(
        &mut self,
        row: &Row,
        set: Option<u32>,
        member: Option<u32>,
        moment: Option<Moment>,
    ) -> Result<Option<Both>, BidLogError> {
        let mut bid = None;
        for place in 0..self.given_roles.len() {
            let role = self.given_roles[place];
            let (Kind::Given(owner, repeats), cell) = (role.rule().kind, row.cell(self.layout.columns(role)[0])) else {
                continue;
            };
            if role == Role::Bid && self.options.has_counts() && is_failed_division(cell) {
                continue;
            }
            let value = self.columns[role as usize].read(role, cell, row.line)?;
            let number = match owner {
                Owner::Set => set,
                Owner::Member => member,
                Owner::Membership => {
                    bid = value;
                    None
                }
            };
            if let (Some(number), Some(value), Some(moment)) = (number, value, moment) {
                if repeats == Repeats::Refused && self.options.time.is_none() {
                    self.check_agreement(role, number, value, row.line)?;
                }
                self.give(role, number, value, moment, row.line);
            }
        }
        Ok(bid)
    }

    #[inline]
    fn give(&mut self, role: Role, owner: u32, value: Both, moment: Moment, line: usize) {
        for order in 0..1 + usize::from(self.options.time.is_some()) {
            self.given[order][role as usize].offer(owner, value, moment.ranks[order], line);
        }
    }

    fn check_agreement(&mut self, role: Role, owner: u32, value: Both, line: usize) -> Result<(), BidLogError> {
        let (Some(earlier), options) = (self.given[0][role as usize].of(owner), self.options) else { return Ok(()) };
        let is_of_set = matches!(role.rule().kind, Kind::Given(Owner::Set, _));
        let (kind, keys) = if is_of_set { ("set", &self.sets.keys) } else { ("member", &self.members.keys) };
        self.columns[role as usize].check(|mark| {
            earlier.differs(value, mark).then(|| {
                let hint = match role {
                    Role::Mean => format!(
                        ", or for a rate on each row give the counts behind it with {} and {}",
                        options.flag("clicks"),
                        options.flag("impressions")
                    ),
                    _ if options.has_counts() => {
                        format!(", or let the latest count by naming the column of dates with {}", options.flag("time"))
                    }
                    _ => String::new(),
                };
                let (name, before, after) = (keys.quoted(owner), earlier.value[mark], value[mark]);
                format!(
                    "{kind} {name} has the {} {before} on line {} but {after} on line {line}; keep one{hint}",
                    role.flag(),
                    earlier.line
                )
            })
        })
    }

    #[inline]
    fn add_counts(&mut self, membership: usize, moment: Moment, counted: &Counted, squares: Both) {
        let (options, Membership { set, member }) = (self.options, self.memberships.all[membership]);
        self.counts.resize(self.memberships.all.len(), Counted::default());
        self.counts[membership].add(counted);
        if options.counts_money() {
            self.squares.resize(self.counts.len(), [0.0; 2]);
            self.squares[membership] = plus(self.squares[membership], squares);
        }
        if options.time.is_none() {
            return;
        }
        let ByTime { members, sets, latest, .. } = &mut self.by_time;
        members.add(
            member,
            moment.stamp,
            counted.impressions,
            if options.counts_money() { counted.revenue } else { counted.clicks },
        );
        if options.rounds.is_some() {
            sets.add(set, moment.stamp, counted.impressions, [0.0; 2]);
        }
        if options.active.is_some() {
            latest.resize(self.counts.len(), [moment; 2]);
            for (order, latest) in latest[membership].iter_mut().enumerate() {
                *latest = if moment.ranks[order] > latest.ranks[order] { moment } else { *latest };
            }
        }
    }

    #[inline]
    fn add_group(&mut self, row: &Row, member: usize) -> Result<(), BidLogError> {
        self.groups.extend((member == self.groups.len()).then_some((NOT_KEPT, 0)));
        let columns = self.layout.columns(Role::Group);
        if columns.iter().all(|&column| is_missing_name(row.cell(column)) && !self.is_kept(row.cell(column))) {
            return Ok(());
        }
        let group = self.group_keys.known(row, columns).unwrap_or_else(|| self.group_keys.add(row, columns));
        match self.groups[member] {
            (NOT_KEPT, _) => self.groups[member] = (group, row.line),
            (earlier, _) if earlier == group => {}
            (earlier, line) => {
                let (name, earlier, group) = (
                    self.members.keys.quoted(self.members.placed[member]),
                    self.group_keys.quoted(earlier),
                    self.group_keys.quoted(group),
                );
                let advice = format!(
                    "a member has one rate, so add the group's column to {} or leave the group out",
                    self.options.flag("member")
                );
                return Err(BidLogError::new(format!(
                    "member {name} is in the group {earlier} on line {line} but in {group} on line {}; {advice}",
                    row.line
                )));
            }
        }
        Ok(())
    }
}
