//! Learning each turbine's screen from the farm's history.

use rayon::prelude::*;
use rotorwatch_domain::{Derived, Error, Filter, Result, Role, Signal, stats};

use crate::{
    FarmHistory, Input, Screen, density,
    derating::{Derating, OperatingPoint},
    rating,
    selection::Selection,
    sensor::{Sensor, standard_values},
    stuck_inputs::FreeRunning,
};

/// The roles that screening and features read. Of the two speeds one is enough, and the generator's is finer.
const INPUTS: [&[Role]; 10] = [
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
const USUAL_HUB_HEIGHT_M: f64 = 80.0;

pub(crate) fn learn(
    farm: &FarmHistory,
    notes: &mut Vec<String>,
) -> Result<(Selection, Vec<Screen>)> {
    let find = |role: Role| farm.signals.iter().find(|signal| signal.is(role));
    let require = |role: Role| {
        find(role).ok_or_else(|| {
            Error::precondition(format!(
                "no signal has the role {role}; `rotorwatch inspect` shows what was recognised"
            ))
        })
    };
    let power = require(Role::Power)?;
    let wind = require(Role::WindSpeed)?;
    let powers: Vec<Vec<f32>> = farm
        .turbines
        .iter()
        .map(|turbine| standard_values(power, &turbine.rows))
        .collect();
    let learn = |signal: &Signal| {
        Sensor::learn(
            signal,
            farm.turbines
                .iter()
                .map(|turbine| standard_values(signal, &turbine.rows))
                .zip(&powers),
        )
    };
    let ratings = ratings(farm, &powers, notes)?;

    let mut inputs: Vec<(Sensor, Vec<bool>)> = Vec::new();
    for signal in INPUTS.iter().filter_map(|roles| {
        let mut candidates = roles.iter().filter_map(|&role| find(role));
        candidates.find(|signal| {
            signal == &power || signal == &wind || holders(farm, signal, &powers).contains(&true)
        })
    }) {
        let required = signal == power || signal == wind;
        inputs.push((
            learn(signal),
            if required {
                vec![true; powers.len()]
            } else {
                holders(farm, signal, &powers)
            },
        ));
    }
    let is_held = |signal: &Signal| holders(farm, signal, &powers).contains(&true);
    let placed = farm.turbines.iter().filter(|turbine| {
        turbine
            .asset
            .latitude
            .and(turbine.asset.longitude)
            .is_some()
    });
    let selection = Selection::new(
        &farm.recipe,
        &farm.signals,
        is_held,
        placed.count() > 1,
        notes,
    )?;
    let wakes = selection
        .inputs
        .iter()
        .any(Input::is_of_wakes)
        .then(|| find(Role::WindDirection))
        .flatten();
    let required: Vec<&Signal> = selection
        .inputs
        .iter()
        .filter_map(Input::signal)
        .chain(wakes)
        .collect();
    let usual = inputs.len();
    let is_among = |inputs: &[(Sensor, _)], signal: &Signal| {
        inputs
            .iter()
            .any(|(sensor, _)| sensor.signal.name == signal.name)
    };
    for &signal in &required {
        if !is_among(&inputs, signal) {
            inputs.push((learn(signal), holders(farm, signal, &powers)));
        }
    }
    let targets: Vec<Sensor> = selection
        .targets
        .par_iter()
        .filter(|target| !is_among(&inputs, target))
        .map(learn)
        .collect();
    // Without any pressure, the air's temperature still tells most of its density.
    let corrects = selection
        .inputs
        .contains(&Input::Derived(Derived::CorrectedWind));

    let input_signals = || inputs.iter().map(|(sensor, _)| &sensor.signal);
    let speed = input_signals()
        .find(|signal| signal.is(Role::GeneratorSpeed) || signal.is(Role::RotorSpeed));
    let mut points = Vec::new();
    for ((turbine, power), &rated) in farm.turbines.iter().zip(&powers).zip(&ratings) {
        let winds = standard_values(wind, &turbine.rows);
        let pitch = find(Role::Pitch).map(|pitch| standard_values(pitch, &turbine.rows));
        let speeds = speed.map(|speed| standard_values(speed, &turbine.rows));
        for row in (0..power.len())
            .filter(|&row| power[row] > 0.0 && power[row] < 2.0 * rated && winds[row] > 0.0)
        {
            let pitch = pitch.as_ref().map_or(f32::NAN, |pitch| pitch[row]);
            points.push(OperatingPoint {
                load: power[row] / rated,
                wind: winds[row],
                pitch,
                speed: speeds.as_ref().map_or(f32::NAN, |speeds| speeds[row]),
                setpoint: f32::NAN,
            });
        }
    }
    // The cap keeps a short and windy training period from calling ordinary light winds a stop.
    let cut_in = stats::quantile(points.iter().map(|point| point.wind), 0.001).min(4.0);
    let derating = Derating::learn(&points);
    let free_running = FreeRunning::learn(&points, &derating);

    let screens =
        farm.turbines
            .iter()
            .zip(ratings)
            .enumerate()
            .map(|(index, (turbine, rated_kw))| {
                let mut sensors = Vec::new();
                for (sensor, holders) in &inputs {
                    if holders[index] {
                        sensors.push(sensor.clone());
                    } else if powers[index].iter().any(|&power| power > 0.0) {
                        notes.push(format!(
                            "{} lacks {}; its model does without.",
                            turbine.id, sensor.signal.name
                        ));
                    }
                }
                let height = turbine.asset.elevation_m.map(|ground| {
                    ground + turbine.asset.hub_height_m.unwrap_or(USUAL_HUB_HEIGHT_M)
                });
                Screen {
                    inputs: inputs[..usual]
                        .iter()
                        .filter(|(_, holders)| holders[index])
                        .count(),
                    required: required.iter().map(|signal| signal.name.clone()).collect(),
                    sensors: sensors.into_iter().chain(targets.iter().cloned()).collect(),
                    rated_kw,
                    cut_in,
                    standard_pressure_hpa: height
                        .map(|height| density::pressure_at(height as f32))
                        .or(corrects.then_some(density::SEA_LEVEL_HPA)),
                    derating: Some(derating.clone()),
                    keeps_curtailed: !farm.recipe.filters.contains(&Filter::Curtailment),
                    free_running: free_running.clone(),
                    continuity: farm.recipe.filters.contains(&Filter::Continuity),
                }
            });
    let screens = screens.collect();
    Ok((selection, screens))
}

/// Which turbines report a signal. One that has not produced yet is taken to be like the others.
fn holders(farm: &FarmHistory, signal: &Signal, powers: &[Vec<f32>]) -> Vec<bool> {
    let known: Vec<Option<bool>> = (farm.turbines.iter().zip(powers))
        .map(|(turbine, power)| {
            let values = standard_values(signal, &turbine.rows);
            let sensor = Sensor::steady(signal);
            let producing = || {
                values
                    .iter()
                    .zip(power)
                    .filter(|(_, power)| **power > 0.0)
                    .map(|(&value, _)| value)
            };
            let usable: Vec<f32> = producing()
                .filter(|&value| sensor.is_possible(value, f32::MAX))
                .collect();
            // A dead sensor reads one value for ever, but so may a status or a set-point in good health.
            let steady_by_nature = matches!(signal.role, Some(Role::Status | Role::PowerSetpoint));
            let alive = steady_by_nature || usable.iter().any(|&value| value != usable[0]);
            let rows = producing().count();
            (rows > 0).then_some(alive && usable.len() as f32 >= INPUT_COVERAGE * rows as f32)
        })
        .collect();
    known
        .iter()
        .map(|own| own.unwrap_or(known.contains(&Some(true))))
        .collect()
}

/// Each turbine's rated power in kW: from its asset table, else estimated.
fn ratings(farm: &FarmHistory, powers: &[Vec<f32>], notes: &mut Vec<String>) -> Result<Vec<f32>> {
    let mut ratings = rating::estimate(powers);
    if ratings.iter().all(|rated| rated.is_nan()) {
        return Err(Error::precondition(
            "too little data to train on: no row of the training period shows any power",
        ));
    }
    let mut estimated = Vec::new();
    for (turbine, rated) in farm.turbines.iter().zip(&mut ratings) {
        match turbine.asset.rated_power_kw.map(|kw| kw as f32) {
            Some(stated) if (0.2..1.5).contains(&(*rated / stated)) => *rated = stated,
            Some(stated) => notes.push(format!(
                "{} is listed at {stated} kW, but its power reaches {rated:.0} kW, which is used instead. Check the units.",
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
