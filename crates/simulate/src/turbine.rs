//! A 2 MW pitch-controlled turbine with a 90 m rotor.

use std::{f64::consts::PI, ops::Range};

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Component, Role, Signal, Statistic, Timestamp, Unit, stats};

use crate::{
    Effect, Fault,
    process::{normal, relax, wander},
    weather::{Air, MEAN_CELSIUS},
};

const RATED_KW: f64 = 2000.0;
const RADIUS_M: f64 = 45.0;
/// The share of the wind's power that reaches the grid.
pub(crate) const POWER_COEFFICIENT: f64 = 0.43;
/// The density of air at sea level and `STANDARD_AIR_KELVIN`, in kg/m³.
pub(crate) const STANDARD_AIR_DENSITY: f64 = 1.225;
const STANDARD_AIR_KELVIN: f64 = 288.15;
const ZERO_CELSIUS_KELVIN: f64 = 273.15;
const TIP_SPEED_RATIO: f64 = 8.0;
const MIN_RPM: f64 = 9.0;
const MAX_RPM: f64 = 15.5;
/// The wind speeds from cut-in to cut-out, in m/s.
const OPERATING_WIND: Range<f64> = 3.2..25.0;
/// The blades pitch out of the wind above this speed, in m/s.
const PITCH_START_WIND: f64 = 10.8;
/// The nacelle turns once the wind is this many degrees off its axis.
const YAW_DEADBAND: f64 = 7.0;
/// The chance in each row that a stop begins, which is about once in three weeks.
const STOP_CHANCE: f64 = 3e-4;
/// The length of a stop in rows: up to eight hours.
const STOP_ROWS: Range<u32> = 3..48;
const INITIAL_CELSIUS: f64 = 40.0;

// The standard deviations of the random terms. A name without a unit is a relative deviation.
const EFFICIENCY_SPREAD: f64 = 0.015;
const LOSS_SPREAD: f64 = 0.05;
const LOCAL_WIND_NOISE: f64 = 0.03;
const CAPTURE_NOISE: f64 = 0.025;
const LOCAL_DIRECTION_NOISE_DEGREES: f64 = 2.0;
const YAW_NOISE_DEGREES: f64 = 2.0;
const THERMOMETER_NOISE_KELVIN: f64 = 0.15;
const DISTURBANCE_KELVIN: f64 = 0.8;

/// The time constant of a part's unexplained disturbance.
const DISTURBANCE_HOURS: f64 = 5.0;

/// The name, role and unit of each signal that is not a part's temperature.
const MEASURED: [(&str, Role, &str); 8] = [
    ("Power (kW)", Role::Power, "kW"),
    ("Wind speed (m/s)", Role::WindSpeed, "m/s"),
    ("Wind direction (°)", Role::WindDirection, "°"),
    ("Nacelle position (°)", Role::NacellePosition, "°"),
    ("Yaw error (°)", Role::Vane, "°"),
    ("Ambient temperature (°C)", Role::AmbientTemperature, "°C"),
    ("Rotor speed (rpm)", Role::RotorSpeed, "rpm"),
    ("Pitch angle (°)", Role::Pitch, "°"),
];
/// The position of the wind speed in [`MEASURED`].
const WIND_SPEED_COLUMN: usize = 1;

/// A mass that is heated by losses and cooled by the air.
struct Part {
    signal: &'static str,
    component: &'static str,
    /// How far the part is above its surroundings at rest, in kelvin.
    rest_rise: f64,
    /// The further rise at full speed, in kelvin. It is proportional to the speed.
    speed_rise: f64,
    /// The further rise at full load, in kelvin. It is proportional to the square of the load.
    load_rise: f64,
    /// The share of a change in the air's temperature that gets past the part's thermostat.
    exposure: f64,
    /// The time constant of the part's temperature.
    lag_hours: f64,
}

const PARTS: [Part; 9] = [
    Part {
        signal: "Gearbox oil temperature (°C)",
        component: "gearbox",
        rest_rise: 28.0,
        speed_rise: 12.0,
        load_rise: 8.0,
        exposure: 0.3,
        lag_hours: 2.0,
    },
    Part {
        signal: "Gearbox bearing temperature (°C)",
        component: "gearbox",
        rest_rise: 28.0,
        speed_rise: 20.0,
        load_rise: 12.0,
        exposure: 0.3,
        lag_hours: 0.7,
    },
    Part {
        signal: "Generator bearing DE temperature (°C)",
        component: "generator_bearing",
        rest_rise: 12.0,
        speed_rise: 20.0,
        load_rise: 16.0,
        exposure: 0.8,
        lag_hours: 1.2,
    },
    Part {
        signal: "Generator bearing NDE temperature (°C)",
        component: "generator_bearing",
        rest_rise: 12.0,
        speed_rise: 17.0,
        load_rise: 12.0,
        exposure: 0.8,
        lag_hours: 1.4,
    },
    Part {
        signal: "Stator temperature (°C)",
        component: "generator",
        rest_rise: 15.0,
        speed_rise: 20.0,
        load_rise: 60.0,
        exposure: 0.8,
        lag_hours: 0.8,
    },
    Part {
        signal: "Main bearing temperature (°C)",
        component: "main_bearing",
        rest_rise: 6.0,
        speed_rise: 12.0,
        load_rise: 4.0,
        exposure: 0.8,
        lag_hours: 5.0,
    },
    Part {
        signal: "Transformer temperature (°C)",
        component: "transformer",
        rest_rise: 25.0,
        speed_rise: 0.0,
        load_rise: 50.0,
        exposure: 0.9,
        lag_hours: 4.0,
    },
    Part {
        signal: "Converter temperature (°C)",
        component: "converter",
        rest_rise: 20.0,
        speed_rise: 4.0,
        load_rise: 14.0,
        exposure: 0.5,
        lag_hours: 0.3,
    },
    Part {
        signal: "Hydraulic oil temperature (°C)",
        component: "hydraulics",
        rest_rise: 16.0,
        speed_rise: 6.0,
        load_rise: 5.0,
        exposure: 0.8,
        lag_hours: 3.0,
    },
];
const COLUMNS: usize = MEASURED.len() + PARTS.len();

/// The signals of a simulated turbine: [`MEASURED`], and then the temperatures of [`PARTS`].
pub(crate) fn signals() -> Vec<Signal> {
    let mut signals = Vec::new();
    for (name, role, unit) in MEASURED {
        let component = (role == Role::Power).then(Component::performance);
        signals.extend(mean_signal(name, role, unit, component));
    }
    for part in &PARTS {
        let component = part.component.parse().ok();
        signals.extend(mean_signal(part.signal, Role::Temperature, "°C", component));
    }
    signals
}

fn mean_signal(name: &str, role: Role, unit: &str, component: Option<Component>) -> Option<Signal> {
    Some(Signal {
        name: name.parse().ok()?,
        role: Some(role),
        statistic: Statistic::Mean,
        unit: Unit::new(unit),
        component,
    })
}

/// A fault's effect in one row.
#[derive(Clone, Copy)]
struct ActiveFault {
    effect: Effect,
    /// The share of its full size that the fault has reached.
    strength: f64,
}

/// What the controller makes of the wind in one row.
struct Operation {
    is_running: bool,
    /// The power as a share of the rated power. It is 0 while the turbine stands.
    load: f64,
    power_kw: f64,
    rpm: f64,
    pitch_degrees: f64,
}

impl Operation {
    /// The rotor idles with its blades feathered, and the turbine draws power from the grid.
    const STOPPED: Self = Self {
        is_running: false,
        load: 0.0,
        power_kw: -8.0,
        rpm: 0.4,
        pitch_degrees: 86.0,
    };

    /// `captured_share` is the turbine's output relative to a nominal turbine that faces the wind.
    fn running(wind: f64, air_celsius: f64, captured_share: f64) -> Self {
        let density =
            STANDARD_AIR_DENSITY * STANDARD_AIR_KELVIN / (air_celsius + ZERO_CELSIUS_KELVIN);
        // The power is ½ρAcp times the cube of the wind, here in kW.
        let available_kw = 0.5e-3
            * density
            * PI
            * RADIUS_M.powi(2)
            * wind.powi(3)
            * POWER_COEFFICIENT
            * captured_share;
        let available_load = available_kw / RATED_KW;
        // A smooth cap at 1: gusts within the ten minutes round the knee of the power curve.
        let load = available_load / (1.0 + available_load.powi(8)).powf(0.125);

        let radians_per_second = TIP_SPEED_RATIO * wind / RADIUS_M;
        Self {
            is_running: true,
            load,
            power_kw: load * RATED_KW,
            rpm: (radians_per_second * 30.0 / PI).clamp(MIN_RPM, MAX_RPM),
            pitch_degrees: 6.0 * (wind - PITCH_START_WIND).max(0.0).powf(0.6),
        }
    }
}

/// The angle from the nacelle's axis to the wind, in degrees from -180 to 180.
fn yaw_error(wind_direction: f64, nacelle_position: f64) -> f64 {
    stats::wrap_degrees((wind_direction - nacelle_position) as f32).into()
}

/// The share of the power that is left after the faults' losses.
fn remaining_power_share(faults: &[ActiveFault]) -> f64 {
    let mut remaining = 1.0;
    for fault in faults {
        if let Effect::PowerLoss(share) = fault.effect {
            remaining *= 1.0 - share * fault.strength;
        }
    }
    remaining
}

/// How much the faults heat a part, in kelvin.
fn fault_heat(faults: &[ActiveFault], part: &Part, operation: &Operation) -> f64 {
    let mut heat = 0.0;
    for fault in faults {
        if let Effect::Heat { component, kelvin } = fault.effect
            && component == part.component
            && operation.is_running
        {
            // The last factor is 1 at half load.
            heat += kelvin * fault.strength * (0.75 + 0.5 * operation.load);
        }
    }
    heat
}

pub(crate) struct Turbine {
    /// A factor near 1 on the power, because no two turbines are built alike.
    efficiency: f64,
    /// A factor near 1 on each part's heat losses.
    loss_factors: [f64; PARTS.len()],
    temperatures: [f64; PARTS.len()],
    /// For each part, the state of a random influence that no SCADA signal explains.
    disturbances: [f64; PARTS.len()],
    /// Where the nacelle points, in degrees from north. `None` before the first row.
    nacelle_position: Option<f64>,
    stop_rows_left: u32,
    /// The values reported last, which a frozen sensor repeats.
    last_row: [f32; COLUMNS],
}

impl Turbine {
    pub(crate) fn new(rng: &mut ChaCha8Rng) -> Self {
        Self {
            efficiency: 1.0 + EFFICIENCY_SPREAD * normal(rng),
            loss_factors: std::array::from_fn(|_| 1.0 + LOSS_SPREAD * normal(rng)),
            temperatures: [INITIAL_CELSIUS; PARTS.len()],
            disturbances: [0.0; PARTS.len()],
            nacelle_position: None,
            stop_rows_left: 0,
            last_row: [0.0; COLUMNS],
        }
    }

    /// Simulates one row, and returns its values in the order of [`signals`]. The same random
    /// numbers are drawn whatever the faults.
    pub(crate) fn advance(
        &mut self,
        time: Timestamp,
        air: Air,
        faults: &[&Fault],
        rng: &mut ChaCha8Rng,
    ) -> [f32; COLUMNS] {
        let mut active_faults = Vec::new();
        for fault in faults {
            if let Some(strength) = fault.strength(time) {
                let effect = fault.effect;
                active_faults.push(ActiveFault { effect, strength });
            }
        }

        let wind = air.wind * (1.0 + LOCAL_WIND_NOISE * normal(rng));
        let direction = air.direction + LOCAL_DIRECTION_NOISE_DEGREES * normal(rng);
        let nacelle_position = self.turn_nacelle(direction, &active_faults, rng);
        let yaw_error = yaw_error(direction, nacelle_position);

        self.stop_rows_left = if rng.random_bool(STOP_CHANCE) {
            rng.random_range(STOP_ROWS)
        } else {
            self.stop_rows_left.saturating_sub(1)
        };
        let captured_share = self.efficiency
            * remaining_power_share(&active_faults)
            * yaw_error.to_radians().cos().max(0.0).powi(2)
            * (1.0 + CAPTURE_NOISE * normal(rng));
        let operation = if self.stop_rows_left == 0 && OPERATING_WIND.contains(&wind) {
            Operation::running(wind, air.celsius, captured_share)
        } else {
            Operation::STOPPED
        };

        // Each true value and the standard deviation of its sensor, in the order of `MEASURED`.
        let true_values = [
            (operation.power_kw, 2.0),
            (wind, 0.08),
            (direction.rem_euclid(360.0), 0.0),
            (nacelle_position.rem_euclid(360.0), 0.0),
            (yaw_error, 0.5),
            (air.celsius, 0.2),
            (operation.rpm, 0.15),
            (operation.pitch_degrees, 0.1),
        ];
        let mut readings: Vec<f64> = true_values
            .iter()
            .map(|(value, noise)| value + noise * normal(rng))
            .collect();
        readings[WIND_SPEED_COLUMN] = readings[WIND_SPEED_COLUMN].max(0.0);
        for index in 0..PARTS.len() {
            let celsius = self.heat_part(index, &operation, air.celsius, &active_faults, rng);
            readings.push(celsius + THERMOMETER_NOISE_KELVIN * normal(rng));
        }

        self.log_row(&readings, &active_faults)
    }

    /// Turns the nacelle into the wind, unless it is stuck or near enough. Returns its position.
    fn turn_nacelle(
        &mut self,
        direction: f64,
        faults: &[ActiveFault],
        rng: &mut ChaCha8Rng,
    ) -> f64 {
        let target = direction + YAW_NOISE_DEGREES * normal(rng);
        let is_stuck = faults
            .iter()
            .any(|fault| fault.effect == Effect::StuckNacelle);
        let position = match self.nacelle_position {
            Some(current) if is_stuck || yaw_error(direction, current).abs() < YAW_DEADBAND => {
                current
            }
            _ => target,
        };
        self.nacelle_position = Some(position);
        position
    }

    /// Advances one part's temperature by a row, and returns it.
    fn heat_part(
        &mut self,
        index: usize,
        operation: &Operation,
        air_celsius: f64,
        faults: &[ActiveFault],
        rng: &mut ChaCha8Rng,
    ) -> f64 {
        let part = &PARTS[index];
        let nominal_rise = part.speed_rise * operation.rpm / MAX_RPM
            + part.load_rise * operation.load * operation.load;
        let rise = self.loss_factors[index] * nominal_rise + fault_heat(faults, part, operation);

        let disturbance = wander(&mut self.disturbances[index], DISTURBANCE_HOURS, rng);
        let surroundings = MEAN_CELSIUS
            + part.exposure * (air_celsius - MEAN_CELSIUS)
            + DISTURBANCE_KELVIN * disturbance;

        let steady_celsius = surroundings + part.rest_rise + rise;
        relax(
            &mut self.temperatures[index],
            steady_celsius,
            part.lag_hours,
        );
        self.temperatures[index]
    }

    /// Applies the sensor faults to the readings, and rounds them to two decimals.
    fn log_row(&mut self, readings: &[f64], faults: &[ActiveFault]) -> [f32; COLUMNS] {
        let measured_names = MEASURED.iter().map(|(name, ..)| *name);
        let names = measured_names.chain(PARTS.iter().map(|part| part.signal));
        for (column, name) in names.enumerate() {
            let mut value = readings[column];
            for fault in faults {
                match fault.effect {
                    Effect::SensorBias { signal, by } if signal == name => {
                        value += by * fault.strength;
                    }
                    Effect::FrozenSensor { signal } if signal == name => {
                        value = f64::from(self.last_row[column]);
                    }
                    _ => {}
                }
            }
            self.last_row[column] = ((value * 100.0).round() / 100.0) as f32;
        }
        self.last_row
    }
}
