//! A signal's *course* is the history of its last days. It gives an alarm its current size, its
//! trend and its highest reading.

pub(crate) mod load_fit;

use std::collections::VecDeque;

use rotorwatch_domain::{Measure, Reading, SignalName, Timestamp, Trend, stats};

use self::load_fit::LoadFit;
use crate::{
    Settings,
    drift::statistics::{PerStatistic, STATISTICS},
};

/// The number of days that a course keeps.
const REMEMBERED_DAYS: usize = 14;
/// The current size is taken from this many charted days, so that no single day decides it.
const PRESENT_DAYS: usize = 3;
/// A trend needs at least this many recent days, and as many earlier ones to compare them with.
const MIN_TREND_DAYS: usize = 2;

#[derive(Clone, Debug)]
pub(crate) struct Course {
    pub(crate) signal: SignalName,
    /// The days on which the turbine had rows, oldest first.
    pub(crate) days: VecDeque<CourseDay>,
    /// Today's highest confirmed reading. NaN until there is one.
    pub(crate) highest_today: f32,
    /// The last row's value, held back until the next row shows that the sensor has not failed. NaN
    /// if there is none.
    pub(crate) unconfirmed: f32,
    /// Whether the last row's reading was impossible.
    pub(crate) was_impossible: bool,
    /// The number of consecutive charted days on which the departure had a critical size.
    pub(crate) large_days: u32,
    pub(crate) load_fit: LoadFit,
    /// Whether the last charted day was too calm to show the heat that is known at high load.
    pub(crate) was_too_calm: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CourseDay {
    pub(crate) day: Timestamp,
    /// The departure by each statistic, in the charted unit. NaN if the day has no value for the
    /// statistic, or was too calm to show the fault.
    pub(crate) sizes: PerStatistic<f32>,
    /// The day's highest confirmed reading.
    pub(crate) highest: f32,
    /// For a temperature, the mean squared load of the charted rows. Zero for any other signal.
    pub(crate) squared_load: f32,
}

/// A day's departure by one measure.
#[derive(Clone, Copy)]
struct ChartedDay {
    size: f32,
    squared_load: f32,
}

impl Course {
    pub(crate) fn new(signal: SignalName) -> Self {
        Self {
            signal,
            days: VecDeque::new(),
            highest_today: f32::NAN,
            unconfirmed: f32::NAN,
            was_impossible: false,
            large_days: 0,
            load_fit: LoadFit::default(),
            was_too_calm: false,
        }
    }

    /// Updates the day's highest reading with a row. A sensor that fails or recovers within a row
    /// reports a mean of true and impossible values, so the rows next to an impossible one are
    /// skipped.
    pub(crate) fn read(&mut self, reading: Reading, value: f32) {
        let is_impossible = reading == Reading::Impossible;
        if !is_impossible {
            self.highest_today = self.highest_today.max(self.unconfirmed);
        }
        self.unconfirmed = if reading == Reading::Good && !self.was_impossible {
            value
        } else {
            f32::NAN
        };
        self.was_impossible = is_impossible;
    }

    pub(crate) fn close_day(
        &mut self,
        day: Timestamp,
        sizes: PerStatistic<f32>,
        squared_load: f32,
    ) {
        if self.days.len() >= REMEMBERED_DAYS {
            self.days.pop_front();
        }
        let highest = std::mem::replace(&mut self.highest_today, f32::NAN);
        self.days.push_back(CourseDay {
            day,
            sizes,
            highest,
            squared_load,
        });
    }

    /// The days from `since` on that have a size by this measure, oldest first.
    fn charted_since(&self, since: Timestamp, measure: Measure) -> Vec<ChartedDay> {
        let Some(statistic) = STATISTICS
            .iter()
            .position(|statistic| statistic.name_for_users == measure)
        else {
            return Vec::new();
        };
        self.days
            .iter()
            .filter(|day| day.day >= since && day.sizes[statistic].is_finite())
            .map(|day| ChartedDay {
                size: day.sizes[statistic],
                squared_load: day.squared_load,
            })
            .collect()
    }

    /// The median size of the last charted days since the onset. For hot spells it is the maximum,
    /// because they do not occur every day.
    pub(crate) fn present_size(&self, onset: Timestamp, measure: Measure) -> f32 {
        let days = self.charted_since(onset, measure);
        let present = days.iter().rev().take(PRESENT_DAYS).map(|day| day.size);
        if measure == Measure::HottestSpell {
            present.fold(f32::NAN, f32::max)
        } else {
            stats::median(present)
        }
    }

    /// Compares the last charted days with the earlier ones since the onset. `direction` is the
    /// sign of the charted departure, and `scale` is the signal's scale. Returns `None` if there
    /// are too few days.
    ///
    /// Most faults produce more heat at high load, so windy days look like growth and calm days
    /// like fading. A change therefore counts only if it remains after each day is corrected for
    /// its load.
    pub(crate) fn trend(
        &self,
        onset: Timestamp,
        measure: Measure,
        direction: f32,
        scale: f32,
        settings: &Settings,
    ) -> Option<Trend> {
        let days = self.charted_since(onset, measure);
        let present_days = PRESENT_DAYS.min(days.len() / 2);
        if present_days < MIN_TREND_DAYS {
            return None;
        }

        let typical_size = |days: &[ChartedDay], load_slope: f32| {
            let sizes = days
                .iter()
                .map(|day| day.size - load_slope * day.squared_load);
            match measure {
                Measure::HottestSpell => direction * stats::mean(sizes),
                _ => direction * stats::median(sizes),
            }
        };

        let (earlier, present) = days.split_at(days.len() - present_days);
        let earlier_size = typical_size(earlier, 0.0);
        let change = typical_size(present, 0.0) - earlier_size;
        let load_slope = self.load_fit.slope();
        let change_at_equal_load =
            typical_size(present, load_slope) - typical_size(earlier, load_slope);
        let least_change = scale.max(settings.trend_share * earlier_size.abs());

        Some(if change.min(change_at_equal_load) > least_change {
            Trend::Growing
        } else if change.max(change_at_equal_load) < -least_change {
            Trend::Fading
        } else {
            Trend::Steady
        })
    }

    /// Returns the day and the value of the highest reading from `since` on, including `today`.
    pub(crate) fn highest_since(
        &self,
        since: Timestamp,
        today: Timestamp,
    ) -> Option<(Timestamp, f32)> {
        let highs = self
            .days
            .iter()
            .map(|day| (day.day, day.highest))
            .chain([(today, self.highest_today)]);
        highs
            .filter(|&(day, highest)| day >= since && highest.is_finite())
            .max_by(|(_, a), (_, b)| a.total_cmp(b))
    }
}

#[cfg(test)]
mod tests {
    use rotorwatch_domain::Span;

    use super::*;

    fn course(sizes: &[f32]) -> Course {
        let mut course = Course::new("oil".parse().unwrap());
        for (day, &size) in (0..).zip(sizes) {
            course.close_day(Timestamp::MIN + Span::days(day), [size; 3], 0.0);
        }
        course
    }

    #[test]
    fn the_rows_in_which_a_sensor_fails_and_recovers_are_no_peak() {
        let mut course = course(&[]);
        for value in [29.0, 111.0, 205.0, 158.0, 30.0, 28.0] {
            let reading = if value > 199.0 {
                Reading::Impossible
            } else {
                Reading::Good
            };
            course.read(reading, value);
        }
        assert_eq!(course.highest_today, 30.0);
    }

    #[test]
    fn one_day_makes_no_trend_and_no_present_size() {
        let trend = |sizes: &[f32]| {
            course(sizes).trend(
                Timestamp::MIN,
                Measure::DailyMean,
                1.0,
                0.5,
                &Settings::default(),
            )
        };
        assert_eq!(trend(&[2.0, 3.0, 4.0]), None);
        assert_eq!(trend(&[2.0, 3.0, f32::NAN, 4.0, 5.0]), Some(Trend::Growing));
        assert_eq!(trend(&[4.0, 4.2, 3.9, 4.1, 20.0, 4.3]), Some(Trend::Steady));
        assert_eq!(trend(&[8.0, 9.0, 8.0, 5.0, 4.0, 9.0]), Some(Trend::Fading));
        let spiked = course(&[4.0, 4.1, 20.0, 4.3]);
        assert_eq!(spiked.present_size(Timestamp::MIN, Measure::DailyMean), 4.3);
        assert_eq!(
            spiked.present_size(Timestamp::MIN, Measure::HottestSpell),
            20.0
        );
    }
}
