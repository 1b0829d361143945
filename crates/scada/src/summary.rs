//! What was understood of a farm's files.

use std::collections::BTreeSet;

use rotorwatch_domain::{Cost, Event, Signal, Timestamp, Turbine, TurbineId, Watchlist};

use crate::TextSummary;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileKind {
    Signals,
    StatusLog,
    Logbook,
    Assets,
    Descriptions,
    Costs,
}

impl FileKind {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Signals => "signals",
            Self::StatusLog => "status_log",
            Self::Logbook => "logbook",
            Self::Assets => "assets",
            Self::Descriptions => "descriptions",
            Self::Costs => "costs",
        }
    }
}

#[derive(Clone, Debug)]
pub struct FileSummary {
    pub file: String,
    pub kind: FileKind,
    /// The name of the vendor profile that fits the file.
    pub profile: Option<String>,
    pub rows: u64,
    /// The names of the file's columns, as they are written.
    pub headers: Vec<String>,
}

/// A signal, and its values as read, before any resampling or filter.
#[derive(Clone, Debug)]
pub struct ColumnSummary {
    pub signal: Signal,
    /// The number of values, without the missing ones.
    pub count: u64,
    /// Whether the mapping file lists the column.
    pub is_mapped: bool,
    /// Whether nothing states its unit, so that the unit is the standard one or is inferred from
    /// the size of the values.
    pub is_unit_assumed: bool,
    pub(crate) sum: f64,
}

impl ColumnSummary {
    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

#[derive(Clone, Debug)]
pub struct TurbineSummary {
    pub id: TurbineId,
    /// The number of the turbine's rows in the files.
    pub rows_read: u64,
    /// The number of ten-minute rows, after repeats are dropped.
    pub rows: u64,
    /// The number of rows that repeat a time, whatever their values.
    pub repeated: u64,
    /// The number of repeated rows whose values differ.
    pub conflicting: u64,
    pub first: Timestamp,
    pub last: Timestamp,
}

/// The result of reading a farm's files, without the rows themselves.
#[derive(Clone, Debug, Default)]
pub struct Summary {
    pub files: Vec<FileSummary>,
    pub columns: Vec<ColumnSummary>,
    pub turbines: Vec<TurbineSummary>,
    /// The days that have a row, each by its start.
    pub days: BTreeSet<Timestamp>,
    pub events: Vec<Event>,
    pub assets: Vec<Turbine>,
    pub costs: Vec<Cost>,
    /// How each distinct text of the logs was interpreted.
    pub texts: Vec<TextSummary>,
    pub watchlist: Watchlist,
    /// All remarks for the user, including the watchlist's doubts.
    pub notes: Vec<String>,
}

impl Summary {
    /// The notes without the watchlist's doubts, for showing beside the watchlist.
    pub fn notes_without_doubts(&self) -> Vec<String> {
        let doubts: BTreeSet<String> = self.watchlist.doubts().map(ToString::to_string).collect();
        self.notes
            .iter()
            .filter(|note| !doubts.contains(*note))
            .cloned()
            .collect()
    }
}
