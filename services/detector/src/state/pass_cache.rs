//! What one monitoring pass keeps in memory for the next. All of it can be rebuilt from storage.

use std::{collections::HashMap, sync::Arc, time::Instant};

use rotorwatch_detect::{Driver, Limits, SignalRenames};
use rotorwatch_domain::{Code, Result, Span, Timestamp, TurbineId, Version};
use rotorwatch_store::Checkpoints;

use super::driver_state::{DriverState, EncodedState};
use crate::records::progress::Progress;

/// A feed counts as punctual again when this much data has come without late rows.
const LATE_FEED_EXPIRY: Span = Span::hours(6);

pub(crate) type ModelKey = (TurbineId, Version);

#[derive(Default)]
pub(crate) struct PassCache {
    pub(crate) limits: LimitsCache,
    pub(crate) states: StateCache,
    /// When the last pass that left nothing to do began to read its inputs.
    pub(crate) up_to_date_as_of: Option<Instant>,
}

/// The alarm limits of the model versions in use, with their signals under their current names.
#[derive(Default)]
pub(crate) struct LimitsCache {
    pub(crate) by_model: HashMap<ModelKey, (Arc<Limits>, SignalRenames)>,
    /// The revision of the farm's corrections that the signals' names reflect.
    pub(crate) corrections_revision: usize,
}

/// The driver states that the next pass can start from without reading a checkpoint.
#[derive(Default)]
pub(crate) struct StateCache {
    /// The state where the last pass ended. The next pass takes it out, so it is lost if that pass
    /// fails.
    latest: Option<DriverState>,
    late_feed: Option<LateFeed>,
}

/// The cached state of a farm whose rows have recently come late.
struct LateFeed {
    /// The state at the time where the next late rows are expected to begin.
    before_late_rows: EncodedState,
    /// Where the farm's rows ended when late rows last came.
    last_late_at: Timestamp,
}

impl StateCache {
    /// Caches one state of a finished pass. A feed that was late will probably be late again, so
    /// `before_late_rows` is cached instead of `latest` if there is one.
    pub(crate) fn store(&mut self, latest: DriverState, before_late_rows: Option<EncodedState>) {
        match before_late_rows {
            Some(before_late_rows) => {
                self.latest = None;
                self.late_feed = Some(LateFeed {
                    before_late_rows,
                    last_late_at: latest.time,
                });
            }
            None => {
                self.late_feed
                    .take_if(|feed| latest.time - feed.last_late_at > LATE_FEED_EXPIRY);
                self.latest = Some(latest);
            }
        }
    }

    /// Discards the cached states and the listed checkpoints after `from`, and returns the latest
    /// state that is left. Skips a checkpoint that is lost or damaged. If nothing is left, returns
    /// the state before any row.
    pub(crate) async fn rewind_to(
        &mut self,
        from: Timestamp,
        checkpoints: &Checkpoints,
        progress: &mut Progress,
    ) -> Result<DriverState> {
        progress.checkpoints.retain(|name| name.time <= from);
        self.latest.take_if(|state| state.time > from);
        self.late_feed
            .take_if(|feed| feed.before_late_rows.time > from);

        let latest = self.latest.take();
        let before_late_rows = self.late_feed.as_ref().map(|feed| &feed.before_late_rows);
        let cached_time = latest
            .as_ref()
            .map(|state| state.time)
            .or(before_late_rows.map(|state| state.time));

        // A stored checkpoint is used only if it is later than the cached state.
        while let Some(name) = progress.checkpoints.last()
            && cached_time < Some(name.time)
        {
            match checkpoints.get(name).await {
                Ok(bytes) => {
                    let encoded = EncodedState {
                        time: name.time,
                        bytes: bytes.into(),
                    };
                    return encoded.decode().await;
                }
                Err(error) if matches!(error.code, Code::Corrupt | Code::NotFound) => {
                    tracing::warn!(
                        %error,
                        "a checkpoint cannot be read; going back to the one before"
                    );
                    progress.checkpoints.pop();
                }
                Err(error) => return Err(error),
            }
        }

        match (latest, before_late_rows) {
            (Some(state), _) => Ok(state),
            (None, Some(state)) => state.clone().decode().await,
            (None, None) => Ok(DriverState {
                time: Timestamp::MIN,
                driver: Driver::default(),
            }),
        }
    }
}
