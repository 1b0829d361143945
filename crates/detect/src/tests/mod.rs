//! A synthetic farm with known residuals. Each test adds one kind of problem to it.

mod exact;
mod faults;
mod figures;
mod formats;
mod lifecycle;
mod notices;
mod published;
mod sensors;
mod shapes;
mod unlike_peers;
mod verdicts;

use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::*;

use crate::*;

/// Each target's name and component.
const TARGETS: [(&str, &str); 7] = [
    ("oil", "gearbox"),
    ("shaft", "gearbox"),
    ("stator", "generator"),
    ("core", "transformer"),
    ("igbt", "converter"),
    ("tank", "hydraulics"),
    ("power", "performance"),
];
/// Indices into [`TARGETS`].
const STATOR: usize = 2;
const POWER: usize = 6;
const TEMPERATURES: [&str; 6] = ["oil", "shaft", "stator", "core", "igbt", "tank"];
const INPUTS: [(&str, Role); 5] = [
    ("power", Role::Power),
    ("wind", Role::WindSpeed),
    ("air", Role::AmbientTemperature),
    ("vane", Role::Vane),
    ("nacelle", Role::NacellePosition),
];
const TURBINES: usize = 4;
const RATED_KW: f32 = 2000.0;
const TRAINING_DAYS: i64 = 365;
/// The number of days that a scene has rows for.
const DAYS: i64 = 200;
const NO_ALARMS: [&str; 0] = [];

/// A residual's correlation with that of the row before.
const NOISE_CORRELATION: f32 = 0.9;
/// The weight of each row's new noise, √(1 − 0.9²), which keeps the variance at 1.
const NOISE_INNOVATION: f32 = 0.436;

/// The start of a day, counted from the start of monitoring.
fn day(number: i64) -> Timestamp {
    "2021-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

fn days(from: i64, until: i64) -> Period {
    Period::new(day(from), day(until))
}

/// The targets, followed by the inputs other than power.
fn signals() -> Vec<Signal> {
    let signal = |name: &str, role| Signal {
        role: Some(role),
        unit: Unit::new(Role::standard_unit(role).unwrap()),
        ..Signal::unknown(name.parse().unwrap())
    };
    let targets = TARGETS.map(|(name, component)| {
        let role = if name == "power" {
            Role::Power
        } else {
            Role::Temperature
        };
        Signal {
            component: component.parse().ok(),
            ..signal(name, role)
        }
    });
    targets
        .into_iter()
        .chain(INPUTS[1..].iter().map(|&(name, role)| signal(name, role)))
        .collect()
}

struct TurbineData {
    rows: Frame,
    forecast: Forecast,
}

/// Generates a healthy turbine. Its residuals have a standard deviation of 1 K or 25 kW.
fn turbine(index: usize, period: Period) -> TurbineData {
    let mut rng = ChaCha8Rng::seed_from_u64(index as u64 + period.from.unix() as u64);
    let mut normal = || rng.sample::<f32, _>(rand_distr::StandardNormal);
    let times: Vec<Timestamp> = (0..period.length().per(Span::ROW) as i64)
        .map(|row| period.from + Span::ROW * row)
        .collect();
    let load = |row: usize| 0.55 + 0.4 * (row as f32 / 30.0).sin();

    let forecasts = TARGETS.map(|(name, _)| {
        let std = if name == "power" { 25.0 } else { 1.0 };
        let mut noise = 0.0;
        let mean: Vec<f32> = (0..times.len())
            .map(|row| {
                if name == "power" {
                    RATED_KW * load(row)
                } else {
                    40.0 + 30.0 * load(row)
                }
            })
            .collect();
        let observed = mean.iter().map(|mean| {
            noise = NOISE_CORRELATION * noise + NOISE_INNOVATION * normal();
            mean + std * noise
        });
        SignalForecast {
            signal: name.parse().unwrap(),
            observed: observed.collect(),
            mean,
            std: vec![std; times.len()],
            trained_std: vec![std; times.len()],
        }
    });

    let mut column = |name: &str, value: &dyn Fn(usize) -> f32, noise: f32| {
        let values = (0..times.len()).map(|row| value(row) + noise * normal());
        (name.parse().unwrap(), values.collect())
    };
    let columns = vec![
        column("power", &|row| RATED_KW * load(row), 25.0),
        column("wind", &|row| 4.0 + 8.0 * load(row), 0.3),
        column("air", &|_| 10.0, 0.3),
        column("vane", &|_| 0.0, 4.0),
        column("nacelle", &|row| 180.0 + 10.0 * (row / 4 % 5) as f32, 0.0),
    ];

    let forecast = Forecast {
        conditions: vec![Condition::Normal; times.len()],
        times: times.clone(),
        signals: forecasts.into(),
        sensors: Vec::new(),
    };
    TurbineData {
        rows: Frame::new(times, columns).unwrap(),
        forecast,
    }
}

/// Copies some of a forecast's rows.
fn slice_forecast(forecast: &Forecast, range: std::ops::Range<usize>) -> Forecast {
    let slice = |values: &[f32]| values[range.clone()].to_vec();
    let signals = forecast.signals.iter().map(|signal| SignalForecast {
        signal: signal.signal.clone(),
        observed: slice(&signal.observed),
        mean: slice(&signal.mean),
        std: slice(&signal.std),
        trained_std: slice(&signal.std),
    });
    let sensors = forecast.sensors.iter().map(|sensor| SensorTrace {
        signal: sensor.signal.clone(),
        readings: sensor.readings[range.clone()].to_vec(),
    });
    Forecast {
        times: forecast.times[range.clone()].to_vec(),
        conditions: forecast.conditions[range.clone()].to_vec(),
        signals: signals.collect(),
        sensors: sensors.collect(),
    }
}

/// Fits the default detector to a healthy farm of this many turbines.
fn fit(turbines: usize) -> Vec<Limits> {
    fit_with(turbines, &Recipe::default().detector)
}

fn fit_with(turbines: usize, detector: &Method) -> Vec<Limits> {
    let past: Vec<TurbineData> = (0..turbines)
        .map(|index| turbine(index, days(-TRAINING_DAYS, 0)))
        .collect();
    let unseen = vec![true; past[0].rows.len()];
    fit_limits(detector, &signals(), &held_out(&past, &unseen)).unwrap()
}

fn held_out<'a>(past: &'a [TurbineData], unseen: &'a [bool]) -> Vec<HeldOut<'a>> {
    let turbines = past.iter().map(|TurbineData { rows, forecast }| HeldOut {
        // The model reads power, wind and air.
        inputs: signals()[POWER..POWER + 3].to_vec(),
        targets: signals()[..TARGETS.len()].to_vec(),
        rows,
        forecast,
        unseen,
    });
    turbines.collect()
}

/// A repair on the first turbine.
fn repair(component: &str, on_day: i64) -> Event {
    Event {
        turbine: "T0".parse().unwrap(),
        kind: EventKind::Repair,
        component: component.parse().ok(),
        start: day(on_day),
        end: None,
        text: String::new(),
    }
}

static LIMITS: LazyLock<Vec<Limits>> = LazyLock::new(|| fit(TURBINES));

/// A farm's data, its monitor, and the alarms that the monitor has produced so far.
struct Scene {
    farm: Farm,
    limits: Vec<Limits>,
    turbines: Vec<TurbineData>,
    events: Vec<Event>,
    version: Version,
    /// The handovers for the next batches, in the order of the turbines.
    handovers: std::collections::VecDeque<crate::Handover>,
    monitor: Monitor,
    steps: Vec<Alarm>,
    alarms: Vec<Alarm>,
}

impl Scene {
    fn with(limits: Vec<Limits>) -> Self {
        let turbines = (0..limits.len())
            .map(|index| turbine(index, days(0, DAYS)))
            .collect();
        Self::with_rows(limits, turbines)
    }

    fn with_rows(limits: Vec<Limits>, turbines: Vec<TurbineData>) -> Self {
        let farm = Farm::new("farm".parse().unwrap());
        let monitor = Monitor::default();
        Self {
            farm,
            limits,
            turbines,
            events: Vec::new(),
            version: Version(1),
            handovers: Default::default(),
            monitor,
            steps: Vec::new(),
            alarms: Vec::new(),
        }
    }

    fn new() -> Self {
        Self::with(LIMITS.clone())
    }

    /// Changes a signal's values in a period. `change` is given the value, and the share of the
    /// period that has passed.
    fn change(
        &mut self,
        turbine: usize,
        signal: &str,
        period: Period,
        change: impl Fn(f32, f32) -> f32,
    ) -> &mut Self {
        let TurbineData { rows, forecast } = &mut self.turbines[turbine];
        let range = period.rows(&forecast.times);
        let target = forecast
            .signals
            .iter_mut()
            .find(|target| target.signal.as_str() == signal);
        let values = match target {
            Some(target) => &mut target.observed,
            None => rows.column_mut(&signal.parse().unwrap()).unwrap(),
        };

        for row in range.clone() {
            let share = (row - range.start) as f32 / range.len() as f32;
            values[row] = change(values[row], share);
        }
        self
    }

    /// Adds heat to signals in a period. `kelvin` is given the share of the period that has passed.
    fn heat(
        &mut self,
        turbine: usize,
        signals: &[&str],
        period: Period,
        kelvin: impl Fn(f32) -> f32,
    ) -> &mut Self {
        for signal in signals {
            self.change(turbine, signal, period, |value, share| {
                value + kelvin(share)
            });
        }
        self
    }

    fn set_condition(&mut self, turbine: usize, period: Period, condition: Condition) {
        let forecast = &mut self.turbines[turbine].forecast;
        let rows = period.rows(&forecast.times);
        forecast.conditions[rows].fill(condition);
    }

    /// Replaces the monitor with one that is restored from its snapshot.
    fn save_and_restore_monitor(&mut self) {
        let snapshot = rmp_serde::to_vec_named(&self.monitor).unwrap();
        self.monitor = rmp_serde::from_slice(&snapshot).unwrap();
    }

    /// Monitors each turbine's rows in the period that `periods` returns for it.
    fn deliver(&mut self, periods: impl Fn(usize) -> Period) -> &mut Self {
        let mut batches = Vec::new();
        for (index, (turbine, limits)) in self.turbines.iter().zip(&self.limits).enumerate() {
            let range = periods(index).rows(&turbine.forecast.times);
            batches.push(Batch {
                turbine: format!("T{index}").parse().unwrap(),
                version: self.version,
                limits,
                start: day(0),
                rows: turbine.rows.slice(range.clone()),
                forecast: slice_forecast(&turbine.forecast, range),
                handover: self.handovers.pop_front(),
            });
        }
        let outcome = self.monitor.advance(&self.farm, &self.events, &mut batches);

        self.steps.extend(outcome.steps);
        self.alarms
            .retain(|old| outcome.alarms.iter().all(|new| new.id != old.id));
        self.alarms.extend(outcome.alarms);
        self.alarms.sort_by_key(|alarm| (alarm.raised_at, alarm.id));
        self
    }

    /// Monitors all rows in one batch.
    fn run(&mut self) -> &mut Self {
        self.deliver(|_| Period::ALWAYS)
    }

    /// Marks a signal's readings in a period as bad.
    fn misread(
        &mut self,
        turbine: usize,
        signal: &str,
        period: Period,
        reading: Reading,
    ) -> &mut Self {
        let forecast = &mut self.turbines[turbine].forecast;
        let readings = forecast
            .times
            .iter()
            .map(|&time| {
                if period.contains(time) {
                    reading
                } else {
                    Reading::Good
                }
            })
            .collect();
        forecast.sensors.push(SensorTrace {
            signal: signal.parse().unwrap(),
            readings,
        });
        self
    }

    /// Gives the alarm at this index a verdict.
    fn close(&mut self, alarm: usize, verdict: Verdict) {
        self.alarms[alarm]
            .apply(Action::Close(verdict), "", "", day(0))
            .unwrap();
        self.monitor.amend(&self.alarms[alarm]);
    }

    /// Gives the first turbine a new model on this day. The model expects each signal in `higher`
    /// to be higher by the given amount.
    fn retrain(&mut self, on_day: i64, higher: &[(&str, f32)]) {
        let forecast = &mut self.turbines[0].forecast;
        let mut old = forecast.clone();
        for &(name, offset) in higher {
            let signal = forecast
                .signals
                .iter_mut()
                .find(|signal| signal.signal.as_str() == name)
                .unwrap();
            for mean in &mut signal.mean {
                *mean += offset;
            }
        }

        // Only the warm-up days count for the handover.
        for (time, condition) in old.times.iter().zip(&mut old.conditions) {
            if !days(on_day - 10, on_day).contains(*time) {
                *condition = Condition::Missing;
            }
        }
        self.handovers.push_back(Handover {
            old,
            new: forecast.clone(),
        });
        self.version = Version(self.version.0 + 1);
    }

    /// Each alarm as `turbine component kind severity`.
    fn alarm_labels(&self) -> Vec<String> {
        self.alarms
            .iter()
            .map(|alarm| {
                format!(
                    "{} {} {} {}",
                    alarm.turbine, alarm.component, alarm.kind, alarm.severity
                )
            })
            .collect()
    }
}
