//! The flags that several commands share. Each group turns itself into what a library call takes.

mod connection;
mod correction;
mod device;
mod evaluation_source;
mod faults;
mod input;
mod logs;
mod recipe;
mod storage;
mod tls;
mod trial;

use anyhow::{Context, Result};
use rotorwatch_domain::{Farm, Timestamp};

pub(crate) use self::{
    connection::{ConnectionFlags, FarmFlags, ListingFlags},
    correction::{ChangeFlags, NoteFlag, RenameFlags, RenameKind},
    device::DeviceFlag,
    evaluation_source::{EvaluationSource, EvaluationSourceFlags},
    faults::FaultFlags,
    input::{InputFlags, ReadingFlags},
    logs::LogFlags,
    recipe::{RecipeChangeFlags, RecipeFlags},
    storage::StorageFlags,
    tls::TlsFlags,
    trial::TrialFlags,
};

pub(crate) fn parse_alarm_budget(text: &str) -> Result<f64> {
    Ok(Farm::check_alarm_budget(text.parse()?)?)
}

/// Parses a date, or a duration that counts from now.
pub(crate) fn parse_deadline(text: &str) -> Result<Timestamp> {
    let Ok(duration) = text.parse::<jiff::Span>() else {
        let date = text.parse();
        return date.context("write a duration like 12h or 7d, or a date");
    };
    let deadline = Timestamp::now().civil().checked_add(duration)?;
    Ok(Timestamp::from_civil(deadline)?)
}
