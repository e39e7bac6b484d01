//! One numeric column, read under both decimal marks until the file shows which it uses.

use super::number::{Reading, is_missing};
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::roles::{Kind, Role, Rule, Sign};
use crate::bidlog::options::{BidLogOptions, Decimal};
use crate::model::{Concern, LARGEST, Warning, excerpt};

/// A value with a decimal point, and with a decimal comma. NaN where that mark does not fit.
pub(in crate::bidlog) type Both = [f64; 2];

/// A cell kept for a message.
#[derive(Clone)]
struct Witness {
    cell: String,
    line: usize,
}

impl std::fmt::Display for Witness {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "\"{}\" on line {}", excerpt(&self.cell, 40), self.line)
    }
}

pub(in crate::bidlog) struct Column {
    rule: &'static Rule,
    needs_point: Option<Witness>,
    needs_comma: Option<Witness>,
    ambiguous: Option<Witness>,
    /// Whether a whole number of four digits or more has no separator, which shows that others have decimals.
    has_plain_thousands: bool,
    currency: Option<(String, Witness)>,
    /// The first number other than 0 without a percent sign, and the first with one.
    scales: [Option<Witness>; 2],
    /// The first fault that a row has under each mark.
    faults: [Option<String>; 2],
}

impl Column {
    pub fn new(rule: &'static Rule) -> Self {
        let (needs_point, needs_comma, ambiguous, has_plain_thousands, currency, scales, faults) = Default::default();
        Self { rule, needs_point, needs_comma, ambiguous, has_plain_thousands, currency, scales, faults }
    }

    /// `None` for a cell without a value. `role` names it in a message.
    #[inline]
    pub fn read(&mut self, role: Role, cell: &str, line: usize) -> Result<Option<Both>, BidLogError> {
        if is_missing(cell) {
            return Ok(None);
        }
        let witness = || Witness { cell: cell.to_owned(), line };
        let fault = |problem: &str| BidLogError::new(format!("the {} {} {problem}", role.flag(), witness()));
        let reading = Reading::of(cell).ok_or_else(|| fault("is not a number; correct it or leave it empty"))?;
        let values = [reading.with_point, reading.with_comma].map(|value| value.unwrap_or(f64::NAN));
        if values.iter().any(|value| value.abs() > LARGEST) {
            return Err(fault("could overflow; change the units so that it is within 1e60"));
        }
        if self.rule.sign != Sign::Any && values.iter().any(|&value| value < 0.0) {
            return Err(fault("is negative; it must be at least 0"));
        }
        if self.rule.sign == Sign::Positive && values.iter().any(|&value| value < 1e-60) {
            return Err(fault("must be above 0, or that member would get impressions without end"));
        }
        if !reading.currency.is_empty() {
            let (first, seen) = self.currency.get_or_insert_with(|| (reading.currency.to_owned(), witness()));
            if first != reading.currency {
                return Err(fault(&format!("is in another currency than {seen}; convert them to one")));
            }
        }
        if values.iter().any(|value| value.abs() > 0.0) {
            self.scales[usize::from(cell.ends_with('%'))].get_or_insert_with(witness);
        }
        match reading.evidence() {
            Some(Decimal::Point) => _ = self.needs_point.get_or_insert_with(witness),
            Some(Decimal::Comma) => _ = self.needs_comma.get_or_insert_with(witness),
            None if values[0] != values[1] => _ = self.ambiguous.get_or_insert_with(witness),
            None => {
                self.has_plain_thousands |=
                    values[0] >= 1000.0 && cell.len() < 20 && cell.bytes().all(|byte| byte.is_ascii_digit())
            }
        }
        Ok(Some(values))
    }

    /// Notes what `check` finds wrong with a row under each mark. It is an error at once if no mark is left to mend it.
    #[inline]
    pub fn check(&mut self, check: impl Fn(usize) -> Option<String>) -> Result<(), BidLogError> {
        for mark in 0..2 {
            if self.faults[mark].is_none() {
                self.faults[mark] = check(mark);
            }
        }
        match (&self.faults, self.evidence()) {
            ([_, Some(fault)], Some(Decimal::Comma)) | ([Some(fault), _], Some(Decimal::Point)) => {
                Err(BidLogError::new(fault))
            }
            ([Some(fault), Some(_)], None) if self.ambiguous.is_none() => Err(BidLogError::new(fault)),
            _ => Ok(()),
        }
    }

    fn evidence(&self) -> Option<Decimal> {
        let point = self.needs_point.as_ref().map(|_| Decimal::Point);
        point.or(self.needs_comma.as_ref().map(|_| Decimal::Comma))
    }

    /// Which of [`Both`] holds: by the caller's mark, else the column's own evidence, else what the others agree on.
    pub fn settle(
        &self,
        options: &BidLogOptions,
        elsewhere: Option<Decimal>,
        delimiter: u8,
    ) -> Result<usize, BidLogError> {
        let role = if self.rule.kind == Kind::Count { "count" } else { self.rule.flag };
        let fault = |detail: String| Err(BidLogError::new(detail));
        match (options.decimal, &self.needs_point, &self.needs_comma) {
            (_, Some(point), Some(comma)) => {
                return fault(format!("the {role} {point} has a decimal point but {comma} a decimal comma; use one"));
            }
            (Some(Decimal::Comma), Some(other), _) | (Some(Decimal::Point), _, Some(other)) => {
                return fault(format!(
                    "the {role} {other} does not fit {}; change one of them",
                    options.flag("decimal")
                ));
            }
            _ => {}
        }
        // Impressions are whole, so a mark under which they are not is ruled out.
        let is_count = self.rule.kind == Kind::Count;
        let by_faults = match &self.faults {
            [Some(_), None] if is_count && self.ambiguous.is_some() => Some(Decimal::Comma),
            _ => None,
        };
        let mark = options.decimal.or(self.evidence()).or(by_faults).or(elsewhere);
        // A lone `1.234` is taken as written, except between the semicolons that decimal commas bring. A count's comma
        // marks thousands, and its point may.
        let is_in_doubt = |witness: &&Witness| match witness.cell.contains(',') {
            true => !is_count,
            false => delimiter == b';' || is_count && !self.has_plain_thousands,
        };
        if let Some(cell) = self.ambiguous.as_ref().filter(|witness| mark.is_none() && is_in_doubt(witness)) {
            let (point, comma) = (options.setting("decimal", "point"), options.setting("decimal", "comma"));
            return fault(format!(
                "the {role} {cell} is ambiguous: its separator could mark thousands or decimals; give the decimal mark with {point} or {comma}"
            ));
        }
        let mark = usize::from(mark == Some(Decimal::Comma));
        self.faults[mark].clone().map_or(Ok(mark), fault)
    }
}

/// The decimal mark of every column that shows one, unless they differ.
pub(in crate::bidlog) fn agreed_mark(columns: &[Column]) -> Option<Decimal> {
    let mut marks = columns.iter().filter_map(Column::evidence);
    marks.next().filter(|first| marks.all(|mark| mark == *first))
}

/// Names a column that has percentages beside plain numbers, and columns in different currencies.
pub(in crate::bidlog) fn unit_warnings(columns: &[Column]) -> Vec<Warning> {
    let (mut warnings, mut first_currency) = (Vec::new(), None);
    for Column { rule: Rule { flag: role, .. }, scales, currency, .. } in columns {
        if let [Some(plain), Some(percentage)] = scales {
            warnings.push(Concern::MixedUnits.says(format!(
                "the {role} {percentage} is a percentage but {plain} is not; both were read as written"
            )));
        }
        if let Some((unit, cell)) = currency
            && let (first, seen) = *first_currency.get_or_insert((unit, cell))
            && first != unit
        {
            warnings.push(
                Concern::MixedUnits
                    .says(format!("the {role} {cell} is in another currency than {seen}; neither was converted")),
            );
        }
    }
    warnings
}
