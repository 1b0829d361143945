use std::ops::ControlFlow;

use rotorwatch_domain::{Cost, Result};

use crate::{
    Options,
    heading::Heading,
    meaning::Words,
    notes::quoted,
    number::{self, Value},
    table::Table,
};

/// The table's costs, if it is a cost table.
pub(crate) fn read_costs(
    table: &Table,
    heading: &Heading,
    options: &Options,
) -> Option<Result<Vec<Cost>>> {
    let column = |word: &str| {
        heading
            .names
            .iter()
            .position(|name| Words::of_text(name).has_word(word))
    };
    let component = column("component")?;
    let amounts = [
        column("replacement")?,
        column("repair")?,
        column("inspection")?,
    ];
    let decimal = super::decimal(heading, options);
    let mut costs = Vec::new();
    let read = table.scan(&mut |line, row| {
        if let Some(component) =
            super::component_named(&row.cell(component).text()).filter(|_| line > heading.last_line)
        {
            let [replacement, repair, inspection] =
                amounts.map(|column| match number::read(&row.cell(column), decimal) {
                    Value::Number(amount) if amount >= 0.0 => Ok(amount),
                    _ => Err(table.error_at(
                        line,
                        format_args!("{} is not an amount", quoted(&row.cell(column).text())),
                    )),
                });
            costs.push(Cost {
                component,
                replacement: replacement?,
                repair: repair?,
                inspection: inspection?,
            });
        }
        Ok(ControlFlow::Continue(()))
    });
    Some(read.map(|()| costs))
}
