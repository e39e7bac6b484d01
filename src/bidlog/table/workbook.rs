//! One sheet of an xlsx workbook as CSV, with each row on the line of its number.

use std::borrow::Cow;
use std::io::{Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use crate::bidlog::cells::number::unmistakable;
use crate::bidlog::error::BidLogError;
use crate::bidlog::options::BidLogOptions;
use crate::model::{Concern, Warning, excerpt};

/// The most that a workbook may unpack to: a full sheet of about a dozen columns.
pub(in crate::bidlog) const LARGEST: u64 = 512 << 20;
/// The parts beside the sheets are parsed into memory at several times their size, so they get this part of the limit.
const OTHER_PARTS_DIVISOR: u64 = 8;
/// The XML parser holds a whole run of text between two tags.
const LONGEST_TEXT: usize = 1 << 20;
const MOST_COLUMNS: u32 = 16_384;

fn damaged(error: impl std::fmt::Display) -> BidLogError {
    let cause = excerpt(&error.to_string(), 120);
    BidLogError::new(format!(
        "this zip file is not an xlsx workbook, or is damaged ({cause}); unpack it, or save it as CSV"
    ))
}

/// Returns the names of the sheets too. `limit` is the most that it may unpack to, with the error for more.
pub(in crate::bidlog) fn sheet_as_csv(
    file: &[u8],
    options: &BidLogOptions,
    limit: (u64, BidLogError),
    warnings: &mut Vec<Warning>,
) -> Result<(Vec<u8>, Vec<String>), BidLogError> {
    check_unpacked_size(file, &limit)?;
    // calamine indexes by what the file says.
    catch_unwind(AssertUnwindSafe(|| {
        let mut workbook = Xlsx::new(Cursor::new(file)).map_err(damaged)?;
        let (sheets, name) = choose_sheet(&mut workbook, options, warnings)?;
        Ok((write_csv(&mut workbook, &name, &limit)?, sheets))
    }))
    .unwrap_or_else(|_| Err(damaged("it points outside itself")))
}

/// Unpacks every part and keeps nothing, since the sizes that a zip file declares may be false.
fn check_unpacked_size(file: &[u8], (most, too_large): &(u64, BidLogError)) -> Result<(), BidLogError> {
    let mut archive = zip::ZipArchive::new(Cursor::new(file)).map_err(damaged)?;
    let (mut total, mut beside_sheets, mut buffer) = (0, 0, vec![0; 1 << 16]);
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(part.name_raw()).to_ascii_lowercase();
        let (is_sheet, mut run) = (name.contains("worksheets/") && name.ends_with(".xml"), 0);
        let is_parsed = !is_sheet
            && ["sharedstrings.xml", "styles.xml", "workbook.xml", ".rels"].iter().any(|end| name.ends_with(end));
        while let length @ 1.. = part.read(&mut buffer).map_err(damaged)? {
            run = memchr::memrchr(b'<', &buffer[..length]).map_or(run + length, |tag| length - tag);
            (total, beside_sheets) = (total + length as u64, beside_sheets + if is_parsed { length as u64 } else { 0 });
            if total > *most
                || beside_sheets > most / OTHER_PARTS_DIVISOR
                || run > LONGEST_TEXT && (is_sheet || is_parsed)
            {
                return Err(too_large.clone());
            }
        }
    }
    Ok(())
}

fn choose_sheet(
    workbook: &mut Xlsx<Cursor<&[u8]>>,
    options: &BidLogOptions,
    warnings: &mut Vec<Warning>,
) -> Result<(Vec<String>, String), BidLogError> {
    let all = workbook.sheets_metadata().to_vec();
    let tables = || all.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet).take(200);
    let mut names: Vec<String> = tables().map(|sheet| sheet.name.clone()).collect();
    let listed = names.iter().map(|name| format!("\"{}\"", excerpt(name, 40))).collect::<Vec<_>>().join(", ");
    let chosen = match &options.sheet {
        Some(wanted) => {
            let by_name = all.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
            by_name.or_else(|| all.get(wanted.parse::<usize>().ok()?.checked_sub(1)?))
        }
        None => {
            // A sheet may also hold nothing but a chart.
            let mut has_cells = |name: &str| {
                workbook.worksheet_cells_reader(name).map_or(true, |mut cells| !matches!(cells.next_cell(), Ok(None)))
            };
            let visible = || tables().filter(|sheet| sheet.visible == SheetVisible::Visible);
            visible().find(|sheet| has_cells(&sheet.name)).or_else(|| visible().next())
        }
    };
    let flag = options.flag("sheet");
    let chosen = chosen
        .ok_or_else(|| BidLogError::new(format!("{flag}: there is no such sheet; the sheets found are {listed}")))?;
    if options.sheet.is_none() && names.len() > 1 {
        warnings.push(Concern::GuessedForm.says(format!(
            "the sheet \"{}\" was read, out of {listed}; choose one with {flag}",
            excerpt(&chosen.name, 40)
        )));
    }
    if options.sheet.is_none() {
        names.sort_by_key(|name| *name != chosen.name);
    }
    Ok((names, chosen.name.clone()))
}

fn write_csv(
    workbook: &mut Xlsx<Cursor<&[u8]>>,
    name: &str,
    (most, too_large): &(u64, BidLogError),
) -> Result<Vec<u8>, BidLogError> {
    // A sheet leaves out empty cells, and its rows must not look short for that. So the first pass finds the width.
    let (mut cells, mut width) = (workbook.worksheet_cells_reader(name).map_err(damaged)?, 0);
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        width = if matches!(cell.get_value(), DataRef::Empty) { width } else { cell.get_position().1.max(width) };
    }
    drop(cells);
    if width >= MOST_COLUMNS {
        return Err(damaged("a cell lies past the last column"));
    }
    let (mut cells, mut csv, mut place) = (workbook.worksheet_cells_reader(name).map_err(damaged)?, Vec::new(), None);
    let commas = |csv: &mut Vec<u8>, count: u32| csv.resize(csv.len() + count as usize, b',');
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), text_of(cell.get_value()));
        if text.is_empty() {
            continue;
        }
        if place >= Some((row, column)) {
            return Err(damaged("its cells are out of order"));
        }
        let (last_row, mut last_column) = place.unwrap_or((0, 0));
        if csv.len() as u64 + u64::from(row - last_row) + text.len() as u64 > most / 2 {
            return Err(too_large.clone());
        }
        if row > last_row {
            commas(&mut csv, width - std::mem::take(&mut last_column));
            csv.resize(csv.len() + (row - last_row) as usize, b'\n');
        }
        commas(&mut csv, column - last_column);
        csv.extend(format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n', '\0'], " ")).bytes());
        place = Some((row, column));
    }
    commas(&mut csv, place.map_or(0, |(_, column)| width - column));
    Ok(csv)
}

fn text_of<'a>(value: &'a DataRef) -> Cow<'a, str> {
    match value {
        DataRef::SharedString(text) => Cow::Borrowed(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => Cow::Borrowed(text),
        DataRef::Int(number) => number.to_string().into(),
        // As the spreadsheet shows it, so that an id which it has rounded is seen as one.
        DataRef::Float(number) if number.abs() >= 1e15 => format!("{number:E}").replace('E', "E+").into(),
        DataRef::Float(number) => unmistakable(number.to_string()).into(),
        DataRef::Bool(truth) => truth.to_string().into(),
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, _) => format!("{year:04}-{month:02}-{day:02}").into(),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}").into()
            }
        },
        DataRef::Error(error) => error.to_string().into(),
        DataRef::Empty => "".into(),
    }
}
