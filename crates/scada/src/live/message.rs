//! Reads one message from a broker: a bare number, or JSON in any of the shapes that a file may
//! have.
//!
//! A file's columns are judged by all its rows. A message is too small for that, so its keys are
//! judged by their words.

use std::{borrow::Cow, collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::{Error, Result};
use serde_json::Value;

use super::MICROSECONDS_PER_SECOND;
use crate::{
    Decimal, Options,
    meaning::Words,
    notes::quoted,
    number,
    signals::is_evident_turbine_name,
    table::{Cell, Row, cell_of, parse_json, visit_records},
    time::{Clock, Stamp, TimeColumn},
};

/// The cache of keys is emptied when it has this many.
const MAX_CACHED_KEYS: usize = 10_000;
/// The keys around a list are repeated in each of its records, so a small message can stand for
/// very many fields.
const MAX_FIELDS: usize = 500_000;
/// At most this many notes are kept until they are taken.
const MAX_NOTES: usize = 10;

/// The values of one turbine at one time.
#[derive(Debug, Default, PartialEq)]
pub struct MessageRecord {
    /// The time in microseconds since 1970, in UTC, if the message gives one.
    pub microseconds: Option<i64>,
    pub turbine: Option<String>,
    /// The text under a key like `id` or `name`, which may be the turbine's if nothing else names
    /// one.
    pub fallback_turbine: Option<String>,
    pub values: Vec<MessageValue>,
}

#[derive(Debug, PartialEq)]
pub struct MessageValue {
    /// `None` for a bare number or a key like `value`, whose signal only the topic can name.
    pub signal: Option<String>,
    /// The unit. It is empty if the message states none.
    pub unit: String,
    pub value: f32,
}

/// What a key holds.
#[derive(Clone, Copy, PartialEq)]
enum KeyKind {
    Time,
    Turbine,
    /// A key such as `id` or `name`. It names the turbine in a record of many values, and the
    /// signal beside a single value.
    Name,
    Tag,
    Value,
    Unit,
    Quality,
    Other,
}

/// One key of a record, and its value.
#[derive(Clone, Copy)]
struct Field<'a> {
    kind: KeyKind,
    key: &'a str,
    value: &'a Value,
}

pub struct MessageReader {
    options: Options,
    clock: Clock,
    /// A cache, since the messages of a feed repeat their keys.
    kinds_by_key: HashMap<String, KeyKind>,
    notes: Vec<String>,
}

impl MessageReader {
    pub fn new(options: Options) -> Self {
        Self {
            clock: Clock::of_options(&options),
            options,
            kinds_by_key: HashMap::new(),
            notes: Vec::new(),
        }
    }

    /// Takes the notes on what was assumed since the last call.
    pub fn take_notes(&mut self) -> Vec<String> {
        std::mem::take(&mut self.notes)
    }

    fn note(&mut self, note: String) {
        if self.notes.len() < MAX_NOTES && !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Parses a message into its records, each of which may fail on its own. A record has no values
    /// if they are all marked as missing or bad.
    pub fn read(&mut self, payload: &[u8]) -> Result<Vec<Result<MessageRecord>>> {
        let text =
            std::str::from_utf8(payload).map_err(|_| Error::invalid("it is not UTF-8 text"))?;
        let text = text.trim_start_matches('\u{feff}').trim();
        if !text.starts_with(['{', '[']) {
            let bare = serde_json::from_str(text).unwrap_or_else(|_| Value::from(text));
            let field = Field {
                kind: KeyKind::Value,
                key: "value",
                value: &bare,
            };
            return Ok(vec![self.record(&[field])]);
        }

        let json = parse_json(text)
            .map_err(|error| Error::invalid_from(error).at("cannot read the JSON"))?;
        let mut records = Vec::new();
        let mut field_count = 0;
        let elements = json
            .as_array()
            .map_or(std::slice::from_ref(&json), Vec::as_slice);
        for element in elements {
            if !element.is_object() {
                return Err(Error::invalid(
                    "it is a list of something other than records",
                ));
            }
            let _ = visit_records(element, &mut |fields| {
                field_count += fields.len();
                if field_count > MAX_FIELDS {
                    return Err(Error::invalid(format!(
                        "it has more than {MAX_FIELDS} fields, the limit"
                    )));
                }
                let fields: Vec<Field> = fields
                    .iter()
                    .map(|(key, value)| Field {
                        kind: self.kind_of(key),
                        key,
                        value,
                    })
                    .collect();
                records.push(self.record(&fields));
                Ok(ControlFlow::Continue(()))
            })?;
        }
        Ok(records)
    }

    fn kind_of(&mut self, key: &str) -> KeyKind {
        if let Some(&kind) = self.kinds_by_key.get(key) {
            return kind;
        }
        if self.kinds_by_key.len() >= MAX_CACHED_KEYS {
            self.kinds_by_key.clear();
        }
        let kind = self.mapped_kind(key).unwrap_or_else(|| kind_by_words(key));
        self.kinds_by_key.insert(key.to_owned(), kind);
        kind
    }

    /// What a key holds according to the mapping file, if that names it.
    fn mapped_kind(&self, key: &str) -> Option<KeyKind> {
        let mapping = self.options.mapping.as_ref()?;
        let mapped = [
            (&mapping.time, KeyKind::Time),
            (&mapping.turbine, KeyKind::Turbine),
            (&mapping.tag, KeyKind::Tag),
            (&mapping.value, KeyKind::Value),
        ];
        for (mapped_key, kind) in mapped {
            if mapped_key
                .as_ref()
                .is_some_and(|mapped_key| mapped_key.eq_ignore_ascii_case(key))
            {
                return Some(kind);
            }
        }
        mapping.lists(key).then_some(KeyKind::Other)
    }

    /// The field of one kind that the mapping names, or else the first. A time is preferred to a
    /// date alone.
    fn find<'a>(&self, fields: &[Field<'a>], kind: KeyKind) -> Option<Field<'a>> {
        let candidates = || {
            fields
                .iter()
                .filter(|field| field.kind == kind && !field.value.is_null())
        };
        let has_time_of_day =
            |field: &&Field| field.value.as_str().is_none_or(|text| text.contains(':'));
        let mapped = candidates().find(|field| self.mapped_kind(field.key).is_some());
        let full_time = candidates()
            .find(has_time_of_day)
            .filter(|_| kind == KeyKind::Time);
        mapped.or(full_time).or(candidates().next()).copied()
    }

    fn record(&mut self, fields: &[Field]) -> Result<MessageRecord> {
        let mut other_numbers = fields
            .iter()
            .filter(|field| field.kind == KeyKind::Other && field.value.is_number());
        // Among several signals, `v` is a voltage or a speed.
        let has_signals = other_numbers.clone().nth(1).is_some();
        let single_value = fields
            .iter()
            .find(|field| field.kind == KeyKind::Value && !(field.key == "v" && has_signals));
        if single_value.is_some()
            && let Some(ignored) = other_numbers.next()
        {
            self.note(format!(
                "The key {} is not read in messages that have a single value.",
                quoted(ignored.key)
            ));
        }

        let turbine = self.turbine(fields, single_value.is_some());
        let microseconds = self.time(fields)?;
        let values = match single_value {
            _ if self.has_bad_quality(fields) => Vec::new(),
            Some(field) => self.single_value(fields, field.value)?,
            None => self.values_by_key(fields)?,
        };
        let name = self
            .find(fields, KeyKind::Name)
            .filter(|_| single_value.is_none());
        let fallback_turbine = name
            .and_then(|field| field.value.as_str())
            .map(str::to_owned);
        Ok(MessageRecord {
            microseconds,
            turbine,
            fallback_turbine,
            values,
        })
    }

    /// The turbine's name, from a key that says so, or else from a value that is evidently one.
    fn turbine(&mut self, fields: &[Field], has_single_value: bool) -> Option<String> {
        if let Some(field) = self.find(fields, KeyKind::Turbine) {
            return Some(cell_of(field.value).text().into_owned()).filter(|name| !name.is_empty());
        }

        let names_a_turbine = |field: &&Field| {
            matches!(field.kind, KeyKind::Name | KeyKind::Unit | KeyKind::Other)
                && field.value.as_str().is_some_and(is_evident_turbine_name)
        };
        let field = fields.iter().find(names_a_turbine)?;
        if field.kind == KeyKind::Other || has_single_value {
            self.note(format!(
                "The key {} is taken to name the turbine; this is a guess from its value. \
                 `turbine` in a mapping file settles it.",
                quoted(field.key)
            ));
        }
        field.value.as_str().map(|name| name.trim().to_owned())
    }

    fn has_bad_quality(&self, fields: &[Field]) -> bool {
        self.find(fields, KeyKind::Quality)
            .is_some_and(|quality| match quality.value {
                Value::String(text) => text
                    .get(..3)
                    .is_some_and(|start| start.eq_ignore_ascii_case("bad")),
                other => *other == Value::Bool(false),
            })
    }

    /// Reads a record that has one value, with its signal and unit under other keys.
    fn single_value(&self, fields: &[Field], value: &Value) -> Result<Vec<MessageValue>> {
        let text_of = |kind: KeyKind| {
            fields
                .iter()
                .filter(|field| field.kind == kind)
                .filter_map(|field| field.value.as_str())
                .find(|text| !is_evident_turbine_name(text))
        };
        let tag = self
            .find(fields, KeyKind::Tag)
            .map(|field| cell_of(field.value).text().into_owned());
        let signal = tag.or_else(|| text_of(KeyKind::Name).map(str::to_owned));
        match self.number(value) {
            number::Value::Missing => Ok(Vec::new()),
            number::Value::Number(number) => {
                let unit = text_of(KeyKind::Unit).unwrap_or_default().to_owned();
                Ok(vec![MessageValue {
                    signal,
                    unit,
                    value: number as f32,
                }])
            }
            number::Value::Other | number::Value::OtherDecimal => Err(Error::invalid(format!(
                "{} is not a number",
                quoted(&cell_of(value).text())
            ))),
        }
    }

    /// Reads a record in which each key names a signal.
    fn values_by_key(&mut self, fields: &[Field]) -> Result<Vec<MessageValue>> {
        let mut values = Vec::new();
        let mut has_missing_value = false;
        let may_be_signal = |field: &&Field| match field.kind {
            KeyKind::Other | KeyKind::Value => true,
            KeyKind::Quality => field.value.is_number(),
            _ => false,
        };
        for field in fields.iter().filter(may_be_signal) {
            match self.number(field.value) {
                number::Value::Number(number) => values.push(MessageValue {
                    signal: Some(field.key.to_owned()),
                    unit: String::new(),
                    value: number as f32,
                }),
                number::Value::Missing => has_missing_value = true,
                number::Value::Other | number::Value::OtherDecimal => {
                    self.note(format!(
                        "The key {} is not read where it holds no number.",
                        quoted(field.key)
                    ));
                }
            }
        }
        if values.is_empty() && !has_missing_value {
            return Err(Error::invalid("it has a record with no numbers"));
        }
        Ok(values)
    }

    fn number(&self, value: &Value) -> number::Value {
        let decimal = self.options.decimal.unwrap_or(Decimal::Point);
        match number::read(&cell_of(value), decimal) {
            number::Value::Number(number) if !(number as f32).is_finite() => number::Value::Other,
            other => other,
        }
    }

    /// The field that holds the time, by its key, or else by a value that is evidently a time.
    fn time_field<'a>(&mut self, fields: &[Field<'a>]) -> Option<Field<'a>> {
        if let Some(field) = self.find(fields, KeyKind::Time) {
            return Some(field);
        }
        let is_evident_time = |field: &&Field| {
            field.kind == KeyKind::Other
                && field.value.is_string()
                && Stamp::evident(&cell_of(field.value)).is_some()
        };
        let field = *fields.iter().find(is_evident_time)?;
        self.note(format!(
            "The key {} is taken as the time; this is a guess from its value. `time` in a \
             mapping file settles it.",
            quoted(field.key)
        ));
        Some(field)
    }

    /// The record's time in microseconds since 1970, if it has one.
    fn time(&mut self, fields: &[Field]) -> Result<Option<i64>> {
        let Some(field) = self.time_field(fields) else {
            return Ok(None);
        };
        let cell = join_date_and_time(cell_of(field.value), fields);
        let (whole_seconds, fraction) = split_fraction(&cell);
        let place = || format!("{} in {}", quoted(&cell.text()), quoted(field.key));

        let row = Row::Cells(std::slice::from_ref(&whole_seconds));
        let stamp = TimeColumn::single(0)
            .stamp(&row, self.options.date_format.as_ref())
            .ok_or_else(|| {
                Error::invalid(format!(
                    "{} is not a time; give its pattern as --date-format",
                    place()
                ))
            })?;
        if !stamp.has_known_order() && self.options.date_format.is_none() {
            let cause = "does not show the order of day and month; pass --date-format day-first or \
                 month-first";
            return Err(Error::invalid(format!("{} {cause}", place())));
        }

        let instant = self
            .clock
            .instant_alone(stamp)
            .map_err(|error| Error::invalid(format!("{} {error}", place())))?;
        if !stamp.has_offset() && self.options.timezone.is_none() {
            self.note(
                "Times have no zone and are taken as UTC; pass --timezone if they are local."
                    .to_owned(),
            );
        }
        Ok(Some(instant.unix() * MICROSECONDS_PER_SECOND + fraction))
    }
}

/// What a key holds, by its words. A nested key is judged by its last part, so that
/// `meta.timestamp` is a time. But `power.value` is a signal.
fn kind_by_words(key: &str) -> KeyKind {
    let (outer, last) = key.rsplit_once('.').unwrap_or(("", key));
    let words = Words::of_text(last);
    let is_top_level_or_wrapped = ["", "data", "payload", "value"]
        .iter()
        .any(|wrapper| outer.eq_ignore_ascii_case(wrapper));
    let is_just = |concept: &str, others: &[&str]| {
        words.has(concept) && words.is_only(&[&[concept], others].concat())
    };
    let time_words = ["time", "date", "start", "end"];

    if is_just("time", &time_words)
        || is_just("date", &time_words)
        || last == "t"
        || last == "_time"
    {
        KeyKind::Time
    } else if ["unit", "units", "uom"]
        .iter()
        .any(|word| last.eq_ignore_ascii_case(word))
    {
        KeyKind::Unit
    } else if is_just("turbine", &["wind", "name"])
        || (is_just("name", &[]) && Words::of_text(outer).has("turbine"))
    {
        KeyKind::Turbine
    } else if is_just("tag", &["name"]) {
        KeyKind::Tag
    } else if is_just("name", &[]) {
        KeyKind::Name
    } else if is_top_level_or_wrapped && (is_just("value", &["tag"]) || key == "v") {
        KeyKind::Value
    } else if is_just("quality", &[]) {
        KeyKind::Quality
    } else {
        KeyKind::Other
    }
}

/// Joins a date and a time of day that are under two keys into one cell. Otherwise it returns
/// `cell`.
fn join_date_and_time<'a>(cell: Cell<'a>, fields: &[Field]) -> Cell<'a> {
    let mut texts = fields
        .iter()
        .filter(|field| field.kind == KeyKind::Time)
        .filter_map(|field| field.value.as_str());
    let is_time_of_day = |text: &&str| text.find(':').is_some_and(|colon| colon <= 2);
    let date = texts.clone().find(|text| !text.contains(':'));
    let time_of_day = texts.find(is_time_of_day);
    match (date, time_of_day) {
        (Some(date), Some(time_of_day)) => Cell::Text(Cow::Owned(format!("{date} {time_of_day}"))),
        _ => cell,
    }
}

/// Splits a time into its whole seconds and its fraction in microseconds, since times within one
/// second must stay apart.
fn split_fraction<'a>(cell: &Cell<'a>) -> (Cell<'a>, i64) {
    if let Some(seconds) = number::by_any_mark(cell).and_then(Stamp::epoch_seconds) {
        let microseconds = (seconds * MICROSECONDS_PER_SECOND as f64).round() as i64;
        return (
            Cell::Number((microseconds / MICROSECONDS_PER_SECOND) as f64),
            microseconds % MICROSECONDS_PER_SECOND,
        );
    }

    let Cell::Text(text) = cell else {
        return (cell.clone(), 0);
    };
    let is_start_of_fraction =
        |window: &[u8]| matches!(window, [b':', _, _, b'.' | b',', b'0'..=b'9']);
    let Some(colon) = text.as_bytes().windows(5).position(is_start_of_fraction) else {
        return (cell.clone(), 0);
    };
    let (before, fraction) = text.split_at(colon + 3);
    let after = fraction[1..].trim_start_matches(|character: char| character.is_ascii_digit());
    let digits = &fraction[1..fraction.len() - after.len()];
    // Pad or cut the fraction to six digits.
    let microseconds = format!("{digits:0<6.6}").parse().unwrap_or_default();
    (
        Cell::Text(Cow::Owned(format!("{before}{after}"))),
        microseconds,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DateFormat;

    /// 2024-03-01 10:00 UTC, in microseconds since 1970.
    const TEN_O_CLOCK: i64 = 1_709_287_200 * MICROSECONDS_PER_SECOND;

    /// Describes each record as `<microseconds after ten> <turbine> <signal>=<value><unit> …`.
    fn read_with(options: Options, payload: &str) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        for record in MessageReader::new(options).read(payload.as_bytes())? {
            let record = record?;
            let time = record
                .microseconds
                .map_or("-".to_owned(), |time| (time - TEN_O_CLOCK).to_string());
            let mut line = format!("{time} {}", record.turbine.as_deref().unwrap_or("-"));
            for MessageValue {
                signal,
                unit,
                value,
            } in record.values
            {
                line += &format!(" {}={value}{unit}", signal.unwrap_or_default());
            }
            lines.push(line);
        }
        Ok(lines)
    }

    #[test]
    fn live_messages_of_each_shape_give_their_time_turbine_and_values() {
        let cases: [(&str, &[&str]); 15] = [
            (" 12.5\n", &["- - =12.5"]),
            ("true", &["- - =1"]),
            ("NaN", &["- -"]),
            (
                r#"{"turbine": "A", "power": 0, "wind": 0, "quality": "bad"}"#,
                &["- A"],
            ),
            (
                r#"{"turbine": "A", "power": 1, "quality": true}"#,
                &["- A power=1"],
            ),
            (
                r#"{"value": 3, "ts": 1709287200250, "unit": "MW"}"#,
                &["250000 - =3MW"],
            ),
            (r#"{"v": 3, "t": 1709287799.75}"#, &["599750000 - =3"]),
            (r#"{"value": 3, "quality": "Bad_Timeout"}"#, &["- -"]),
            (
                r#"{"tag": "power", "value": "7", "turbine": 3}"#,
                &["- 3 power=7"],
            ),
            (
                r#"{"time": "2024-03-01T11:00:01.5+01:00", "turbine": "A", "power": NaN, "wind": 8}"#,
                &["1500000 A wind=8"],
            ),
            (
                r#"{"date": "2024-03-01", "time": "10:00:02", "id": "WTG-07", "run time": 5}"#,
                &["2000000 WTG-07 run time=5"],
            ),
            (
                r#"{"meta": {"timestamp": 1709287200, "turbine_id": "A"}, "gear": {"oil": 50}}"#,
                &["0 A gear.oil=50"],
            ),
            (
                r#"[{"turbine": "A", "p": 1}, {"turbine": "B", "p": 2}]"#,
                &["- A p=1", "- B p=2"],
            ),
            (
                r#"{"turbine": "A", "rows": [{"ts": 1709287200, "p": 1}, {"ts": 1709287201, "p": 2}]}"#,
                &["0 A p=1", "1000000 A p=2"],
            ),
            (
                r#"{"sampled": "2024-03-01 10:00:00", "power": {"value": 4}}"#,
                &["0 - power.value=4"],
            ),
        ];
        for (payload, expected) in cases {
            assert_eq!(
                read_with(Options::default(), payload).unwrap(),
                expected,
                "{payload}"
            );
        }
    }

    #[test]
    fn live_messages_that_cannot_be_read_give_the_cause() {
        let cases = [
            ("online", "\"online\" is not a number"),
            ("1e99", "is not a number"),
            (r#"{"power": 1"#, "cannot read the JSON"),
            ("[1, 2]", "something other than records"),
            (r#"{"state": "running"}"#, "no numbers"),
            (
                r#"{"time": 17, "power": 1}"#,
                "\"17\" in \"time\" is not a time",
            ),
            (
                r#"{"time": "01/03/2024 10:00", "power": 1}"#,
                "pass --date-format",
            ),
        ];
        for (payload, cause) in cases {
            let error = read_with(Options::default(), payload).unwrap_err();
            assert!(error.message.contains(cause), "{payload}: {error}");
        }
    }

    #[test]
    fn live_messages_follow_the_flags_and_the_mapping() {
        let options = Options {
            date_format: Some(DateFormat::DayFirst),
            timezone: Some("Europe/Paris".parse().unwrap()),
            mapping: Some(
                rotorwatch_domain::read_toml("time = \"at\"\nturbine = \"loc\"").unwrap(),
            ),
            ..Options::default()
        };
        let payload = r#"{"timestamp": 1, "at": "01/03/2024 11:00", "loc": "x", "p": 1}"#;
        assert_eq!(read_with(options, payload).unwrap(), ["0 x p=1"]);
    }
}
