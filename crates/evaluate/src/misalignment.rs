//! Injects yaw faults into real rows: the nacelle is repeatedly stuck off the wind for some hours.

use rotorwatch_domain::{Component, Condition, Frame, Period, Role, Scores, Signal, Span, stats};

use crate::injection::RATED_POWER_QUANTILE;

/// The time between the starts of two trials. It is not a whole number of days, so that the trials
/// fall at all hours.
const TRIAL_INTERVAL: Span = Span::hours(101);
const TRIAL_LENGTH: Span = Span::hours(6);
/// Above this share of its rating a turbine has wind to spare, and loses nothing.
const FULL_LOAD: f32 = 0.97;
/// The number of bins of load in the speed curve.
const LOAD_BINS: usize = 40;

pub struct Misalignment {
    pub period: Period,
    pub degrees: f32,
    /// Whether the rotor slows as the power falls, as it does under torque control.
    pub slows_rotor: bool,
}

impl Misalignment {
    fn trials(&self) -> impl Iterator<Item = Period> {
        let starts = (1..).map(|count| self.period.from + TRIAL_INTERVAL * count);
        starts
            .map(|from| Period::new(from, from + TRIAL_LENGTH))
            .take_while(|trial| trial.until < self.period.until)
    }

    /// Adds the trials to one turbine's rows. The power is multiplied by the squared cosine of the
    /// angle, the nacelle stands still, and the vane shows the angle.
    pub fn apply(&self, signals: &[Signal], rows: &mut Frame) {
        let power = signals
            .iter()
            .filter(|signal| signal.is(Role::Power))
            .find_map(|signal| rows.column(&signal.name));
        let Some(power) = power.map(<[f32]>::to_vec) else {
            return;
        };
        let rated = stats::quantile(power.iter().copied(), RATED_POWER_QUANTILE);
        let power_factor = self.degrees.to_radians().cos().powi(2);
        let trials: Vec<_> = self
            .trials()
            .map(|trial| trial.rows(rows.times()))
            .collect();
        let trial_rows = || trials.iter().cloned().flatten();
        let rows_with_loss =
            || trial_rows().filter(|&row| power[row] > 0.0 && power[row] < FULL_LOAD * rated);

        for signal in signals {
            let Some(values) = rows.column_mut(&signal.name) else {
                continue;
            };
            let is_speed = signal.is(Role::RotorSpeed) || signal.is(Role::GeneratorSpeed);
            if signal.is(Role::Power) {
                for row in rows_with_loss() {
                    values[row] *= power_factor;
                }
            } else if is_speed && self.slows_rotor {
                let speed_at = speed_curve(&power, values, rated);
                for row in rows_with_loss() {
                    let change = speed_at(power_factor * power[row]) - speed_at(power[row]);
                    if !change.is_nan() {
                        values[row] += change;
                    }
                }
            } else if signal.is(Role::Vane) {
                let (degrees_per_unit, _) = signal.to_standard();
                for row in trial_rows() {
                    values[row] += self.degrees / degrees_per_unit as f32;
                }
            } else if signal.is(Role::NacellePosition) {
                for row in trials.iter().flat_map(|trial| trial.clone().skip(1)) {
                    values[row] = values[row - 1];
                }
            }
        }
    }

    /// The detection delay of each trial that counts, or `None` if it was missed. A trial counts
    /// only if the `clean` scores show normal operation throughout it, and cross no limit.
    pub fn delays(&self, faulty: &Scores, clean: &Scores) -> Vec<Option<Span>> {
        let is_fair = |trial: &Period| {
            let conditions = &clean.forecast.conditions[trial.rows(&clean.forecast.times)];
            conditions.len() == TRIAL_LENGTH.per(Span::ROW) as usize
                && conditions
                    .iter()
                    .all(|&condition| condition == Condition::Normal)
                && time_to_limit(clean, *trial).is_none()
        };
        self.trials()
            .filter(is_fair)
            .map(|trial| time_to_limit(faulty, trial))
            .collect()
    }
}

/// Whether a component's chart can show a yaw fault.
pub(crate) fn shows_yaw_faults(component: &Component) -> bool {
    [Component::performance(), Component::yaw()].contains(component)
}

/// The time from a trial's start to the end of the first row in which the performance chart or the
/// yaw chart reaches its limit.
fn time_to_limit(scores: &Scores, trial: Period) -> Option<Span> {
    let is_at_limit = |row: usize| {
        scores
            .charts
            .iter()
            .any(|chart| shows_yaw_faults(&chart.component) && chart.levels[row] >= 1.0)
    };
    let times = &scores.forecast.times;
    let row = trial.rows(times).find(|&row| is_at_limit(row))?;
    Some(times[row] + Span::ROW - trial.from)
}

/// The median speed as a function of power, interpolated linearly between the bins.
fn speed_curve(power: &[f32], speeds: &[f32], rated: f32) -> impl Fn(f32) -> f32 + use<> {
    let bin_position = move |power: f32| (power / rated).clamp(0.0, 1.0) * LOAD_BINS as f32;
    let mut bins = vec![Vec::new(); LOAD_BINS + 2];
    for (&power, &speed) in power.iter().zip(speeds).filter(|(power, _)| **power > 0.0) {
        bins[bin_position(power).round() as usize].push(speed);
    }
    let medians: Vec<f32> = bins.into_iter().map(stats::median).collect();
    move |power| {
        let bin = bin_position(power) as usize;
        let share = bin_position(power).fract();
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
