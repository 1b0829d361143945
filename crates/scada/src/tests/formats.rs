//! One table reads the same in every format, encoding and container.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampNanosecondArray};

use super::*;

fn assert_reads_like_clean(name: &str, bytes: &[u8]) {
    let read =
        read_with(&[(name, bytes)], &Options::default()).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(read.frames, clean(), "{name}");
}

#[test]
fn the_clean_file_is_understood() {
    let read = read(&[("clean.csv", CLEAN)]);
    assert_eq!(read.times(), ["14 10:00", "14 10:10"]);
    assert_eq!(read.values("Power (kW)"), [1500.5, -3.0]);
    let oil = &read.summary.columns[2];
    assert_eq!(oil.count, 3);
    assert_eq!(oil.mean(), Some(158.5 / 3.0));
    assert_eq!(
        oil.signal.component.as_ref().map(Component::as_str),
        Some("gearbox")
    );
}

#[test]
fn text_as_people_save_it_reads_the_same() {
    let (header, body) = CLEAN.split_once('\n').unwrap();
    let european = CLEAN.replace(',', ";").replace('.', ",");
    let numbered_rows: String = body
        .lines()
        .zip(1..)
        .map(|(line, number)| format!("{number},{line}\n"))
        .collect();
    let reversed_rows = body.lines().rev().collect::<Vec<_>>().join("\n");
    let texts = [
        ("bom", format!("\u{feff}{CLEAN}")),
        ("crlf", CLEAN.replace('\n', "\r\n")),
        ("cr", CLEAN.replace('\n', "\r")),
        ("tabs", CLEAN.replace(',', "\t")),
        ("sep", format!("sep=;\n{european}")),
        ("grouped", european.replace("1500,5", "1.500,5")),
        ("spaces", CLEAN.replace(',', " , ")),
        (
            "title",
            format!("Monthly export,,,,\nMade on,2021-04-01,,,\n\n{CLEAN}"),
        ),
        ("units", format!("{header}\n,,kW,m/s,°C\n{body}")),
        ("total", format!("{CLEAN},,,,\nTotal,,2847.75,25.5,158.5\n")),
        ("header twice", format!("{CLEAN}{header}\n")),
        ("not available", CLEAN.replace("2.5,", "2.5,#N/A")),
        ("dash", CLEAN.replace("2.5,", "2.5,-")),
        ("index", format!(",{header}\n{numbered_rows}")),
        ("reversed", format!("{header}\n{reversed_rows}")),
    ];
    for (name, text) in texts {
        assert_reads_like_clean(name, text.as_bytes());
    }

    let (latin, ..) = encoding_rs::WINDOWS_1252.encode(&european);
    assert_reads_like_clean("latin", &latin);
    let marked_utf16: Vec<u8> = format!("\u{feff}{CLEAN}")
        .encode_utf16()
        .flat_map(u16::to_be_bytes)
        .collect();
    assert_reads_like_clean("utf-16", &marked_utf16);
    let unmarked_utf16: Vec<u8> = CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_reads_like_clean("unmarked utf-16", &unmarked_utf16);
}

#[test]
fn archives_are_opened_by_their_content() {
    assert_reads_like_clean("misnamed.csv", &gzip(CLEAN.as_bytes()));
    let inner = zip(&[
        ("2021/a.csv.gz", &gzip(CLEAN.as_bytes())),
        ("__MACOSX/._a.csv", b"\0\0"),
        ("readme.txt", b"Some words.\n"),
    ]);
    assert_reads_like_clean(
        "outer.zip",
        &zip(&[("inner.zip", &inner), ("photo.jpg", b"")]),
    );
}

#[test]
fn parquet_with_a_pandas_index_reads_the_same() {
    let times = [0, 600, 0, 600].map(|seconds| (1_615_716_000 + seconds) * 1_000_000_000);
    let columns: [(&str, ArrayRef); 5] = [
        (
            "Turbine",
            Arc::new(StringArray::from(vec!["A", "A", "B", "B"])),
        ),
        (
            "Power (kW)",
            Arc::new(Float64Array::from(vec![1500.5, -3.0, 700.0, 650.25])),
        ),
        (
            "Wind speed (m/s)",
            Arc::new(Float64Array::from(vec![9.25, 2.5, 7.0, 6.75])),
        ),
        (
            "Gearbox oil temp (°C)",
            Arc::new(Float64Array::from(vec![
                Some(55.0),
                None,
                Some(51.5),
                Some(52.0),
            ])),
        ),
        (
            "__index_level_0__",
            Arc::new(TimestampNanosecondArray::from(times.to_vec()).with_timezone("Europe/Paris")),
        ),
    ];
    let batch = RecordBatch::try_from_iter(columns).unwrap();
    let mut writer =
        parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(&batch).unwrap();
    assert_reads_like_clean("frame.parquet", &writer.into_inner().unwrap());
}

/// The XML of a sheet with the cells of `csv`.
fn sheet_xml(csv: &str) -> String {
    let mut rows = String::new();
    for (line, row) in csv.lines().zip(1..) {
        rows += "<row>";
        for (text, letter) in line.split(',').zip('A'..) {
            rows += &if text.parse::<f64>().is_ok() {
                format!(r#"<c r="{letter}{row}"><v>{text}</v></c>"#)
            } else {
                format!(r#"<c r="{letter}{row}" t="inlineStr"><is><t>{text}</t></is></c>"#)
            };
        }
        rows += "</row>";
    }
    format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")
}

/// An xlsx file with one sheet, which has the cells of `csv`.
pub(super) fn workbook(csv: &str) -> Vec<u8> {
    let sheet = sheet_xml(csv);
    let relation = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let root_relations = relation("officeDocument", "xl/workbook.xml");
    let sheet_relations = relation("worksheet", "worksheets/sheet1.xml");
    let sheet_list = concat!(
        r#"<workbook xmlns:r="r"><sheets>"#,
        r#"<sheet name="Data" sheetId="1" r:id="r1"/></sheets></workbook>"#
    );
    zip(&[
        ("_rels/.rels", root_relations.as_bytes()),
        ("xl/workbook.xml", sheet_list.as_bytes()),
        ("xl/_rels/workbook.xml.rels", sheet_relations.as_bytes()),
        ("xl/worksheets/sheet1.xml", sheet.as_bytes()),
    ])
}

#[test]
fn a_workbook_with_serial_times_reads_the_same() {
    let with_serials = CLEAN
        .replace("2021-03-14 10:00", "44269.4166666667")
        .replace("2021-03-14 10:10", "44269.4236111111");
    assert_reads_like_clean("book.xlsx", &workbook(&with_serials));
}
