//! A made-up farm whose residuals are known, to which each test adds one kind of trouble.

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

const TARGETS: [(&str, &str); 7] = [
    ("oil", "gearbox"),
    ("shaft", "gearbox"),
    ("stator", "generator"),
    ("core", "transformer"),
    ("igbt", "converter"),
    ("tank", "hydraulics"),
    ("power", "performance"),
];
const INPUTS: [(&str, Role); 5] = [
    ("power", Role::Power),
    ("wind", Role::WindSpeed),
    ("air", Role::AmbientTemperature),
    ("vane", Role::Vane),
    ("nacelle", Role::NacellePosition),
];
const TURBINES: usize = 4;
/// Days are counted from the start of monitoring.
const TRAINING_DAYS: i64 = 365;
const DAYS: i64 = 200;

fn day(number: i64) -> Timestamp {
    "2021-01-01".parse::<Timestamp>().unwrap() + Span::days(number)
}

fn days(from: i64, until: i64) -> Period {
    Period::new(day(from), day(until))
}

fn signals() -> Vec<Signal> {
    let signal = |name: &str, role| Signal {
        role: Some(role),
        unit: Unit::new(Role::standard_unit(role).unwrap()),
        ..Signal::unknown(name.parse().unwrap())
    };
    let targets = TARGETS.map(|(name, component)| Signal {
        component: component.parse().ok(),
        ..signal(
            name,
            if name == "power" {
                Role::Power
            } else {
                Role::Temperature
            },
        )
    });
    targets
        .into_iter()
        .chain(INPUTS[1..].iter().map(|&(name, role)| signal(name, role)))
        .collect()
}

/// Residuals with a lag-one correlation of 0.9, and a deviation of 1 K or 25 kW.
fn turbine(index: usize, period: Period) -> (Frame, Forecast) {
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
                    2000.0 * load(row)
                } else {
                    40.0 + 30.0 * load(row)
                }
            })
            .collect();
        let observed = mean.iter().map(|mean| {
            noise = 0.9 * noise + 0.436 * normal();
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
        (
            name.parse().unwrap(),
            (0..times.len())
                .map(|row| value(row) + noise * normal())
                .collect(),
        )
    };
    let columns = vec![
        column("power", &|row| 2000.0 * load(row), 25.0),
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
    (Frame::new(times, columns).unwrap(), forecast)
}

fn fit(turbines: usize) -> Vec<Limits> {
    fit_with(turbines, &Recipe::default().detector)
}

fn fit_with(turbines: usize, detector: &Method) -> Vec<Limits> {
    let past: Vec<(Frame, Forecast)> = (0..turbines)
        .map(|index| turbine(index, days(-TRAINING_DAYS, 0)))
        .collect();
    let unseen = vec![true; past[0].0.len()];
    fit_limits(detector, &signals(), &held_out(&past, &unseen)).unwrap()
}

fn held_out<'a>(past: &'a [(Frame, Forecast)], unseen: &'a [bool]) -> Vec<HeldOut<'a>> {
    let turbines = past.iter().map(|(rows, forecast)| HeldOut {
        inputs: signals()[6..9].to_vec(),
        targets: signals()[..7].to_vec(),
        rows,
        forecast,
        unseen,
    });
    turbines.collect()
}

/// Of the first turbine.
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

struct Scene {
    farm: Farm,
    limits: Vec<Limits>,
    turbines: Vec<(Frame, Forecast)>,
    events: Vec<Event>,
    version: Version,
    /// For the next batches, in the order of the turbines.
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

    /// Changes a signal's values in a period. `change` is given the value and the share of the period that is past.
    fn change(
        &mut self,
        turbine: usize,
        signal: &str,
        period: Period,
        change: impl Fn(f32, f32) -> f32,
    ) -> &mut Self {
        let (rows, forecast) = &mut self.turbines[turbine];
        let range = period.rows(&forecast.times);
        let values = match forecast
            .signals
            .iter_mut()
            .find(|own| own.signal.as_str() == signal)
        {
            Some(own) => &mut own.observed,
            None => rows.column_mut(&signal.parse().unwrap()).unwrap(),
        };
        range.clone().for_each(|row| {
            values[row] = change(values[row], (row - range.start) as f32 / range.len() as f32)
        });
        self
    }

    fn heat(
        &mut self,
        turbine: usize,
        signals: &[&str],
        period: Period,
        kelvin: impl Fn(f32) -> f32,
    ) -> &mut Self {
        signals.iter().for_each(|signal| {
            _ = self.change(turbine, signal, period, |value, share| {
                value + kelvin(share)
            })
        });
        self
    }

    /// Monitors each turbine's rows of the period that `periods` gives for it.
    fn deliver(&mut self, periods: impl Fn(usize) -> Period) -> &mut Self {
        let batches = self.turbines.iter().zip(&self.limits).enumerate().map(
            |(index, ((rows, all), limits))| {
                let range = periods(index).rows(&all.times);
                let part = |values: &[f32]| values[range.clone()].to_vec();
                let signals = all.signals.iter().map(|own| SignalForecast {
                    signal: own.signal.clone(),
                    observed: part(&own.observed),
                    mean: part(&own.mean),
                    std: part(&own.std),
                    trained_std: part(&own.std),
                });
                let sensors = all.sensors.iter().map(|own| SensorTrace {
                    signal: own.signal.clone(),
                    readings: own.readings[range.clone()].to_vec(),
                });
                let times = all.times[range.clone()].to_vec();
                let conditions = all.conditions[range.clone()].to_vec();
                let forecast = Forecast {
                    times,
                    conditions,
                    signals: signals.collect(),
                    sensors: sensors.collect(),
                };
                Batch {
                    turbine: format!("T{index}").parse().unwrap(),
                    version: self.version,
                    limits,
                    start: day(0),
                    rows: rows.slice(range),
                    handover: self.handovers.pop_front(),
                    forecast,
                }
            },
        );
        let outcome =
            self.monitor
                .advance(&self.farm, &self.events, &mut batches.collect::<Vec<_>>());
        self.steps.extend(outcome.steps);
        self.alarms
            .retain(|old| outcome.alarms.iter().all(|new| new.id != old.id));
        self.alarms.extend(outcome.alarms);
        self.alarms.sort_by_key(|alarm| (alarm.raised_at, alarm.id));
        self
    }

    fn run(&mut self) -> &mut Self {
        self.deliver(|_| Period::ALWAYS)
    }

    fn misread(
        &mut self,
        turbine: usize,
        signal: &str,
        period: Period,
        reading: Reading,
    ) -> &mut Self {
        let forecast = &mut self.turbines[turbine].1;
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

    fn close(&mut self, alarm: usize, verdict: Verdict) {
        self.alarms[alarm]
            .apply(Action::Close(verdict), "", "", day(0))
            .unwrap();
        self.monitor.amend(&self.alarms[alarm]);
    }

    /// Gives the first turbine a new model on this day, which expects each of the signals so much higher.
    fn retrain(&mut self, on_day: i64, higher: &[(&str, f32)]) {
        let forecast = &mut self.turbines[0].1;
        let mut old = forecast.clone();
        for &(name, by) in higher {
            let signal = forecast
                .signals
                .iter_mut()
                .find(|signal| signal.signal.as_str() == name)
                .unwrap();
            signal.mean.iter_mut().for_each(|mean| *mean += by);
        }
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
    fn told(&self) -> Vec<String> {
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

const NOTHING: [&str; 0] = [];
const TEMPERATURES: [&str; 6] = ["oil", "shaft", "stator", "core", "igbt", "tank"];
