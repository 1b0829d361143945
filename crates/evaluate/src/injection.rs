//! Faults of known shape, size and time, added to real rows.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{
    Alarm, AlarmStep, Component, Event, FaultShape, Frame, Period, Role, Signal, Span, TurbineId,
    stats,
};

use crate::shapes::{FaultRow, SHAPES_OF_HEAT, strengths};

/// How long a fault lasts, if the monitored period has room for it.
const DURATION: Span = Span::days(30);
/// A fault is a fair trial only if the turbine produces for this share of its period.
const LEAST_PRODUCING_SHARE: f64 = 1.0 / 3.0;

/// What a ramp has grown to when it ends. The other shapes of heat are multiples of it.
#[derive(Clone, Copy, Debug)]
pub struct FaultSizes {
    pub kelvin: f64,
    /// Of the power.
    pub percent: f64,
}

/// A fault lasts for its period, and is then gone.
#[derive(Clone, Debug)]
pub struct Fault {
    pub turbine: TurbineId,
    pub component: Component,
    pub shape: FaultShape,
    pub period: Period,
    /// The signals that it changes.
    signals: Vec<Signal>,
    /// The signal that tells the load.
    power: Option<Signal>,
    sizes: FaultSizes,
    seed: u64,
}

impl Fault {
    /// Faults for one run: in each two months, one for each component, on the turbines in turn and in each shape in
    /// turn. None lies near a logged failure of its own component. A turbine has at most two at a time, as more
    /// would look like weather.
    pub fn plan(
        signals: &[Signal],
        turbines: &[TurbineId],
        events: &[Event],
        period: Period,
        sizes: FaultSizes,
        seed: u64,
    ) -> Vec<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let injectable = || {
            signals
                .iter()
                .filter(|signal| signal.is(Role::Power) || signal.is(Role::Temperature))
        };
        let mut components: Vec<&Component> = injectable()
            .filter_map(|signal| signal.component.as_ref())
            .collect();
        components.sort();
        components.dedup();
        let mut turbines = turbines.to_vec();
        let duration = DURATION
            .min(Span::seconds(period.length().as_seconds() / 2))
            .max(Span::DAY);
        let mut shape_turn = rng.random_range(0..SHAPES_OF_HEAT.len());
        let mut faults = Vec::new();
        for slot in 0..period.length().per(duration * 2) as i64 {
            components.shuffle(&mut rng);
            turbines.shuffle(&mut rng);
            for (&component, turbine) in components.iter().zip(turbines.iter().chain(&turbines)) {
                let delay = Span::seconds(rng.random_range(0..duration.as_seconds()));
                let start = period.from + duration * (2 * slot) + delay;
                let changed: Vec<Signal> = injectable()
                    .filter(|signal| signal.component.as_ref() == Some(component))
                    .cloned()
                    .collect();
                let shape = if changed.iter().any(|signal| signal.is(Role::Power)) {
                    FaultShape::Power
                } else {
                    shape_turn += 1;
                    SHAPES_OF_HEAT[shape_turn % SHAPES_OF_HEAT.len()]
                };
                let fault = Self {
                    turbine: turbine.clone(),
                    component: component.clone(),
                    shape,
                    period: Period::new(start, start + duration),
                    signals: changed,
                    power: signals
                        .iter()
                        .find(|signal| signal.is(Role::Power))
                        .cloned(),
                    sizes,
                    seed: rng.random(),
                };
                if !events.iter().any(|event| fault.is_near(event)) {
                    faults.push(fault);
                }
            }
        }
        faults
    }

    fn is_near(&self, event: &Event) -> bool {
        let near = Period::new(
            self.period.from - DURATION,
            self.period.until + DURATION * 2,
        );
        event.is_fault()
            && event.turbine == self.turbine
            && event.component.as_ref() == Some(&self.component)
            && near.contains(event.start)
    }

    /// Whether its turbine's rows show enough production in its period for it to be seen at all.
    pub fn can_show_in(&self, rows: &Frame) -> bool {
        let producing = self
            .rows_within(rows)
            .iter()
            .filter(|row| row.load > 0.0)
            .count();
        producing as f64 >= LEAST_PRODUCING_SHARE * self.period.length().per(Span::ROW)
    }

    fn rows_within(&self, rows: &Frame) -> Vec<FaultRow> {
        let power = self
            .power
            .as_ref()
            .and_then(|power| rows.column(&power.name))
            .unwrap_or_default();
        let rated_power = stats::quantile(power.iter().copied(), 0.995);
        let fault_row = |row: usize| {
            let elapsed = rows.times()[row] - self.period.from;
            let load = power
                .get(row)
                .map_or(0.0, |power| f64::from(power / rated_power));
            FaultRow {
                elapsed,
                growth: elapsed.per(self.period.length()),
                load: if load > 0.0 { load.min(1.0) } else { 0.0 },
            }
        };
        self.period.rows(rows.times()).map(fault_row).collect()
    }

    /// Adds it to its turbine's rows. Sensors that report whole numbers go on doing so, by rounding at random.
    pub fn apply(&self, rows: &mut Frame) {
        let mut rng = ChaCha8Rng::seed_from_u64(self.seed);
        let range = self.period.rows(rows.times());
        let strengths = strengths(self.shape, &self.rows_within(rows), &mut rng);
        for signal in &self.signals {
            let Some(values) = rows.column_mut(&signal.name) else {
                continue;
            };
            let values = &mut values[range.clone()];
            let is_whole = values
                .iter()
                .all(|value| value.is_nan() || value.fract() == 0.0);
            for (value, strength) in values.iter_mut().zip(&strengths) {
                let full_size = if signal.is(Role::Power) {
                    -self.sizes.percent / 100.0 * f64::from(*value)
                } else {
                    self.sizes.kelvin / signal.unit.to_standard().0
                };
                let added = strength * full_size;
                *value += if is_whole {
                    (added + rng.random::<f64>()).floor()
                } else {
                    added
                } as f32;
            }
        }
    }

    /// How long it took to raise or reopen a warning that the rows without faults do not raise; absent if it never did.
    pub fn delay(&self, alarms: &[Alarm], without_faults: &[Alarm]) -> Option<Span> {
        let raised = |alarms: &[Alarm]| -> Vec<_> {
            let warnings = alarms.iter().filter(|alarm| {
                alarm.turbine == self.turbine
                    && alarm.component == self.component
                    && alarm.is_warning()
            });
            let steps = warnings.flat_map(|alarm| &alarm.history);
            steps
                .filter(|change| matches!(change.step, AlarmStep::Raised | AlarmStep::Reopened))
                .map(|change| change.at)
                .collect()
        };
        let anyway = raised(without_faults);
        let new = raised(alarms).into_iter().filter(|&time| {
            self.period.contains(time)
                && anyway
                    .iter()
                    .all(|&other| (time - other).per(Span::DAY).abs() > 1.0)
        });
        new.min().map(|time| time - self.period.from)
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Severity, Statistic, Unit};

    use super::*;
    use crate::logbook::tests::{alarm, day};

    fn fault() -> Fault {
        let signal = Signal {
            name: "oil".parse().unwrap(),
            role: Some(Role::Temperature),
            statistic: Statistic::Mean,
            unit: Unit::new("°F"),
            component: "gearbox".parse().ok(),
        };
        let planned = Fault::plan(
            &[signal],
            &["A".parse().unwrap()],
            &[],
            Period::new(day(0), day(70)),
            FaultSizes {
                kelvin: 10.0,
                percent: 0.0,
            },
            1,
        );
        assert_eq!(planned.len(), 1);
        Fault {
            period: Period::new(day(10), day(40)),
            shape: FaultShape::Ramp,
            ..planned[0].clone()
        }
    }

    #[test]
    fn a_ramp_keeps_the_sensors_unit_and_resolution() {
        let times: Vec<_> = (0..7200).map(|row| day(0) + Span::ROW * row).collect();
        let mut rows =
            Frame::new(times, vec![("oil".parse().unwrap(), vec![100.0; 7200])]).unwrap();
        fault().apply(&mut rows);
        let values = &rows.columns()[0].1;
        assert!(
            values.iter().all(|value| value.fract() == 0.0)
                && values[..1440]
                    .iter()
                    .chain(&values[5760..])
                    .all(|&value| value == 100.0)
        );
        assert!((stats::mean(values[1440..5760].iter().copied()) - 109.0).abs() < 0.05);
    }

    #[test]
    fn an_alarm_that_comes_anyway_finds_nothing() {
        let warning = |day| alarm("A", "gearbox", Severity::Warning, day);
        assert_eq!(
            fault().delay(&[warning(5), warning(13), warning(22)], &[warning(14)]),
            Some(Span::days(12))
        );
        assert_eq!(
            fault().delay(
                &[warning(41), alarm("A", "gearbox", Severity::Info, 20)],
                &[]
            ),
            None
        );
    }
}
