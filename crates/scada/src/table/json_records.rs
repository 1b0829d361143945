//! The records in one JSON value, in the shapes that APIs and pandas write.

use std::ops::ControlFlow;

use rotorwatch_domain::Result;
use serde_json::{Map, Value};

/// A key and its value. The keys of nested objects are joined with full stops.
type Field<'a> = (String, &'a Value);
/// Is shown each record, until it breaks.
pub(super) type RecordVisitor<'v> = &'v mut dyn FnMut(&[Field]) -> Result<ControlFlow<()>>;

/// The column that holds the names of an object's lists of records, as in `{"T01": […], "T02": […]}`.
const LIST_NAME: &str = "name";
/// The column that holds a pandas index. It is the time if it reads as one, and is passed over otherwise.
const INDEX: &str = "index";
/// Longer keys are cut, since each is repeated in all keys below it.
const LONGEST_KEY: usize = 200;

pub(super) fn visit_records(value: &Value, visit: RecordVisitor) -> Result<ControlFlow<()>> {
    visit_with(value, &[], visit)
}

/// `shared` are the fields of the enclosing objects, which every record inside them gets.
fn visit_with(value: &Value, shared: &[Field], visit: RecordVisitor) -> Result<ControlFlow<()>> {
    let Value::Object(object) = value else { return Ok(ControlFlow::Continue(())) };
    if let Some((Value::Array(names), Value::Array(rows))) = object.get("columns").zip(object.get("data")) {
        return visit_rows(names, object.get("index"), rows, shared, visit);
    }
    let is_list_of_records = |value: &Value| value.get(0).is_some_and(Value::is_object);
    let lists: Vec<(&String, &Value)> =
        object.iter().filter(|(_, value)| is_list_of_records(value)).collect();
    let mut fields = shared.to_vec();
    if lists.is_empty() && is_by_column(object) {
        return visit_columns(object, shared, visit);
    }
    flatten("", object, &mut fields);
    // The caller refuses a record of too many fields, before they are copied for each record inside it.
    if lists.is_empty() || fields.len() > crate::limits::COLUMNS {
        return visit(&fields);
    }
    for (name, list) in &lists {
        let name = Value::from(name.as_str());
        let mut fields = fields.clone();
        fields.extend((lists.len() > 1).then(|| (LIST_NAME.to_owned(), &name)));
        for record in list.as_array().into_iter().flatten() {
            if visit_with(record, &fields, visit)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
    Ok(ControlFlow::Continue(()))
}

fn flatten<'a>(prefix: &str, object: &'a Map<String, Value>, fields: &mut Vec<Field<'a>>) {
    for (key, value) in object {
        let path: String = prefix.chars().chain(key.chars()).take(LONGEST_KEY).collect();
        match value {
            Value::Object(inner) => flatten(&format!("{path}."), inner, fields),
            Value::Array(_) => {}
            _ => fields.push((path, value)),
        }
    }
}

/// `{"columns": ["time", "power"], "data": [["…", 900], …]}`.
fn visit_rows(
    names: &[Value],
    index: Option<&Value>,
    rows: &[Value],
    shared: &[Field],
    visit: RecordVisitor,
) -> Result<ControlFlow<()>> {
    for (position, row) in rows.iter().enumerate() {
        let mut fields = shared.to_vec();
        fields.extend(index.and_then(|index| index.get(position)).map(|label| (INDEX.to_owned(), label)));
        for (name, value) in names.iter().zip(row.as_array().into_iter().flatten()) {
            fields.push((name.as_str().map_or_else(|| name.to_string(), str::to_owned), value));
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
        Value::Object(cells) => {
            !cells.is_empty() && cells.keys().all(|key| key.starts_with(|c: char| c.is_ascii_digit()))
        }
        _ => false,
    }
}

/// Whether an object holds several columns, and they are more than half of its keys.
fn is_by_column(object: &Map<String, Value>) -> bool {
    let columns = object.values().filter(|value| is_column(value)).count();
    columns > 1 && 2 * columns > object.len()
}

/// `{"time": ["…", …], "power": [900, …]}`, or `{"time": {"0": "…"}, "power": {"0": 900}}`.
fn visit_columns(
    object: &Map<String, Value>,
    shared: &[Field],
    visit: RecordVisitor,
) -> Result<ControlFlow<()>> {
    let first_by_label = object.values().filter(|value| is_column(value)).find_map(Value::as_object);
    let labels: Vec<&String> = first_by_label.into_iter().flat_map(Map::keys).collect();
    let longest_array = object.values().filter_map(Value::as_array).map(Vec::len).max().unwrap_or(0);
    for position in 0..longest_array.max(labels.len()) {
        let label = labels.get(position);
        let index = label.map(|label| Value::from(label.as_str()));
        let mut fields = shared.to_vec();
        fields.extend(index.as_ref().map(|index| (INDEX.to_owned(), index)));
        for (name, column) in object {
            let value = match column {
                Value::Array(cells) => cells.get(position),
                Value::Object(cells) => label.and_then(|label| cells.get(*label)),
                scalar => Some(scalar),
            };
            fields.extend(value.map(|value| (name.clone(), value)));
        }
        if visit(&fields)?.is_break() {
            return Ok(ControlFlow::Break(()));
        }
    }
    Ok(ControlFlow::Continue(()))
}
