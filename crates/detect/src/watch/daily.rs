//! The checks that run at the end of each day, and the interim check of the drift charts during a
//! day.

use rotorwatch_domain::{Component, Span, Timestamp};

use super::{
    PastDay, SharedHeat, Watch, drift_finding::DayEvidence, instrument_findings::common_move,
};
use crate::{
    Limits,
    alarms::incidents::Check,
    drift::{
        Side,
        cusum::Cusum,
        peers::{Departure, PeerMedian},
        scoring::ChannelScores,
    },
};

/// How long a turbine keeps its daily departures for its peers. A turbine that ends a day later
/// than this is charted without its peers.
const PEER_MEMORY: Span = Span::days(7);

impl Watch {
    /// Ends the current day if `now` is in a later one: advances the daily charts, and reports what
    /// they show.
    pub(crate) fn close_day_if_over(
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
        let scores = self.advance_charts(day, &peers, limits, budget);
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

    /// Adds a completed day to the thermometer's, the vane's and the drift charts. Returns the
    /// scores that the drift charts were given.
    fn advance_charts(
        &mut self,
        day: Timestamp,
        peers: &[PeerMedian],
        limits: &Limits,
        budget: f64,
    ) -> Vec<ChannelScores> {
        let mut scores = self.drift.scores(peers, limits);
        let had_accepted_air = self.instruments.air.has_accepted_offset();
        let had_accepted_vane = self.yaw.misalignment.has_accepted_offset();

        let is_air_wrong = self
            .instruments
            .close_day(day, common_move(&scores, limits), limits);
        let vane_mean = self.yaw.take_mean();
        if let Some(yaw_limits) = &limits.yaw
            && !self.incidents.holds(&Check::StuckNacelle)
        {
            self.yaw
                .chart_day(day, vane_mean, yaw_limits, &limits.settings);
        }

        // When an instrument reads correctly again, the baselines that were learnt with its offset
        // are wrong.
        let has_air_recovered = had_accepted_air && !self.instruments.air.has_accepted_offset();
        let has_vane_recovered = had_accepted_vane && !self.yaw.misalignment.has_accepted_offset();
        self.discard_untrusted_scores(&mut scores, is_air_wrong || has_air_recovered, limits);
        self.drift.close_day(day, &scores, peers, limits, budget);
        if has_air_recovered {
            self.restart_dependents(&Component::instruments(), limits);
        } else if has_vane_recovered {
            self.restart_dependents(&Component::yaw(), limits);
        }
        scores
    }

    /// Raises the harmful drifts that today's rows so far have taken over the limit. A drift that
    /// is already reported escalates or clears only at the end of the day.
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
        let is_air_wrong = self.instruments.doubts_air(now, &limits.settings);
        self.discard_untrusted_scores(&mut scores, is_air_wrong, limits);
        let share_of_day = (now - day).per(Span::DAY).min(1.0) as f32;
        self.drift
            .interim_check(day, share_of_day, &scores, limits, budget);

        let evidence = DayEvidence {
            scores: &scores,
            peers: &peers,
        };
        for component in limits.components() {
            let check = Check::Drift(component.clone(), Side::Harmful);
            if !self.incidents.holds(&check) {
                self.report_drift(component, Side::Harmful, &evidence, now, limits);
            }
        }
        self.measure_open_alarms(now, limits);
    }

    /// A target's departure on a day. The result is the same whether or not this turbine has ended
    /// that day yet.
    fn departure(&self, index: usize, day: Timestamp, limits: &Limits) -> Option<Departure> {
        if let Some(past) = self.past_days.iter().find(|past| past.day == day) {
            return *past.departures.get(index)?;
        }
        if self.day != Some(day) {
            return None;
        }
        Some(Departure {
            is_under_alarm: self.sensors[index].is_under_alarm,
            ..self.drift.signals[index].departure_today(&limits.settings)?
        })
    }

    /// Whether a stuck or misaligned nacelle explains a loss of power.
    pub(super) fn is_off_the_wind(&self, limits: &Limits) -> bool {
        self.yaw.explains_lost_power(&limits.settings) || self.incidents.holds(&Check::StuckNacelle)
    }

    /// Clears the scores that cannot be trusted: all of them if the thermometer is wrong, and
    /// power's if the nacelle faces away from the wind.
    fn discard_untrusted_scores(
        &self,
        scores: &mut [ChannelScores],
        is_air_wrong: bool,
        limits: &Limits,
    ) {
        let is_off_the_wind = self.is_off_the_wind(limits);
        for (scores, channel) in scores.iter_mut().zip(&limits.channels) {
            if is_air_wrong || (is_off_the_wind && limits.lead_target(channel).is_power()) {
                *scores = ChannelScores::default();
            }
        }
    }

    /// Withdraws a check if its chart has fallen below `clear_level`.
    pub(super) fn withdraw_if_low(
        &mut self,
        check: &Check,
        chart: Cusum,
        now: Timestamp,
        limits: &Limits,
    ) {
        if chart.level < limits.settings.clear_level {
            self.incidents.withdraw(check, now);
        }
    }

    /// Reports a component's drift on one side if its highest chart has reached the limit, and
    /// withdraws it if that chart is below `clear_level`. Between the two, nothing changes.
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

    /// Updates the list of components that run hot together with their peers. The farm's notices
    /// report those.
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
            return;
        }

        let is_listed = self
            .shared_heat
            .iter()
            .any(|heat| heat.component == *component);
        if !is_listed
            && let Some(since) = highest.cusum.onset_if_above_limit(now)
            && let Some(finding) =
                self.drift_finding(highest, Side::Shared, since, evidence, limits)
        {
            self.shared_heat.push(SharedHeat {
                component: component.clone(),
                since,
                lead: finding.lead,
                has_verdict: false,
            });
        }
    }
}

/// The peers' median departure of each target on a day.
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
