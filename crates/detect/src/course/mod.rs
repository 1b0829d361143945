//! One signal's last days, from which an alarm tells its present size, its trend and its highest reading.

pub(crate) mod load_fit;

use std::collections::VecDeque;

use rotorwatch_domain::{Measure, Reading, SignalName, Timestamp, Trend, stats};

use self::load_fit::LoadFit;
use crate::{
    Settings,
    drift::statistics::{PerStatistic, STATISTICS},
};

const REMEMBERED_DAYS: usize = 14;
/// The present is the last three charted days, so that no single day decides it.
const PRESENT_DAYS: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Course {
    pub(crate) signal: SignalName,
    /// The days on which the turbine had rows, oldest first.
    pub(crate) days: VecDeque<CourseDay>,
    /// NaN until today has a believable reading.
    pub(crate) highest_today: f32,
    /// The last row's value, until the next row shows that the sensor has not failed. NaN if there is none.
    pub(crate) unconfirmed: f32,
    pub(crate) was_impossible: bool,
    /// How many charted days in a row have been of a critical size.
    pub(crate) large_days: u32,
    pub(crate) load_fit: LoadFit,
    /// Whether the last charted day was too calm to show the heat that is known at high load.
    pub(crate) was_too_calm: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct CourseDay {
    pub(crate) day: Timestamp,
    /// The departure by each statistic, in the unit that the signal is charted in. NaN where the day has none,
    /// or was too calm to show it.
    pub(crate) sizes: PerStatistic<f32>,
    pub(crate) highest: f32,
    /// The mean over the charted rows of a temperature. Zero for any other signal.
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

    /// Takes a row's value for the highest of the day. A sensor that fails or recovers within a row gives the mean of true
    /// and impossible values, so the rows on either side of an impossible one do not count.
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

    /// The days that have a size by this measure, from a time on, oldest first.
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

    /// The median of the last charted days since the onset. Spells do not come every day, so for them it is the highest.
    pub(crate) fn present_size(&self, onset: Timestamp, measure: Measure) -> f32 {
        let days = self.charted_since(onset, measure);
        let present = days.iter().rev().take(PRESENT_DAYS).map(|day| day.size);
        if measure == Measure::HottestSpell {
            present.fold(f32::NAN, f32::max)
        } else {
            stats::median(present)
        }
    }

    /// The last charted days against the earlier ones since the onset. `direction` is the sign of the charted departure,
    /// and `scale` its spread in health. Absent with fewer than four such days.
    ///
    /// Most faults make more heat at high load, so windy days look like growth and calm ones like fading. A change
    /// therefore counts only if it also remains when the load's share is taken off each day.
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
        if present_days < 2 {
            return None;
        }
        let typical = |days: &[ChartedDay], load_slope: f32| {
            let sizes = days
                .iter()
                .map(|day| day.size - load_slope * day.squared_load);
            match measure {
                Measure::HottestSpell => direction * stats::mean(sizes),
                _ => direction * stats::median(sizes),
            }
        };
        let (earlier, present) = days.split_at(days.len() - present_days);
        let change = typical(present, 0.0) - typical(earlier, 0.0);
        let load_slope = self.load_fit.slope();
        let change_at_equal_load = typical(present, load_slope) - typical(earlier, load_slope);
        let least_change = scale.max(settings.trend_share * typical(earlier, 0.0).abs());
        Some(if change.min(change_at_equal_load) > least_change {
            Trend::Growing
        } else if change.max(change_at_equal_load) < -least_change {
            Trend::Fading
        } else {
            Trend::Steady
        })
    }

    /// The highest reading on the days from `since` on, `today` included, and its day.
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
            .max_by(|a, b| a.1.total_cmp(&b.1))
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
            course.read(
                if value > 199.0 {
                    Reading::Impossible
                } else {
                    Reading::Good
                },
                value,
            );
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
