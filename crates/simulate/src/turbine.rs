//! A 2 MW pitch-controlled turbine with a 90 m rotor.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{Component, Role, Signal, Statistic, Timestamp, Unit, stats};

use crate::{Effect, Fault, normal, relax, wander, weather::Air};

const RATED_KW: f64 = 2000.0;
const RADIUS_M: f64 = 45.0;
/// From the wind to the grid.
pub(crate) const POWER_COEFFICIENT: f64 = 0.43;
const TIP_SPEED_RATIO: f64 = 8.0;
const ROTOR_RPM: (f64, f64) = (9.0, 15.5);
const WIND_RANGE: (f64, f64) = (3.2, 25.0);
/// In degrees: the nacelle turns once the wind is this far off.
const YAW_DEADBAND: f64 = 7.0;

/// Name, role and unit.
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

/// A mass that is heated by losses and cooled by the air.
struct Part {
    signal: &'static str,
    component: &'static str,
    /// Kelvin above the air: at rest, more at full speed, and more again at full load, by its square.
    rise: [f64; 3],
    /// How much of the air's swing gets past its thermostat.
    exposure: f64,
    hours: f64,
}

const PARTS: [Part; 9] = [
    Part {
        signal: "Gearbox oil temperature (°C)",
        component: "gearbox",
        rise: [28.0, 12.0, 8.0],
        exposure: 0.3,
        hours: 2.0,
    },
    Part {
        signal: "Gearbox bearing temperature (°C)",
        component: "gearbox",
        rise: [28.0, 20.0, 12.0],
        exposure: 0.3,
        hours: 0.7,
    },
    Part {
        signal: "Generator bearing DE temperature (°C)",
        component: "generator_bearing",
        rise: [12.0, 20.0, 16.0],
        exposure: 0.8,
        hours: 1.2,
    },
    Part {
        signal: "Generator bearing NDE temperature (°C)",
        component: "generator_bearing",
        rise: [12.0, 17.0, 12.0],
        exposure: 0.8,
        hours: 1.4,
    },
    Part {
        signal: "Stator temperature (°C)",
        component: "generator",
        rise: [15.0, 20.0, 60.0],
        exposure: 0.8,
        hours: 0.8,
    },
    Part {
        signal: "Main bearing temperature (°C)",
        component: "main_bearing",
        rise: [6.0, 12.0, 4.0],
        exposure: 0.8,
        hours: 5.0,
    },
    Part {
        signal: "Transformer temperature (°C)",
        component: "transformer",
        rise: [25.0, 0.0, 50.0],
        exposure: 0.9,
        hours: 4.0,
    },
    Part {
        signal: "Converter temperature (°C)",
        component: "converter",
        rise: [20.0, 4.0, 14.0],
        exposure: 0.5,
        hours: 0.3,
    },
    Part {
        signal: "Hydraulic oil temperature (°C)",
        component: "hydraulics",
        rise: [16.0, 6.0, 5.0],
        exposure: 0.8,
        hours: 3.0,
    },
];
const COLUMNS: usize = MEASURED.len() + PARTS.len();

pub(crate) fn signals() -> Vec<Signal> {
    let signal = |name: &str, role, unit, component: Option<Component>| {
        Some(Signal {
            name: name.parse().ok()?,
            role: Some(role),
            statistic: Statistic::Mean,
            unit: Unit::new(unit),
            component,
        })
    };
    let measured = MEASURED.iter().map(|&(name, role, unit)| {
        signal(
            name,
            role,
            unit,
            (role == Role::Power).then(Component::performance),
        )
    });
    measured
        .chain(PARTS.iter().map(|part| {
            signal(
                part.signal,
                Role::Temperature,
                "°C",
                part.component.parse().ok(),
            )
        }))
        .flatten()
        .collect()
}

pub(crate) struct Turbine {
    /// No two turbines are built alike: factors on the power and on each part's losses.
    efficiency: f64,
    losses: [f64; PARTS.len()],
    temperatures: [f64; PARTS.len()],
    /// What no SCADA signal explains, for each part.
    disturbances: [f64; PARTS.len()],
    nacelle: Option<f64>,
    stopped_rows: u32,
    last: [f32; COLUMNS],
}

impl Turbine {
    pub(crate) fn new(rng: &mut ChaCha8Rng) -> Self {
        Self {
            efficiency: 1.0 + 0.015 * normal(rng),
            losses: std::array::from_fn(|_| 1.0 + 0.05 * normal(rng)),
            temperatures: [40.0; PARTS.len()],
            disturbances: [0.0; PARTS.len()],
            nacelle: None,
            stopped_rows: 0,
            last: [0.0; COLUMNS],
        }
    }

    /// One row, in the order of [`signals`]. It draws the same random numbers whatever the faults.
    pub(crate) fn advance(
        &mut self,
        time: Timestamp,
        air: Air,
        faults: &[&Fault],
        rng: &mut ChaCha8Rng,
    ) -> [f32; COLUMNS] {
        let effects: Vec<(Effect, f64)> = faults
            .iter()
            .filter_map(|fault| Some((fault.effect, fault.strength(time)?)))
            .collect();
        let wind = air.wind * (1.0 + 0.03 * normal(rng));
        let direction = air.direction + 2.0 * normal(rng);
        let off_axis = |nacelle: f64| f64::from(stats::wrap_degrees((direction - nacelle) as f32));
        let aim = direction + 2.0 * normal(rng);
        let stuck = effects
            .iter()
            .any(|(effect, _)| *effect == Effect::StuckNacelle);
        let nacelle = self
            .nacelle
            .filter(|&nacelle| stuck || off_axis(nacelle).abs() < YAW_DEADBAND)
            .unwrap_or(aim);
        self.nacelle = Some(nacelle);
        // About every three weeks it stands for up to eight hours.
        self.stopped_rows = if rng.random_bool(3e-4) {
            rng.random_range(3..48)
        } else {
            self.stopped_rows.saturating_sub(1)
        };

        let running = self.stopped_rows == 0 && (WIND_RANGE.0..WIND_RANGE.1).contains(&wind);
        let kept: f64 = effects
            .iter()
            .map(|&(effect, strength)| {
                if let Effect::PowerLoss(share) = effect {
                    1.0 - share * strength
                } else {
                    1.0
                }
            })
            .product();
        let density = 1.225 * 288.15 / (air.celsius + 273.15);
        let captured = self.efficiency
            * kept
            * off_axis(nacelle).to_radians().cos().max(0.0).powi(2)
            * (1.0 + 0.025 * normal(rng));
        let offered = 0.5e-3
            * density
            * std::f64::consts::PI
            * RADIUS_M.powi(2)
            * wind.powi(3)
            * POWER_COEFFICIENT
            * captured
            / RATED_KW;
        // Gusts within the ten minutes round the knee of the power curve.
        let load = if running {
            offered / (1.0 + offered.powi(8)).powf(0.125)
        } else {
            0.0
        };
        let rpm = if running {
            (TIP_SPEED_RATIO * wind / RADIUS_M * 30.0 / std::f64::consts::PI)
                .clamp(ROTOR_RPM.0, ROTOR_RPM.1)
        } else {
            0.4
        };
        let pitch = if running {
            6.0 * (wind - 10.8).max(0.0).powf(0.6)
        } else {
            86.0
        };

        let measured = [
            (if running { load * RATED_KW } else { -8.0 }, 2.0),
            (wind, 0.08),
            (direction.rem_euclid(360.0), 0.0),
            (nacelle.rem_euclid(360.0), 0.0),
            (off_axis(nacelle), 0.5),
            (air.celsius, 0.2),
            (rpm, 0.15),
            (pitch, 0.1),
        ];
        let mut values: Vec<f64> = measured
            .iter()
            .map(|(value, noise)| value + noise * normal(rng))
            .collect();
        values[1] = values[1].max(0.0);
        for (index, part) in PARTS.iter().enumerate() {
            let heat = effects.iter().map(|&(effect, strength)| match effect {
                Effect::Heat { component, kelvin } if component == part.component && running => {
                    kelvin * strength * (0.75 + 0.5 * load)
                }
                _ => 0.0,
            });
            let losses = self.losses[index]
                * (part.rise[1] * rpm / ROTOR_RPM.1 + part.rise[2] * load * load)
                + heat.sum::<f64>();
            let surroundings = 11.0
                + part.exposure * (air.celsius - 11.0)
                + 0.8 * wander(&mut self.disturbances[index], 5.0, rng);
            relax(
                &mut self.temperatures[index],
                surroundings + part.rise[0] + losses,
                part.hours,
            );
            values.push(self.temperatures[index] + 0.15 * normal(rng));
        }
        let names = MEASURED
            .iter()
            .map(|(name, ..)| *name)
            .chain(PARTS.iter().map(|part| part.signal));
        for ((last, mut value), name) in self.last.iter_mut().zip(values).zip(names) {
            for &(effect, strength) in &effects {
                match effect {
                    Effect::SensorBias { signal, by } if signal == name => value += by * strength,
                    Effect::FrozenSensor { signal } if signal == name => value = f64::from(*last),
                    _ => {}
                }
            }
            *last = ((value * 100.0).round() / 100.0) as f32;
        }
        self.last
    }
}
