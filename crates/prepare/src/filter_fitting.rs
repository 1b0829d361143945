//! Fits each turbine's filter to the farm's history.

use std::ops::Range;

use rayon::prelude::*;
use rotorwatch_domain::{Asset, Derived, Error, Filter, Result, Role, Signal, stats};

use crate::{
    FarmHistory, Input, RowFilter, density,
    derating::{Derating, OperatingPoint},
    rating,
    selection::Selection,
    sensor::{MAX_LOAD, Sensor, standard_values},
    stuck_inputs::FreeRunning,
};

/// The roles that the filters and the features read. Each line is one input, with its roles in
/// order of preference. One speed is enough, and the generator's has the finer resolution.
const STANDARD_INPUTS: [&[Role]; 10] = [
    &[Role::Power],
    &[Role::WindSpeed],
    &[Role::AmbientTemperature],
    &[Role::GeneratorSpeed, Role::RotorSpeed],
    &[Role::Pitch],
    &[Role::WindDirection],
    &[Role::ReactivePower],
    &[Role::AirPressure],
    &[Role::PowerSetpoint],
    &[Role::Status],
];
/// A turbine has an input if it reports it on this share of its producing rows.
const INPUT_COVERAGE: f32 = 0.5;
/// The hub height to assume where the asset table gives none.
const USUAL_HUB_HEIGHT_M: f64 = 80.0;
/// The cut-in speed is this quantile of the wind speed over the producing rows.
const CUT_IN_QUANTILE: f64 = 0.001;
/// The highest cut-in speed, in m/s. It keeps a short and windy training period from making
/// ordinary light winds count as a stop.
const MAX_CUT_IN: f32 = 4.0;
/// A listed rating is used if the estimated rating, as a share of it, lies in this range.
const PLAUSIBLE_RATING_RATIO: Range<f32> = 0.2..1.5;

struct InputSensor {
    sensor: Sensor,
    /// For each turbine, whether it reports the signal.
    reported_by: Vec<bool>,
}

fn contains_signal(inputs: &[InputSensor], signal: &Signal) -> bool {
    inputs
        .iter()
        .any(|input| input.sensor.signal.name == signal.name)
}

/// Chooses the recipe's inputs and targets, and fits a filter for each turbine.
pub(crate) fn fit(
    farm: &FarmHistory,
    notes: &mut Vec<String>,
) -> Result<(Selection, Vec<RowFilter>)> {
    let readings = FarmReadings::new(farm)?;
    let ratings = rated_powers(farm, &readings.powers_kw, notes)?;
    let mut inputs = readings.standard_inputs();
    let standard_count = inputs.len();

    let has_position = |asset: &Asset| asset.latitude.is_some() && asset.longitude.is_some();
    let located_turbines = farm
        .turbines
        .iter()
        .filter(|turbine| has_position(&turbine.asset));
    let has_layout = located_turbines.count() > 1;
    let is_reported = |signal: &Signal| readings.is_reported(signal);
    let selection = Selection::new(&farm.recipe, &farm.signals, is_reported, has_layout, notes)?;

    let mut required: Vec<&Signal> = selection.inputs.iter().filter_map(Input::signal).collect();
    if selection.inputs.iter().any(Input::is_wake_feature) {
        required.extend(find_signal(farm, Role::WindDirection));
    }
    for &signal in &required {
        if !contains_signal(&inputs, signal) {
            inputs.push(InputSensor {
                sensor: readings.learn_sensor(signal),
                reported_by: readings.reported_by(signal),
            });
        }
    }
    let targets: Vec<Sensor> = selection
        .targets
        .par_iter()
        .filter(|target| !contains_signal(&inputs, target))
        .map(|target| readings.learn_sensor(target))
        .collect();

    let points = readings.operating_points(&inputs, &ratings);
    let winds = points.iter().map(|point| point.wind);
    let cut_in = stats::quantile(winds, CUT_IN_QUANTILE).min(MAX_CUT_IN);
    let derating = Derating::learn(&points);
    let free_running = FreeRunning::learn(&points, &derating);

    // Even with an assumed pressure, the air's temperature accounts for most of its density.
    let corrects_wind = selection
        .inputs
        .contains(&Input::Derived(Derived::CorrectedWind));
    let fallback_pressure = corrects_wind.then_some(density::SEA_LEVEL_HPA);

    let mut filters = Vec::new();
    for (index, (turbine, rated_kw)) in farm.turbines.iter().zip(ratings).enumerate() {
        let mut sensors = Vec::new();
        for input in &inputs {
            if input.reported_by[index] {
                sensors.push(input.sensor.clone());
            } else if readings.powers_kw[index].iter().any(|&power| power > 0.0) {
                notes.push(format!(
                    "{} lacks {}; its model does without.",
                    turbine.id, input.sensor.signal.name
                ));
            }
        }
        sensors.extend(targets.iter().cloned());

        let standard_inputs = inputs[..standard_count]
            .iter()
            .filter(|input| input.reported_by[index]);
        filters.push(RowFilter {
            inputs: standard_inputs.count(),
            required: required.iter().map(|signal| signal.name.clone()).collect(),
            sensors,
            rated_kw,
            cut_in,
            standard_pressure_hpa: pressure_at_hub(&turbine.asset).or(fallback_pressure),
            derating: Some(derating.clone()),
            keeps_curtailed: !farm.recipe.filters.contains(&Filter::Curtailment),
            free_running: free_running.clone(),
            continuity: farm.recipe.filters.contains(&Filter::Continuity),
        });
    }
    Ok((selection, filters))
}

fn find_signal(farm: &FarmHistory, role: Role) -> Option<&Signal> {
    farm.signals.iter().find(|signal| signal.is(role))
}

fn require_signal(farm: &FarmHistory, role: Role) -> Result<&Signal> {
    find_signal(farm, role).ok_or_else(|| {
        Error::precondition(format!(
            "no signal has the role {role}; `rotorwatch inspect` shows what was recognised"
        ))
    })
}

/// The standard atmosphere's pressure at the hub, in hPa. `None` if the elevation is not known.
fn pressure_at_hub(asset: &Asset) -> Option<f32> {
    let height_m = asset.elevation_m? + asset.hub_height_m.unwrap_or(USUAL_HUB_HEIGHT_M);
    Some(density::pressure_at(height_m as f32))
}

/// A farm's history, with the power values that tell in which rows each turbine produces.
struct FarmReadings<'a> {
    farm: &'a FarmHistory,
    power: &'a Signal,
    wind: &'a Signal,
    /// For each turbine, its power in each row.
    powers_kw: Vec<Vec<f32>>,
}

impl<'a> FarmReadings<'a> {
    fn new(farm: &'a FarmHistory) -> Result<Self> {
        let power = require_signal(farm, Role::Power)?;
        let wind = require_signal(farm, Role::WindSpeed)?;
        let powers_kw = farm
            .turbines
            .iter()
            .map(|turbine| standard_values(power, &turbine.rows))
            .collect();
        Ok(Self {
            farm,
            power,
            wind,
            powers_kw,
        })
    }

    fn learn_sensor(&self, signal: &Signal) -> Sensor {
        let turbines = self.farm.turbines.iter();
        let values = turbines.map(|turbine| standard_values(signal, &turbine.rows));
        Sensor::learn(signal, values.zip(&self.powers_kw))
    }

    /// The standard inputs that the farm has. Every turbine is taken to report power and wind.
    fn standard_inputs(&self) -> Vec<InputSensor> {
        let mut inputs = Vec::new();
        for roles in STANDARD_INPUTS {
            for signal in roles
                .iter()
                .filter_map(|&role| find_signal(self.farm, role))
            {
                let is_mandatory = signal == self.power || signal == self.wind;
                let reported_by = if is_mandatory {
                    vec![true; self.powers_kw.len()]
                } else {
                    self.reported_by(signal)
                };
                if is_mandatory || reported_by.contains(&true) {
                    inputs.push(InputSensor {
                        sensor: self.learn_sensor(signal),
                        reported_by,
                    });
                    break;
                }
            }
        }
        inputs
    }

    fn is_reported(&self, signal: &Signal) -> bool {
        self.reported_by(signal).contains(&true)
    }

    /// For each turbine, whether it reports `signal`. A turbine that has not produced yet is taken
    /// to report it if any other does.
    fn reported_by(&self, signal: &Signal) -> Vec<bool> {
        let mut reports = Vec::new();
        for (turbine, power) in self.farm.turbines.iter().zip(&self.powers_kw) {
            let values = standard_values(signal, &turbine.rows);
            reports.push(has_usable_values(signal, &values, power));
        }
        let any_reports = reports.contains(&Some(true));
        reports
            .into_iter()
            .map(|report| report.unwrap_or(any_reports))
            .collect()
    }

    /// The operating points of all turbines' producing rows.
    fn operating_points(&self, inputs: &[InputSensor], ratings: &[f32]) -> Vec<OperatingPoint> {
        let pitch = find_signal(self.farm, Role::Pitch);
        let speed = inputs
            .iter()
            .map(|input| &input.sensor.signal)
            .find(|signal| signal.is(Role::GeneratorSpeed) || signal.is(Role::RotorSpeed));

        let mut points = Vec::new();
        let turbines = self.farm.turbines.iter().zip(&self.powers_kw).zip(ratings);
        for ((turbine, powers), &rated_kw) in turbines {
            let winds = standard_values(self.wind, &turbine.rows);
            let pitches = pitch.map(|pitch| standard_values(pitch, &turbine.rows));
            let speeds = speed.map(|speed| standard_values(speed, &turbine.rows));
            for (row, &power) in powers.iter().enumerate() {
                if power > 0.0 && power < MAX_LOAD * rated_kw && winds[row] > 0.0 {
                    points.push(OperatingPoint {
                        load: power / rated_kw,
                        wind: winds[row],
                        pitch: pitches.as_ref().map_or(f32::NAN, |pitches| pitches[row]),
                        speed: speeds.as_ref().map_or(f32::NAN, |speeds| speeds[row]),
                        setpoint: f32::NAN,
                    });
                }
            }
        }
        points
    }
}

/// Whether enough of one turbine's producing rows have a usable value of `signal`. `None` if the
/// turbine has not produced.
fn has_usable_values(signal: &Signal, values: &[f32], powers: &[f32]) -> Option<bool> {
    let sensor = Sensor::steady(signal);
    let mut producing_rows = 0_usize;
    let mut usable = Vec::new();
    for (&value, &power) in values.iter().zip(powers) {
        if power > 0.0 {
            producing_rows += 1;
            if sensor.is_possible(value, f32::MAX) {
                usable.push(value);
            }
        }
    }

    // A dead sensor reads one value for ever, but so may a healthy status or set-point.
    let may_be_constant = matches!(signal.role, Some(Role::Status | Role::PowerSetpoint));
    let is_alive = may_be_constant || usable.iter().any(|&value| value != usable[0]);
    let has_coverage = usable.len() as f32 >= INPUT_COVERAGE * producing_rows as f32;
    (producing_rows > 0).then_some(is_alive && has_coverage)
}

/// Each turbine's rated power in kW: as listed in the asset table if that is plausible, or else
/// estimated.
fn rated_powers(
    farm: &FarmHistory,
    powers: &[Vec<f32>],
    notes: &mut Vec<String>,
) -> Result<Vec<f32>> {
    let mut ratings = rating::estimate(powers);
    if ratings.iter().all(|rated| rated.is_nan()) {
        return Err(Error::precondition(
            "too little data to train on: no row of the training period shows any power",
        ));
    }
    let mut estimated = Vec::new();
    for (turbine, rated) in farm.turbines.iter().zip(&mut ratings) {
        match turbine.asset.rated_power_kw.map(|kw| kw as f32) {
            Some(stated) if PLAUSIBLE_RATING_RATIO.contains(&(*rated / stated)) => *rated = stated,
            Some(stated) => notes.push(format!(
                "{} is listed at {stated} kW, but its power reaches {rated:.0} kW, which is used \
                 instead. Check the units.",
                turbine.id
            )),
            None => estimated.push(*rated),
        }
    }
    if !estimated.is_empty() {
        notes.push(format!(
            "No asset table gives the rated power; it is estimated at {:.0} kW.",
            stats::median(estimated)
        ));
    }
    Ok(ratings)
}
