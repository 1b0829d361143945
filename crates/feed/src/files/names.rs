//! Which names in a source are exports.

use rotorwatch_scada::live::{has_data_ending, is_hidden};

/// Writers put one of these in the name of a file or folder until it is complete.
const TEMPORARY_WORDS: [&str; 9] =
    ["tmp", "temp", "part", "partial", "filepart", "crdownload", "inprogress", "uploading", "swp"];

/// Whether a file or folder is hidden, or is still being written by its name.
pub(super) fn is_hidden_or_temporary(name: &str) -> bool {
    let is_temporary_word = |part: &str| TEMPORARY_WORDS.iter().any(|word| word.eq_ignore_ascii_case(part));
    is_hidden(name)
        || name.starts_with('~')
        || name.ends_with('~')
        || name == "_temporary"
        || name.split('.').skip(1).any(is_temporary_word)
}

/// The name to read a file under, or none if it does not end like an export's. A rotated `scada.csv.1`, `scada.csv.2.gz` or
/// `scada.csv-20250131` is read as `scada.csv`; the readers tell gzip by its content.
pub(super) fn export_name(name: &str) -> Option<&str> {
    let is_rotation_mark = |character: char| character.is_ascii_digit() || matches!(character, '.' | '-' | '_');
    let before_rotation = name.strip_suffix(".gz").unwrap_or(name).trim_end_matches(is_rotation_mark);
    [before_rotation, name].into_iter().find(|name| has_data_ending(name))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_feed_reads_rotated_exports_and_passes_over_temporary_ones() {
        for name in ["a.csv", "a.csv.1", "a.csv.2.gz", "a.csv-20250131", "a.csv.2025-01-31_10"] {
            assert_eq!(export_name(name), Some("a.csv"), "{name}");
        }
        assert_eq!(export_name("T01.gz"), Some("T01.gz"));
        assert_eq!(export_name("notes.pdf"), None);
        for name in [".a.csv", "~$a.xlsx", "a.csv.part", "a.TMP.csv", "a.csv~", "_temporary"] {
            assert!(is_hidden_or_temporary(name), "{name}");
        }
        for name in ["temp.csv", "part-0001.parquet", "oil_temp.csv"] {
            assert!(!is_hidden_or_temporary(name), "{name}");
        }
    }
}
