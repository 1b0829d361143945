//! The checks on each row: sensors, sudden faults and a stuck nacelle.

use rotorwatch_domain::{
    AlarmKind, Component, Condition, Peers, Reading, Role, Severity, Signal, Span, Timestamp, Unit, stats,
};

use super::{Watch, contribution};
use crate::{
    Limits,
    incidents::{Finding, Source, Topic},
    rows::Rows,
    sensors::{News, Stillness},
    sudden::Step,
    wording::Wording,
};

/// A step is the weather's if the peers, or the turbine's other components, show this share of it.
const COMMON_SHARE: f32 = 0.4;

/// The coverage follows about so many normal rows (a month), and is told once half of that weight is there.
const COVERAGE_ROWS: f32 = 3000.0;

impl Watch {
    pub(crate) fn take_row(&mut self, rows: &Rows, row: usize, peers: &[&Self]) {
        let (now, condition, limits) = (rows.time(row), rows.condition(row), rows.limits);
        *self.status.rows.entry(condition).or_default() += 1;
        self.status.paused_since =
            (condition != Condition::Normal).then(|| self.status.paused_since.unwrap_or(now));
        (self.status.last_row, self.status.condition) = (Some(now), condition);
        self.instruments.read(now, rows.input(Role::AmbientTemperature, row));
        self.check_yaw(rows, row);
        if !self.check_feed(rows, row) {
            return;
        }
        let mut charted = Vec::new();
        for sensor in 0..self.sensors.len() {
            let residual =
                limits.targets.get(sensor).and_then(|target| Some((target, rows.residual(sensor, row)?)));
            let (own, mut reading, mut since) = (&mut self.sensors[sensor], rows.reading(sensor, row), now);
            if let Some((target, residual)) = residual {
                if !target.is_power() && Stillness::advance(&mut own.stillness, now, residual) > target.stuck
                {
                    reading = Reading::Frozen;
                } else if target.rule.is_none() && !own.stillness.is_some_and(Stillness::is_long) {
                    let level = &mut self.drift.targets[sensor];
                    level.today.add(residual, target, limits);
                    own.recent.push(now, residual, if target.is_power() { 0.0 } else { level.baseline });
                    charted.push(sensor);
                }
            }
            if reading == Reading::Frozen {
                since = own.stillness.map_or(now, |still| still.since);
            }
            if sensor < limits.targets.len() {
                let believed = residual.filter(|_| reading == Reading::Good).map(|(_, residual)| residual);
                self.follow_rule(sensor, now, believed, limits);
            }
            // A stuck reading shows only on normal rows, so no other row can show that it is sound.
            if reading != Reading::Good || residual.is_some() || sensor >= limits.targets.len() {
                self.check_sensor(sensor, reading, since, now, limits);
            }
        }
        for target in charted {
            self.check_sudden(target, now, limits, peers);
        }
        self.follow_coverage(rows, row);
    }

    fn follow_coverage(&mut self, rows: &Rows, row: usize) {
        let sound = (0..rows.limits.targets.len()).filter(|&target| !self.sensors[target].faulty);
        let inside = sound
            .filter_map(|target| rows.residual(target, row))
            .map(|own| f32::from(own.error().abs() < 1.96 * own.std));
        let (share, (sum, weight), kept) = (stats::mean(inside), self.covered, 1.0 - 1.0 / COVERAGE_ROWS);
        if !share.is_nan() {
            self.covered = (kept * sum + share, kept * weight + 1.0);
            self.status.coverage = (weight > COVERAGE_ROWS / 2.0).then(|| self.covered.0 / self.covered.1);
        }
    }

    /// Says whether the row holds fresh data.
    fn check_feed(&mut self, rows: &Rows, row: usize) -> bool {
        let all = || (0..self.sensors.len()).map(|sensor| rows.reading(sensor, row));
        let repeated = rows.condition(row) == Condition::Frozen
            && all().skip(rows.limits.targets.len()).all(|reading| reading != Reading::Frozen);
        let fresh = !repeated && all().any(|reading| reading != Reading::Missing);
        match self.feed.read(if fresh { Reading::Good } else { Reading::Missing }, rows.time(row)) {
            Some(News::Fault(.., since)) => self.report_silence(since, rows.time(row), rows.limits),
            _ if fresh => self.incidents.withdraw(&Source::Feed, rows.time(row)),
            _ => {}
        }
        fresh
    }

    pub(crate) fn report_silence(&mut self, since: Timestamp, now: Timestamp, limits: &Limits) {
        let signal = limits.input(Role::Power).unwrap_or(&limits.targets[0].signal);
        let finding = Finding::about(
            Component::data_feed(),
            AlarmKind::MissingData,
            Wording::Silent,
            since,
            contribution(signal, 0.0),
        );
        self.incidents.report(
            Source::Feed,
            Finding { severity: Severity::Info, topic: Topic::Sensor, ..finding },
            now,
        );
    }

    fn check_sensor(
        &mut self,
        sensor: usize,
        reading: Reading,
        since: Timestamp,
        now: Timestamp,
        limits: &Limits,
    ) {
        let Some(news) = self.sensors[sensor].health.read(reading, since) else { return };
        let (signal, component) = match limits.targets.get(sensor) {
            // Power is among the inputs too.
            Some(target) if target.is_power() => return,
            Some(target) => (&target.signal, target.component.clone()),
            None => (&limits.inputs[sensor - limits.targets.len()], Component::instruments()),
        };
        let source = Source::Sensor(signal.name.clone());
        let News::Fault(kind, severity, since) = news else { return self.incidents.withdraw(&source, now) };
        let wording = match kind {
            AlarmKind::SensorFrozen => Wording::Frozen,
            AlarmKind::SensorFailed => Wording::Impossible,
            _ => Wording::Missing,
        };
        let finding = Finding::about(component, kind, wording, since, contribution(signal, 0.0));
        self.incidents.report(source, Finding { severity, topic: Topic::Sensor, ..finding }, now);
        if let (Some(level), Reading::Frozen) = (self.drift.targets.get_mut(sensor), reading) {
            level.today = Default::default();
        }
    }

    fn check_sudden(&mut self, index: usize, now: Timestamp, limits: &Limits, peers: &[&Self]) {
        let target = &limits.targets[index];
        let (recent, source) =
            (&mut self.sensors[index].recent, || Source::Sudden(target.signal.name.clone()));
        if recent.recovers() {
            self.incidents.withdraw(&source(), now);
        }
        let Some(step) = recent.gross(target).filter(|_| !recent.is_alarmed()).or(recent.grown()) else {
            return;
        };
        let explained = match target.is_power() {
            true => self.yaw.is_doubtful() || self.incidents.has_fault(&Component::yaw()),
            false => self.instruments.doubts_air(now) || self.other_parts_share(index, step, now, limits),
        };
        let theirs = peers.iter().filter_map(|peer| {
            peer.sensors.iter().find(|own| own.signal == target.signal.name)?.recent.error_before(now)
        });
        let theirs: Vec<f32> = theirs.collect();
        let peer_size = stats::median(theirs.iter().copied());
        if explained || peer_size / step.size > COMMON_SHARE || self.drift.targets[index].is_learning() {
            return;
        }
        self.sensors[index].recent.alarm(step);
        let siblings: Vec<usize> =
            limits.members(&target.component).filter(|&member| member != index).collect();
        let since_step = now - step.at > Span::HOUR;
        let moved = |member: usize| match &self.sensors[member].recent {
            recent if since_step => recent.error_before(now).unwrap_or(0.0),
            recent => recent.moved(),
        };
        let alone = !siblings.is_empty() && siblings.iter().all(|&member| moved(member) / step.size < 0.25);
        let (kind, topic, severity, wording) =
            match (step.instant && alone && target.is_temperature(), target.is_harmful(step.size)) {
                (true, _) => {
                    (AlarmKind::SensorShifted, Topic::Fault, Severity::Warning, Wording::Recalibrated)
                }
                (_, true) => (AlarmKind::Sudden, Topic::Fault, Severity::Critical, target.wording(true)),
                (_, false) => (AlarmKind::Change, Topic::News, Severity::Info, target.wording(true)),
            };
        let finding = Finding {
            topic,
            severity,
            others: siblings
                .iter()
                .map(|&member| contribution(&limits.targets[member].signal, moved(member)))
                .collect(),
            peers: (!theirs.is_empty()).then(|| Peers {
                turbines: theirs.len() as u32,
                size: contribution(&target.signal, peer_size).size,
            }),
            ..Finding::about(
                target.component.clone(),
                kind,
                wording,
                step.at,
                contribution(&target.signal, step.size),
            )
        };
        self.incidents.report(source(), finding, now);
    }

    /// Whether most other components' temperatures have made the same step, as they do when an input is wrong.
    fn other_parts_share(&self, index: usize, step: Step, now: Timestamp, limits: &Limits) -> bool {
        let others = limits.targets.iter().zip(&self.sensors).filter(|(other, _)| {
            other.is_temperature() && other.component != limits.targets[index].component
        });
        let errors: Vec<f32> = others.filter_map(|(_, sensor)| sensor.recent.error_before(now)).collect();
        errors.len() >= 4
            && stats::quantile(errors.iter().map(|error| error / step.size), 0.35) > COMMON_SHARE
    }

    fn check_yaw(&mut self, rows: &Rows, row: usize) {
        let (Some(limits), Some(signal)) = (&rows.limits.yaw, yaw_signal(rows.limits)) else { return };
        let Some(facing) = self.yaw.read(rows, row) else { return };
        let now = rows.time(row);
        self.yaw_level = (self.yaw.stuck(facing, &limits.deadband) / limits.stuck).min(1.5);
        if self.yaw_level >= 1.0 {
            let lead = contribution(&Signal { unit: Unit::new("°"), ..signal.clone() }, facing.error);
            let finding = Finding::about(
                Component::yaw(),
                AlarmKind::YawStuck,
                Wording::StuckNacelle,
                self.yaw.turned_at.unwrap_or(now),
                lead,
            );
            // At this angle a third of the power is lost, and the rotor is loaded askew.
            let severity = if facing.error.abs() >= 35.0 { Severity::Critical } else { Severity::Warning };
            self.incidents.report(Source::StuckNacelle, Finding { severity, ..finding }, now);
        } else if !facing.still {
            self.incidents.withdraw(&Source::StuckNacelle, now);
        }
    }
}

/// The signal that yaw alarms name.
pub(super) fn yaw_signal(limits: &Limits) -> Option<&Signal> {
    limits.input(Role::Vane).or(limits.input(Role::NacellePosition))
}
