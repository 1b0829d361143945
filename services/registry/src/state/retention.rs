//! The settings for how long records are kept.

use rotorwatch_domain::Span;

/// How long each kind of record is kept. `None` keeps that kind for good.
#[derive(Clone, Copy)]
pub struct Retention {
    /// For status events, counted back from the farm's newest archived event. Logbook entries are
    /// kept for good.
    pub events: Option<Span>,
    /// For jobs, counted from the job's end. A job that made a model version is kept as long as
    /// that version.
    pub jobs: Option<Span>,
    /// For entries of the audit log.
    pub audit: Option<Span>,
}

impl Default for Retention {
    fn default() -> Self {
        Self {
            events: Some(Span::days(3650)),
            jobs: Some(Span::days(400)),
            audit: Some(Span::days(1825)),
        }
    }
}
