//! The small tables beside the signals: status logs, logbooks, asset tables and cost tables.

mod assets;
mod author;
mod burden;
mod columns;
mod costs;
mod duration;
mod entries;
mod events;
mod logbook;
mod remark;
mod rows;
mod status;
mod texts;

pub(crate) use assets::AssetTable;
pub(crate) use author::mapped_author;
pub(crate) use burden::warn_of_burden;
pub(crate) use columns::{has_remarks, is_log};
pub(crate) use costs::read_costs;
pub(crate) use events::EventLog;
use rotorwatch_domain::Component;
pub(crate) use texts::TextCounts;
pub use texts::{TakenAs, TextSummary};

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
