//! Faults of known shape, size and time, added to real rows.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{
    Alarm, AlarmStep, Component, Event, FaultShape, Frame, Period, Role, Signal, Span, Timestamp,
    TurbineId, stats,
};

use crate::shapes::{FaultRow, THERMAL_SHAPES, strengths};

/// How long a fault lasts, if the monitored period has room for it.
const FAULT_DURATION: Span = Span::days(30);
/// A fault is a fair trial only if the turbine produces for this share of its period.
const MIN_PRODUCING_SHARE: f64 = 1.0 / 3.0;
/// The quantile of a turbine's power that injected faults take as its rating.
pub(crate) const RATED_POWER_QUANTILE: f64 = 0.995;

/// The size of a ramp at its end. The other thermal shapes are multiples of it.
#[derive(Clone, Copy, Debug)]
pub struct FaultSizes {
    pub kelvin: f64,
    /// The loss of power, in percent.
    pub percent: f64,
}

/// An injected fault. It lasts for its period, and then disappears.
#[derive(Clone, Debug)]
pub struct Fault {
    pub turbine: TurbineId,
    pub component: Component,
    pub shape: FaultShape,
    pub period: Period,
    /// The signals that the fault changes.
    signals: Vec<Signal>,
    /// The signal from which the load is computed.
    power: Option<Signal>,
    sizes: FaultSizes,
    seed: u64,
}

impl Fault {
    /// Plans the faults for one run.
    ///
    /// Each two months get one fault for each component. The faults take the turbines in turn, and
    /// the shapes in turn. A turbine has at most two at a time, as more would look like weather.
    /// A fault that would lie near a logged failure of its component is dropped.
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
        let power = signals.iter().find(|signal| signal.is(Role::Power));
        let mut turbines = turbines.to_vec();
        let duration = FAULT_DURATION
            .min(Span::seconds(period.length().as_seconds() / 2))
            .max(Span::DAY);

        let mut shape_turn = rng.random_range(0..THERMAL_SHAPES.len());
        let mut faults = Vec::new();
        for slot in 0..period.length().per(duration * 2) as i64 {
            components.shuffle(&mut rng);
            turbines.shuffle(&mut rng);
            let each_turbine_twice = turbines.iter().chain(&turbines);
            for (&component, turbine) in components.iter().zip(each_turbine_twice) {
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
                    THERMAL_SHAPES[shape_turn % THERMAL_SHAPES.len()]
                };
                let fault = Self {
                    turbine: turbine.clone(),
                    component: component.clone(),
                    shape,
                    period: Period::new(start, start + duration),
                    signals: changed,
                    power: power.cloned(),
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

    /// Whether `event` is a failure of the fault's component at about the same time.
    fn is_near(&self, event: &Event) -> bool {
        let near = Period::new(
            self.period.from - FAULT_DURATION,
            self.period.until + FAULT_DURATION * 2,
        );
        event.is_fault()
            && event.turbine == self.turbine
            && event.component.as_ref() == Some(&self.component)
            && near.contains(event.start)
    }

    /// Whether the turbine produces in enough of the fault's period for the fault to be seen.
    pub fn can_show_in(&self, rows: &Frame) -> bool {
        let producing = self
            .rows_within(rows)
            .iter()
            .filter(|row| row.load > 0.0)
            .count();
        producing as f64 >= MIN_PRODUCING_SHARE * self.period.length().per(Span::ROW)
    }

    fn rows_within(&self, rows: &Frame) -> Vec<FaultRow> {
        let power = self
            .power
            .as_ref()
            .and_then(|power| rows.column(&power.name))
            .unwrap_or_default();
        let rated_power = stats::quantile(power.iter().copied(), RATED_POWER_QUANTILE);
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

    /// Adds the fault to its turbine's rows. A sensor that reports whole numbers keeps doing so,
    /// through stochastic rounding.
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
                    let (kelvin_per_unit, _) = signal.unit.to_standard();
                    self.sizes.kelvin / kelvin_per_unit
                };
                let mut added = strength * full_size;
                if is_whole {
                    added = (added + rng.random::<f64>()).floor();
                }
                *value += added as f32;
            }
        }
    }

    /// The time from the fault's start until a warning on its component was raised or reopened.
    /// A warning does not count if the rows `without_faults` raise one within a day of it. `None`
    /// if the fault was missed.
    pub fn delay(&self, alarms: &[Alarm], without_faults: &[Alarm]) -> Option<Span> {
        let baseline = self.warning_times(without_faults);
        let is_new = |time: Timestamp| {
            baseline
                .iter()
                .all(|&other| (time - other).per(Span::DAY).abs() > 1.0)
        };
        let first_warning = self
            .warning_times(alarms)
            .into_iter()
            .filter(|&time| self.period.contains(time) && is_new(time))
            .min()?;
        Some(first_warning - self.period.from)
    }

    /// The times at which a warning on the fault's turbine and component was raised or reopened.
    fn warning_times(&self, alarms: &[Alarm]) -> Vec<Timestamp> {
        alarms
            .iter()
            .filter(|alarm| alarm.turbine == self.turbine && alarm.component == self.component)
            .filter(|alarm| alarm.warns_of_incident())
            .flat_map(|alarm| &alarm.history)
            .filter(|change| matches!(change.step, AlarmStep::Raised | AlarmStep::Reopened))
            .map(|change| change.at)
            .collect()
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
    fn an_alarm_that_is_also_raised_without_the_fault_does_not_count() {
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
