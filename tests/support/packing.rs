//! Packed files, made as other programs make them.

use std::io::{Cursor, Write};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// An xlsx file. Each sheet has a name and the XML of its rows, written a number of times.
pub fn workbook(sheets: &[(&str, &str, usize)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |name: &str, parts: &[(&str, usize)]| {
        archive.start_file(name, zip::write::SimpleFileOptions::default().compression_level(Some(1))).unwrap();
        parts.iter().for_each(|&(text, times)| (0..times).for_each(|_| archive.write_all(text.as_bytes()).unwrap()));
    };
    let kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let link = |id: usize, kind: &str, target: &str| {
        format!(r#"<Relationship Id="r{id}" Type="{kinds}/{kind}" Target="{target}"/>"#)
    };
    let (mut listed, mut links) = (String::new(), String::new());
    for (index, &(name, rows, times)) in sheets.iter().enumerate() {
        listed += &format!(r#"<sheet name="{name}" sheetId="{index}" r:id="r{index}"/>"#);
        links += &link(index, "worksheet", &format!("worksheets/{index}.xml"));
        add(
            &format!("xl/worksheets/{index}.xml"),
            &[("<worksheet><sheetData>", 1), (rows, times), ("</sheetData></worksheet>", 1)],
        );
    }
    add("xl/workbook.xml", &[(&format!(r#"<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>"#), 1)]);
    add("xl/_rels/workbook.xml.rels", &[(&format!("<Relationships>{links}</Relationships>"), 1)]);
    add(
        "_rels/.rels",
        &[(&format!("<Relationships>{}</Relationships>", link(0, "officeDocument", "xl/workbook.xml")), 1)],
    );
    archive.finish().unwrap().into_inner()
}

/// The rows of a table without quotes, from the row `first` on.
pub fn sheet_rows(table: &str, first: usize) -> String {
    let cell = |row: usize, (column, text): (char, &str)| match text {
        "" => String::new(),
        _ if text.parse::<f64>().is_ok() && !text.starts_with("00") => {
            format!(r#"<c r="{column}{row}"><v>{text}</v></c>"#)
        }
        _ => format!(r#"<c r="{column}{row}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |(row, line): (usize, &str)| {
        format!(
            r#"<row r="{row}">{}</row>"#,
            ('B'..).zip(line.split(',')).map(|placed| cell(row, placed)).collect::<String>()
        )
    };
    (first..).zip(table.lines()).map(row).collect()
}
