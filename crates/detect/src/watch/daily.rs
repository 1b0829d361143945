//! The checks at the end of each day: the drift charts, the thermometer and a misaligned nacelle.

use rotorwatch_domain::{AlarmKind, Component, Role, Signal, Span, Timestamp, Unit, stats};

use super::{PastDay, SharedHeat, Watch, drift_finding::DayEvidence, each_row::yaw_signal};
use crate::{
    Limits,
    alarms::{
        contribution,
        incidents::{Check, Finding},
        wording::Wording,
    },
    checks::instruments::{AIR, NACELLE},
    drift::{
        Side,
        chart::Measurement,
        cusum::Cusum,
        peers::{Departure, PeerMedian},
        scoring::ChannelScores,
    },
};

/// A turbine that closes a day later than this is charted without its peers.
const PEER_MEMORY: Span = Span::days(7);
/// A wrong thermometer is inferred from no fewer components than these.
const FEWEST_COMPONENTS: usize = 4;
/// Components that all move together are this many times stronger evidence than any one of them.
const COMMON_MOVE_WEIGHT: f32 = 1.5;

impl Watch {
    /// Ends the day that is being summed if `now` is past it.
    pub(crate) fn turn_day(
        &mut self,
        now: Timestamp,
        limits: &Limits,
        budget: f64,
        peers: &[&Self],
    ) {
        let today = now.floor(Span::DAY);
        let day = *self.day.get_or_insert(today);
        if day >= today {
            return;
        }
        let departures = (0..self.drift.signals.len())
            .map(|index| self.departure(index, day, limits))
            .collect();
        self.past_days.push_front(PastDay { day, departures });
        self.past_days
            .retain(|past| today - past.day <= PEER_MEMORY);
        self.close_courses(day, limits);
        self.day = Some(today);

        let peers = peer_medians(day, now, limits, peers);
        let mut scores = self.drift.scores(&peers, limits);
        let had_accepted_air = self.instruments.air.accepted != 0.0;
        let had_accepted_vane = self.yaw.misalignment.accepted != 0.0;
        let is_air_wrong = self
            .instruments
            .close_day(day, common_move(&scores, limits), limits);
        let vane_mean = self.yaw.take_mean();
        if let Some(yaw) = limits
            .yaw
            .as_ref()
            .filter(|_| !self.incidents.holds(&Check::StuckNacelle))
        {
            self.yaw.chart_day(day, vane_mean, yaw, &limits.settings);
        }
        // An instrument that reads true again leaves the baselines that were learnt meanwhile wrong.
        let is_air_mended = had_accepted_air && self.instruments.air.accepted == 0.0;
        let is_vane_mended = had_accepted_vane && self.yaw.misalignment.accepted == 0.0;
        self.pause(&mut scores, is_air_wrong || is_air_mended, limits);
        self.drift.close_day(day, &scores, &peers, limits, budget);
        if is_air_mended {
            self.restart_dependents(&Component::instruments(), limits);
        } else if is_vane_mended {
            self.restart_dependents(&Component::yaw(), limits);
        }
        self.end_judged(now);

        self.report_thermometer(now, limits);
        self.report_misalignment(now, limits);
        let evidence = DayEvidence {
            scores: &scores,
            peers: &peers,
        };
        for component in limits.components() {
            self.report_drift(component, Side::Harmful, &evidence, now, limits);
            self.report_drift(component, Side::Reverse, &evidence, now, limits);
            self.follow_shared_heat(component, &evidence, now, limits);
        }
        for (sensor, target) in self.sensors.iter_mut().zip(&limits.targets) {
            sensor.is_under_alarm = self.incidents.has_fault(&target.component)
                || self.incidents.holds(&Check::Thermometer);
        }
        self.incidents.downgrade_after_steps(now, &limits.settings);
        self.measure_open_alarms(now, limits);
    }

    /// Raises, in the course of a day, the drifts that its rows so far take over the limit.
    pub(crate) fn interim_check(
        &mut self,
        now: Timestamp,
        limits: &Limits,
        budget: f64,
        peers: &[&Self],
    ) {
        let Some(day) = self.day else { return };
        let peers = peer_medians(day, now, limits, peers);
        let mut scores = self.drift.scores(&peers, limits);
        self.pause(
            &mut scores,
            self.instruments.doubts_air(now, &limits.settings),
            limits,
        );
        let share_of_day = (now - day).per(Span::DAY).min(1.0) as f32;
        self.drift
            .interim_check(day, share_of_day, &scores, limits, budget);
        let evidence = DayEvidence {
            scores: &scores,
            peers: &peers,
        };
        for component in limits.components() {
            if !self
                .incidents
                .holds(&Check::Drift(component.clone(), Side::Harmful))
            {
                self.report_drift(component, Side::Harmful, &evidence, now, limits);
            }
        }
        self.measure_open_alarms(now, limits);
    }

    /// What a signal did on a day. The answer is the same whether or not this turbine has closed that day yet.
    fn departure(&self, index: usize, day: Timestamp, limits: &Limits) -> Option<Departure> {
        match self.past_days.iter().find(|past| past.day == day) {
            Some(past) => *past.departures.get(index)?,
            None if self.day == Some(day) => self.drift.signals[index]
                .departure_today(self.sensors[index].is_under_alarm, &limits.settings),
            None => None,
        }
    }

    pub(super) fn is_off_the_wind(&self, limits: &Limits) -> bool {
        self.yaw.explains_lost_power(&limits.settings) || self.incidents.holds(&Check::StuckNacelle)
    }

    /// Takes away the scores that a wrong thermometer, or a nacelle off the wind, makes meaningless.
    fn pause(&self, scores: &mut [ChannelScores], is_air_wrong: bool, limits: &Limits) {
        let is_off_the_wind = self.is_off_the_wind(limits);
        for (scores, channel) in scores.iter_mut().zip(&limits.channels) {
            if is_air_wrong || (is_off_the_wind && limits.lead_target(channel).is_power()) {
                *scores = ChannelScores::default();
            }
        }
    }

    /// Withdraws a check whose chart has come well down.
    fn withdraw_if_low(&mut self, check: &Check, chart: Cusum, now: Timestamp, limits: &Limits) {
        if chart.level < limits.settings.clear_level {
            self.incidents.withdraw(check, now);
        }
    }

    fn report_drift(
        &mut self,
        component: &Component,
        side: Side,
        evidence: &DayEvidence,
        now: Timestamp,
        limits: &Limits,
    ) {
        let check = Check::Drift(component.clone(), side);
        let Some(highest) = self.drift.highest(component, side, limits) else {
            return;
        };
        self.withdraw_if_low(&check, highest.cusum, now, limits);
        let Some(onset) = highest.cusum.onset_if_above_limit(now) else {
            return;
        };
        if let Some(finding) = self.drift_finding(highest, side, onset, evidence, limits) {
            self.incidents.report(check, finding, now, &limits.settings);
        }
    }

    fn follow_shared_heat(
        &mut self,
        component: &Component,
        evidence: &DayEvidence,
        now: Timestamp,
        limits: &Limits,
    ) {
        let Some(highest) = self.drift.highest(component, Side::Shared, limits) else {
            return;
        };
        if highest.cusum.level < limits.settings.clear_level {
            self.shared_heat.retain(|heat| heat.component != *component);
        } else if let Some(since) = highest.cusum.onset_if_above_limit(now)
            && self
                .shared_heat
                .iter()
                .all(|heat| heat.component != *component)
        {
            let finding = self.drift_finding(highest, Side::Shared, since, evidence, limits);
            self.shared_heat.extend(finding.map(|finding| SharedHeat {
                component: component.clone(),
                since,
                lead: finding.lead,
                has_verdict: false,
            }));
        }
    }

    fn report_thermometer(&mut self, now: Timestamp, limits: &Limits) {
        let chart = self.instruments.air.highest();
        self.withdraw_if_low(&Check::Thermometer, chart, now, limits);
        let Some(onset) = chart.onset_if_above_limit(now) else {
            return;
        };
        let Some(signal) = limits.input(Role::AmbientTemperature) else {
            return;
        };
        let lead = contribution(
            signal,
            self.instruments.air.size / signal.unit.to_standard().0 as f32,
        );
        let wording = Wording::Thermometer {
            compared: self.instruments.air_compared,
        };
        let finding = Finding::warning(
            Component::instruments(),
            AlarmKind::SensorShifted,
            wording,
            onset,
            lead,
        );
        self.incidents
            .report(Check::Thermometer, finding, now, &limits.settings);
    }

    /// A vane whose mean is off is a yaw fault if power is lost to match, and otherwise a shifted sensor.
    fn report_misalignment(&mut self, now: Timestamp, limits: &Limits) {
        let chart = self.yaw.misalignment.highest();
        self.withdraw_if_low(&Check::DirectionSensor, chart, now, limits);
        self.withdraw_if_low(&Check::MisalignedNacelle, chart, now, limits);
        let Some(onset) = chart.onset_if_above_limit(now) else {
            return;
        };
        let Some(signal) = yaw_signal(limits) else {
            return;
        };
        let degrees = self.yaw.misalignment.size;
        let in_degrees = |signal: &Signal, size: f32| {
            contribution(
                &Signal {
                    unit: Unit::new("°"),
                    ..signal.clone()
                },
                size,
            )
        };
        if self.incidents.holds(&Check::MisalignedNacelle)
            || self.yaw.is_misalignment_costly(&limits.settings)
        {
            let lead = in_degrees(signal, degrees);
            let finding = Finding::warning(
                Component::yaw(),
                AlarmKind::YawMisaligned,
                Wording::MisalignedNacelle,
                onset,
                lead,
            );
            self.incidents.withdraw(&Check::DirectionSensor, now);
            return self
                .incidents
                .report(Check::MisalignedNacelle, finding, now, &limits.settings);
        }
        // Without a vane, the error is the wind's direction less the nacelle's position, and either may have shifted.
        let has_kept_heading = limits.instruments[NACELLE].is_some()
            && self.instruments.shift(NACELLE, limits).is_none();
        let lead = match limits.input(Role::WindDirection) {
            _ if signal.is(Role::Vane) => in_degrees(signal, degrees),
            Some(direction) if has_kept_heading => in_degrees(direction, degrees),
            _ => in_degrees(signal, -degrees),
        };
        if !self.incidents.holds(&Check::DirectionSensor) {
            let finding = Finding::warning(
                Component::instruments(),
                AlarmKind::SensorShifted,
                Wording::DirectionSensor,
                onset,
                lead,
            );
            self.incidents.report(
                Check::DirectionSensor,
                finding.into_info(AlarmKind::SensorShifted),
                now,
                &limits.settings,
            );
        }
    }
}

/// The peers' median of each target on a day.
fn peer_medians(
    day: Timestamp,
    now: Timestamp,
    limits: &Limits,
    peers: &[&Watch],
) -> Vec<PeerMedian> {
    let peers = if now.floor(Span::DAY) - day <= PEER_MEMORY {
        peers
    } else {
        &[]
    };
    let medians = limits.targets.iter().map(|target| {
        let departures = peers.iter().filter_map(|peer| {
            let index = peer
                .drift
                .signals
                .iter()
                .position(|state| state.signal == target.signal.name)?;
            peer.departure(index, day, limits)
        });
        PeerMedian::of(&departures.collect::<Vec<_>>())
    });
    medians.collect()
}

/// Whether the thermometer can be compared with the farm's, or else judged by the turbine's components.
pub(super) fn can_chart_thermometer(limits: &Limits) -> bool {
    let has_evidence =
        limits.instruments[AIR].is_some() || limits.thermal_channels().count() >= FEWEST_COMPONENTS;
    has_evidence && limits.input(Role::AmbientTemperature).is_some()
}

/// How far three quarters of the components have moved the same way today, in kelvin.
fn common_move(scores: &[ChannelScores], limits: &Limits) -> Option<Measurement> {
    let in_kelvin = |channel: usize| {
        let plain = scores[channel].plain?;
        Some((
            plain.score(),
            plain.departure / limits.lead_target(&limits.channels[channel]).kelvin(1.0),
        ))
    };
    let (scores, kelvins): (Vec<f32>, Vec<f32>) =
        limits.thermal_channels().filter_map(in_kelvin).unzip();
    if scores.len() < FEWEST_COMPONENTS {
        return None;
    }
    let [low, high] = [0.25, 0.75].map(|share| stats::quantile(scores.iter().copied(), share));
    let score = COMMON_MOVE_WEIGHT * (low.max(0.0) + high.min(0.0));
    let kelvin = stats::median(kelvins);
    let have_moved = score * kelvin > 0.0;
    Some(if have_moved {
        Measurement {
            departure: kelvin,
            scale: kelvin / score,
        }
    } else {
        Measurement {
            departure: 0.0,
            scale: 1.0,
        }
    })
}
