//! Names from release 0.1.0 that have been replaced.

use std::{borrow::Cow, fmt::Display};

use jiff::tz::TimeZone;

use crate::{
    Alarm, AlarmStep, Cursor, Error, FarmId, Forecast, Frame, Grant, Period, Policy, PruneCounts,
    Result, Schedule, SignalName, Span, Timestamp, escape_formula,
};

#[deprecated(since = "0.2.0", note = "use `PruneCounts`")]
pub type Pruned = PruneCounts;

#[deprecated(since = "0.2.0", note = "use `escape_formula`")]
pub fn inert(text: &str) -> Cow<'_, str> {
    escape_formula(text)
}

impl Error {
    #[deprecated(since = "0.2.0", note = "use `is_retryable`")]
    pub fn is_passing(&self) -> bool {
        self.is_retryable()
    }

    #[deprecated(since = "0.2.0", note = "use `unsupported_format`")]
    pub fn too_new(what: &str, format: impl Display, max_format: impl Display) -> Self {
        Self::unsupported_format(what, format, max_format)
    }
}

impl Grant {
    #[deprecated(since = "0.2.0", note = "use `can_see`")]
    pub fn sees(&self, farm: &FarmId) -> bool {
        self.can_see(farm)
    }

    #[deprecated(since = "0.2.0", note = "use `authorise_farm`")]
    pub fn farm(&self, name: &str) -> Result<FarmId> {
        self.authorise_farm(name)
    }

    #[deprecated(since = "0.2.0", note = "use `farms_to_list`")]
    pub fn listed(&self, name: &str) -> Result<Vec<FarmId>> {
        self.farms_to_list(name)
    }
}

impl Alarm {
    #[deprecated(since = "0.2.0", note = "use `lead_signal`")]
    pub fn lead(&self) -> &SignalName {
        self.lead_signal()
    }

    #[deprecated(since = "0.2.0", note = "use `status`")]
    pub fn standing(&self, now: Timestamp) -> String {
        self.status(now)
    }

    #[deprecated(since = "0.2.0", note = "use `record_step`")]
    pub fn record(&mut self, step: AlarmStep, at: Timestamp, note: impl Into<String>) {
        self.record_step(step, at, note);
    }
}

impl Cursor {
    #[deprecated(since = "0.2.0", note = "use `position_in`")]
    pub fn of(&self, shard: u32) -> u64 {
        self.position_in(shard)
    }

    #[deprecated(since = "0.2.0", note = "use `with_position`")]
    #[must_use]
    pub fn with(self, shard: u32, count: u64) -> Self {
        self.with_position(shard, count)
    }
}

impl Forecast {
    #[deprecated(since = "0.2.0", note = "use `set_observed`")]
    pub fn observe(&mut self, rows: &Frame) {
        self.set_observed(rows);
    }
}

impl Policy {
    #[deprecated(since = "0.2.0", note = "use `gate_span`")]
    pub fn trial(&self) -> Span {
        self.gate_span()
    }
}

impl Schedule {
    #[deprecated(since = "0.2.0", note = "use `next_after`")]
    pub fn after(&self, time: Timestamp, zone: &TimeZone) -> Option<Timestamp> {
        self.next_after(time, zone)
    }
}

impl Period {
    #[deprecated(since = "0.2.0", note = "use `intersection`")]
    #[must_use]
    pub fn within(self, other: Self) -> Self {
        self.intersection(other)
    }
}

impl Timestamp {
    #[deprecated(since = "0.2.0", note = "use `format_minute`")]
    pub fn minute(self) -> String {
        self.format_minute()
    }

    #[deprecated(since = "0.2.0", note = "use `format_date`")]
    pub fn date(self) -> String {
        self.format_date()
    }
}
