//! The filters that training and scoring share. Each judges a row by that row and those before it.

use std::collections::BTreeMap;

use rotorwatch_domain::{
    Condition, Error, Frame, Reading, Result, Role, SensorTrace, Signal, SignalName, Span,
    Timestamp,
};
use serde::{Deserialize, Serialize};

use crate::{
    density,
    derating::{Derating, DeratingState, OperatingPoint},
    sensor::{self, Run, Sensor},
    stuck_inputs::{CONTRADICTING_ROWS, FreeRunning},
};

/// Inputs without which a turbine that has them cannot be predicted. The others may be missing.
const ESSENTIAL: [Role; 5] = [
    Role::Power,
    Role::WindSpeed,
    Role::AmbientTemperature,
    Role::GeneratorSpeed,
    Role::RotorSpeed,
];
/// Air changes slowly enough for its last temperature to stand in for this long.
const AMBIENT_HOLD: Span = Span::hours(3);
/// No rotor makes this share of its rating below cut-in: the anemometer is wrong.
const LOAD_IMPOSSIBLE_IN_CALM: f32 = 0.5;

/// One turbine's rules for normal operation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Screen {
    /// The usual inputs, then a recipe's other inputs, then the other targets.
    pub(crate) sensors: Vec<Sensor>,
    /// How many are usual inputs.
    pub(crate) inputs: usize,
    /// The recipe's inputs. A row that lacks one is not normal.
    pub(crate) required: Vec<SignalName>,
    pub(crate) rated_kw: f32,
    /// The least wind, in m/s, at which the training rows show production. Some exports hold nothing below it,
    /// so calmer rows count as at rest, just as missing ones do.
    pub(crate) cut_in: f32,
    /// At hub height, for turbines with an elevation and no barometer.
    pub(crate) standard_pressure_hpa: Option<f32>,
    /// Absent in an artifact of format 1 that does not filter curtailment.
    pub(crate) derating: Option<Derating>,
    /// Whether curtailed rows count as normal.
    #[serde(default)]
    pub(crate) keeps_curtailed: bool,
    #[serde(default)]
    pub(crate) free_running: FreeRunning,
    /// Whether a row needs an hour of production behind it.
    pub(crate) continuity: bool,
}

/// What a [`Screen`] remembers of earlier rows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ScreenState {
    last_row: Option<Timestamp>,
    runs: BTreeMap<SignalName, Run>,
    ambient: Option<(Timestamp, f32)>,
    derating: DeratingState,
    /// The first and the last row of the present spell of production.
    spell: Option<(Timestamp, Timestamp)>,
}

impl ScreenState {
    /// The time of the last row that has been screened.
    pub fn last_row(&self) -> Option<Timestamp> {
        self.last_row
    }
}

/// Rows after screening.
pub struct Screened {
    pub times: Vec<Timestamp>,
    pub conditions: Vec<Condition>,
    /// Whether the turbine produced, whatever else is wrong with the row.
    pub(crate) running: Vec<bool>,
    pub(crate) rated_kw: f32,
    /// Corrected for air density where that is known.
    pub(crate) effective_wind: Vec<f32>,
    pub(crate) inputs: usize,
    pub(crate) columns: Vec<Column>,
    /// The rows in which a target is not to be learnt.
    pub(crate) hidden: Vec<(SignalName, std::ops::Range<usize>)>,
}

pub(crate) struct Column {
    pub(crate) signal: Signal,
    /// In the standard unit; NaN unless the reading is good.
    pub(crate) values: Vec<f32>,
    pub(crate) readings: Vec<Reading>,
}

impl Screen {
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

    pub(crate) fn mark_incomplete(&self, rows: &mut Screened) {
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

    /// Screens the rows that follow those that `state` has seen.
    pub fn apply(&self, rows: &Frame, state: &mut ScreenState) -> Result<Screened> {
        if let Some((last, first)) = state
            .last_row
            .zip(rows.times().first())
            .filter(|(last, first)| *first <= last)
        {
            return Err(Error::invalid(format!(
                "the rows start at {first}, but the carry-over already holds {last}"
            )));
        }
        let (mut screened, repeats) = self.read_sensors(rows, state);
        screened.hold_ambient(&mut state.ambient);
        for (row, repeat) in repeats.into_iter().enumerate() {
            let [load, wind] = [screened.load(row), screened.input(Role::WindSpeed, row)];
            let pressure = Some(screened.input(Role::AirPressure, row)).filter(|hpa| !hpa.is_nan());
            let pressure = pressure.or(self.standard_pressure_hpa).unwrap_or(f32::NAN);
            let ambient = screened.input(Role::AmbientTemperature, row);
            screened
                .effective_wind
                .push(density::corrected_wind(wind, ambient, pressure));
            let calm = wind < self.cut_in && load < LOAD_IMPOSSIBLE_IN_CALM;
            screened.running.push(load > 0.0 && !calm && !repeat);
            let condition = match (load <= 0.0 || calm, repeat) {
                (true, _) => Condition::Stopped,
                (_, true) => Condition::Frozen,
                _ => self.producing_condition(&screened, row, &mut state.derating),
            };
            let time = screened.times[row];
            if screened.running[row] {
                let since = state
                    .spell
                    .filter(|&(_, last)| time - last == Span::ROW)
                    .map_or(time, |(since, _)| since);
                state.spell = Some((since, time));
            }
            let settling = self.continuity
                && state
                    .spell
                    .is_some_and(|(since, _)| time + Span::ROW - since < Span::HOUR);
            screened
                .conditions
                .push(if settling && condition == Condition::Normal {
                    Condition::Settling
                } else {
                    condition
                });
        }
        self.mark_incomplete(&mut screened);
        state.last_row = rows.times().last().copied().or(state.last_row);
        Ok(screened)
    }

    /// Also says which rows only repeat the one before, as a logger writes them to fill a gap.
    fn read_sensors(&self, rows: &Frame, state: &mut ScreenState) -> (Screened, Vec<bool>) {
        let power = self.inputs().find(|signal| signal.is(Role::Power));
        let power = power.map_or_else(
            || vec![f32::NAN; rows.len()],
            |power| sensor::standard_values(power, rows),
        );
        let mut values: Vec<Vec<f32>> = self
            .sensors
            .iter()
            .map(|s| sensor::standard_values(&s.signal, rows))
            .collect();
        let mut runs: Vec<Run> = self
            .sensors
            .iter()
            .map(|s| state.runs.get(&s.signal.name).copied().unwrap_or_default())
            .collect();
        let mut readings = vec![Vec::with_capacity(rows.len()); self.sensors.len()];
        let mut repeats = Vec::with_capacity(rows.len());
        for (row, &power) in power.iter().enumerate() {
            let repeat = values
                .iter()
                .zip(&runs)
                .all(|(values, run)| values[row] == run.value || values[row].is_nan());
            repeats.push(repeat && !power.is_nan());
            for (index, sensor) in self.sensors.iter().enumerate() {
                let value = &mut values[index][row];
                let mut reading = sensor.read(
                    *value,
                    power > 0.0 && !repeat,
                    self.rated_kw,
                    &mut runs[index],
                );
                let in_calm = sensor.signal.is(Role::WindSpeed) && *value < self.cut_in.min(3.0);
                if in_calm && power > LOAD_IMPOSSIBLE_IN_CALM * self.rated_kw {
                    reading = Reading::Impossible;
                }
                if reading != Reading::Good {
                    *value = f32::NAN;
                }
                readings[index].push(reading);
            }
            for index in self.frozen_inputs(&values, row, &mut runs, repeat) {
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
        let screened = Screened {
            times: rows.times().to_vec(),
            conditions: Vec::with_capacity(rows.len()),
            running: Vec::with_capacity(rows.len()),
            rated_kw: self.rated_kw,
            effective_wind: Vec::with_capacity(rows.len()),
            inputs: self.inputs,
            hidden: Vec::new(),
            columns: columns
                .map(|((sensor, values), readings)| Column {
                    signal: sensor.signal.clone(),
                    values,
                    readings,
                })
                .collect(),
        };
        (screened, repeats)
    }

    /// The positions of those of power, speed and pitch that are frozen in this row. `values` has a column for
    /// each sensor, and `runs` have taken in the row.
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
                // A turbine has only one of the two among its inputs, and `max` passes over NaN.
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

    fn producing_condition(
        &self,
        rows: &Screened,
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
            curves.is_some_and(|curves| curves.holds_back(&point, rows.times[row], derating));
        if curtailed {
            Condition::Curtailed
        } else {
            Condition::Normal
        }
    }
}

impl Screened {
    fn column(&self, role: Role) -> Option<&Column> {
        self.columns
            .iter()
            .take(self.inputs)
            .find(|column| column.signal.is(role))
    }

    /// An input's value in its standard unit; NaN if the turbine lacks it or it cannot be believed.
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
        Some(self.input(Role::GeneratorSpeed, row))
            .filter(|speed| !speed.is_nan())
            .unwrap_or_else(|| self.input(Role::RotorSpeed, row))
    }

    /// Whether a model has what it needs to predict the row, be it normal operation or not.
    pub fn is_answerable(&self, row: usize) -> bool {
        !matches!(
            self.conditions[row],
            Condition::Missing | Condition::Impossible | Condition::Frozen | Condition::Stopped
        )
    }

    /// A signal's values in its standard unit, NaN where they cannot be believed.
    pub fn values(&self, name: &SignalName) -> Option<&[f32]> {
        self.columns
            .iter()
            .find(|column| column.signal.name == *name)
            .map(|column| column.values.as_slice())
    }

    /// The same for every row, and NaN also where the signal is not to be learnt.
    pub fn target(&self, name: &SignalName) -> Vec<f32> {
        let mut values = self
            .values(name)
            .map_or_else(|| vec![f32::NAN; self.times.len()], <[f32]>::to_vec);
        self.hidden
            .iter()
            .filter(|(own, _)| own == name)
            .for_each(|(_, rows)| values[rows.clone()].fill(f32::NAN));
        values
    }

    /// The readings of the sensors that were not good throughout.
    pub fn sensor_traces(&self) -> Vec<SensorTrace> {
        let doubtful = self
            .columns
            .iter()
            .filter(|column| column.readings.iter().any(|&r| r != Reading::Good));
        doubtful
            .map(|column| SensorTrace {
                signal: column.signal.name.clone(),
                readings: column.readings.clone(),
            })
            .collect()
    }

    fn hold_ambient(&mut self, last: &mut Option<(Timestamp, f32)>) {
        let Some(column) = self
            .columns
            .iter_mut()
            .find(|column| column.signal.is(Role::AmbientTemperature))
        else {
            return;
        };
        for (value, &time) in column.values.iter_mut().zip(&self.times) {
            match *last {
                _ if !value.is_nan() => *last = Some((time, *value)),
                Some((then, held)) if time - then <= AMBIENT_HOLD => *value = held,
                _ => {}
            }
        }
    }
}
