//! The hours after a gap in the inputs, when the model's expected temperatures cannot be trusted.
//!
//! The model counts a time without sound inputs as rest. If the turbine ran through it, every part is warmer than
//! expected until the model has caught up. That heat is the input's doing, and must not be charted.

use rotorwatch_domain::{Condition, Span, Timestamp};

use crate::rows::Rows;

/// A shorter gap does not mislead the model.
const SHORTEST_GAP: Span = Span::HOUR;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Settling {
    pub(crate) last_row: Option<Timestamp>,
    /// How many rows in a row have been missing or had an unsound input.
    pub(crate) unknown_rows: u32,
    pub(crate) until: Option<Timestamp>,
}

impl Settling {
    /// Takes the next row, and says whether the model has yet to catch up.
    pub(crate) fn is_settling(&mut self, rows: &Rows, row: usize) -> bool {
        let now = rows.time(row);
        if let Some(last_row) = self
            .last_row
            .replace(now)
            .filter(|_| rows.limits.has_stop_rows)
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
