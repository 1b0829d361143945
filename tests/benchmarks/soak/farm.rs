//! A simulated farm with as many signals, targets and status events as a real one.

use anyhow::Result;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::*;
use rotorwatch_simulate::{Effect, Fault, Simulation};

pub(super) const SIGNALS: usize = 80;
/// The simulator has ten targets. These extra ones make it as many as the EDP farm has.
const EXTRA_TEMPERATURES: usize = 15;
/// Status events for each turbine. At this rate, 10,000 turbines log 14 million events a year.
const EVENTS_PER_DAY: i64 = 4;
/// One turbine in this many gets a fault.
const TURBINES_PER_FAULT: usize = 10;

pub(super) struct SimulatedFarm {
    rows: Vec<(TurbineId, Frame)>,
    pub(super) signals: Vec<Signal>,
    /// For each extra signal, the index of the simulated signal that it is derived from.
    sources: Vec<usize>,
}

impl SimulatedFarm {
    /// The faults' onsets are spread evenly over `monitored`, and the rows end when it does.
    pub(super) fn new(turbines: usize, start: Timestamp, monitored: Period) -> Result<Self> {
        let fault = |turbine: usize| {
            let onset = monitored.from
                + Span::seconds(monitored.length().as_seconds() * turbine as i64 / turbines as i64);
            let effect = Effect::Heat {
                component: "gearbox",
                kelvin: 8.0,
            };
            Fault {
                turbine,
                effect,
                period: Period::new(onset, onset + Span::days(40)),
                growth: Span::days(10),
            }
        };
        let faults = (0..turbines)
            .step_by(TURBINES_PER_FAULT)
            .map(fault)
            .collect();
        let days = (monitored.until - start).per(Span::DAY) as i64;
        let simulation = Simulation {
            turbines,
            start,
            days,
            seed: 1,
            faults,
        };
        let rows = simulation.rows()?;

        let simulated = rotorwatch_simulate::signals();
        let temperatures: Vec<usize> = (0..simulated.len())
            .filter(|&index| simulated[index].is(Role::Temperature))
            .collect();
        let mut signals = simulated.clone();
        let mut sources = Vec::new();
        for number in 0..SIGNALS - simulated.len() {
            let name = format!("Sensor {number}").parse()?;
            if number < EXTRA_TEMPERATURES {
                let source = temperatures[number % temperatures.len()];
                signals.push(Signal {
                    name,
                    ..simulated[source].clone()
                });
                sources.push(source);
            } else {
                signals.push(Signal::unknown(name));
                sources.push(number % simulated.len());
            }
        }
        Ok(Self {
            rows,
            signals,
            sources,
        })
    }

    /// Each turbine's rows of a period. Each extra signal is a simulated one plus noise, which is
    /// drawn from `seed`.
    pub(super) fn rows(&self, period: Period, seed: u64) -> Result<Vec<(TurbineId, Frame)>> {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(period.from.unix() as u64);
        let mut turbines = Vec::new();
        for (turbine, rows) in &self.rows {
            let (times, mut columns) = rows.during(period).into_parts();
            let extra_signals = &self.signals[columns.len()..];
            for (signal, &source) in extra_signals.iter().zip(&self.sources) {
                let (_, source_values) = &columns[source];
                let values = source_values
                    .iter()
                    .map(|value| 0.9 * value + random.random::<f32>())
                    .collect();
                columns.push((signal.name.clone(), values));
            }
            turbines.push((turbine.clone(), Frame::new(times, columns)?));
        }
        Ok(turbines)
    }

    /// The status log of the day that starts at `midnight`.
    pub(super) fn events(&self, midnight: Timestamp) -> Vec<Event> {
        let mut events = Vec::new();
        for (index, (turbine, _)) in (0..).zip(&self.rows) {
            for number in 0..EVENTS_PER_DAY {
                // The turbines' events are staggered over five hours.
                let stagger = Span::seconds(97 * index % 18_000);
                let start = midnight + Span::hours(6 * number) + stagger;
                let kind = if number == 0 {
                    EventKind::Standby
                } else {
                    EventKind::Warning
                };
                events.push(Event {
                    turbine: turbine.clone(),
                    kind,
                    component: None,
                    start,
                    end: Some(start + Span::seconds(240)),
                    text: format!(
                        "Status {} of the simulated controller",
                        (index + number) % 50
                    ),
                });
            }
        }
        events
    }
}
