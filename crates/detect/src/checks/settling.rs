//! Tracks the hours after a gap in the inputs, when the model's expected temperatures cannot be
//! trusted.
//!
//! The model treats a time without valid inputs as rest. If the turbine ran during that time, every
//! part is warmer than expected until the model has caught up. That heat comes from the gap, and
//! must not be charted.

use rotorwatch_domain::{Condition, Span, Timestamp};

use crate::rows::Rows;

/// A shorter gap does not mislead the model.
const SHORTEST_GAP: Span = Span::HOUR;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settling {
    pub(crate) last_row: Option<Timestamp>,
    /// The number of consecutive rows that were missing or had a bad input.
    pub(crate) unknown_rows: u32,
    /// The time by which the model will have caught up.
    pub(crate) until: Option<Timestamp>,
}

impl Settling {
    /// Adds the next row, and returns whether the model is still catching up.
    pub(crate) fn is_settling(&mut self, rows: &Rows, row: usize) -> bool {
        let now = rows.time(row);
        // If the export omits the rows of stops, missing rows really are rest.
        if let Some(last_row) = self.last_row.replace(now)
            && rows.limits.has_stop_rows
        {
            let missing_rows = (now - last_row).per(Span::ROW) - 1.0;
            self.unknown_rows = self.unknown_rows.saturating_add(missing_rows as u32);
        }

        if matches!(
            rows.condition(row),
            Condition::Missing | Condition::Impossible | Condition::Frozen
        ) {
            self.unknown_rows = self.unknown_rows.saturating_add(1);
        } else {
            let gap = Span::ROW * std::mem::take(&mut self.unknown_rows).into();
            if gap >= SHORTEST_GAP {
                let settings = &rows.limits.settings;
                let longest = Span::hours(settings.settling_hours.into());
                let wait = (gap.min(longest) * settings.settling_factor.into()).min(longest);
                self.until = self.until.max(Some(now + wait));
            }
        }
        self.until.is_some_and(|until| now < until)
    }
}
