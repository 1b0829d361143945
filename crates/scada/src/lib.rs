//! Files in: an operator's SCADA exports, status logs, logbooks and asset tables, as they are.
//!
//! [`Dataset::read`] works out what each file is and what each column means. Whatever it assumes or leaves out
//! becomes a note, and whatever it cannot decide becomes an error that names the flag which settles it.

mod care;
mod dataset;
mod farm;
mod file;
mod heading;
mod limits;
pub mod live;
mod logs;
mod meaning;
mod notes;
mod number;
mod options;
mod recognised;
mod signals;
mod source;
mod spelling;
mod summary;
mod table;
mod time;
mod turbine_names;

pub use care::{CareCase, care_cases};
pub use dataset::Dataset;
pub use logs::{TakenAs, TextSummary};
pub use meaning::Mapping;
pub use options::{DateFormat, Decimal, Options, Stamped, TextEncoding, Zone};
pub use recognised::Recognised;
pub use summary::{ColumnSummary, FileKind, FileSummary, Summary, TurbineSummary};

#[cfg(test)]
mod tests;
