//! From what the checks see to alarms that do not flap or repeat.
//!
//! - `incidents.rs` keeps one turbine's alarms about its components.
//! - `notices.rs` keeps the farm's alarms about sensors and feeds, where one cause can strike many turbines.
//! - `wording.rs` has the sentences of both.

pub(crate) mod incidents;
pub(crate) mod notices;
pub(crate) mod wording;

use rotorwatch_domain::{Alarm, AlarmStep, Contribution, Signal, Timestamp};

/// An alarm as it stood after a change.
#[derive(Clone, Debug)]
pub(crate) struct Change {
    pub(crate) alarm: Alarm,
    /// Whether it was a step in the alarm's life, which subscribers are told of. A new size is not.
    pub(crate) is_step: bool,
    /// Whether the alarm has been given the figures of that time, such as its trend and its lost energy.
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
        alarm.record(step, now, "");
        Self {
            alarm: alarm.clone(),
            is_step: true,
            is_measured: false,
        }
    }

    fn update(alarm: &Alarm) -> Self {
        Self {
            alarm: alarm.clone(),
            is_step: false,
            is_measured: false,
        }
    }

    /// An alarm that has returned or grown worse must be looked at again.
    fn renew(alarm: &mut Alarm, has_returned: bool, is_worse: bool, now: Timestamp) -> Self {
        alarm.cleared_at = None;
        alarm.acknowledged = false;
        alarm.snoozed_until.take_if(|_| is_worse);
        Self::step(
            alarm,
            if has_returned {
                AlarmStep::Reopened
            } else {
                AlarmStep::Escalated
            },
            now,
        )
    }

    /// An alarm that has been closed gets its end, which retraining needs, but no further step.
    fn clear(alarm: &mut Alarm, now: Timestamp, note: &str) -> Self {
        // The rows of a turbine that was behind can be older than its alarm.
        let now = now.max(alarm.raised_at);
        let is_step = alarm.verdict.is_none();
        alarm.cleared_at = Some(now);
        if is_step {
            alarm.record(AlarmStep::Cleared, now, note);
        }
        Self {
            alarm: alarm.clone(),
            is_step,
            is_measured: false,
        }
    }
}

/// To four significant digits. Alarms are read by people, who have no use for the noise in the others.
pub(crate) fn rounded(size: f32) -> f64 {
    Some(size)
        .filter(|size| size.is_finite())
        .and_then(|size| format!("{size:.3e}").parse().ok())
        .unwrap_or_default()
}

pub(crate) fn contribution(signal: &Signal, size: f32) -> Contribution {
    Contribution {
        signal: signal.name.clone(),
        size: rounded(size),
        unit: signal.unit.clone(),
    }
}
