//! Changes events in the records, and keeps the log of changes and the triggers up to date.

use rotorwatch_domain::{Error, Event, EventKind, FarmId, Period, Result, Span};
use rotorwatch_store::Writer;

use super::{change_log, stored};
use crate::records::triggers;

const MAX_TEXT_BYTES: usize = 2000;

pub(super) fn check_text_length(event: &Event) -> Result<()> {
    if event.text.len() > MAX_TEXT_BYTES {
        return Err(Error::invalid(format!(
            "the text of the event of {} at {} is longer than {MAX_TEXT_BYTES} bytes",
            event.turbine, event.start
        )));
    }
    Ok(())
}

/// Changes one farm's events within one write. [`finish`](Self::finish) must be called at the end,
/// to log the changes for the detector.
pub(crate) struct EventWriter<'a> {
    pub(super) records: &'a mut Writer,
    farm: &'a FarmId,
    /// The period of the rows that the changes so far affect.
    changed_period: Option<Period>,
    has_changed_logbook: bool,
}

impl<'a> EventWriter<'a> {
    pub(crate) fn new(records: &'a mut Writer, farm: &'a FarmId) -> Self {
        Self {
            records,
            farm,
            changed_period: None,
            has_changed_logbook: false,
        }
    }

    /// Adds an event, or changes its end. Returns whether the event is new.
    pub(crate) fn store(&mut self, event: &Event) -> Result<bool> {
        check_text_length(event)?;
        let id = event.id();
        let end = event.rows().until;
        let old_end = stored::end_of(self.records, self.farm, id)?;

        match old_end {
            None => self.note_change(event, event.rows()),
            Some(old_end) if old_end != end => {
                stored::delete(self.records, self.farm, id, old_end);
                // The rows before the earlier of the two ends are not affected.
                let last_unchanged = old_end.min(end) - Span::ROW;
                self.note_change(event, Period::new(last_unchanged, old_end.max(end)));
            }
            Some(_) => {}
        }
        if old_end != Some(end) {
            triggers::event_stored(self.records, self.farm, event)?;
        }

        stored::put(self.records, self.farm, id, event)?;
        Ok(old_end.is_none())
    }

    pub(crate) fn remove(&mut self, event: &Event) -> Result<()> {
        stored::delete(self.records, self.farm, event.id(), event.rows().until);
        self.note_change(event, event.rows());
        triggers::event_deleted(self.records, self.farm, event)
    }

    pub(crate) fn finish(self) -> Result<()> {
        if self.has_changed_logbook {
            change_log::advance_logbook_revision(self.records, self.farm)?;
        }
        if let Some(period) = self.changed_period {
            change_log::append(self.records, self.farm, period)?;
        }
        Ok(())
    }

    fn note_change(&mut self, event: &Event, period: Period) {
        self.has_changed_logbook |= event.is_fault();
        // A failure affects only training, so monitoring need not go back for it.
        if event.kind != EventKind::Failure {
            self.changed_period = match self.changed_period {
                Some(changed) => Some(changed.spanning(period)),
                None => Some(period),
            };
        }
    }
}
