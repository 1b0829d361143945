//! Tells by their names which files in a source are exports of data.

use rotorwatch_scada::live::{has_data_extension, is_hidden};

/// Writers give a file or folder one of these endings until it is complete.
const TEMPORARY_ENDINGS: [&str; 5] = ["temp", "part", "filepart", "crdownload", "swp"];
/// These words mark a name as temporary after any full stop in it. `temp` is not among them, since
/// `WT01.temp.csv` may hold temperatures.
const TEMPORARY_WORDS: [&str; 4] = ["tmp", "partial", "inprogress", "uploading"];

/// Whether the name of a file or folder shows that it is hidden, or still being written.
pub(super) fn is_hidden_or_temporary(name: &str) -> bool {
    let lower_case = name.to_ascii_lowercase();
    let endings: Vec<&str> = lower_case.split('.').skip(1).collect();
    is_hidden(name)
        || name.starts_with('~')
        || name.ends_with('~')
        || name == "_temporary"
        || endings
            .last()
            .is_some_and(|last| TEMPORARY_ENDINGS.contains(last))
        || endings
            .iter()
            .any(|ending| TEMPORARY_WORDS.contains(ending))
}

/// The name under which to read a file, or `None` if it does not have a data file's extension.
///
/// A rotated `scada.csv.1`, `scada.csv.2.gz` or `scada.csv-20250131` is read as `scada.csv`. The
/// readers detect gzip by its content.
pub(super) fn export_name(name: &str) -> Option<&str> {
    let is_rotation_mark =
        |character: char| character.is_ascii_digit() || matches!(character, '.' | '-' | '_');
    let before_rotation = name
        .strip_suffix(".gz")
        .unwrap_or(name)
        .trim_end_matches(is_rotation_mark);
    [before_rotation, name]
        .into_iter()
        .find(|name| has_data_extension(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_feed_reads_rotated_exports_and_passes_over_temporary_ones() {
        for name in [
            "a.csv",
            "a.csv.1",
            "a.csv.2.gz",
            "a.csv-20250131",
            "a.csv.2025-01-31_10",
        ] {
            assert_eq!(export_name(name), Some("a.csv"), "{name}");
        }
        assert_eq!(export_name("T01.gz"), Some("T01.gz"));
        assert_eq!(export_name("notes.pdf"), None);
        for name in [
            ".a.csv",
            "~$a.xlsx",
            "a.csv.part",
            "a.TMP.csv",
            "a.csv~",
            "_temporary",
        ] {
            assert!(is_hidden_or_temporary(name), "{name}");
        }
        for name in [
            "temp.csv",
            "WT01.temp.csv",
            "part-0001.parquet",
            "oil_temp.csv",
        ] {
            assert!(!is_hidden_or_temporary(name), "{name}");
        }
    }
}
