//! Counts as they are stored. `docs/reference/storage.md` has the form, which later releases must go on reading.

use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::error::CampaignError;
use crate::counts::{Calendar, Cell, Counts, Membership, Names, PeriodCounts, Roster, Sums, Term};
use crate::jobs::{StoredCounts, StoredPeriod, pack, pack_json};

/// The first number of a period's body.
const FORM: u32 = 1;

#[derive(Serialize, Deserialize)]
struct StoredRoster {
    sets: Vec<String>,
    members: Vec<String>,
    groups: Vec<String>,
    group_of: Vec<Option<u32>>,
    memberships: Vec<(u32, u32)>,
}

pub(super) fn unpack_json<T: DeserializeOwned>(packed: &[u8]) -> Result<T, CampaignError> {
    serde_json::from_slice(&zstd::decode_all(packed).map_err(CampaignError::unreadable)?)
        .map_err(CampaignError::unreadable)
}

pub(super) fn pack_roster(roster: &Roster) -> Vec<u8> {
    let [sets, members, groups] =
        [&roster.sets, &roster.members, &roster.groups].map(|names| names.0.iter().map(ToString::to_string).collect());
    let memberships = roster.memberships.iter().map(|pair| (pair.set, pair.member)).collect();
    pack_json(&StoredRoster { sets, members, groups, group_of: roster.group_of.clone(), memberships })
}

/// Column by column, which packs best.
pub(super) fn pack_period(place: i64, PeriodCounts { cells, terms }: &PeriodCounts) -> StoredPeriod {
    let mut body = FORM.to_le_bytes().to_vec();
    let owners = |body: &mut Vec<u8>, owners: Vec<u32>| {
        let steps = owners.iter().scan(0, |last, &owner| Some(owner - std::mem::replace(last, owner)));
        body.extend([owners.len() as u32].into_iter().chain(steps).flat_map(u32::to_le_bytes));
    };
    owners(&mut body, cells.iter().map(|cell| cell.membership).collect());
    for column in 0..4 {
        let sum = |Cell { sums, .. }: &Cell| [sums.impressions, sums.clicks, sums.revenue, sums.squares][column];
        body.extend(cells.iter().map(sum).flat_map(f64::to_le_bytes));
    }
    for values in terms {
        owners(&mut body, values.iter().map(|(owner, _)| *owner).collect());
        body.extend(values.iter().flat_map(|(_, value)| value.to_le_bytes()));
    }
    StoredPeriod { place, cells: cells.len(), body: pack(&body) }
}

pub(super) fn unpack_counts(stored: &StoredCounts, calendar: Calendar) -> Result<Counts, CampaignError> {
    let Some(roster) = &stored.roster else { return Ok(Counts { calendar, ..Counts::default() }) };
    let StoredRoster { sets, members, groups, group_of, memberships } = unpack_json(roster)?;
    let [sets, members, groups] =
        [sets, members, groups].map(|names| Names(names.into_iter().map(Into::into).collect()));
    let memberships = memberships.into_iter().map(|(set, member)| Membership { set, member }).collect();
    let roster = Roster { sets, members, memberships, groups, group_of };
    let period = |(place, body): &(i64, Vec<u8>)| {
        let period = zstd::decode_all(&body[..]).ok().and_then(|body| unpack_period(&mut Reader(&body), &roster));
        Ok((
            *place,
            period.ok_or_else(|| CampaignError::unreadable(format!("the counts of {}", calendar.label(*place))))?,
        ))
    };
    let periods = stored.periods.par_iter().map(period).collect::<Result<_, CampaignError>>()?;
    Ok(Counts { roster, calendar, periods })
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self, count: usize) -> Option<&'a [[u8; N]]> {
        Some(self.0.split_off(..count.checked_mul(N)?)?.as_chunks().0)
    }

    fn number(&mut self) -> Option<u32> {
        Some(u32::from_le_bytes(self.take(1)?[0]))
    }

    /// Rising, and all under `limit`.
    fn owners(&mut self, limit: usize) -> Option<Vec<u32>> {
        let (count, mut owner) = (self.number()? as usize, 0u32);
        let next = |step: &[u8; 4]| {
            owner = owner.checked_add(u32::from_le_bytes(*step))?;
            ((owner as usize) < limit).then_some(owner)
        };
        self.take(count)?.iter().map(next).collect()
    }
}

fn unpack_period(reader: &mut Reader, roster: &Roster) -> Option<PeriodCounts> {
    reader.number().filter(|&form| form == FORM)?;
    let memberships = reader.owners(roster.memberships.len())?;
    let (count, mut period) = (memberships.len(), PeriodCounts::default());
    let columns = reader.take::<8>(4 * count)?;
    let cell = |(place, membership): (usize, u32)| {
        let [impressions, clicks, revenue, squares] =
            [0, 1, 2, 3].map(|column| f64::from_le_bytes(columns[column * count + place]));
        Cell { membership, sums: Sums { impressions, clicks, revenue, squares } }
    };
    period.cells = memberships.into_iter().enumerate().map(cell).collect();
    for (term, values) in Term::ALL.into_iter().zip(&mut period.terms) {
        let owners = reader.owners(roster.count(term.owner()))?;
        *values = reader
            .take(owners.len())?
            .iter()
            .zip(owners)
            .map(|(value, owner)| (owner, f64::from_le_bytes(*value)))
            .collect();
    }
    Some(period)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Written out by hand from the form's description, so that a change of the form cannot pass unseen.
    #[test]
    fn the_first_form_is_written_and_read_byte_for_byte() {
        let whole = |numbers: &[u32]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>();
        let real = |numbers: &[f64]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<u8>>();
        let body = [
            whole(&[1, 2, 1, 2]),
            real(&[90.0, 70.0, 4.0, 3.0, 0.0, 0.0, 0.0, 0.0]),
            whole(&[1, 3]),
            real(&[1.5]),
            whole(&[0; 5]),
        ]
        .concat();
        let roster = Roster { memberships: vec![Membership { set: 0, member: 0 }; 4], ..Roster::default() };
        let period = unpack_period(&mut Reader(&body), &roster).unwrap();
        assert_eq!(
            period.cells[1],
            Cell { membership: 3, sums: Sums { impressions: 70.0, clicks: 3.0, ..Sums::default() } }
        );
        assert_eq!(period.terms[Term::Bid as usize], [(3, 1.5)]);
        assert_eq!(zstd::decode_all(&pack_period(0, &period).body[..]).unwrap(), body);
        assert!((0..body.len()).all(|length| unpack_period(&mut Reader(&body[..length]), &roster).is_none()));
    }
}
