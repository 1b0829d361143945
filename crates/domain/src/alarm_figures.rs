//! The figures that the monitor measures while an alarm lasts.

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
    /// The statistic of a signal's residuals that an alarm was judged by.
    Measure, "measure" {
        /// The mean of a UTC day's rows of normal operation.
        DailyMean = "daily_mean",
        /// The daily mean, with each row weighted by the square of its load.
        LoadWeightedMean = "load_weighted_mean",
        /// The mean of a day's hottest 90 minutes, minus the median of all that day's 90-minute
        /// means.
        HottestSpell = "hottest_spell",
        /// Single ten-minute rows.
        Row = "row",
    }
}

/// The range in which a [`Measure`] of the residuals (observed minus expected) lies on a healthy
/// turbine. Only values outside the band count towards an alarm.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Band {
    pub measure: Measure,
    pub centre: f64,
    pub half_width: f64,
    /// Whether `centre` and `half_width` are percentages of the expected value. Otherwise they are
    /// in the alarm's unit.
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
    /// The estimated reading, in the alarm's unit.
    pub temperature: f64,
    /// The outdoor temperature that the estimate assumes. `None` if the turbine does not measure
    /// one.
    pub air_celsius: Option<f64>,
}
