//! The small tables beside the signals: status logs, logbooks, asset tables and cost tables.

mod assets;
mod author;
mod columns;
mod costs;
mod coverage;
mod duration;
mod entries;
mod events;
mod logbook;
mod remark;
mod rows;
mod status;
mod texts;

use rotorwatch_domain::Component;

pub(crate) use assets::AssetTable;
pub(crate) use author::mapped_author;
pub(crate) use columns::{has_remarks, is_log};
pub(crate) use costs::read_costs;
pub(crate) use coverage::warn_of_high_coverage;
pub(crate) use events::EventLog;
pub(crate) use texts::TextCounts;
pub use texts::{TextMeaning, TextSummary};

use crate::{
    Decimal, Options,
    heading::Heading,
    meaning::Words,
    number::{self, Evidence},
};

/// The component that a log's text names: a standard one, or else the text itself in snake case.
fn component_named(text: &str) -> Option<Component> {
    if let Some(component) = Words::of_text(text).component() {
        return Some(component);
    }
    let lower_case = text.to_lowercase();
    let words: Vec<&str> = lower_case
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    words.join("_").parse().ok()
}

/// The decimal mark of a small table. Its numbers rarely have three decimals, so `2,050` is read as
/// thousands.
fn decimal(heading: &Heading, options: &Options) -> Decimal {
    if let Some(decimal) = options.decimal {
        return decimal;
    }
    let cells = heading.columns().flat_map(|column| heading.cells(column));
    match number::evidence(cells) {
        Evidence::Shows(decimal) => decimal,
        _ => Decimal::Point,
    }
}
