//! Reads an operator's SCADA exports, status logs, logbooks and asset tables, in whatever form they
//! were written.
//!
//! Start at [`Dataset::read`], which works out what each file is and what each column means. A path
//! becomes plain files in `source`, and each file becomes rows of cells in `table`. `heading` finds
//! the header, and `file` decides whether the table goes to `signals` or to `logs`. `time` reads
//! the times, and `meaning` the headers, with the TOML files in `profiles/` and `vocabulary/`.
//! [`live`] has what feeds need for growing files and single messages.
//!
//! The crate must not assume or drop anything in silence. Whatever it assumes or leaves out becomes
//! a note in the [`Summary`], and whatever it cannot decide becomes an error that names the flag
//! which settles it. It calls no service, and writes only temporary files.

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
pub use logs::{TextMeaning, TextSummary};
pub use meaning::Mapping;
pub use options::{DateFormat, Decimal, Options, Stamped, TextEncoding, Zone};
pub use recognised::Recognised;
pub use summary::{ColumnSummary, FileKind, FileSummary, Summary, TurbineSummary};

#[cfg(test)]
mod tests;
