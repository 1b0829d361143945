//! A nacelle that is stuck off the wind for some hours, again and again, added to real rows.

use rotorwatch_domain::{Component, Condition, Frame, Period, Role, Scores, Signal, Span, stats};

/// Not a whole number of days, so that the trials fall at all hours.
const EVERY: Span = Span::hours(101);
const LASTS: Span = Span::hours(6);
/// Above this share of its rating a turbine has wind to spare, and loses nothing.
const FULL_LOAD: f32 = 0.97;
/// The speed is looked up in this many bins of load.
const LOAD_BINS: usize = 40;

pub struct Misalignment {
    pub period: Period,
    pub degrees: f32,
    /// A torque controller slows the rotor as the power falls. If not, the speed stays as it was.
    pub slows_rotor: bool,
}

impl Misalignment {
    fn trials(&self) -> impl Iterator<Item = Period> {
        let starts = (1..).map(|count| self.period.from + EVERY * count);
        starts
            .map(|from| Period::new(from, from + LASTS))
            .take_while(|trial| trial.until < self.period.until)
    }

    /// The power falls by the squared cosine, the nacelle stands still, and the vane shows the angle.
    pub fn apply(&self, signals: &[Signal], rows: &mut Frame) {
        let power = signals
            .iter()
            .filter(|signal| signal.is(Role::Power))
            .find_map(|signal| rows.column(&signal.name));
        let Some(power) = power.map(<[f32]>::to_vec) else {
            return;
        };
        let rated = stats::quantile(power.iter().copied(), 0.995);
        let kept = self.degrees.to_radians().cos().powi(2);
        let trials: Vec<_> = self
            .trials()
            .map(|trial| trial.rows(rows.times()))
            .collect();
        let losing = || {
            trials
                .iter()
                .cloned()
                .flatten()
                .filter(|&row| power[row] > 0.0 && power[row] < FULL_LOAD * rated)
        };
        for signal in signals {
            let Some(values) = rows.column_mut(&signal.name) else {
                continue;
            };
            if signal.is(Role::Power) {
                losing().for_each(|row| values[row] *= kept);
            } else if self.slows_rotor
                && (signal.is(Role::RotorSpeed) || signal.is(Role::GeneratorSpeed))
            {
                let usual = speed_curve(&power, values, rated);
                let changes =
                    losing().map(|row| (row, usual(kept * power[row]) - usual(power[row])));
                changes
                    .filter(|(_, change)| !change.is_nan())
                    .for_each(|(row, change)| values[row] += change);
            } else if signal.is(Role::Vane) {
                trials
                    .iter()
                    .cloned()
                    .flatten()
                    .for_each(|row| values[row] += self.degrees / signal.to_standard().0 as f32);
            } else if signal.is(Role::NacellePosition) {
                trials
                    .iter()
                    .flat_map(|trial| trial.clone().skip(1))
                    .for_each(|row| values[row] = values[row - 1]);
            }
        }
    }

    /// For each trial, the time to the end of the first row that takes the performance or the yaw chart over its
    /// limit. Trials count only if the `clean` rows show normal operation throughout, and cross no limit themselves.
    pub fn delays(&self, faulty: &Scores, clean: &Scores) -> Vec<Option<Span>> {
        let crossing = |scores: &Scores, trial: Period| {
            let charts = || {
                scores.charts.iter().filter(|chart| {
                    [Component::performance(), Component::yaw()].contains(&chart.component)
                })
            };
            let row = trial
                .rows(&scores.forecast.times)
                .find(|&row| charts().any(|chart| chart.levels[row] >= 1.0))?;
            Some(scores.forecast.times[row] + Span::ROW - trial.from)
        };
        let fair = |trial: &Period| {
            let conditions = &clean.forecast.conditions[trial.rows(&clean.forecast.times)];
            conditions.len() == LASTS.per(Span::ROW) as usize
                && conditions
                    .iter()
                    .all(|&condition| condition == Condition::Normal)
                && crossing(clean, *trial).is_none()
        };
        self.trials()
            .filter(fair)
            .map(|trial| crossing(faulty, trial))
            .collect()
    }
}

/// The median speed at each power, straight between the bins.
fn speed_curve(power: &[f32], speeds: &[f32], rated: f32) -> impl Fn(f32) -> f32 + use<> {
    let place = move |power: f32| (power / rated).clamp(0.0, 1.0) * LOAD_BINS as f32;
    let mut bins = vec![Vec::new(); LOAD_BINS + 2];
    for (&power, &speed) in power.iter().zip(speeds).filter(|(power, _)| **power > 0.0) {
        bins[place(power).round() as usize].push(speed);
    }
    let medians: Vec<f32> = bins.into_iter().map(stats::median).collect();
    move |power| {
        let bin = place(power) as usize;
        let share = place(power).fract();
        medians[bin] + share * (medians[bin + 1] - medians[bin])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::logbook::tests::day;

    #[test]
    fn sixty_degrees_leave_a_quarter_of_the_power_and_its_speed() {
        let signals =
            [("power", Role::Power), ("speed", Role::RotorSpeed)].map(|(name, role)| Signal {
                role: Some(role),
                ..Signal::unknown(name.parse().unwrap())
            });
        let power: Vec<f32> = (0..1000).map(|row| (row % 41) as f32 * 50.0).collect();
        let speed = power.iter().map(|power| 8.0 + power / 250.0).collect();
        let columns = vec![
            (signals[0].name.clone(), power),
            (signals[1].name.clone(), speed),
        ];
        let mut rows = Frame::new(
            (0..1000).map(|row| day(0) + Span::ROW * row).collect(),
            columns,
        )
        .unwrap();
        Misalignment {
            period: Period::new(day(0), day(7)),
            degrees: 60.0,
            slows_rotor: true,
        }
        .apply(&signals, &mut rows);
        // The trial starts at row 606, which had 1,600 kW. Row 614 is at rated power.
        let at =
            |row: usize| [0, 1].map(|column| (rows.columns()[column].1[row] * 10.0).round() / 10.0);
        assert_eq!(
            [605, 606, 614, 642].map(at),
            [[1550.0, 14.2], [400.0, 9.6], [2000.0, 16.0], [1350.0, 13.4]]
        );
    }
}
