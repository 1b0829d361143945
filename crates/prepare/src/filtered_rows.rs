//! A turbine's rows after filtering: each row's condition, and each sensor's checked values.

use std::ops::Range;

use rotorwatch_domain::{
    Condition, Reading, Role, SensorTrace, Signal, SignalName, Span, Timestamp,
};

/// Air temperature changes slowly, so its last value replaces a missing one for this long.
const AMBIENT_HOLD: Span = Span::hours(3);

/// One turbine's rows after filtering.
pub struct FilteredRows {
    pub times: Vec<Timestamp>,
    pub conditions: Vec<Condition>,
    /// Whether the turbine produced in each row, whatever else is wrong with the row.
    pub(crate) running: Vec<bool>,
    pub(crate) rated_kw: f32,
    /// The wind speed, corrected for air density where that is known.
    pub(crate) effective_wind: Vec<f32>,
    /// The number of standard inputs at the start of `columns`.
    pub(crate) input_count: usize,
    pub(crate) columns: Vec<Column>,
    /// The ranges of rows in which a target is hidden from training.
    pub(crate) hidden: Vec<(SignalName, Range<usize>)>,
}

pub(crate) struct Column {
    pub(crate) signal: Signal,
    /// The values in the standard unit. A value whose reading is not good is NaN, except in a short
    /// gap in the air temperature.
    pub(crate) values: Vec<f32>,
    pub(crate) readings: Vec<Reading>,
}

impl FilteredRows {
    pub(crate) fn column(&self, role: Role) -> Option<&Column> {
        self.columns
            .iter()
            .take(self.input_count)
            .find(|column| column.signal.is(role))
    }

    /// An input's value in its standard unit. NaN if the turbine lacks it or the reading is bad.
    pub(crate) fn input(&self, role: Role, row: usize) -> f32 {
        self.column(role)
            .map_or(f32::NAN, |column| column.values[row])
    }

    /// Power as a share of rated.
    pub(crate) fn load(&self, row: usize) -> f32 {
        self.input(Role::Power, row) / self.rated_kw
    }

    /// The generator's speed, or the rotor's.
    pub(crate) fn speed(&self, row: usize) -> f32 {
        let generator_speed = self.input(Role::GeneratorSpeed, row);
        if generator_speed.is_nan() {
            self.input(Role::RotorSpeed, row)
        } else {
            generator_speed
        }
    }

    /// Whether a model has what it needs to predict the row, even if operation is not normal.
    pub fn is_predictable(&self, row: usize) -> bool {
        !matches!(
            self.conditions[row],
            Condition::Missing | Condition::Impossible | Condition::Frozen | Condition::Stopped
        )
    }

    /// A signal's values in its standard unit, with NaN for bad readings.
    pub fn values(&self, name: &SignalName) -> Option<&[f32]> {
        self.columns
            .iter()
            .find(|column| column.signal.name == *name)
            .map(|column| column.values.as_slice())
    }

    /// A target's value in every row, with NaN for bad readings and where the target is hidden
    /// from training. All NaN if the turbine lacks the signal.
    pub fn target(&self, name: &SignalName) -> Vec<f32> {
        let mut values = self
            .values(name)
            .map_or_else(|| vec![f32::NAN; self.times.len()], <[f32]>::to_vec);
        for (hidden_signal, rows) in &self.hidden {
            if hidden_signal == name {
                values[rows.clone()].fill(f32::NAN);
            }
        }
        values
    }

    /// The readings of the sensors that were not good throughout.
    pub fn sensor_traces(&self) -> Vec<SensorTrace> {
        let doubtful = self.columns.iter().filter(|column| {
            column
                .readings
                .iter()
                .any(|&reading| reading != Reading::Good)
        });
        doubtful
            .map(|column| SensorTrace {
                signal: column.signal.name.clone(),
                readings: column.readings.clone(),
            })
            .collect()
    }

    /// Fills short gaps in the air temperature with its last good value, which `last` carries from
    /// one call to the next.
    pub(crate) fn fill_ambient_gaps(&mut self, last: &mut Option<(Timestamp, f32)>) {
        let Some(column) = self
            .columns
            .iter_mut()
            .find(|column| column.signal.is(Role::AmbientTemperature))
        else {
            return;
        };
        for (value, &time) in column.values.iter_mut().zip(&self.times) {
            if !value.is_nan() {
                *last = Some((time, *value));
            } else if let Some((measured_at, last_value)) = *last
                && time - measured_at <= AMBIENT_HOLD
            {
                *value = last_value;
            }
        }
    }
}
