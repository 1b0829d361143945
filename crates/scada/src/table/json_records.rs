//! The records in one JSON value, in the shapes that APIs and pandas write.

use std::{collections::HashMap, ops::ControlFlow};

use rotorwatch_domain::Result;
use serde_json::{Map, Value};

/// A key and its value. The keys of nested objects are joined with full stops.
type Field<'a> = (String, &'a Value);
/// A callback that is given each record, until it breaks.
pub(crate) type RecordVisitor<'v> = &'v mut dyn FnMut(&[Field]) -> Result<ControlFlow<()>>;

/// The column that holds the names of an object's lists of records, as in
/// `{"T01": […], "T02": […]}`.
const LIST_NAME: &str = "name";
/// The column that holds a pandas index. It is used as the time if it reads as one, and is
/// otherwise ignored.
const INDEX: &str = "index";
/// Longer keys are cut, since each is repeated in all keys below it.
const LONGEST_KEY: usize = 200;

pub(crate) fn visit_records(value: &Value, visit: RecordVisitor) -> Result<ControlFlow<()>> {
    visit_with(value, &[], visit)
}

/// Visits the records in `value`. `shared` has the fields of the enclosing objects, which are added
/// to every record.
fn visit_with(value: &Value, shared: &[Field], visit: RecordVisitor) -> Result<ControlFlow<()>> {
    let Value::Object(object) = value else {
        return Ok(ControlFlow::Continue(()));
    };
    let rows = object
        .get("data")
        .or(object.get("rows"))
        .or(object.get("values"));
    if let Some((Value::Array(names), Value::Array(rows))) = object.get("columns").zip(rows) {
        return visit_rows(names, object.get("index"), rows, shared, visit);
    }
    if is_by_row(object) {
        return visit_labelled_rows(object, shared, visit);
    }

    let lists: Vec<(&String, &Value)> = object
        .iter()
        .filter(|(_, value)| holds_records(value))
        .collect();
    let mut fields = shared.to_vec();
    if lists.is_empty() && is_by_column(object) {
        return visit_columns(object, shared, visit);
    }

    flatten("", object, &mut fields);
    // A record with too many fields is passed on as it is, so that the caller refuses it before its
    // fields are copied for each record inside it.
    if lists.is_empty() || fields.len() > crate::limits::COLUMNS {
        return visit(&fields);
    }

    for (name, list) in &lists {
        let name = Value::from(name.as_str());
        let mut fields = fields.clone();
        if lists.len() > 1 {
            fields.push((LIST_NAME.to_owned(), &name));
        }
        let records = list
            .as_array()
            .map_or(std::slice::from_ref(*list), Vec::as_slice);
        for record in records {
            if visit_with(record, &fields, visit)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// Whether a value is a list of records, or an object with such a list in it.
fn holds_records(value: &Value) -> bool {
    let is_list = |value: &Value| value.get(0).is_some_and(Value::is_object);
    is_list(value)
        || value
            .as_object()
            .is_some_and(|object| object.values().any(is_list))
}

/// Whether a key could be a row's number or time.
fn is_label(key: &str) -> bool {
    key.starts_with(|character: char| character.is_ascii_digit())
}

/// Whether an object's keys are row numbers or times, and its values are records.
fn is_by_row(object: &Map<String, Value>) -> bool {
    let is_row = |(key, value): (&String, &Value)| {
        is_label(key) && value.is_object() && !is_column(value) && !holds_records(value)
    };
    !object.is_empty() && object.iter().all(is_row)
}

/// Visits records of the form `{"0": {"time": "…", "power": 900}, "1": {…}}`.
fn visit_labelled_rows(
    object: &Map<String, Value>,
    shared: &[Field],
    visit: RecordVisitor,
) -> Result<ControlFlow<()>> {
    for (label, record) in object {
        let index = Value::from(label.as_str());
        let mut fields = shared.to_vec();
        fields.push((INDEX.to_owned(), &index));
        if visit_with(record, &fields, visit)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// Adds the scalars of an object and its nested objects to `fields`, each under its path.
fn flatten<'a>(prefix: &str, object: &'a Map<String, Value>, fields: &mut Vec<Field<'a>>) {
    for (key, value) in object {
        let path: String = prefix
            .chars()
            .chain(key.chars())
            .take(LONGEST_KEY)
            .collect();
        match value {
            Value::Object(inner) if !holds_records(value) => {
                flatten(&format!("{path}."), inner, fields)
            }
            Value::Object(_) | Value::Array(_) => {}
            _ => fields.push((path, value)),
        }
    }
}

/// Visits records of the form `{"columns": ["time", "power"], "data": [["…", 900], …]}`.
fn visit_rows(
    names: &[Value],
    index: Option<&Value>,
    rows: &[Value],
    shared: &[Field],
    visit: RecordVisitor,
) -> Result<ControlFlow<()>> {
    for (position, row) in rows.iter().enumerate() {
        let mut fields = shared.to_vec();
        if let Some(label) = index.and_then(|index| index.get(position)) {
            fields.push((INDEX.to_owned(), label));
        }
        for (name, value) in names.iter().zip(row.as_array().into_iter().flatten()) {
            let key = name
                .as_str()
                .map_or_else(|| name.to_string(), str::to_owned);
            fields.push((key, value));
        }
        if visit(&fields)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}

/// Whether a value is a column: an array, or an object whose keys are row numbers or times.
fn is_column(value: &Value) -> bool {
    match value {
        Value::Array(_) => true,
        Value::Object(cells) => !cells.is_empty() && cells.keys().all(|key| is_label(key)),
        _ => false,
    }
}

/// Whether an object holds several columns, and they are more than half of its keys.
fn is_by_column(object: &Map<String, Value>) -> bool {
    let columns = object.values().filter(|value| is_column(value)).count();
    columns > 1 && 2 * columns > object.len()
}

/// Visits records of the form `{"time": ["…", …], "power": [900, …]}`, or
/// `{"time": {"0": "…"}, "power": {"0": 900}}`.
fn visit_columns(
    object: &Map<String, Value>,
    shared: &[Field],
    visit: RecordVisitor,
) -> Result<ControlFlow<()>> {
    let mut scalars = shared.to_vec();
    let mut labels: Vec<&String> = Vec::new();
    let mut positions_by_label = HashMap::new();
    let mut rows: Vec<Vec<(&String, &Value)>> = Vec::new();
    let mut put = |position: usize, name, value| {
        rows.resize_with(rows.len().max(position + 1), Vec::new);
        rows[position].push((name, value));
    };

    for (name, column) in object {
        match column {
            Value::Array(cells) => {
                for (position, cell) in cells.iter().enumerate() {
                    put(position, name, cell);
                }
            }
            Value::Object(cells) if is_column(column) => {
                for (label, cell) in cells {
                    let position = *positions_by_label.entry(label).or_insert(labels.len());
                    if position == labels.len() {
                        labels.push(label);
                    }
                    put(position, name, cell);
                }
            }
            Value::Object(_) => {}
            scalar => scalars.push((name.clone(), scalar)),
        }
    }

    for (position, cells) in rows.into_iter().enumerate() {
        let index = labels
            .get(position)
            .map(|label| Value::from(label.as_str()));
        let mut fields = scalars.clone();
        fields.extend(index.as_ref().map(|index| (INDEX.to_owned(), index)));
        fields.extend(cells.into_iter().map(|(name, cell)| (name.clone(), cell)));
        if visit(&fields)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}
