//! A campaign's counts as CSV, in a form that its own settings read again.

use super::change::Campaigns;
use super::error::CampaignError;
use super::state::State;
use super::stored::unpack_counts;
use crate::bidlog::{BidLogOptions, Decimal, SUMMED_IMPRESSIONS, SUMMED_SQUARES, unmistakable};
use crate::counts::{Cell, Counts, Names, Owner, PeriodCounts, Sums, Term};
use crate::jobs::{StoredCounts, off_thread};
use crate::plan::as_text_in_a_spreadsheet;

/// Beyond this, a column's number is not made room for.
const MOST_COLUMNS: usize = 1000;

#[derive(Clone, Copy)]
enum Content {
    Time,
    /// A part of a name.
    Set(usize),
    Member(usize),
    Group(usize),
    Sum(fn(&Sums) -> f64),
    Term(Term),
    Nothing,
}

impl Campaigns {
    pub async fn export(&self, tenant: &str, name: &str) -> Result<Vec<u8>, CampaignError> {
        let stored = self.counts(tenant, &self.find(tenant, name).await?, i64::MIN..=i64::MAX).await?;
        off_thread(usize::MAX, move || to_csv(&stored)).await
    }
}

fn columns(log: &BidLogOptions) -> Vec<(String, Content)> {
    let key = |names: Vec<&String>, part: fn(usize) -> Content| {
        names.into_iter().cloned().zip((0..).map(part)).collect::<Vec<_>>()
    };
    // A row for each impression is given back as sums, which take columns of their own.
    let impressions = log.impressions.clone().or(Some(SUMMED_IMPRESSIONS.to_owned()));
    let squares = log.squares.clone().or(log.counts_money().then(|| SUMMED_SQUARES.to_owned()));
    let numbers = [
        (&log.bid, Content::Term(Term::Bid)),
        (&log.traffic, Content::Term(Term::Traffic)),
        (&log.reserve, Content::Term(Term::Reserve)),
        (&impressions, Content::Sum(|sums| sums.impressions)),
        (&log.clicks, Content::Sum(|sums| sums.clicks)),
        (&log.revenue, Content::Sum(|sums| sums.revenue)),
        (&squares, Content::Sum(|sums| sums.squares)),
    ];
    let all = (log.time.iter().map(|name| (name.clone(), Content::Time)))
        .chain(key(log.set.iter().chain(&log.more_sets).collect(), Content::Set))
        .chain(key(log.member.iter().chain(&log.more_members).collect(), Content::Member))
        .chain(key(log.group.iter().collect(), Content::Group))
        .chain(numbers.into_iter().filter_map(|(name, content)| Some((name.clone()?, content))));
    let mut columns: Vec<(String, Content)> = Vec::new();
    for column in all {
        match columns.iter_mut().find(|(name, _)| *name == column.0) {
            // Impressions may also serve as the traffic.
            Some(held) if matches!(column.1, Content::Sum(_)) => held.1 = column.1,
            Some(_) => {}
            None => columns.push(column),
        }
    }
    let place_of = |name: &str| name.parse::<usize>().ok().filter(|number| (1..=MOST_COLUMNS).contains(number));
    let Some(width) = columns.iter().filter_map(|(name, _)| place_of(name)).max() else { return columns };
    // Columns that were named by number keep their places.
    let mut placed = vec![("unused".to_owned(), Content::Nothing); width];
    for (name, content) in columns {
        match place_of(&name) {
            Some(number) => placed[number - 1] = (format!("column {number}"), content),
            None => placed.push((name, content)),
        }
    }
    placed
}

fn to_csv(stored: &StoredCounts) -> Result<Vec<u8>, CampaignError> {
    let (state, settings) = State::from_json(&stored.state)?;
    let (counts, log) = (unpack_counts(stored, state.calendar)?, &settings.log);
    // The mark overrules an encoding that the settings name.
    let start = if log.encoding.is_some() { "\u{feff}" } else { "" };
    let (columns, delimiter) = (columns(log), log.delimiter.map_or(b',', |delimiter| delimiter.byte()));
    let mut writer = csv::WriterBuilder::new().delimiter(delimiter).from_writer(Vec::from(start));
    if log.header != Some(false) {
        writer.write_record(columns.iter().map(|(name, _)| name)).map_err(CampaignError::unreadable)?;
    }
    for (&place, period) in &counts.periods {
        let label = counts.calendar.label(place);
        for cell in &period.cells {
            let text = |(_, content): &(String, Content)| text_of(*content, (&counts, period, cell), &label, log);
            writer.write_record(columns.iter().map(text)).map_err(CampaignError::unreadable)?;
        }
    }
    writer.into_inner().map_err(CampaignError::unreadable)
}

fn text_of(
    content: Content,
    (counts, period, cell): (&Counts, &PeriodCounts, &Cell),
    label: &str,
    log: &BidLogOptions,
) -> String {
    let (roster, pair) = (&counts.roster, counts.roster.memberships[cell.membership as usize]);
    let part = |names: &Names, number: u32, place: usize| {
        as_text_in_a_spreadsheet(names.parts(number).nth(place).unwrap_or("")).into_owned()
    };
    let number = |value: f64| {
        let text = unmistakable(value.to_string());
        if log.decimal == Some(Decimal::Comma) { text.replace('.', ",") } else { text }
    };
    match content {
        Content::Time => label.to_owned(),
        Content::Set(place) => part(&roster.sets, pair.set, place),
        Content::Member(place) => part(&roster.members, pair.member, place),
        Content::Group(place) => {
            roster.group_of[pair.member as usize].map(|group| part(&roster.groups, group, place)).unwrap_or_default()
        }
        Content::Sum(sum) => number(sum(&cell.sums)),
        Content::Term(term) => {
            let (values, owner) =
                (&period.terms[term as usize], if term.owner() == Owner::Set { pair.set } else { cell.membership });
            values
                .binary_search_by_key(&owner, |(owner, _)| *owner)
                .map(|place| number(values[place].1))
                .unwrap_or_default()
        }
        Content::Nothing => String::new(),
    }
}
