//! Reads JSON and JSON Lines. Line 1 is the keys, as in a CSV file, and each record is a line after
//! it.
//!
//! An array of records and JSON Lines are read one record at a time. An object that holds all
//! records is read whole.

use std::{
    borrow::Cow,
    cell,
    collections::HashMap,
    fmt,
    io::{self, BufReader, Read},
    ops::ControlFlow,
};

use encoding_rs_io::DecodeReaderBytes;
use rotorwatch_domain::Result;
use serde::de::{self, Deserializer, SeqAccess};
use serde_json::Value;

use super::{
    Cell, Row, Visitor,
    json_records::{RecordVisitor, visit_records},
};
use crate::{limits, source::Source};

/// The first two characters of the text that are not whitespace.
fn opening(source: &Source) -> Result<Vec<u8>> {
    const SNIFFED_BYTES: u64 = 4096;
    let mut head = Vec::new();
    source.read(|bytes| {
        DecodeReaderBytes::new(bytes)
            .take(SNIFFED_BYTES)
            .read_to_end(&mut head)
            .map_err(|error| source.error(error))
    })?;
    let text = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&head);
    Ok(text
        .iter()
        .copied()
        .filter(|byte| !byte.is_ascii_whitespace())
        .take(2)
        .collect())
}

/// Whether a text file holds JSON. A CSV header may start with a bracket too, as in `[Time]`, so
/// the second character is also checked.
pub(super) fn is_json(source: &Source) -> Result<bool> {
    Ok(matches!(
        opening(source)?.as_slice(),
        b"[{" | b"[[" | b"[]" | b"{\"" | b"{}"
    ))
}

/// The keys of all records, in the order in which they first appear. They are the table's columns.
pub(super) struct Keys {
    names: Vec<String>,
    positions: HashMap<String, usize>,
}

impl Keys {
    pub(super) fn gather(source: &Source) -> Result<Self> {
        let mut keys = Self {
            names: Vec::new(),
            positions: HashMap::new(),
        };
        read_records(source, &mut |record| {
            for (key, _) in record {
                if !keys.positions.contains_key(key) {
                    keys.positions.insert(key.clone(), keys.names.len());
                    keys.names.push(key.clone());
                }
            }
            if keys.names.len() > limits::COLUMNS {
                let limit = limits::COLUMNS;
                return Err(source.error(format_args!(
                    "it has more than {limit} keys, which is the limit"
                )));
            }
            Ok(ControlFlow::Continue(()))
        })?;

        if keys.names.len() < 2 {
            return Err(
                source.error("this JSON holds no records, such as {\"time\": …, \"power\": …}")
            );
        }
        Ok(keys)
    }

    pub(super) fn scan(&self, source: &Source, visit: Visitor) -> Result<()> {
        let names: Vec<Cell> = self
            .names
            .iter()
            .map(|name| Cell::of_text(Cow::Borrowed(name)))
            .collect();
        if visit(1, &Row::Cells(&names))?.is_break() {
            return Ok(());
        }
        let mut line = 1;
        read_records(source, &mut |record| {
            let mut cells = vec![Cell::Empty; self.names.len()];
            for (key, value) in record {
                if let Some(&position) = self.positions.get(key) {
                    cells[position] = cell_of(value);
                }
            }
            line += 1;
            visit(line, &Row::Cells(&cells))
        })
    }
}

/// Parses one JSON value. Python's bare `NaN` is allowed, as it is in a file.
pub(crate) fn parse_json(text: &str) -> serde_json::Result<Value> {
    let value_bytes = cell::Cell::new(0);
    let mut rewritten = Vec::with_capacity(text.len());
    let mut reader = JsonText {
        inner: text.as_bytes(),
        value_bytes: &value_bytes,
        place: Place::Outside,
    };
    reader
        .read_to_end(&mut rewritten)
        .map_err(serde_json::Error::io)?;
    serde_json::from_slice(&rewritten)
}

pub(crate) fn cell_of(value: &Value) -> Cell<'_> {
    match value {
        Value::Number(number) => number.as_f64().map_or(Cell::Empty, Cell::Number),
        Value::Bool(truth) => Cell::Number(f64::from(*truth)),
        Value::String(text) => Cell::of_text(Cow::Borrowed(text)),
        Value::Null | Value::Array(_) | Value::Object(_) => Cell::Empty,
    }
}

/// Calls `visit` with each record of the file, until it breaks.
fn read_records(source: &Source, visit: RecordVisitor) -> Result<()> {
    let is_array = opening(source)?.starts_with(b"[");
    source.read(|bytes| {
        let value_bytes = cell::Cell::new(0);
        let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new()
            .strip_bom(true)
            .build(bytes);
        let text = BufReader::new(JsonText {
            inner: decoded,
            value_bytes: &value_bytes,
            place: Place::Outside,
        });

        let mut outcome = Ok(ControlFlow::Continue(()));
        let mut accept = |value: Value| {
            value_bytes.set(0);
            outcome = visit_records(&value, visit);
            matches!(outcome, Ok(ControlFlow::Continue(())))
        };
        let parsed = if is_array {
            read_array(text, &mut accept)
        } else {
            read_lines(text, &mut accept)
        };
        match outcome? {
            ControlFlow::Break(()) => Ok(()),
            ControlFlow::Continue(()) => {
                parsed.map_err(|error| source.error(format_args!("cannot read the JSON: {error}")))
            }
        }
    })
}

/// Calls `accept` with each top-level value of the text, until it returns false.
fn read_lines(text: impl Read, accept: &mut dyn FnMut(Value) -> bool) -> serde_json::Result<()> {
    for value in serde_json::Deserializer::from_reader(text).into_iter() {
        if !accept(value?) {
            break;
        }
    }
    Ok(())
}

/// Calls `accept` with each element of the text's one array, until it returns false.
fn read_array(text: impl Read, accept: &mut dyn FnMut(Value) -> bool) -> serde_json::Result<()> {
    struct Elements<'a>(&'a mut dyn FnMut(Value) -> bool);

    impl<'de> de::Visitor<'de> for Elements<'_> {
        type Value = ();

        fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
            formatter.write_str("an array of records")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<(), A::Error> {
            while let Some(element) = elements.next_element()? {
                if !self.0(element) {
                    break;
                }
            }
            Ok(())
        }
    }

    let mut parser = serde_json::Deserializer::from_reader(text);
    parser.deserialize_seq(Elements(accept))?;
    parser.end()
}

/// Where in the JSON text the last byte was.
#[derive(Clone, Copy)]
enum Place {
    Outside,
    InString,
    AfterBackslash,
    InNan,
}

/// A reader that prepares text for the JSON parser. It fails when one value grows too large. It
/// also rewrites Python's bare `NaN`, which is not JSON, as `"-"`, which has the same length and is
/// read as missing.
struct JsonText<'a, R> {
    inner: R,
    /// The number of bytes read since the last complete value.
    value_bytes: &'a cell::Cell<u64>,
    place: Place,
}

impl<R: Read> Read for JsonText<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.value_bytes.get() > limits::JSON_VALUE_BYTES {
            let limit = limits::JSON_VALUE_BYTES >> 20;
            return Err(io::Error::other(format!(
                "one object is larger than the limit of {limit} MiB; write an array of \
                 records, or JSON Lines"
            )));
        }

        let count = self.inner.read(buffer)?;
        self.value_bytes.set(self.value_bytes.get() + count as u64);
        for byte in &mut buffer[..count] {
            (self.place, *byte) = match (self.place, *byte) {
                (Place::Outside, b'"') => (Place::InString, b'"'),
                (Place::Outside, b'N') => (Place::InNan, b'"'),
                (Place::InNan, b'a') => (Place::InNan, b'-'),
                (Place::InNan, b'N') | (Place::InString, b'"') => (Place::Outside, b'"'),
                // A control character makes the parser refuse any other word that starts with N.
                (Place::InNan, _) => (Place::Outside, 0),
                (Place::InString, b'\\') => (Place::AfterBackslash, b'\\'),
                (Place::AfterBackslash, escaped) => (Place::InString, escaped),
                unchanged => unchanged,
            };
        }
        Ok(count)
    }
}
