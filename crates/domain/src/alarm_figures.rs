//! What the monitor measures of an alarm while it lasts.

use serde::{Deserialize, Serialize};

use crate::Timestamp;

vocabulary! {
    /// How a departure has moved over its last days.
    Trend, "trend" {
        Growing = "growing",
        Steady = "steady",
        Fading = "fading",
    }
}

vocabulary! {
    /// The figure of a signal's residuals that an alarm was judged by.
    Measure, "measure" {
        /// The mean of a UTC day's rows of normal operation.
        DailyMean = "daily_mean",
        /// The same, with each row weighted by the square of its load.
        LoadWeightedMean = "load_weighted_mean",
        /// The mean of a day's hottest 90 minutes, less the median of all its 90-minute means.
        HottestSpell = "hottest_spell",
        /// Single ten-minute rows.
        Row = "row",
    }
}

/// Where a measure of observed less expected lies in health. Only values outside it count towards an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub measure: Measure,
    pub centre: f64,
    pub half_width: f64,
    /// Whether both are percentages of the expected value. Otherwise they are in the alarm's unit.
    pub is_percent: bool,
}

/// The highest reading of an alarm's signal, in the alarm's unit.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Peak {
    pub value: f64,
    /// The start of the UTC day on which it was read.
    pub day: Timestamp,
}

/// What an alarm's signal would read at full load on a warm day, with its present departure.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct FullLoad {
    /// In the alarm's unit.
    pub temperature: f64,
    /// The outdoor temperature of that day. Absent for a turbine that does not measure one.
    pub air_celsius: Option<f64>,
}
