//! The checks at the end of each day: drift, the instruments and a misaligned nacelle.

use rotorwatch_domain::{
    AlarmKind, Component, Peers, Role, Severity, Signal, SignalName, Span, Timestamp, Unit, stats,
};

use super::{Watch, contribution, each_row::yaw_signal};
use crate::{
    Limits,
    cusum::{CLEARS_BELOW, Cusum},
    drift::{Score, Side},
    incidents::{Finding, Source, Topic},
    instruments::{NACELLE, WIND},
    level::{Departure, PeerDeparture},
    limits::Channel,
    wording::Wording,
};

/// A turbine that is further behind than this is charted without its peers.
const REMEMBERED_DAYS: usize = 7;
/// A drift is critical once it is this many scales, and this many kelvin or percent of power.
const CRITICAL_SCALES: f32 = 4.0;
const CRITICAL_KELVIN: f32 = 10.0;
const CRITICAL_PERCENT: f32 = 20.0;

impl Watch {
    /// What a target did on a day, unless it was under alarm.
    fn departure(&self, signal: &SignalName, day: Timestamp) -> Option<Departure> {
        let index = self.drift.targets.iter().position(|level| level.signal == *signal)?;
        match self.past_days.iter().find(|(past, _)| *past == day) {
            Some((_, departures)) => departures[index],
            None => (self.day == Some(day) && !self.sensors[index].faulty)
                .then(|| self.drift.targets[index].departure_today()),
        }
    }

    /// Ends the day that is being summed if `now` is past it.
    pub(crate) fn turn_day(&mut self, now: Timestamp, limits: &Limits, budget: f64, peers: &[&Self]) {
        let today = now.floor(Span::DAY);
        let Some(day) = Some(*self.day.get_or_insert(today)).filter(|&day| day < today) else { return };
        let own = self.drift.targets.iter().map(|level| self.departure(&level.signal, day)).collect();
        self.past_days.push_front((day, own));
        self.past_days.truncate(REMEMBERED_DAYS);
        self.day = Some(today);

        let theirs = Self::peer_departures(day, limits, peers);
        let mut scores = self.drift.scores(&theirs, limits);
        let wrong_air = self.instruments.close(day, self.all_parts(&scores, limits), limits);
        let vane = self.yaw.take_mean();
        if let Some(yaw) = limits.yaw.as_ref().filter(|_| !self.incidents.holds(&Source::StuckNacelle)) {
            self.yaw.chart(day, vane, yaw);
        }
        self.pause(&mut scores, wrong_air, limits);
        self.drift.close(day, &scores, &theirs, limits, limits.drift_limit(budget));

        self.report_instruments(now, limits);
        for component in limits.components() {
            for side in [Side::Up, Side::Down, Side::Shared] {
                if let Some((chart, channel)) = self.drift.highest(component, side, limits) {
                    self.follow(Source::Drift(component.clone(), side), chart, now, |watch, onset| {
                        watch.drift_finding(channel, side, onset, limits)
                    });
                }
            }
        }
        for (sensor, target) in self.sensors.iter_mut().zip(&limits.targets) {
            sensor.faulty =
                self.incidents.has_fault(&target.component) || self.incidents.holds(&Source::Thermometer);
        }
    }

    fn peer_departures(day: Timestamp, limits: &Limits, peers: &[&Self]) -> Vec<PeerDeparture> {
        let theirs = |signal| PeerDeparture::of(peers.iter().filter_map(|peer| peer.departure(signal, day)));
        limits.targets.iter().map(|target| theirs(&target.signal.name)).collect()
    }

    /// Takes away the scores that a wrong thermometer, or a nacelle off the wind, makes meaningless.
    fn pause(&self, scores: &mut [Option<Score>], wrong_air: bool, limits: &Limits) {
        let off_the_wind =
            self.incidents.holds(&Source::StuckNacelle) || self.yaw.misalignment.highest().level > 0.5;
        for (score, channel) in scores.iter_mut().zip(&limits.channels) {
            score.take_if(|_| wrong_air || (off_the_wind && limits.targets[channel.members[0]].is_power()));
        }
    }

    /// Raises, in the course of a day, the drifts that its rows so far take over the limit.
    pub(crate) fn look_ahead(&mut self, now: Timestamp, limits: &Limits, budget: f64, peers: &[&Self]) {
        let Some(day) = self.day else { return };
        let mut scores = self.drift.scores(&Self::peer_departures(day, limits, peers), limits);
        self.pause(&mut scores, self.instruments.doubts_air(now), limits);
        self.drift.look_ahead(
            day,
            (now - day).per(Span::DAY).min(1.0) as f32,
            &scores,
            limits.drift_limit(budget),
        );
        for component in limits.components() {
            let source = Source::Drift(component.clone(), Side::Up);
            let highest = self.drift.highest(component, Side::Up, limits);
            if let Some((chart, channel)) =
                highest.filter(|(chart, _)| chart.level >= 1.0 && !self.incidents.holds(&source))
            {
                self.follow(source, chart, now, |watch, onset| {
                    watch.drift_finding(channel, Side::Up, onset, limits)
                });
            }
        }
    }

    /// Reports a chart that is above its limit, and withdraws one that has come well down.
    fn follow(
        &mut self,
        source: Source,
        chart: Cusum,
        now: Timestamp,
        finding: impl FnOnce(&Self, Timestamp) -> Option<Finding>,
    ) {
        if chart.level < CLEARS_BELOW {
            self.incidents.withdraw(&source, now);
        } else if let Some(finding) =
            (chart.level >= 1.0).then(|| finding(self, chart.since.unwrap_or(now))).flatten()
        {
            self.incidents.report(source, finding, now);
        }
    }

    /// How far three quarters of the components have moved the same way today, in scales and in kelvin.
    fn all_parts(&self, scores: &[Option<Score>], limits: &Limits) -> Option<(f32, f32)> {
        let own: Vec<f32> =
            limits.thermal_channels().filter_map(|channel| Some(scores[channel]?.own())).collect();
        let [low, high] = [0.25, 0.75].map(|p| stats::quantile(own.iter().copied(), p));
        let temperatures =
            limits.targets.iter().zip(&self.drift.targets).filter(|(target, _)| target.is_temperature());
        let kelvin = stats::median(
            temperatures.map(|(target, level)| level.departure_today().charted / target.kelvin(1.0)),
        );
        (own.len() >= 4).then_some((low.max(0.0) + high.min(0.0), kelvin))
    }

    fn report_instruments(&mut self, now: Timestamp, limits: &Limits) {
        self.follow(Source::Thermometer, self.instruments.air.highest(), now, |watch, onset| {
            let signal = limits.input(Role::AmbientTemperature)?;
            let lead = contribution(signal, watch.instruments.air.size / signal.unit.to_standard().0 as f32);
            let wording = Wording::Thermometer { compared: watch.instruments.air_compared };
            Some(Finding::about(Component::instruments(), AlarmKind::SensorShifted, wording, onset, lead))
        });
        self.follow(Source::MisalignedNacelle, self.yaw.misalignment.highest(), now, |watch, onset| {
            let lead = contribution(
                &Signal { unit: Unit::new("°"), ..yaw_signal(limits)?.clone() },
                watch.yaw.misalignment.size,
            );
            Some(Finding::about(
                Component::yaw(),
                AlarmKind::YawMisaligned,
                Wording::MisalignedNacelle,
                onset,
                lead,
            ))
        });
    }

    fn drift_finding(
        &self,
        channel: &Channel,
        side: Side,
        onset: Timestamp,
        limits: &Limits,
    ) -> Option<Finding> {
        let sign = if side == Side::Down { -1.0 } else { 1.0 };
        let departure = |member: usize| sign * self.drift.targets[member].departure;
        let lead = channel.members.iter().copied().max_by(|&a, &b| departure(a).total_cmp(&departure(b)))?;
        let (target, level) = (&limits.targets[lead], &self.drift.targets[lead]);
        let siblings: Vec<usize> =
            limits.members(&channel.component).filter(|&member| member != lead).collect();
        // The size is from the model's level, unless the baseline has wandered so far that this would hide it.
        let direction = if target.is_power() { -sign } else { sign };
        let size = if level.size * direction > 0.5 * level.departure_in_unit.abs() {
            level.size
        } else {
            level.departure_in_unit
        };
        let mut finding = Finding {
            others: siblings
                .iter()
                .map(|&member| contribution(&limits.targets[member].signal, self.drift.targets[member].size))
                .collect(),
            peers: (level.peers > 0).then(|| Peers {
                turbines: level.peers,
                size: contribution(&target.signal, level.peer_size).size,
            }),
            ..Finding::about(
                channel.component.clone(),
                AlarmKind::Drift,
                target.wording(false),
                onset,
                contribution(&target.signal, size),
            )
        };
        if side == Side::Shared {
            return Some(Finding {
                topic: Topic::News,
                severity: Severity::Info,
                wording: Wording::Shared,
                ..finding
            });
        }
        let alone =
            !siblings.is_empty() && siblings.iter().all(|&member| departure(member) < 0.35 * departure(lead));
        let stepped = self.sensors[lead].recent.last_instant.filter(|step| {
            alone
                && target.is_temperature()
                && step.at >= onset - Span::DAY
                && (0.6..1.6).contains(&(level.departure / step.size))
        });
        if let Some(step) = stepped {
            return Some(Finding {
                kind: AlarmKind::SensorShifted,
                wording: Wording::Recalibrated,
                onset: step.at,
                ..finding
            });
        }
        let least = if target.is_power() { CRITICAL_PERCENT } else { target.kelvin(CRITICAL_KELVIN) };
        if !target.is_harmful(direction) {
            finding =
                Finding { kind: AlarmKind::Change, topic: Topic::News, severity: Severity::Info, ..finding };
        } else if departure(lead) >= least.max(CRITICAL_SCALES * target.scale) {
            finding.severity = Severity::Critical;
        }
        Some(if target.is_power() { self.explain_power(finding, level.departure, limits) } else { finding })
    }

    /// Puts a change of power down to the anemometer or the nacelle's heading, if either has moved against the farm.
    fn explain_power(&self, finding: Finding, percent_lost: f32, limits: &Limits) -> Finding {
        // Power goes with about the cube of the wind.
        let wind = self
            .instruments
            .shift(WIND, limits)
            .filter(|shift| 300.0 * shift / percent_lost > 1.0 && shift.abs() > 0.04);
        if let Some((shift, signal)) = wind.zip(limits.input(Role::WindSpeed)) {
            let lead =
                contribution(&Signal { unit: Unit::new("%"), ..signal.clone() }, 100.0 * libm::expm1f(shift));
            return Finding::about(
                Component::instruments(),
                AlarmKind::SensorShifted,
                Wording::Anemometer,
                finding.onset,
                lead,
            );
        }
        match self
            .instruments
            .shift(NACELLE, limits)
            .filter(|degrees| percent_lost > 0.0 && (8.0..45.0).contains(&degrees.abs()))
        {
            Some(degrees) => Finding {
                component: Component::yaw(),
                kind: AlarmKind::YawMisaligned,
                wording: Wording::OffTheWind(degrees),
                ..finding
            },
            None => finding,
        }
    }
}
