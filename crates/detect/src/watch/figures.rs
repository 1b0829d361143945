//! Keeping the figures of a turbine's open alarms up to date: size now, trend, highest reading and lost energy.
//!
//! They are measured whenever an alarm changes, every three hours, and at the end of each day.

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
        statistics::{ChannelDay, MEAN, STATISTICS},
    },
};

impl Watch {
    /// Gives each of the limits' targets its course, and keeps those that it has.
    pub(crate) fn align_courses(&mut self, limits: &Limits) {
        let mut known =
            std::mem::replace(&mut self.courses, Vec::with_capacity(limits.targets.len()));
        for target in &limits.targets {
            let position = known
                .iter()
                .position(|course| course.signal == target.signal.name);
            let course = position.map(|position| known.swap_remove(position));
            self.courses
                .push(course.unwrap_or_else(|| Course::new(target.signal.name.clone())));
        }
    }

    /// One signal's day so far, with nothing taken off for its peers. Absent if it has too few rows to be charted.
    fn signal_day(&self, target: usize, limits: &Limits) -> Option<(usize, ChannelDay)> {
        let channel = limits
            .channels
            .iter()
            .position(|channel| channel.members == [target])?;
        Some((
            channel,
            pool(
                &limits.channels[channel],
                &self.drift.signals,
                &limits.settings,
                |_, _| 0.0,
            )?,
        ))
    }

    /// Whether a signal's mean is of a critical size today. Absent if today is not charted.
    pub(super) fn is_large_today(&self, index: usize, limits: &Limits) -> Option<bool> {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let signal = &self.drift.signals[index];
        let departure = signal.departure_today(false, settings)?.mean;
        // The baseline has taken up the first part of a slow fault.
        let whole = departure + (signal.baseline.level - signal.baseline.anchor).max(0.0);
        Some(match target.is_power() {
            true => whole >= settings.critical_percent,
            false if target.is_temperature() => whole >= target.kelvin(settings.critical_kelvin),
            false => departure.abs() >= settings.critical_scales * target.scale,
        })
    }

    /// Adds the day that is ending to each signal's course.
    pub(super) fn close_courses(&mut self, day: Timestamp, limits: &Limits) {
        for index in 0..self.courses.len() {
            let baseline = &self.drift.signals[index].baseline;
            let mut sizes = [f32::NAN; STATISTICS.len()];
            let mut squared_load = 0.0;
            if let Some((channel, signal_day)) = self.signal_day(index, limits) {
                for (position, statistic) in STATISTICS.iter().enumerate() {
                    let Some(spread) = limits.channels[channel].spread(position) else {
                        continue;
                    };
                    let zero = if statistic.is_mean {
                        baseline.anchor - baseline.level
                    } else {
                        spread.centre
                    };
                    sizes[position] = (statistic.measure)(&signal_day, &limits.settings) - zero;
                }
                if limits.targets[index].is_temperature() {
                    let course = &mut self.courses[index];
                    let day_sums = LoadFit::of_day(&signal_day, baseline.level);
                    squared_load = day_sums.mean_squared_load();
                    course.was_too_calm = course.load_fit.is_too_calm(day_sums, baseline.anchor);
                    if course.was_too_calm {
                        sizes.fill(f32::NAN);
                    } else {
                        course.load_fit.add(day_sums, baseline.anchor);
                    }
                }
            }
            if let Some(is_large) = self.is_large_today(index, limits) {
                let large_days = &mut self.courses[index].large_days;
                *large_days = if is_large {
                    large_days.saturating_add(1)
                } else {
                    0
                };
            }
            self.courses[index].close_day(day, sizes, squared_load);
        }
    }

    /// Measures the alarms that have changed since the last call.
    pub(crate) fn measure_changed_alarms(&mut self, now: Timestamp, limits: &Limits) {
        if self.incidents.has_unmeasured_change() {
            self.measure_alarms(now, limits, false);
        }
    }

    /// Measures the alarms that have changed, and all that are open.
    pub(super) fn measure_open_alarms(&mut self, now: Timestamp, limits: &Limits) {
        self.measure_alarms(now, limits, true);
    }

    fn measure_alarms(&mut self, now: Timestamp, limits: &Limits, takes_all_open: bool) {
        for position in 0..self.incidents.incidents.len() {
            let alarm = &self.incidents.incidents[position].alarm;
            let is_due =
                self.incidents.is_unmeasured(alarm.id) || (takes_all_open && alarm.is_open());
            if is_due && alarm.verdict.is_none() {
                let mut incident = self.incidents.incidents[position].clone();
                self.measure_course(&mut incident, now, limits);
                lost_energy::measure(&mut incident, &self.ledger, now, limits);
                self.incidents.replace_measured(position, incident);
            }
        }
        self.incidents.mark_measured();
    }

    fn measure_course(&self, incident: &mut Incident, now: Timestamp, limits: &Limits) {
        if incident.alarm.kind == AlarmKind::YawMisaligned
            && incident.wording == Wording::MisalignedNacelle
        {
            set_size_now(&mut incident.alarm, self.yaw.misalignment.size);
        }
        let Some(index) = limits.position(incident.alarm.lead()) else {
            return;
        };
        let target = &limits.targets[index];
        if incident.topic != Topic::Standing && target.rule.is_none() {
            self.measure_size(incident, index, limits);
        }
        let alarm = &mut incident.alarm;
        if !target.is_temperature()
            || incident.topic == Topic::Info
            || alarm.kind == AlarmKind::SensorShifted
        {
            return;
        }
        let course = &self.courses[index];
        let highest = course.highest_since(
            alarm.onset.floor(Span::DAY),
            self.day.unwrap_or(now.floor(Span::DAY)),
        );
        let highest = highest.map(|(day, value)| Peak {
            value: rounded(value),
            day,
        });
        if highest.is_some_and(|new| {
            alarm
                .highest_temperature
                .is_none_or(|known| new.value > known.value)
        }) {
            alarm.highest_temperature = highest;
        }
        if alarm.cleared_at.is_none() {
            // The fitted line lags a fault that has just begun, and misses one that comes in spells.
            let departure = course
                .load_fit
                .at_full_load()
                .max(alarm.size_now.map_or(f32::NAN, |size| size as f32));
            alarm.full_load = target.at_full_load.map(|healthy| FullLoad {
                temperature: rounded(if departure.is_finite() {
                    healthy + departure
                } else {
                    healthy
                }),
                air_celsius: limits
                    .warm_air_celsius
                    .map(|celsius| f64::from(celsius.round())),
            });
        }
    }

    /// Sets the size now and the trend of an alarm about the target at `index`.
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
        // A calm day says nothing of a fault that shows only at high load, so the figures stay as they were.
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
            // The running mean has the calm days in it, and the median of the last days has not.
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

/// The size now lies between zero and the size at its worst. An alarm that has just been raised is at its worst.
fn set_size_now(alarm: &mut Alarm, size: f32) {
    let size = if size.is_finite() {
        rounded(size)
    } else {
        alarm.size_now.unwrap_or(alarm.size)
    };
    alarm.size_now = Some(size.clamp(alarm.size.min(0.0), alarm.size.max(0.0)));
}
