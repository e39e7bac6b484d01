//! One numeric column, read under both decimal marks until the file shows which it uses.

use super::number::{Reading, is_missing};
use super::text::line_at;
use super::{BidLogError, Decimal};
use crate::model::{LARGEST, excerpt};

/// A cell kept for a message, with where its row starts.
struct Witness {
    cell: String,
    offset: usize,
}

impl Witness {
    fn describe(&self, text: &str) -> String {
        format!("\"{}\" on line {}", excerpt(&self.cell, 40), line_at(text, self.offset))
    }
}

pub(super) struct Column {
    role: &'static str,
    /// Each row's value with a point and with a comma; NaN where the cell is empty.
    values: Vec<[f64; 2]>,
    needs_point: Option<Witness>,
    needs_comma: Option<Witness>,
    ambiguous: Option<Witness>,
    currency: Option<(String, Witness)>,
    /// The first number other than 0 without a percent sign, and the first with one.
    scales: [Option<Witness>; 2],
}

impl Column {
    pub fn new(role: &'static str) -> Self {
        Self {
            role,
            values: Vec::new(),
            needs_point: None,
            needs_comma: None,
            ambiguous: None,
            currency: None,
            scales: [None, None],
        }
    }

    pub fn push(&mut self, cell: &str, offset: usize, text: &str) -> Result<(), BidLogError> {
        if is_missing(cell) {
            self.values.push([f64::NAN; 2]);
            return Ok(());
        }
        let witness = || Witness { cell: cell.to_owned(), offset };
        let fault =
            |problem: &str| BidLogError::new(format!("the {} {} {problem}", self.role, witness().describe(text)));
        let reading = Reading::of(cell).ok_or_else(|| fault("is not a number; correct it or leave it empty"))?;
        let values = [reading.with_point, reading.with_comma].map(|value| value.unwrap_or(f64::NAN));
        if values.iter().any(|value| value.abs() > LARGEST) {
            return Err(fault("could overflow; change the units so that it is within 1e60"));
        }
        if matches!(self.role, "bid" | "weight") && values.iter().any(|&value| value < 0.0) {
            return Err(fault("is negative; it must be at least 0"));
        }
        if !reading.currency.is_empty() {
            let (first, seen) = self.currency.get_or_insert_with(|| (reading.currency.to_owned(), witness()));
            if first != reading.currency {
                return Err(fault(&format!(
                    "is in another currency than {}; convert them to one",
                    seen.describe(text)
                )));
            }
        }
        if values.iter().any(|value| value.abs() > 0.0) {
            self.scales[usize::from(cell.ends_with('%'))].get_or_insert_with(witness);
        }
        match reading.evidence() {
            Some(Decimal::Point) => _ = self.needs_point.get_or_insert_with(witness),
            Some(Decimal::Comma) => _ = self.needs_comma.get_or_insert_with(witness),
            None if values[0] != values[1] => _ = self.ambiguous.get_or_insert_with(witness),
            None => {}
        }
        self.values.push(values);
        Ok(())
    }

    pub fn evidence(&self) -> Option<Decimal> {
        let point = self.needs_point.as_ref().map(|_| Decimal::Point);
        point.or(self.needs_comma.as_ref().map(|_| Decimal::Comma))
    }

    /// The values, by the caller's mark, else the column's own evidence, else what the other columns agree on.
    pub fn settle(
        self,
        chosen: Option<Decimal>,
        elsewhere: Option<Decimal>,
        delimiter: u8,
        text: &str,
    ) -> Result<Vec<f64>, BidLogError> {
        let role = self.role;
        let fault = |detail: String| Err(BidLogError::new(detail));
        let mark = match (chosen, &self.needs_point, &self.needs_comma) {
            (_, Some(point), Some(comma)) => {
                let (point, comma) = (point.describe(text), comma.describe(text));
                return fault(format!("the {role} {point} has a decimal point but {comma} a decimal comma; use one"));
            }
            (Some(Decimal::Comma), Some(other), _) | (Some(Decimal::Point), _, Some(other)) => {
                return fault(format!(
                    "the {role} {} does not fit --decimal; change one of them",
                    other.describe(text)
                ));
            }
            _ => chosen.or(self.evidence()).or(elsewhere),
        };
        // A lone `1.234` is taken as written, except between the semicolons that decimal commas bring.
        if let Some(cell) =
            self.ambiguous.filter(|witness| mark.is_none() && (witness.cell.contains(',') || delimiter == b';'))
        {
            return fault(format!(
                "the {role} {} is ambiguous: its separator could mark thousands or decimals; \
                 give the decimal mark with --decimal point or --decimal comma",
                cell.describe(text)
            ));
        }
        Ok(self.values.into_iter().map(|values| values[usize::from(mark == Some(Decimal::Comma))]).collect())
    }
}

/// Names a column that has percentages beside plain numbers, and columns in different currencies.
pub(super) fn unit_warnings<'a>(columns: impl Iterator<Item = &'a Column>, text: &str) -> Vec<String> {
    let (mut warnings, mut first_currency) = (Vec::new(), None);
    for Column { role, scales, currency, .. } in columns {
        if let [Some(plain), Some(percentage)] = scales {
            let (plain, percentage) = (plain.describe(text), percentage.describe(text));
            warnings
                .push(format!("the {role} {percentage} is a percentage but {plain} is not; both were read as written"));
        }
        if let Some((unit, cell)) = currency
            && let (first, seen) = *first_currency.get_or_insert((unit, cell))
            && first != unit
        {
            let (cell, seen) = (cell.describe(text), seen.describe(text));
            warnings.push(format!("the {role} {cell} is in another currency than {seen}; neither was converted"));
        }
    }
    warnings
}
