//! Sums a log's rows by set and by member, as they stream past.

use super::column::{Both, Column};
use super::doubts::{Doubt, Doubts};
use super::error::BidLogError;
use super::head::check_length;
use super::keys::Keys;
use super::layout::Layout;
use super::memberships::Memberships;
use super::number::{is_missing_name, truth};
use super::options::BidLogOptions;
use super::roles::{ByRole, Kind, Owner, RULES, Repeats, Role};
use super::rows::{Quoting, Row};
use super::text::Text;
use crate::model::{Limits, MOST_OBSERVATIONS, excerpt};

/// Values that differ by less than this share are one value, printed to different lengths.
const SAME: f64 = 1e-7;
const NOT_KEPT: u32 = u32::MAX;

/// The sets or the members. Each is numbered by its keys as it is first seen, and placed when it first has a kept row.
#[derive(Default)]
pub(super) struct Owners {
    pub keys: Keys,
    places: Vec<u32>,
    /// The number at each place, and the line that put it there.
    pub placed: Vec<u32>,
    pub lines: Vec<usize>,
    /// By place.
    pub impressions: Vec<Both>,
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

/// A value that holds for all the rows of a set or a member, and the line that gave it.
#[derive(Clone, Copy)]
pub(super) struct Given {
    pub value: Both,
    line: usize,
    has_differed: bool,
}

pub(super) struct Tally<'a> {
    options: &'a BidLogOptions,
    pub layout: Layout,
    pub sets: Owners,
    pub members: Owners,
    /// Clicks and impressions share the first one's, and so one decimal mark.
    pub columns: ByRole<Column>,
    /// For each numeric column but the bids, by its owner's number.
    pub given: ByRole<Vec<Option<Given>>>,
    pub memberships: Memberships,
    /// By the member's place: its clicks, and its group with the line that gave it.
    pub clicks: Vec<Both>,
    pub groups: Vec<(u32, usize)>,
    pub group_keys: Keys,
    pub doubts: Doubts,
    has_fitting_row: bool,
}

impl<'a> Tally<'a> {
    pub fn of(
        text: &mut Text,
        layout: Layout,
        options: &'a BidLogOptions,
        limits: Limits,
    ) -> Result<Self, BidLogError> {
        let (mut row, (start, mut line)) = (Row::default(), layout.start);
        let columns = std::array::from_fn(|role| Column::new(&RULES[role]));
        let (sets, members, given, memberships, clicks, groups, group_keys, doubts) = Default::default();
        let mut tally = Self {
            options,
            layout,
            sets,
            members,
            columns,
            given,
            memberships,
            clicks,
            groups,
            group_keys,
            doubts,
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
        tally.memberships.merge();
        if !tally.has_fitting_row {
            tally.doubts.dismiss(Doubt::TooWide);
        }
        tally.check(limits).map(|()| tally)
    }

    #[inline]
    fn check(&self, limits: Limits) -> Result<(), BidLogError> {
        let sizes = [
            (self.members.keys.len(), limits.variables, "members"),
            (self.memberships.merged().max(self.sets.keys.len()), limits.memberships, "memberships"),
        ];
        let Some((_, most, unit)) = sizes.into_iter().find(|(count, most, _)| count > most) else { return Ok(()) };
        Err(BidLogError::too_large(format!(
            "the file has more than the limit of {most} {unit}; split it or raise the limit"
        )))
    }

    #[inline]
    fn add(&mut self, row: &Row) -> Result<(), BidLogError> {
        let filled = row.filled_width();
        if filled == 0 {
            return Ok(());
        }
        self.check_quotes(row)?;
        let known = (
            self.sets.keys.known(row, self.layout.columns(Role::Set)),
            self.members.keys.known(row, self.layout.columns(Role::Member)),
        );
        // A header or a total has a key that no bid has had, so most rows are spared these checks.
        if (known.0.is_none() || known.1.is_none()) && (self.layout.follow_header(row) || self.is_total(row))
            || !self.has_sound_width(row, filled)?
        {
            return Ok(());
        }
        let set = known.0.map_or_else(|| self.new_key(row, Role::Set), Ok);
        let member = known.1.map_or_else(|| self.new_key(row, Role::Member), Ok);
        let mut bid = Some([1.0; 2]);
        for rule in &RULES {
            let (role, Kind::Given(owner, _), &[column]) = (rule.role, rule.kind, self.layout.columns(rule.role))
            else {
                continue;
            };
            match (owner, self.columns[role as usize].read(row.cell(column), row.line)?) {
                (Owner::Membership, value) => bid = value,
                (Owner::Member, Some(value)) => {
                    member.map_or(Ok(()), |member| self.give(role, member, value, row.line))?
                }
                (_, Some(value)) => set.map_or(Ok(()), |set| self.give(role, set, value, row.line))?,
                (_, None) => {}
            }
        }
        let counts = self.read_counts(row)?;
        match (member, bid, counts, set) {
            (Err(name), ..) => self.doubts.note_name(Doubt::NoMember, row.line, name),
            (_, None, ..) => self.doubts.note(Doubt::NoBid, row.line),
            (_, _, None, _) => self.doubts.note(Doubt::NoCount, row.line),
            (.., Err(name)) => self.doubts.note_name(Doubt::NoSet, row.line, name),
            (Ok(member), Some(bid), Some(counts), Ok(set)) => {
                let places = (self.sets.place(set, row.line), self.members.place(member, row.line));
                self.memberships.add(places.0, places.1, bid);
                if self.options.clicks.is_some() {
                    self.add_counts(row, (places.0 as usize, places.1 as usize), counts)?;
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn check_quotes(&mut self, row: &Row) -> Result<(), BidLogError> {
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
    fn has_sound_width(&mut self, row: &Row, filled: usize) -> Result<bool, BidLogError> {
        let Layout { width, delimiter, ref header, .. } = self.layout;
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
        self.has_fitting_row |= row.width() <= width;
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
    fn is_total(&mut self, row: &Row) -> bool {
        let keys = [Role::Set, Role::Member].into_iter().flat_map(|role| self.layout.columns(role));
        for cell in [&0].into_iter().chain(keys).map(|&column| row.cell(column)) {
            let after = |word: &&str| {
                cell.get(..word.len())
                    .filter(|start| start.eq_ignore_ascii_case(word))
                    .map(|_| cell[word.len()..].trim_start())
            };
            let label =
                ["totals", "total", "subtotal", "grand total"].iter().find_map(after).filter(|_| !self.is_kept(cell));
            match label {
                Some("") if self.options.clicks.is_none() => self.doubts.note(Doubt::TotalRead, row.line),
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

    fn is_kept(&self, name: &str) -> bool {
        !name.is_empty() && self.options.keep.iter().any(|kept| kept.trim() == name)
    }

    /// The key's number, or the cell that says it has no value.
    fn new_key<'r>(&mut self, row: &'r Row, role: Role) -> Result<u32, &'r str> {
        let columns = self.layout.columns(role);
        match columns.iter().map(|&column| row.cell(column)).find(|cell| is_missing_name(cell) && !self.is_kept(cell)) {
            Some(cell) => Err(cell),
            None => Ok(if role == Role::Set { &mut self.sets } else { &mut self.members }.keys.add(row, columns)),
        }
    }

    /// Takes the one value of a set or a member, which any of its rows may give. Only reserves may differ.
    fn give(&mut self, role: Role, owner: u32, value: Both, line: usize) -> Result<(), BidLogError> {
        let all = &mut self.given[role as usize];
        all.resize(all.len().max(owner as usize + 1), None);
        let given = all[owner as usize].get_or_insert(Given { value, line, has_differed: false });
        let (earlier, options) = (*given, self.options);
        let differs = |mark: usize| (earlier.value[mark] - value[mark]).abs() > SAME * value[mark].abs();
        if matches!(role.rule().kind, Kind::Given(_, Repeats::Highest)) {
            given.value = [0, 1].map(|mark| earlier.value[mark].max(value[mark]));
            if (differs(0) || differs(1)) && !std::mem::replace(&mut given.has_differed, true) {
                self.doubts.note(Doubt::ReservesDiffer, line);
            }
            return Ok(());
        }
        let (kind, keys) = if role == Role::Weight { ("set", &self.sets.keys) } else { ("member", &self.members.keys) };
        self.columns[role as usize].check(|mark| {
            differs(mark).then(|| {
                let (clicks, impressions) = (options.flag("clicks"), options.flag("impressions"));
                let hint =
                    format!(", or for a rate on each row give the counts behind it with {clicks} and {impressions}");
                let (name, before, after) = (keys.quoted(owner), earlier.value[mark], value[mark]);
                let hint = if role == Role::Mean { &*hint } else { "" };
                format!(
                    "{kind} {name} has the {} {before} on line {} but {after} on line {line}; keep one{hint}",
                    role.flag(),
                    earlier.line
                )
            })
        })
    }

    /// The row's clicks and impressions, or `None` if it lacks one. A log of bids has zeros.
    #[inline]
    fn read_counts(&mut self, row: &Row) -> Result<Option<[Both; 2]>, BidLogError> {
        let [clicks_column] = *self.layout.columns(Role::Clicks) else { return Ok(Some([[0.0; 2]; 2])) };
        let (column, line, options) = (&mut self.columns[Role::Clicks as usize], row.line, self.options);
        let cells = [
            Some(row.cell(clicks_column)),
            self.layout.columns(Role::Impressions).first().map(|&column| row.cell(column)),
        ];
        let mut read = |cell: Option<&str>| match cell.map_or(Some(1.0), truth) {
            Some(count) => Ok(Some([count; 2])),
            None => column.read(cell.unwrap_or(""), line),
        };
        let (Some(clicks), Some(impressions)) = (read(cells[0])?, read(cells[1])?) else { return Ok(None) };
        column.check(|mark| {
            let is_count = |value: f64| value.is_nan() || value.fract() == 0.0 && value <= MOST_OBSERVATIONS;
            let shown = |place: usize| excerpt(cells[place].unwrap_or("1"), 40);
            let is_rate = |place: usize| cells[place].is_some_and(|cell| cell.ends_with('%'));
            if let Some(place) = (0..2).find(|&place| !is_count([clicks, impressions][place][mark]) || is_rate(place)) {
                let (role, cell) = (["clicks", "impressions"][place], shown(place));
                return Some(format!(
                    "the {role} \"{cell}\" on line {line} is not a whole number; {} takes counts, not rates",
                    options.flag(role)
                ));
            }
            (clicks[mark] > impressions[mark]).then(|| match cells[1] {
                Some(_) => format!(
                    "line {line} has more clicks ({}) than impressions ({}); correct it, or check the two columns",
                    shown(0),
                    shown(1)
                ),
                None => format!(
                    "line {line} has {} clicks, but each row is one impression; name the column of impressions with {}",
                    shown(0),
                    options.flag("impressions")
                ),
            })
        })?;
        Ok(Some([clicks, impressions]))
    }

    #[inline]
    fn add_counts(
        &mut self,
        row: &Row,
        (set, member): (usize, usize),
        [clicks, impressions]: [Both; 2],
    ) -> Result<(), BidLogError> {
        for (sums, place, count) in [
            (&mut self.clicks, member, clicks),
            (&mut self.members.impressions, member, impressions),
            (&mut self.sets.impressions, set, impressions),
        ] {
            sums.extend((place == sums.len()).then_some([0.0; 2]));
            sums[place] = [sums[place][0] + count[0], sums[place][1] + count[1]];
        }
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
