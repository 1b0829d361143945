//! The registry's clock.

use std::sync::{Arc, Mutex, PoisonError};

use rotorwatch_domain::{Error, Result, Timestamp};

/// The registry's time: either the wall clock, or a manual clock that callers set in order to
/// replay history.
#[derive(Clone, Default)]
pub struct Clock {
    /// `None` for the wall clock. The inner value is `None` until a manual clock is first set.
    manual_time: Option<Arc<Mutex<Option<Timestamp>>>>,
}

impl Clock {
    /// A clock that shows the wall-clock time until it is first set. With it, schedules are checked
    /// only when a caller asks.
    pub fn manual() -> Self {
        Self {
            manual_time: Some(Arc::default()),
        }
    }

    pub(crate) fn is_manual(&self) -> bool {
        self.manual_time.is_some()
    }

    pub(crate) fn now(&self) -> Timestamp {
        let Some(manual_time) = &self.manual_time else {
            return Timestamp::now();
        };
        let time = *manual_time.lock().unwrap_or_else(PoisonError::into_inner);
        time.unwrap_or_else(Timestamp::now)
    }

    pub(crate) fn set(&self, now: Timestamp) -> Result<()> {
        let time = self.manual_time.as_ref().ok_or_else(|| {
            Error::precondition("this registry keeps the wall's time; serve it with --manual-clock")
        })?;
        *time.lock().unwrap_or_else(PoisonError::into_inner) = Some(now);
        Ok(())
    }
}
