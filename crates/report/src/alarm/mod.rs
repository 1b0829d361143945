//! How one alarm is shown: briefly in a list, and in full on its page.

mod facts;
mod glance;
mod label;
mod past;

pub use self::{
    facts::{alarm_facts, alarm_facts_for},
    glance::{alarm_chips, alarm_stake, short_summary},
    label::{alarm_size, severity_badge},
    past::component_history,
};
