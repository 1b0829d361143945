//! Faults of known size and time, added to real rows.

use rand::{RngExt, SeedableRng, seq::SliceRandom};
use rand_chacha::ChaCha8Rng;
use rotorwatch_domain::{
    Alarm, AlarmStep, Component, Event, Frame, Period, Role, Severity, Signal, Span, TurbineId,
};

const RAMP: Span = Span::days(30);

/// What a fault has grown to when it ends.
#[derive(Clone, Copy, Debug)]
pub struct FaultSizes {
    pub kelvin: f64,
    /// Of the power.
    pub percent: f64,
}

/// It grows linearly through its period, and is then gone.
#[derive(Clone, Debug)]
pub struct Fault {
    pub turbine: TurbineId,
    pub component: Component,
    pub period: Period,
    signals: Vec<Signal>,
    sizes: FaultSizes,
    seed: u64,
}

impl Fault {
    /// Faults for one run: in each two months, one for each component, on the turbines in turn. None lies near a
    /// logged failure of its own component. A turbine has at most two at a time, as more would look like weather.
    pub fn plan(
        signals: &[Signal],
        turbines: &[TurbineId],
        events: &[Event],
        period: Period,
        sizes: FaultSizes,
        seed: u64,
    ) -> Vec<Self> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let injectable =
            || signals.iter().filter(|signal| signal.is(Role::Power) || signal.is(Role::Temperature));
        let mut components: Vec<&Component> =
            injectable().filter_map(|signal| signal.component.as_ref()).collect();
        components.sort();
        components.dedup();
        let ramp = RAMP.min(Span::seconds(period.length().as_seconds() / 2)).max(Span::DAY);
        let (mut faults, mut turbines) = (Vec::new(), turbines.to_vec());
        for slot in 0..period.length().per(ramp * 2) as i64 {
            components.shuffle(&mut rng);
            turbines.shuffle(&mut rng);
            for (&component, turbine) in components.iter().zip(turbines.iter().chain(&turbines)) {
                let from =
                    period.from + ramp * (2 * slot) + Span::seconds(rng.random_range(0..ramp.as_seconds()));
                let (period, seed) = (Period::new(from, from + ramp), rng.random());
                let near = Period::new(from - RAMP, period.until + RAMP * 2);
                if !events.iter().any(|event| {
                    event.is_fault()
                        && event.turbine == *turbine
                        && event.component.as_ref() == Some(component)
                        && near.contains(event.start)
                }) {
                    let signals = injectable()
                        .filter(|signal| signal.component.as_ref() == Some(component))
                        .cloned()
                        .collect();
                    faults.push(Self {
                        turbine: turbine.clone(),
                        component: component.clone(),
                        period,
                        signals,
                        sizes,
                        seed,
                    });
                }
            }
        }
        faults
    }

    /// Adds it to its turbine's rows. Sensors that report whole numbers go on doing so, by rounding at random.
    pub fn apply(&self, rows: &mut Frame) {
        let (range, mut rng) = (self.period.rows(rows.times()), ChaCha8Rng::seed_from_u64(self.seed));
        let growth: Vec<f64> = rows.times()[range.clone()]
            .iter()
            .map(|&time| (time - self.period.from).per(self.period.length()))
            .collect();
        for signal in &self.signals {
            let Some(values) = rows.column_mut(&signal.name).map(|values| &mut values[range.clone()]) else {
                continue;
            };
            let whole = values.iter().all(|value| value.is_nan() || value.fract() == 0.0);
            for (value, growth) in values.iter_mut().zip(&growth) {
                let added = growth
                    * if signal.is(Role::Power) {
                        -self.sizes.percent / 100.0 * f64::from(*value)
                    } else {
                        self.sizes.kelvin / signal.unit.to_standard().0
                    };
                *value += if whole { (added + rng.random::<f64>()).floor() } else { added } as f32;
            }
        }
    }

    /// How long it took to raise or reopen a warning that the rows without faults do not raise; absent if it never did.
    pub fn delay(&self, alarms: &[Alarm], without_faults: &[Alarm]) -> Option<Span> {
        let raised = |alarms: &[Alarm]| -> Vec<_> {
            let own = alarms.iter().filter(|alarm| {
                alarm.turbine == self.turbine
                    && alarm.component == self.component
                    && alarm.severity > Severity::Info
            });
            let steps = own.flat_map(|alarm| &alarm.history);
            steps
                .filter(|change| matches!(change.step, AlarmStep::Raised | AlarmStep::Reopened))
                .map(|change| change.at)
                .collect()
        };
        let anyway = raised(without_faults);
        let new = raised(alarms).into_iter().filter(|&time| {
            self.period.contains(time)
                && anyway.iter().all(|&other| (time - other).per(Span::DAY).abs() > 1.0)
        });
        new.min().map(|time| time - self.period.from)
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::{Statistic, Unit, stats};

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
            FaultSizes { kelvin: 10.0, percent: 0.0 },
            1,
        );
        assert_eq!(planned.len(), 1);
        Fault { period: Period::new(day(10), day(40)), ..planned[0].clone() }
    }

    #[test]
    fn a_ramp_keeps_the_sensors_unit_and_resolution() {
        let times: Vec<_> = (0..7200).map(|row| day(0) + Span::ROW * row).collect();
        let mut rows = Frame::new(times, vec![("oil".parse().unwrap(), vec![100.0; 7200])]).unwrap();
        fault().apply(&mut rows);
        let values = &rows.columns()[0].1;
        assert!(
            values.iter().all(|value| value.fract() == 0.0)
                && values[..1440].iter().chain(&values[5760..]).all(|&value| value == 100.0)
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
        assert_eq!(fault().delay(&[warning(41), alarm("A", "gearbox", Severity::Info, 20)], &[]), None);
    }
}
