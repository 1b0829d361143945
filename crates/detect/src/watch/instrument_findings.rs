//! Turns the daily charts of the outdoor thermometer and of the vane into findings.

use rotorwatch_domain::{AlarmKind, Component, Contribution, Role, Signal, Timestamp, stats};

use super::{Watch, each_row::yaw_signal};
use crate::{
    Limits,
    alarms::{
        contribution, contribution_in,
        incidents::{Check, Finding},
        wording::Wording,
    },
    checks::instruments::{AIR, NACELLE},
    drift::{chart::Measurement, scoring::ChannelScores},
};

/// The minimum number of components from which a wrong thermometer is inferred.
const MIN_COMPONENTS: usize = 4;
/// Components that all move together are this many times stronger evidence than one of them.
const COMMON_MOVE_WEIGHT: f32 = 1.5;
/// A move is common if at least this share of the components make it.
const COMMON_MOVE_SHARE: f64 = 0.75;

impl Watch {
    pub(super) fn report_thermometer(&mut self, now: Timestamp, limits: &Limits) {
        let chart = self.instruments.air.highest();
        self.withdraw_if_low(&Check::Thermometer, chart, now, limits);
        let Some(onset) = chart.onset_if_above_limit(now) else {
            return;
        };
        let Some(signal) = limits.input(Role::AmbientTemperature) else {
            return;
        };

        let size = self.instruments.air.size / signal.unit.to_standard().0 as f32;
        let wording = Wording::Thermometer {
            compared: self.instruments.air_compared,
        };
        let finding = Finding::warning(
            Component::instruments(),
            AlarmKind::SensorShifted,
            wording,
            onset,
            contribution(signal, size),
        );
        self.incidents
            .report(Check::Thermometer, finding, now, &limits.settings);
    }

    /// Reports an unusual mean yaw error. It is a yaw fault if a matching amount of power is lost,
    /// and a shifted sensor otherwise.
    pub(super) fn report_misalignment(&mut self, now: Timestamp, limits: &Limits) {
        let settings = &limits.settings;
        let chart = self.yaw.misalignment.highest();
        self.withdraw_if_low(&Check::DirectionSensor, chart, now, limits);
        self.withdraw_if_low(&Check::MisalignedNacelle, chart, now, limits);
        let Some(onset) = chart.onset_if_above_limit(now) else {
            return;
        };
        let Some(signal) = yaw_signal(limits) else {
            return;
        };

        if self.incidents.holds(&Check::MisalignedNacelle)
            || self.yaw.is_misalignment_costly(settings)
        {
            let lead = contribution_in("°", signal, self.yaw.misalignment.size);
            let finding = Finding::warning(
                Component::yaw(),
                AlarmKind::YawMisaligned,
                Wording::MisalignedNacelle,
                onset,
                lead,
            );
            self.incidents.withdraw(&Check::DirectionSensor, now);
            self.incidents
                .report(Check::MisalignedNacelle, finding, now, settings);
        } else if !self.incidents.holds(&Check::DirectionSensor) {
            let lead = self.shifted_direction_sensor(signal, limits);
            let finding = Finding::warning(
                Component::instruments(),
                AlarmKind::SensorShifted,
                Wording::DirectionSensor,
                onset,
                lead,
            )
            .into_info(AlarmKind::SensorShifted);
            self.incidents
                .report(Check::DirectionSensor, finding, now, settings);
        }
    }

    /// The sensor that is blamed for a yaw error which costs no power, with its shift.
    fn shifted_direction_sensor(&self, yaw_signal: &Signal, limits: &Limits) -> Contribution {
        let degrees = self.yaw.misalignment.size;
        if yaw_signal.is(Role::Vane) {
            return contribution_in("°", yaw_signal, degrees);
        }

        // Without a vane, the error is the wind direction minus the nacelle's position, and either
        // may have shifted.
        let has_kept_heading = limits.instruments[NACELLE].is_some()
            && self.instruments.shift(NACELLE, limits).is_none();
        match limits.input(Role::WindDirection) {
            Some(direction) if has_kept_heading => contribution_in("°", direction, degrees),
            _ => contribution_in("°", yaw_signal, -degrees),
        }
    }
}

/// Whether the turbine has a thermometer that can be checked, against either the farm or the
/// turbine's components.
pub(super) fn can_chart_thermometer(limits: &Limits) -> bool {
    let has_evidence =
        limits.instruments[AIR].is_some() || limits.thermal_channels().count() >= MIN_COMPONENTS;
    has_evidence && limits.input(Role::AmbientTemperature).is_some()
}

/// How far the turbine's components have moved together today, in kelvin. The departure is zero if
/// they have not. Returns `None` if too few components were charted.
pub(super) fn common_move(scores: &[ChannelScores], limits: &Limits) -> Option<Measurement> {
    let mut component_scores = Vec::new();
    let mut component_kelvins = Vec::new();
    for channel in limits.thermal_channels() {
        if let Some(mean) = scores[channel].peer_corrected {
            let one_kelvin = limits.lead_target(&limits.channels[channel]).kelvin(1.0);
            component_scores.push(mean.score());
            component_kelvins.push(mean.departure / one_kelvin);
        }
    }
    if component_scores.len() < MIN_COMPONENTS {
        return None;
    }

    let common_rise =
        stats::quantile(component_scores.iter().copied(), 1.0 - COMMON_MOVE_SHARE).max(0.0);
    let common_fall = stats::quantile(component_scores, COMMON_MOVE_SHARE).min(0.0);
    let score = COMMON_MOVE_WEIGHT * (common_rise + common_fall);
    let kelvin = stats::median(component_kelvins);

    // The scale is chosen so that the measurement has the score that was just computed.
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
