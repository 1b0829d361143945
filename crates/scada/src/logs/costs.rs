//! Cost tables: what it costs to replace, repair and inspect each component.

use std::ops::ControlFlow;

use rotorwatch_domain::{Cost, Result};

use crate::{
    Options,
    heading::Heading,
    notes::quoted,
    number::{self, Value},
    table::Table,
};

/// Reads the table's costs. `None` if it is not a cost table.
pub(crate) fn read_costs(
    table: &Table,
    heading: &Heading,
    options: &Options,
) -> Option<Result<Vec<Cost>>> {
    let column_with = |word: &str| {
        heading
            .words()
            .iter()
            .position(|words| words.has_word(word))
    };
    let component_column = column_with("component")?;
    let replacement_column = column_with("replacement")?;
    let repair_column = column_with("repair")?;
    let inspection_column = column_with("inspection")?;

    let decimal = super::decimal(heading, options);
    let mut costs = Vec::new();
    let scanned = table.scan(&mut |line, row| {
        let amount_in = |column: usize| {
            let cell = row.cell(column);
            match number::read(&cell, decimal) {
                Value::Number(amount) if amount >= 0.0 => Ok(amount),
                _ => Err(table.error_at(
                    line,
                    format_args!("{} is not an amount", quoted(&cell.text())),
                )),
            }
        };
        if line > heading.last_line
            && let Some(component) = super::component_named(&row.cell(component_column).text())
        {
            costs.push(Cost {
                component,
                replacement: amount_in(replacement_column)?,
                repair: amount_in(repair_column)?,
                inspection: amount_in(inspection_column)?,
            });
        }
        Ok(ControlFlow::Continue(()))
    });
    Some(scanned.map(|()| costs))
}
