//! Turns what the checks find into alarms that do not flap or repeat.
//!
//! - `incidents.rs` keeps one turbine's alarms about its components.
//! - `notices.rs` keeps the farm's alarms about sensors and feeds, where one cause can affect many
//!   turbines.
//! - `wording.rs` writes the summaries of both.

pub(crate) mod incidents;
pub(crate) mod notices;
pub(crate) mod wording;

use rotorwatch_domain::{Alarm, AlarmStep, Contribution, Signal, Timestamp, Unit};

/// A copy of an alarm after a change.
#[derive(Clone, Debug)]
pub(crate) struct Change {
    pub(crate) alarm: Alarm,
    /// Whether the change is a step, such as being raised or cleared. Subscribers are notified of
    /// steps, but not of a new size.
    pub(crate) is_step: bool,
    /// Whether the copy has been given the figures of its time, such as its trend and its lost
    /// energy.
    pub(crate) is_measured: bool,
}

impl Change {
    pub(crate) fn raised(alarm: &Alarm) -> Self {
        Self {
            alarm: alarm.clone(),
            is_step: true,
            is_measured: false,
        }
    }

    fn step(alarm: &mut Alarm, step: AlarmStep, now: Timestamp) -> Self {
        alarm.record_step(step, now, "");
        Self {
            is_step: true,
            ..Self::update(alarm)
        }
    }

    /// A change that is not a step.
    fn update(alarm: &Alarm) -> Self {
        Self {
            alarm: alarm.clone(),
            is_step: false,
            is_measured: false,
        }
    }

    /// Reopens or escalates an alarm. It must be acknowledged again, and getting worse also ends a
    /// snooze.
    fn renew(alarm: &mut Alarm, has_returned: bool, is_worse: bool, now: Timestamp) -> Self {
        alarm.cleared_at = None;
        alarm.acknowledged = false;
        if is_worse {
            alarm.snoozed_until = None;
        }

        let step = if has_returned {
            AlarmStep::Reopened
        } else {
            AlarmStep::Escalated
        };
        Self::step(alarm, step, now)
    }

    /// Clears an alarm. One that already has a verdict gets its end time, which retraining needs,
    /// but no further step.
    fn clear(alarm: &mut Alarm, now: Timestamp, note: &str) -> Self {
        // The rows of a turbine that was behind can be older than the alarm.
        let now = now.max(alarm.raised_at);
        let is_step = alarm.verdict.is_none();
        alarm.cleared_at = Some(now);
        if is_step {
            alarm.record_step(AlarmStep::Cleared, now, note);
        }
        Self {
            alarm: alarm.clone(),
            is_step,
            is_measured: false,
        }
    }
}

/// Rounds to four significant digits, because alarms are read by people. A value that is not finite
/// becomes zero.
pub(crate) fn rounded(size: f32) -> f64 {
    if !size.is_finite() {
        return 0.0;
    }
    format!("{size:.3e}").parse().unwrap_or_default()
}

/// A signal's part in an alarm, where `size` is in `unit` instead of the signal's unit.
pub(crate) fn contribution_in(unit: &str, signal: &Signal, size: f32) -> Contribution {
    Contribution {
        unit: Unit::new(unit),
        ..contribution(signal, size)
    }
}

/// A signal's part in an alarm. `size` is in the signal's unit.
pub(crate) fn contribution(signal: &Signal, size: f32) -> Contribution {
    Contribution {
        signal: signal.name.clone(),
        size: rounded(size),
        unit: signal.unit.clone(),
    }
}
