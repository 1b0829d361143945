//! The checks on each row: sensors, sudden faults and a stuck nacelle.

use rotorwatch_domain::{
    AlarmKind, Band, Component, Condition, Measure, Peers, Reading, Role, Severity, Signal, Span,
    Timestamp, Unit, stats,
};

use super::{Watch, coverage::TakenRow};
use crate::{
    Limits,
    alarms::{
        contribution,
        incidents::{Check, Finding},
        rounded,
        wording::Wording,
    },
    checks::{
        sensors::{Health, Stillness},
        sudden::Step,
    },
    drift::{Side, day::Day},
    rows::Rows,
};

/// The coverage follows about so many normal rows (a month), and is told once half of that weight is there.
const COVERAGE_ROWS: f32 = 3000.0;
/// Half of the width of a normal distribution's 95% band, in deviations.
const BAND_95: f32 = 1.96;
/// A step is an input's doing if about two thirds of at least four other temperatures show it.
const FEWEST_OTHER_TEMPERATURES: usize = 4;
const SHARE_WITHOUT_STEP: f64 = 0.35;

impl Watch {
    pub(crate) fn take_row(&mut self, rows: &Rows, row: usize, peers: &[&Self]) -> TakenRow {
        let now = rows.time(row);
        let condition = rows.condition(row);
        let limits = rows.limits;
        let previous_row_end = self.next_row();
        self.count_lacking_rows(now, limits);
        *self.status.rows.entry(condition).or_default() += 1;
        self.status.paused_since =
            (condition != Condition::Normal).then(|| self.status.paused_since.unwrap_or(now));
        self.status.last_row = Some(now);
        self.status.condition = condition;
        let is_settling = self.settling.is_settling(rows, row);
        self.instruments.read(
            now,
            rows.input(Role::AmbientTemperature, row),
            &limits.settings,
        );
        self.check_yaw(rows, row);
        if !self.check_feed(rows, row, previous_row_end) {
            return TakenRow {
                charted: Vec::new(),
                is_settling,
            };
        }
        for input in limits.targets.len()..self.sensors.len() {
            self.sensors[input]
                .health
                .read(rows.reading(input, row), now, &limits.settings);
        }
        let load = rows.load(row);
        let charted: Vec<usize> = (0..limits.targets.len())
            .filter(|&target| self.read_target(target, rows, row, load, is_settling))
            .collect();
        for &target in &charted {
            self.check_sudden(target, now, limits, peers);
        }
        self.follow_coverage(rows, row);
        TakenRow {
            charted,
            is_settling,
        }
    }

    /// Checks a target's sensor, and gives a believed value to its charts. Says whether the default charts took one.
    fn read_target(
        &mut self,
        index: usize,
        rows: &Rows,
        row: usize,
        load: f32,
        is_settling: bool,
    ) -> bool {
        let now = rows.time(row);
        let limits = rows.limits;
        let target = &limits.targets[index];
        let sensor = &mut self.sensors[index];
        let signal = &mut self.drift.signals[index];
        let mut reading = rows.reading(index, row);
        let mut residual = rows.residual(index, row);
        // Power holds still at its rating, so the screen checks it by other means.
        if let Some(value) = residual.filter(|_| !target.is_power())
            && Stillness::advance(&mut sensor.stillness, now, value, target) > target.stuck
        {
            reading = Reading::Frozen;
            residual = None;
            // Today's earlier rows had the frozen value too.
            signal.today = Day::default();
        }
        if target.is_temperature() {
            self.courses[index].read(reading, rows.observed(index, row));
        }
        // A frozen reading shows only on normal rows, so no other row can show that the sensor is sound.
        if reading != Reading::Good || residual.is_some() {
            let frozen_since = sensor
                .stillness
                .filter(|_| reading == Reading::Frozen)
                .map(|still| still.since);
            sensor
                .health
                .read(reading, frozen_since.unwrap_or(now), &limits.settings);
        }
        if target.rule.is_some() {
            self.follow_rule(index, now, residual, limits);
            return false;
        }
        let is_suspect = sensor
            .stillness
            .is_some_and(|still| still.is_suspect(target, &limits.settings));
        // The power model has no memory, so it has nothing to catch up on.
        let is_misled = is_settling && !target.is_power();
        let Some(residual) = residual.filter(|_| !is_suspect && !is_misled) else {
            return false;
        };
        signal.today.add(now, residual, load, target, limits);
        sensor.last_hour.push(
            now,
            residual,
            if target.is_power() {
                0.0
            } else {
                signal.baseline.level
            },
        );
        true
    }

    fn follow_coverage(&mut self, rows: &Rows, row: usize) {
        let sound =
            (0..rows.limits.targets.len()).filter(|&target| !self.sensors[target].is_under_alarm);
        let residuals = sound.filter_map(|target| rows.residual(target, row));
        let share_inside = stats::mean(
            residuals.map(|residual| f32::from(residual.error().abs() < BAND_95 * residual.std)),
        );
        if !share_inside.is_nan() {
            let kept = 1.0 - 1.0 / COVERAGE_ROWS;
            let (sum, weight) = self.covered;
            self.covered = (kept * sum + share_inside, kept * weight + 1.0);
            self.status.coverage =
                (weight > COVERAGE_ROWS / 2.0).then(|| self.covered.0 / self.covered.1);
        }
    }

    /// Says whether the row holds fresh data.
    fn check_feed(&mut self, rows: &Rows, row: usize, previous_row_end: Timestamp) -> bool {
        let readings = || (0..self.sensors.len()).map(|sensor| rows.reading(sensor, row));
        let has_frozen_input = || {
            readings()
                .skip(rows.limits.targets.len())
                .any(|reading| reading == Reading::Frozen)
        };
        let is_repeat = rows.condition(row) == Condition::Frozen && !has_frozen_input();
        let is_fresh = !is_repeat && readings().any(|reading| reading != Reading::Missing);
        if is_fresh {
            self.feed = Health::default();
            self.silent_since = None;
            self.stale_since = None;
        } else {
            // A snapshot of an earlier release has no `stale_since`, and knows only when the stale rows began.
            let first_stale_row = self.feed.current.map(|stale| stale.since);
            self.stale_since
                .get_or_insert(first_stale_row.unwrap_or(previous_row_end));
            self.feed
                .read(Reading::Missing, rows.time(row), &rows.limits.settings);
            self.silent_since = self
                .silent_since
                .or(self.feed.reported.map(|stale| stale.since));
        }
        is_fresh
    }

    fn check_sudden(&mut self, index: usize, now: Timestamp, limits: &Limits, peers: &[&Self]) {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let check = || Check::Sudden(target.signal.name.clone());
        let last_hour = &mut self.sensors[index].last_hour;
        if last_hour.recovers(settings) {
            self.incidents.withdraw(&check(), now);
        }
        let new_step = last_hour
            .gross_step(target, settings)
            .filter(|_| last_hour.alarmed.is_none());
        let Some(step) = new_step.or(last_hour.grown()) else {
            return;
        };
        let same_sensors = peers.iter().filter_map(|peer| {
            peer.sensors
                .iter()
                .find(|sensor| sensor.signal == target.signal.name)
        });
        let peer_errors: Vec<f32> = same_sensors
            .filter_map(|sensor| sensor.last_hour.error_before(now))
            .collect();
        let peer_error = stats::median(peer_errors.iter().copied());
        if peer_error / step.size > settings.common_step_share
            || self.is_step_explained(index, step, now, limits)
        {
            return;
        }
        self.sensors[index].last_hour.alarm(step);
        let peers = (!peer_errors.is_empty()).then(|| Peers {
            turbines: peer_errors.len() as u32,
            size: rounded(peer_error),
        });
        let finding = Finding {
            peers,
            ..self.sudden_finding(index, step, now, limits)
        };
        self.incidents.report(check(), finding, now, settings);
    }

    /// Whether a step is known already, or is the doing of something other than its component.
    fn is_step_explained(&self, index: usize, step: Step, now: Timestamp, limits: &Limits) -> bool {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let signal = &self.drift.signals[index];
        let judged_level = self
            .drift
            .judged_level(index, Side::of(target, step.size), limits);
        let judged_size = if target.is_power() {
            judged_level / 100.0 * limits.rated_power
        } else {
            judged_level
        };
        let is_judged = judged_size > 0.0
            && self.sensors[index].last_hour.held_error().abs() < judged_size + target.leap;
        if is_judged || signal.baseline.is_learning() {
            return true;
        }
        if target.is_power() {
            return self.yaw.may_be_stuck(settings) || self.incidents.has_fault(&Component::yaw());
        }
        let other_parts = limits
            .targets
            .iter()
            .zip(&self.sensors)
            .filter(|(other, _)| other.is_temperature() && other.component != target.component);
        let shares: Vec<f32> = other_parts
            .filter_map(|(_, sensor)| sensor.last_hour.error_before(now))
            .map(|error| error / step.size)
            .collect();
        let is_common = shares.len() >= FEWEST_OTHER_TEMPERATURES
            && stats::quantile(shares, SHARE_WITHOUT_STEP) > settings.common_step_share;
        is_common || self.instruments.doubts_air(now, settings)
    }

    fn sudden_finding(&self, index: usize, step: Step, now: Timestamp, limits: &Limits) -> Finding {
        let target = &limits.targets[index];
        let moved = |member: usize| {
            let last_hour = &self.sensors[member].last_hour;
            if now - step.at > Span::HOUR {
                last_hour.error_before(now).unwrap_or(0.0)
            } else {
                last_hour.moved()
            }
        };
        let siblings: Vec<usize> = limits
            .members(&target.component)
            .filter(|&member| member != index)
            .collect();
        let is_alone = !siblings.is_empty()
            && siblings
                .iter()
                .all(|&member| moved(member) / step.size < limits.settings.sibling_share);
        let lead = contribution(&target.signal, step.size);
        let band = Band {
            measure: Measure::Row,
            centre: rounded(if target.is_power() {
                0.0
            } else {
                self.drift.signals[index].baseline.level
            }),
            half_width: rounded(if step.size.abs() < target.jump {
                target.leap
            } else {
                target.jump
            }),
            is_percent: false,
        };
        let finding = Finding {
            band: Some(band),
            others: siblings
                .iter()
                .map(|&member| contribution(&limits.targets[member].signal, moved(member)))
                .collect(),
            ..Finding::warning(
                target.component.clone(),
                AlarmKind::Sudden,
                Wording::of(target, true),
                step.at,
                lead,
            )
        };
        if step.instant && is_alone && target.is_temperature() {
            Finding {
                kind: AlarmKind::SensorShifted,
                wording: Wording::Recalibrated,
                ..finding
            }
        } else if target.is_harmful(step.size) {
            Finding {
                severity: Severity::Critical,
                ..finding
            }
        } else {
            finding.into_info(AlarmKind::Change)
        }
    }

    fn check_yaw(&mut self, rows: &Rows, row: usize) {
        let settings = &rows.limits.settings;
        let (Some(limits), Some(signal)) = (&rows.limits.yaw, yaw_signal(rows.limits)) else {
            return;
        };
        let Some(facing) = self.yaw.read(rows, row) else {
            return;
        };
        let now = rows.time(row);
        self.yaw.follow_stuck(facing, rows, row, limits);
        // A direction that is reported as shifted cannot show that the nacelle is stuck.
        if self.yaw.stuck_level >= 1.0 && !self.incidents.holds(&Check::DirectionSensor) {
            let lead = contribution(
                &Signal {
                    unit: Unit::new("°"),
                    ..signal.clone()
                },
                facing.error,
            );
            let onset = self.yaw.turned_at.unwrap_or(now);
            let finding = Finding::warning(
                Component::yaw(),
                AlarmKind::YawStuck,
                Wording::StuckNacelle,
                onset,
                lead,
            );
            let severity = if facing.error.abs() >= settings.critical_yaw_degrees {
                Severity::Critical
            } else {
                Severity::Warning
            };
            self.incidents.report(
                Check::StuckNacelle,
                Finding {
                    severity,
                    ..finding
                },
                now,
                settings,
            );
        } else if !facing.is_still {
            self.incidents.withdraw(&Check::StuckNacelle, now);
        }
    }
}

/// The signal that yaw alarms name.
pub(super) fn yaw_signal(limits: &Limits) -> Option<&Signal> {
    limits
        .input(Role::Vane)
        .or(limits.input(Role::NacellePosition))
}
