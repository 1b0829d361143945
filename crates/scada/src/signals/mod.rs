//! Tables of SCADA rows: where their turbines and signals are, and the way from their cells to ten-minute frames.

mod catalogue;
mod layout;
mod resample;
mod rows;
mod spool;
mod wide;

pub(crate) use catalogue::Catalogue;
pub(crate) use layout::{Layout, Owner, time_column, turbine_column};
pub(crate) use resample::{Repeats, assemble};
pub(crate) use rows::{SignalFile, read};
