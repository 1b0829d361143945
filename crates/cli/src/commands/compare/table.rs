//! The comparison's table.

use std::path::Path;

use anyhow::Result;
use rotorwatch_domain::inert;
use rotorwatch_report::{Comparison, Standing};

use crate::output::{self, cell};

/// The figures that are single numbers or words, under their names in the JSON.
pub(super) fn write_csv(comparison: &Comparison, path: &Path) -> Result<()> {
    let mut file = csv::Writer::from_path(path)?;
    for (index, standing) in comparison.entrants.iter().enumerate() {
        let mut fields: serde_json::Map<_, _> =
            serde_json::from_value(serde_json::to_value(standing)?)?;
        fields.retain(|_, value| !value.is_array());
        if index == 0 {
            file.write_record(fields.keys())?;
        }
        file.write_record(fields.values().map(|value| match value {
            serde_json::Value::String(text) => inert(text).into_owned(),
            serde_json::Value::Null => String::new(),
            number => number.to_string(),
        }))?;
    }
    Ok(file.flush()?)
}

pub(crate) fn print(comparison: &Comparison) -> Result<()> {
    let header: [&str; Standing::COLUMNS + 1] =
        std::array::from_fn(|column| column.checked_sub(1).map_or("", Standing::heading));
    let rows = comparison.entrants.iter().map(|standing| {
        std::array::from_fn(|column| {
            column.checked_sub(1).map_or_else(
                || standing.name.clone(),
                |column| cell(standing.cell(column)),
            )
        })
    });
    output::table(header, rows)
}
