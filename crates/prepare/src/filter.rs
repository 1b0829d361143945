//! The filters that training and scoring share. A row is classified only from itself and the rows
//! before it.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Condition, Error, Frame, Reading, Result, Role, Signal, SignalName, Span, Timestamp,
};
use serde::{Deserialize, Serialize};

use crate::{
    density,
    derating::{Derating, DeratingState, OperatingPoint},
    filtered_rows::{Column, FilteredRows},
    sensor::{self, Run, Sensor},
    stuck_inputs::{CONTRADICTING_ROWS, FreeRunning},
};

/// A row cannot be predicted if it lacks one of these inputs that its turbine has. Any other input
/// may be missing.
const ESSENTIAL: [Role; 5] = [
    Role::Power,
    Role::WindSpeed,
    Role::AmbientTemperature,
    Role::GeneratorSpeed,
    Role::RotorSpeed,
];
/// No rotor makes this share of its rating below cut-in. If one seems to, the anemometer is wrong.
const LOAD_IMPOSSIBLE_IN_CALM: f32 = 0.5;
/// A wind speed of this many m/s or more is never blamed for being too low for the load.
const MAX_CALM_WIND: f32 = 3.0;

/// One turbine's rules for normal operation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RowFilter {
    /// The standard inputs, then the recipe's other inputs, then the targets that are not inputs.
    pub(crate) sensors: Vec<Sensor>,
    /// The number of standard inputs at the start of `sensors`.
    pub(crate) inputs: usize,
    /// The recipe's inputs. A row that lacks one is not normal.
    pub(crate) required: Vec<SignalName>,
    pub(crate) rated_kw: f32,
    /// The lowest wind speed, in m/s, at which the training rows show production. Some exports hold
    /// no rows below it, so calmer rows count as standstill, just as missing rows do.
    pub(crate) cut_in: f32,
    /// The pressure to assume where there is no barometer reading. It is that of the standard
    /// atmosphere at hub height, or at sea level if the recipe needs one and no elevation is known.
    pub(crate) standard_pressure_hpa: Option<f32>,
    /// `None` in an artifact of format 1 that does not filter curtailment.
    pub(crate) derating: Option<Derating>,
    /// Whether curtailed rows count as normal.
    #[serde(default)]
    pub(crate) keeps_curtailed: bool,
    #[serde(default)]
    pub(crate) free_running: FreeRunning,
    /// Whether a row is normal only after an hour of continuous production.
    pub(crate) continuity: bool,
}

/// What a turbine's filter remembers of earlier rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct FilterState {
    last_row: Option<Timestamp>,
    runs: BTreeMap<SignalName, Run>,
    /// The time and the value of the last good air temperature.
    ambient: Option<(Timestamp, f32)>,
    derating: DeratingState,
    /// The first and the last row of the present spell of production.
    spell: Option<(Timestamp, Timestamp)>,
}

impl FilterState {
    /// The time of the last row that has been filtered.
    pub fn last_row(&self) -> Option<Timestamp> {
        self.last_row
    }

    /// Adds a producing row to the present spell of production, or starts a spell after a gap.
    fn extend_spell(&mut self, time: Timestamp) {
        let first_row = match self.spell {
            Some((first_row, last_row)) if time - last_row == Span::ROW => first_row,
            _ => time,
        };
        self.spell = Some((first_row, time));
    }

    /// Whether the row at `time` ends less than an hour after the last spell of production began.
    fn is_settling(&self, time: Timestamp) -> bool {
        self.spell
            .is_some_and(|(first_row, _)| time + Span::ROW - first_row < Span::HOUR)
    }
}

impl RowFilter {
    /// The signals that the features are made from.
    pub fn inputs(&self) -> impl Iterator<Item = &Signal> {
        let signals = self.sensors.iter().map(|sensor| &sensor.signal).enumerate();
        signals
            .filter(|(index, signal)| *index < self.inputs || self.required.contains(&signal.name))
            .map(|(_, signal)| signal)
    }

    pub fn rated_kw(&self) -> f32 {
        self.rated_kw
    }

    /// Marks the normal rows that lack one of the recipe's inputs.
    pub(crate) fn mark_incomplete(&self, rows: &mut FilteredRows) {
        for column in rows
            .columns
            .iter()
            .filter(|column| self.required.contains(&column.signal.name))
        {
            for (condition, value) in rows.conditions.iter_mut().zip(&column.values) {
                if *condition == Condition::Normal && value.is_nan() {
                    *condition = Condition::Missing;
                }
            }
        }
    }

    /// Classifies `rows`, which must come after those that `state` has seen.
    pub fn apply(&self, rows: &Frame, state: &mut FilterState) -> Result<FilteredRows> {
        if let Some(last) = state.last_row
            && let Some(&first) = rows.times().first()
            && first <= last
        {
            return Err(Error::invalid(format!(
                "the rows start at {first}, but the carry-over already holds {last}"
            )));
        }

        let (mut filtered, repeats) = self.read_sensors(rows, state);
        filtered.fill_ambient_gaps(&mut state.ambient);
        for (row, is_repeat) in repeats.into_iter().enumerate() {
            filtered
                .effective_wind
                .push(self.corrected_wind(&filtered, row));

            let time = filtered.times[row];
            let load = filtered.load(row);
            let wind = filtered.input(Role::WindSpeed, row);
            let is_calm = wind < self.cut_in && load < LOAD_IMPOSSIBLE_IN_CALM;
            let is_running = load > 0.0 && !is_calm && !is_repeat;
            filtered.running.push(is_running);
            if is_running {
                state.extend_spell(time);
            }

            let mut condition = if load <= 0.0 || is_calm {
                Condition::Stopped
            } else if is_repeat {
                Condition::Frozen
            } else {
                self.producing_condition(&filtered, row, &mut state.derating)
            };
            if condition == Condition::Normal && self.continuity && state.is_settling(time) {
                condition = Condition::Settling;
            }
            filtered.conditions.push(condition);
        }

        self.mark_incomplete(&mut filtered);
        state.last_row = rows.times().last().copied().or(state.last_row);
        Ok(filtered)
    }

    /// A row's wind speed, corrected for air density where that is known.
    fn corrected_wind(&self, rows: &FilteredRows, row: usize) -> f32 {
        let mut pressure_hpa = rows.input(Role::AirPressure, row);
        if pressure_hpa.is_nan() {
            pressure_hpa = self.standard_pressure_hpa.unwrap_or(f32::NAN);
        }
        let wind = rows.input(Role::WindSpeed, row);
        let ambient = rows.input(Role::AmbientTemperature, row);
        density::corrected_wind(wind, ambient, pressure_hpa)
    }

    /// Checks every sensor's values. Also returns, for each row, whether it only repeats the row
    /// before. A logger writes such rows to fill a gap.
    fn read_sensors(&self, rows: &Frame, state: &mut FilterState) -> (FilteredRows, Vec<bool>) {
        let powers = match self.inputs().find(|signal| signal.is(Role::Power)) {
            Some(signal) => sensor::standard_values(signal, rows),
            None => vec![f32::NAN; rows.len()],
        };
        let mut values = Vec::with_capacity(self.sensors.len());
        let mut runs = Vec::with_capacity(self.sensors.len());
        for Sensor { signal, .. } in &self.sensors {
            values.push(sensor::standard_values(signal, rows));
            runs.push(state.runs.get(&signal.name).copied().unwrap_or_default());
        }

        let mut readings = vec![Vec::with_capacity(rows.len()); self.sensors.len()];
        let mut repeats = Vec::with_capacity(rows.len());
        for (row, &power) in powers.iter().enumerate() {
            let is_repeat = values
                .iter()
                .zip(&runs)
                .all(|(values, run)| values[row] == run.value || values[row].is_nan());
            repeats.push(is_repeat && !power.is_nan());

            let is_producing = power > 0.0 && !is_repeat;
            for (index, sensor) in self.sensors.iter().enumerate() {
                let value = &mut values[index][row];
                let mut reading =
                    sensor.read(*value, is_producing, self.rated_kw, &mut runs[index]);
                let shows_calm =
                    sensor.signal.is(Role::WindSpeed) && *value < self.cut_in.min(MAX_CALM_WIND);
                if shows_calm && power > LOAD_IMPOSSIBLE_IN_CALM * self.rated_kw {
                    reading = Reading::Impossible;
                }
                if reading != Reading::Good {
                    *value = f32::NAN;
                }
                readings[index].push(reading);
            }

            for index in self.frozen_inputs(&values, row, &mut runs, is_repeat) {
                values[index][row] = f32::NAN;
                readings[index][row] = Reading::Frozen;
            }
        }

        state.runs = self
            .sensors
            .iter()
            .map(|sensor| sensor.signal.name.clone())
            .zip(runs)
            .collect();
        let columns = self.sensors.iter().zip(values).zip(readings);
        let filtered = FilteredRows {
            times: rows.times().to_vec(),
            conditions: Vec::with_capacity(rows.len()),
            running: Vec::with_capacity(rows.len()),
            rated_kw: self.rated_kw,
            effective_wind: Vec::with_capacity(rows.len()),
            input_count: self.inputs,
            hidden: Vec::new(),
            columns: columns
                .map(|((sensor, values), readings)| Column {
                    signal: sensor.signal.clone(),
                    values,
                    readings,
                })
                .collect(),
        };
        (filtered, repeats)
    }

    /// The indices of the power, speed and pitch sensors that are frozen in this row. `values` has
    /// a column for each sensor, and `runs` must already include the row.
    fn frozen_inputs(
        &self,
        values: &[Vec<f32>],
        row: usize,
        runs: &mut [Run],
        is_repeat: bool,
    ) -> Vec<usize> {
        let Some(curves) = &self.derating else {
            return Vec::new();
        };
        let inputs = || self.sensors.iter().take(self.inputs);
        let value_of = |role: Role| {
            let index = inputs().position(|sensor| sensor.signal.is(role));
            index.map_or(f32::NAN, |index| values[index][row])
        };
        let mut frozen = Vec::new();
        for (index, (sensor, run)) in inputs().zip(runs).enumerate() {
            let Some(role) = sensor.signal.role.filter(|_| run.rows > 1) else {
                continue;
            };
            let point = OperatingPoint {
                load: value_of(Role::Power) / self.rated_kw,
                wind: value_of(Role::WindSpeed),
                pitch: value_of(Role::Pitch),
                // A turbine has only one of the two speeds among its inputs, and `max` ignores NaN.
                speed: value_of(Role::GeneratorSpeed).max(value_of(Role::RotorSpeed)),
                setpoint: f32::NAN,
            };
            if point.load > 0.0 && !is_repeat && self.free_running.contradicts(role, &point, curves)
            {
                run.contradicted = run.contradicted.saturating_add(1);
            }
            if run.contradicted >= CONTRADICTING_ROWS && !values[index][row].is_nan() {
                frozen.push(index);
            }
        }
        frozen
    }

    /// Classifies a row that is neither a standstill nor a repeat.
    fn producing_condition(
        &self,
        rows: &FilteredRows,
        row: usize,
        derating: &mut DeratingState,
    ) -> Condition {
        let essential = ESSENTIAL.iter().filter_map(|&role| rows.column(role));
        let worst = essential
            .filter(|column| column.values[row].is_nan())
            .map(|column| column.readings[row])
            .max();
        match worst {
            Some(Reading::Frozen) => return Condition::Frozen,
            Some(Reading::Impossible) => return Condition::Impossible,
            Some(_) => return Condition::Missing,
            None => {}
        }

        let status = rows.input(Role::Status, row);
        if status != 0.0 && !status.is_nan() {
            return Condition::LoggedStop;
        }

        let point = OperatingPoint {
            load: rows.load(row),
            wind: rows.input(Role::WindSpeed, row),
            pitch: rows.input(Role::Pitch, row),
            speed: rows.speed(row),
            setpoint: rows.input(Role::PowerSetpoint, row) / self.rated_kw,
        };
        let curves = self.derating.as_ref().filter(|_| !self.keeps_curtailed);
        let curtailed =
            curves.is_some_and(|curves| curves.is_curtailed(&point, rows.times[row], derating));
        if curtailed {
            Condition::Curtailed
        } else {
            Condition::Normal
        }
    }
}
