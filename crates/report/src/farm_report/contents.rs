//! The data that a farm's report is made from.

use rotorwatch_domain::{
    Accuracy, Event, FarmCoverage, FarmId, Filter, ModelVersion, MonthlyLosses, Period, Reporting,
    Signal, Timestamp, TrackRecord, TurbineId, TurbineStatus, Watchlist,
};

use crate::evidence::Evidence;

pub struct Report {
    pub farm: FarmId,
    pub signals: Vec<Signal>,
    pub watchlist: Watchlist,
    pub turbines: Vec<TurbineReport>,
    pub monitored: Period,
    /// How much of the last week was charted.
    pub coverage: FarmCoverage,
    /// The filters that were applied to the rows.
    pub filters: Vec<Filter>,
    pub alarms: Vec<Evidence>,
    pub events: Vec<Event>,
    /// The farm's display names, time zone and price.
    pub reporting: Reporting,
    /// Each month's lost energy, oldest first, with each turbine's share.
    pub losses: Vec<MonthlyLosses>,
    pub record: TrackRecord,
    pub notes: Vec<String>,
    /// The faults that were put into the data. `None` unless it is simulated.
    pub planted: Option<Vec<Planted>>,
}

pub struct TurbineReport {
    pub model: ModelVersion,
    pub status: Option<TurbineStatus>,
    /// The model's accuracy on the monitored rows.
    pub accuracy: Vec<Accuracy>,
}

/// A fault that was put into simulated data.
#[derive(Clone, Debug)]
pub struct Planted {
    pub turbine: TurbineId,
    pub description: String,
    pub from: Timestamp,
    /// When an alarm was raised about the fault. `None` if it was missed.
    pub found: Option<Timestamp>,
}

impl Planted {
    pub fn outcome(&self) -> String {
        self.found.map_or_else(
            || "not found".to_owned(),
            |found_at| format!("found after {}", found_at - self.from),
        )
    }
}

impl TurbineReport {
    pub(crate) fn id(&self) -> &TurbineId {
        &self.model.record.turbine
    }
}
