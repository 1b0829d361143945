//! Keeps the figures of a turbine's open alarms up to date: current size, trend, highest reading
//! and lost energy.
//!
//! The figures are measured whenever an alarm changes, at each interim check, and at the end of
//! each day.

use rotorwatch_domain::{Alarm, AlarmKind, FullLoad, Measure, Peak, Span, Timestamp};

use super::{Watch, drift_finding::reported_size, lost_energy};
use crate::{
    Limits,
    alarms::{
        incidents::{Check, Incident, Topic},
        rounded,
        wording::Wording,
    },
    course::{Course, load_fit::LoadFit},
    drift::{
        scoring::pool,
        statistics::{MEAN, PerStatistic, STATISTICS},
    },
};

/// Which alarms to measure.
#[derive(Clone, Copy, PartialEq)]
enum MeasureScope {
    Changed,
    ChangedAndOpen,
}

impl Watch {
    /// Rearranges the courses to match the limits' targets. A new target gets an empty course.
    pub(crate) fn align_courses(&mut self, limits: &Limits) {
        let mut old_courses =
            std::mem::replace(&mut self.courses, Vec::with_capacity(limits.targets.len()));
        for target in &limits.targets {
            let name = &target.signal.name;
            let course = match old_courses.iter().position(|course| course.signal == *name) {
                Some(position) => old_courses.swap_remove(position),
                None => Course::new(name.clone()),
            };
            self.courses.push(course);
        }
    }

    /// Whether a target's mean departure has a critical size today. `None` if today is not charted.
    pub(super) fn is_large_today(&self, index: usize, limits: &Limits) -> Option<bool> {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let signal = &self.drift.signals[index];
        let departure = signal.departure_today(settings)?.mean;
        // Add back the first part of a slow fault, which the baseline has absorbed.
        let full_departure = departure + (signal.baseline.level - signal.baseline.anchor).max(0.0);

        Some(if target.is_power() {
            full_departure >= settings.critical_percent
        } else if target.is_temperature() {
            full_departure >= target.kelvin(settings.critical_kelvin)
        } else {
            departure.abs() >= settings.critical_scales * target.scale
        })
    }

    /// Adds the day that is ending to each target's course.
    pub(super) fn close_courses(&mut self, day: Timestamp, limits: &Limits) {
        for index in 0..self.courses.len() {
            let (sizes, squared_load) = self
                .measure_day(index, limits)
                .unwrap_or(([f32::NAN; STATISTICS.len()], 0.0));
            let is_large = self.is_large_today(index, limits);

            let course = &mut self.courses[index];
            if let Some(is_large) = is_large {
                course.large_days = if is_large {
                    course.large_days.saturating_add(1)
                } else {
                    0
                };
            }
            course.close_day(day, sizes, squared_load);
        }
    }

    /// Returns a target's size today by each statistic, without the correction for its peers, and
    /// its mean squared load. For a temperature, it also adds the day to the load fit. Returns
    /// `None` if the day has too few rows.
    fn measure_day(&mut self, index: usize, limits: &Limits) -> Option<(PerStatistic<f32>, f32)> {
        let channel = &limits.channels[limits.single_channel(index)?];
        let no_peer_part = |_, _| 0.0;
        let signal_day = pool(channel, &self.drift.signals, &limits.settings, no_peer_part)?;
        let baseline = &self.drift.signals[index].baseline;

        let mut sizes = [f32::NAN; STATISTICS.len()];
        for (position, statistic) in STATISTICS.iter().enumerate() {
            let Some(spread) = channel.spread(position) else {
                continue;
            };
            // A mean is measured from the anchor, so that it includes what the baseline absorbed.
            let zero = if statistic.is_mean {
                baseline.anchor - baseline.level
            } else {
                spread.centre
            };
            sizes[position] = (statistic.measure)(&signal_day, &limits.settings) - zero;
        }
        if !limits.targets[index].is_temperature() {
            return Some((sizes, 0.0));
        }

        let course = &mut self.courses[index];
        let day_sums = LoadFit::of_day(&signal_day, baseline.level);
        course.was_too_calm = course.load_fit.is_too_calm(day_sums, baseline.anchor);
        if course.was_too_calm {
            sizes.fill(f32::NAN);
        } else {
            course.load_fit.add(day_sums, baseline.anchor);
        }
        Some((sizes, day_sums.mean_squared_load()))
    }

    /// Measures the alarms that have changed since the last call.
    pub(crate) fn measure_changed_alarms(&mut self, now: Timestamp, limits: &Limits) {
        if self.incidents.has_unmeasured_change() {
            self.measure_alarms(now, limits, MeasureScope::Changed);
        }
    }

    /// Measures the alarms that have changed, and all that are open.
    pub(super) fn measure_open_alarms(&mut self, now: Timestamp, limits: &Limits) {
        self.measure_alarms(now, limits, MeasureScope::ChangedAndOpen);
    }

    fn measure_alarms(&mut self, now: Timestamp, limits: &Limits, scope: MeasureScope) {
        for position in 0..self.incidents.incidents.len() {
            let alarm = &self.incidents.incidents[position].alarm;
            let is_due = self.incidents.is_unmeasured(alarm.id)
                || (scope == MeasureScope::ChangedAndOpen && alarm.is_open());
            if is_due && alarm.verdict.is_none() {
                let mut incident = self.incidents.incidents[position].clone();
                self.measure_course(&mut incident, now, limits);
                lost_energy::measure(&mut incident, &self.ledger, now, limits);
                self.incidents.replace_measured(position, incident);
            }
        }
        self.incidents.mark_measured();
    }

    /// Updates the figures that come from the course of the alarm's lead signal.
    fn measure_course(&self, incident: &mut Incident, now: Timestamp, limits: &Limits) {
        if incident.alarm.kind == AlarmKind::YawMisaligned
            && incident.wording == Wording::MisalignedNacelle
        {
            set_size_now(&mut incident.alarm, self.yaw.misalignment.size);
        }

        let Some(index) = limits.position(incident.alarm.lead_signal()) else {
            return;
        };
        let target = &limits.targets[index];
        if incident.topic != Topic::Standing && target.rule.is_none() {
            self.measure_size(incident, index, limits);
        }

        let is_hot_part = target.is_temperature()
            && incident.topic != Topic::Info
            && incident.alarm.kind != AlarmKind::SensorShifted;
        if is_hot_part {
            self.measure_temperatures(&mut incident.alarm, index, now, limits);
        }
    }

    /// Updates an alarm's highest temperature, and its estimate of the temperature at full load.
    fn measure_temperatures(
        &self,
        alarm: &mut Alarm,
        index: usize,
        now: Timestamp,
        limits: &Limits,
    ) {
        let course = &self.courses[index];
        let today = self.day.unwrap_or(now.floor(Span::DAY));
        if let Some((day, value)) = course.highest_since(alarm.onset.floor(Span::DAY), today) {
            let value = rounded(value);
            if alarm
                .highest_temperature
                .is_none_or(|peak| value > peak.value)
            {
                alarm.highest_temperature = Some(Peak { value, day });
            }
        }
        if alarm.cleared_at.is_some() {
            return;
        }

        // The fitted line lags a fault that has just begun, and misses one that comes in spells. So
        // the current size is used if it is larger.
        let size_now = alarm.size_now.map_or(f32::NAN, |size| size as f32);
        let departure = course.load_fit.at_full_load().max(size_now);
        alarm.full_load = limits.targets[index].at_full_load.map(|healthy| {
            let temperature = if departure.is_finite() {
                healthy + departure
            } else {
                healthy
            };
            FullLoad {
                temperature: rounded(temperature),
                air_celsius: limits
                    .warm_air_celsius
                    .map(|celsius| f64::from(celsius.round())),
            }
        });
    }

    /// Sets the current size and the trend of an alarm about the target at `index`.
    fn measure_size(&self, incident: &mut Incident, index: usize, limits: &Limits) {
        let target = &limits.targets[index];
        let course = &self.courses[index];
        let alarm = &mut incident.alarm;
        let direction = alarm.size.signum() as f32;
        let statistic = STATISTICS
            .iter()
            .position(|statistic| statistic.wording == incident.wording)
            .unwrap_or(MEAN);
        let measure = STATISTICS[statistic].name_for_users;
        let has_step = incident
            .holding
            .contains(&Check::Sudden(target.signal.name.clone()));
        let is_heat = target.is_temperature() && direction > 0.0;

        // A calm day says nothing of a fault that shows only at high load, so the figures stay as
        // they were.
        if is_heat && course.was_too_calm && !has_step && alarm.size_now.is_some() {
            return;
        }

        let last_days = course.present_size(alarm.onset, measure);
        let size_now = if has_step
            || (alarm.kind == AlarmKind::Sudden && alarm.cleared_at.is_some())
        {
            self.sensors[index].last_hour.held_error()
        } else if measure == Measure::DailyMean {
            let sizes = self.drift.signals[index].sizes_with_today(target, None, &limits.settings);
            let running_mean = reported_size(sizes, direction);
            // The running mean includes calm days, and the median of the last days does not.
            if is_heat {
                running_mean.max(last_days)
            } else {
                running_mean
            }
        } else {
            last_days
        };
        set_size_now(alarm, size_now);

        // Power is charted as the percentage that is lost.
        let charted_direction = if target.is_power() {
            -direction
        } else {
            direction
        };
        alarm.trend = course.trend(
            alarm.onset,
            measure,
            charted_direction,
            target.scale,
            &limits.settings,
        );
    }
}

/// Sets the current size, clamped between zero and the worst size. If `size` is unknown, the last
/// value stays, and a new alarm gets its worst size.
fn set_size_now(alarm: &mut Alarm, size: f32) {
    let size = if size.is_finite() {
        rounded(size)
    } else {
        alarm.size_now.unwrap_or(alarm.size)
    };
    alarm.size_now = Some(size.clamp(alarm.size.min(0.0), alarm.size.max(0.0)));
}
