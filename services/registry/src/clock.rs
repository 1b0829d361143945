use std::sync::{Arc, Mutex, PoisonError};

use rotorwatch_domain::{Error, Result, Timestamp};

/// The registry's time: the wall's, or one that callers set, to replay history.
#[derive(Clone, Default)]
pub struct Clock(Option<Arc<Mutex<Option<Timestamp>>>>);

impl Clock {
    /// It shows the wall's time until it is first set. Schedules are checked only when a caller asks.
    pub fn manual() -> Self {
        Self(Some(Arc::default()))
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn now(&self) -> Timestamp {
        let set = self
            .0
            .as_ref()
            .and_then(|time| *time.lock().unwrap_or_else(PoisonError::into_inner));
        set.unwrap_or_else(Timestamp::now)
    }

    pub(crate) fn set(&self, now: Timestamp) -> Result<()> {
        let time = self.0.as_ref().ok_or_else(|| {
            Error::precondition("this registry keeps the wall's time; serve it with --manual-clock")
        })?;
        *time.lock().unwrap_or_else(PoisonError::into_inner) = Some(now);
        Ok(())
    }
}
