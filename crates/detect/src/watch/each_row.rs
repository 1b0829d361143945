//! The checks that run on each row: bad sensors, sudden faults and a stuck nacelle.

use rotorwatch_domain::{
    AlarmKind, Band, Component, Condition, Measure, Peers, Reading, Role, Severity, Signal, Span,
    Timestamp, stats,
};

use super::{Watch, coverage::CheckedRow};
use crate::{
    Limits,
    alarms::{
        contribution, contribution_in,
        incidents::{Check, Finding},
        rounded,
        wording::Wording,
    },
    checks::{
        sensors::{Health, Stillness},
        sudden::Step,
    },
    drift::{Side, SignalState, day::Day},
    limits::Target,
    rows::Rows,
};

/// The *coverage* is the share of values inside the model's 95% band. It is an exponential average
/// over about this many normal rows (a month), and is reported once it has half of that weight.
const COVERAGE_ROWS: f32 = 3000.0;
/// The half width of a normal distribution's 95% band, in standard deviations.
const BAND_95: f32 = 1.96;
/// The minimum number of other components' temperatures that can show a step to be common.
const MIN_OTHER_TEMPERATURES: usize = 4;
/// A step counts as common even if this share of the other temperatures do not show it.
const SHARE_WITHOUT_STEP: f64 = 0.35;

impl Watch {
    /// Runs the per-row checks, and adds the row's valid values to the day's sums.
    pub(crate) fn check_row(&mut self, rows: &Rows, row: usize, peers: &[&Self]) -> CheckedRow {
        let now = rows.time(row);
        let condition = rows.condition(row);
        let limits = rows.limits;
        let previous_row_end = self.next_row();

        self.count_missing_rows(now, limits);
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
            return CheckedRow {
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
        CheckedRow {
            charted,
            is_settling,
        }
    }

    /// Checks a target's sensor, and passes a valid value to its charts. Returns whether the value
    /// was added to the day's sums, which it never is under a published detector.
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
        // Power is constant at its rating, so the model's input screening checks it by other means.
        if !target.is_power()
            && let Some(value) = residual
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

        // A frozen reading is detected only on normal rows, so no other row can show that the
        // sensor is healthy.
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
        // The power model has no memory, so a gap does not affect it.
        let is_unsettled = is_settling && !target.is_power();
        if is_suspect || is_unsettled {
            return false;
        }
        let Some(residual) = residual else {
            return false;
        };

        signal.today.add(now, residual, load, target, limits);
        sensor
            .last_hour
            .push(now, residual, step_baseline(signal, target));
        true
    }

    /// Updates the coverage with the row's targets that are not under an alarm.
    fn follow_coverage(&mut self, rows: &Rows, row: usize) {
        let inside_band = (0..rows.limits.targets.len())
            .filter(|&target| !self.sensors[target].is_under_alarm)
            .filter_map(|target| rows.residual(target, row))
            .map(|residual| f32::from(residual.error().abs() < BAND_95 * residual.std));
        let share_inside = stats::mean(inside_band);
        if share_inside.is_nan() {
            return;
        }

        let decay = 1.0 - 1.0 / COVERAGE_ROWS;
        let (old_sum, old_weight) = self.covered;
        let sum = decay * old_sum + share_inside;
        let weight = decay * old_weight + 1.0;
        self.covered = (sum, weight);
        self.status.coverage = (old_weight > COVERAGE_ROWS / 2.0).then(|| sum / weight);
    }

    /// Updates the health of the turbine's feed. Returns whether the row holds fresh data, which an
    /// empty row or a frozen logger's repeat does not.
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
            // A snapshot of an earlier release has no `stale_since`. It knows only when the stale
            // rows began.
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

    /// Raises, updates or clears a target's sudden fault.
    fn check_sudden(&mut self, index: usize, now: Timestamp, limits: &Limits, peers: &[&Self]) {
        let settings = &limits.settings;
        let target = &limits.targets[index];
        let check = || Check::Sudden(target.signal.name.clone());
        let last_hour = &mut self.sensors[index].last_hour;
        if last_hour.recovers(settings) {
            self.incidents.withdraw(&check(), now);
        }

        let new_step = last_hour
            .detect_step(target, settings)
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
        // A step that the peers show too comes from the weather or from an input.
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

    /// Whether a step needs no alarm: it is within a judged level, the baseline is still being
    /// learnt, or something other than the component caused it.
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
        let is_common = shares.len() >= MIN_OTHER_TEMPERATURES
            && stats::quantile(shares, SHARE_WITHOUT_STEP) > settings.common_step_share;
        is_common || self.instruments.doubts_air(now, settings)
    }

    /// The finding for a step: a shifted sensor, a critical fault, or a harmless change.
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
        // A real fault would also move the component's other signals, its siblings.
        let siblings = limits.siblings(index);
        let is_alone = !siblings.is_empty()
            && siblings
                .iter()
                .all(|&member| moved(member) / step.size < limits.settings.sibling_share);

        let lead = contribution(&target.signal, step.size);
        let crossed_limit = if step.size.abs() < target.jump {
            target.leap
        } else {
            target.jump
        };
        let band = Band {
            measure: Measure::Row,
            centre: rounded(step_baseline(&self.drift.signals[index], target)),
            half_width: rounded(crossed_limit),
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
                Wording::sudden(target),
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

    /// Raises or clears the alarm for a stuck nacelle.
    fn check_yaw(&mut self, rows: &Rows, row: usize) {
        let settings = &rows.limits.settings;
        let Some(yaw_limits) = &rows.limits.yaw else {
            return;
        };
        let Some(signal) = yaw_signal(rows.limits) else {
            return;
        };
        let Some(sample) = self.yaw.read(rows, row) else {
            return;
        };
        let now = rows.time(row);
        self.yaw.follow_stuck(sample, rows, row, yaw_limits);

        // A direction sensor that is reported as shifted cannot show that the nacelle is stuck.
        if self.yaw.stuck_level >= 1.0 && !self.incidents.holds(&Check::DirectionSensor) {
            let lead = contribution_in("°", signal, sample.error);
            let onset = self.yaw.turned_at.unwrap_or(now);
            let mut finding = Finding::warning(
                Component::yaw(),
                AlarmKind::YawStuck,
                Wording::StuckNacelle,
                onset,
                lead,
            );
            if sample.error.abs() >= settings.critical_yaw_degrees {
                finding.severity = Severity::Critical;
            }
            self.incidents
                .report(Check::StuckNacelle, finding, now, settings);
        } else if !sample.is_still {
            self.incidents.withdraw(&Check::StuckNacelle, now);
        }
    }
}

/// The baseline that a target's steps are measured from, in the signal's unit. It is zero for
/// power, whose drift baseline is a percentage.
fn step_baseline(signal: &SignalState, target: &Target) -> f32 {
    if target.is_power() {
        0.0
    } else {
        signal.baseline.level
    }
}

/// The signal that yaw alarms name.
pub(super) fn yaw_signal(limits: &Limits) -> Option<&Signal> {
    limits
        .input(Role::Vane)
        .or(limits.input(Role::NacellePosition))
}
