use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch, StringArray, TimestampNanosecondArray};

use super::*;

fn same_as_clean(name: &str, bytes: &[u8]) {
    assert_eq!(
        read_with(&[(name, bytes)], &Options::default())
            .unwrap_or_else(|error| panic!("{error}"))
            .frames,
        clean(),
        "{name}"
    );
}

#[test]
fn the_clean_file_is_understood() {
    let read = read(&[("clean.csv", CLEAN)]);
    assert_eq!(
        (read.times(), read.values("Power (kW)")),
        (
            vec!["14 10:00".to_owned(), "14 10:10".to_owned()],
            &[1500.5, -3.0][..]
        )
    );
    let oil = &read.summary.columns[2];
    assert_eq!(
        (
            oil.count,
            oil.mean(),
            oil.signal.component.as_ref().map(Component::as_str)
        ),
        (3, Some(158.5 / 3.0), Some("gearbox"))
    );
}

#[test]
fn text_as_people_save_it_reads_the_same() {
    let (header, body) = CLEAN.split_once('\n').unwrap();
    let european = CLEAN.replace(',', ";").replace('.', ",");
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
        (
            "index",
            CLEAN
                .lines()
                .enumerate()
                .map(|(n, line)| {
                    format!(
                        "{},{line}\n",
                        if n == 0 { String::new() } else { n.to_string() }
                    )
                })
                .collect(),
        ),
        (
            "reversed",
            format!(
                "{header}\n{}",
                body.lines().rev().collect::<Vec<_>>().join("\n")
            ),
        ),
    ];
    texts
        .iter()
        .for_each(|(name, text)| same_as_clean(name, text.as_bytes()));
    same_as_clean("latin", &encoding_rs::WINDOWS_1252.encode(&european).0);
    same_as_clean(
        "utf-16",
        &format!("\u{feff}{CLEAN}")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect::<Vec<_>>(),
    );
    same_as_clean(
        "unmarked utf-16",
        &CLEAN
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
}

#[test]
fn archives_are_opened_by_their_content() {
    same_as_clean("misnamed.csv", &gzip(CLEAN.as_bytes()));
    let inner = zip(&[
        ("2021/a.csv.gz", &gzip(CLEAN.as_bytes())),
        ("__MACOSX/._a.csv", b"\0\0"),
        ("readme.txt", b"Some words.\n"),
    ]);
    same_as_clean(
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
    same_as_clean("frame.parquet", &writer.into_inner().unwrap());
}

pub(super) fn workbook(csv: &str) -> Vec<u8> {
    let cell = |column: usize, row: usize, text: &str| match (
        text.parse::<f64>(),
        (b'A' + column as u8) as char,
    ) {
        (Ok(_), letter) => format!(r#"<c r="{letter}{row}"><v>{text}</v></c>"#),
        (_, letter) => format!(r#"<c r="{letter}{row}" t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let row = |(index, line): (usize, &str)| {
        format!(
            "<row>{}</row>",
            line.split(',')
                .enumerate()
                .map(|(column, text)| cell(column, index + 1, text))
                .collect::<String>()
        )
    };
    let sheet = format!(
        "<worksheet><sheetData>{}</sheetData></worksheet>",
        csv.lines().enumerate().map(row).collect::<String>()
    );
    let relation = |kind: &str, target: &str| {
        format!(
            r#"<Relationships><Relationship Id="r1" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}" Target="{target}"/></Relationships>"#
        )
    };
    zip(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", br#"<workbook xmlns:r="r"><sheets><sheet name="Data" sheetId="1" r:id="r1"/></sheets></workbook>"#),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "worksheets/sheet1.xml").as_bytes()),
        ("xl/worksheets/sheet1.xml", sheet.as_bytes()),
    ])
}

#[test]
fn a_workbook_with_serial_times_reads_the_same() {
    same_as_clean(
        "book.xlsx",
        &workbook(
            &CLEAN
                .replace("2021-03-14 10:00", "44269.4166666667")
                .replace("2021-03-14 10:10", "44269.4236111111"),
        ),
    );
}
