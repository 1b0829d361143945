//! Assertions on text, and accessors that fail the test if a value is not of the expected type.

use std::path::Path;

use serde_json::Value;

use crate::binary::Record;

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is missing from: {text}");
}

#[track_caller]
pub(crate) fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "{part:?} should not be in: {text}");
}

#[track_caller]
pub(crate) fn read_text(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

#[track_caller]
pub(crate) fn as_list(value: &Value) -> &[Value] {
    let Some(items) = value.as_array() else {
        panic!("{value} is no list")
    };
    items
}

#[track_caller]
pub(crate) fn as_text(value: &Value) -> &str {
    let Some(text) = value.as_str() else {
        panic!("{value} is no string")
    };
    text
}

#[track_caller]
pub(crate) fn as_number(value: &Value) -> f64 {
    let Some(number) = value.as_f64() else {
        panic!("{value} is no number")
    };
    number
}

/// The number in one column of a CSV record.
#[track_caller]
pub(crate) fn cell_number(record: &Record, column: &str) -> f64 {
    record[column].parse().unwrap()
}
