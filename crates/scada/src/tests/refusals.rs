//! Bad files are refused with a useful message, and never cause a panic.

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

#[test]
fn bad_files_are_refused_with_the_cause_and_the_place() {
    let (header, _) = CLEAN.split_once('\n').unwrap();
    let cases: [(Vec<u8>, &str); 10] = [
        (Vec::new(), "it is empty"),
        (format!("{header}\n").into(), "a header and no rows"),
        (
            CLEAN.replace("2021-03-14 10:10", "soon").into(),
            r#"line 3: "soon" is not a time"#,
        ),
        (
            CLEAN
                .replace("2021-03-14 10:10", "soon")
                .replace('\n', "\r\n")
                .into(),
            r#"line 3: "soon" is not a time"#,
        ),
        (
            CLEAN.replace("650.25", "650,25").into(),
            "line 5: it has 6 fields",
        ),
        (b"time;power\n2021-03-14 10:00;1,234\n".into(), "--decimal"),
        (gzip(CLEAN.as_bytes())[..60].into(), "bad.csv"),
        (
            format!("{header}\n{}", "7".repeat(5 << 20)).into(),
            "longer than the limit",
        ),
        (
            format!("time{}\n", ",x".repeat(30_000)).into(),
            "20000 columns",
        ),
        (
            gzip(format!("{CLEAN}{}", format!("{}\n", " ".repeat(1 << 20)).repeat(70)).as_bytes()),
            "decompresses to more than",
        ),
    ];
    for (bytes, cause) in cases {
        let error = read_with(&[("bad.csv", &bytes)], &Options::default())
            .err()
            .unwrap_or_else(|| panic!("{cause}"));
        assert!(error.message.contains(cause), "{error}");
        assert!(error.message.contains("bad.csv"), "{error}");
    }
}

#[test]
fn text_among_numbers_is_counted() {
    assert!(read(&[("a.csv", &CLEAN.replace("700", "Bad Input"))]).says(
        r#"1 cell of Power (kW) with no number read as missing (first "Bad Input" at line 4)"#
    ));
}

/// Whether a file is either read with a summary that matches its frames, or refused without a
/// caught panic.
pub(super) fn reads_or_refuses(bytes: &[u8]) -> bool {
    let options = Options {
        timezone: "America/New_York".parse().ok(),
        ..Options::default()
    };
    match read_with(&[("a.csv", bytes)], &options) {
        Ok(read) => {
            let rows_in_frames: usize = read.frames.iter().map(|(_, frame)| frame.len()).sum();
            let rows_in_summary: u64 = read
                .summary
                .turbines
                .iter()
                .map(|turbine| turbine.rows)
                .sum();
            rows_in_frames as u64 == rows_in_summary
        }
        Err(error) => !error.message.is_empty() && !error.message.contains("the file is damaged"),
    }
}

/// The configuration that runs the same `cases` cases every time.
pub(super) fn fixed_seed(seed: u64, cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(seed),
        failure_persistence: None,
        ..Default::default()
    }
}

/// The fragments from which odd tables and edits are made.
pub(super) const PIECES: [&str; 36] = [
    "time",
    "Date",
    "turbine",
    "power",
    "T1_power",
    "T2_power",
    "Status",
    "Stop",
    "latitude",
    "Remarks",
    "unit",
    "(°C)",
    "é",
    "2021-03-14",
    "10:00",
    "13/02/21",
    "9999-12-31 24:00",
    "1900-01-01",
    "44269.5",
    "1e308",
    "-1,5",
    "0",
    "+01:00",
    "\"",
    "#",
    "total",
    "sep=",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    "\r",
    "\0",
];

proptest! {
    #![proptest_config(fixed_seed(1, 600))]

    #[test]
    fn no_table_of_odd_cells_panics(
        width in 2..5_usize,
        cells in prop::collection::vec(prop::sample::select(&PIECES[..]), 0..40),
    ) {
        let text: Vec<String> = cells.chunks(width).map(|row| row.join(",")).collect();
        prop_assert!(reads_or_refuses(text.join("\n").as_bytes()));
    }

    #[test]
    fn no_edit_of_a_good_file_panics(
        edits in prop::collection::vec(
            (0..CLEAN.len(), 0..12_usize, prop::sample::select(&PIECES[..])),
            1..5,
        ),
    ) {
        let mut bytes = CLEAN.as_bytes().to_vec();
        for (at, length, piece) in edits {
            bytes.splice(at.min(bytes.len())..(at + length).min(bytes.len()), piece.bytes());
        }
        prop_assert!(reads_or_refuses(&bytes));
    }

    #[test]
    fn no_damage_to_a_container_panics(
        kind in 0..3_usize,
        flips in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..4),
    ) {
        let mut bytes = match kind {
            0 => gzip(CLEAN.as_bytes()),
            1 => zip(&[("a.csv", CLEAN.as_bytes())]),
            _ => formats::workbook(CLEAN),
        };
        for (at, byte) in flips {
            *at.get_mut(&mut bytes) = byte;
        }
        prop_assert!(reads_or_refuses(&bytes));
    }
}
