//! The small tables beside the signals: status logs, logbooks, asset tables and cost tables.

mod assets;
mod costs;
mod events;

pub(crate) use assets::AssetTable;
pub(crate) use costs::read_costs;
pub(crate) use events::EventLog;
use rotorwatch_domain::Component;

use crate::{
    Decimal, Options,
    heading::Heading,
    meaning::Words,
    number::{self, Evidence},
};

/// The component that a log names: a known one, else its own name in lower case.
fn component_named(text: &str) -> Option<Component> {
    let own = || {
        text.to_lowercase()
            .split(|c: char| !c.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect::<Vec<_>>()
            .join("_")
            .parse()
            .ok()
    };
    Words::of_text(text).component().or_else(own)
}

/// A small table's decimal mark. Its numbers are rarely fractions of three digits, so `2,050` is thousands.
fn decimal(heading: &Heading, options: &Options) -> Decimal {
    options.decimal.unwrap_or_else(|| {
        match number::evidence((0..heading.names.len()).flat_map(|column| heading.cells(column))) {
            Evidence::Shows(decimal) => decimal,
            _ => Decimal::Point,
        }
    })
}
