//! What a feed needs beyond whole files: files that are still being written, single messages, and
//! averages whose samples come in several pieces.

mod ending;
mod message;

use rotorwatch_domain::{Result, Signal, SignalName, Unit};

pub use self::{
    ending::{FileEnding, PartialLine, scan_ending},
    message::{MessageReader, MessageRecord, MessageValue},
};
use crate::{
    Mapping,
    meaning::{Descriptions, Interpreter, Profile},
};
pub use crate::{
    signals::{Edge, TurbineRows, is_evident_turbine_name, ten_minute_value},
    source::{has_data_extension, is_hidden},
};

/// The number of microseconds in a second.
pub const MICROSECONDS_PER_SECOND: i64 = 1_000_000;
/// How far a ten-minute logger's clock may be off, as the readers of files allow.
pub const JITTER_MICROSECONDS: i64 = crate::signals::JITTER_SECONDS * MICROSECONDS_PER_SECOND;
/// The deepest nesting of folders that is read.
pub const MAX_NESTED_FOLDERS: usize = crate::limits::NESTING;

/// How well a file shows which turbines a farm has. Files that are read together are matched with
/// each other. A feed reads one at a time, so it takes those with the best evidence first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum TurbineEvidence {
    /// The file is a log or another small table, or has only weather, as a met mast's file does.
    None,
    /// The turbine is named after the file, and other files may spell that name differently.
    FileName,
    /// The file or the user states the turbine's name.
    StatedName,
}

/// The signal that a name, its `unit` and the mapping give, with no values to go by.
pub fn signal_by_name(name: &SignalName, unit: &str, mapping: Option<&Mapping>) -> Result<Signal> {
    let interpreter = Interpreter {
        mapping,
        profile: Profile::recognise(&[name.to_string()]),
        descriptions: &Descriptions::default(),
    };
    let meaning = interpreter.meaning(name.as_str(), Unit::new(unit).as_str());
    let signal = meaning.into_signal(name.clone());
    signal.check()?;
    Ok(signal)
}
