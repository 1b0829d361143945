//! Monitoring is a function of a farm's history: its rows, events, models and verdicts, each with its time in the data.
//!
//! A *pass* brings the scores and alarms up to date with that history. It finds the earliest time from which something
//! has changed, starts from the checkpoint before it, and goes through the rows to their end. New rows in good order are
//! the simplest case: the pass starts where the last one ended.
//!
//! | File | Job |
//! |---|---|
//! | `pass.rs` | The steps of a pass, in order |
//! | `commit.rs` | The one write that ends it |
//! | `progress.rs` | What is stored between passes, and the marks that ask for a replay |
//! | `changes.rs` | How far back a pass must go |
//! | `timeline.rs` | Which model and which alarm budget held when |
//! | `models.rs` | Loading models, and doing without those that are damaged |
//! | `checkpoints.rs` | When checkpoints are made and kept, and which to start from |
//! | `walk.rs` | Taking the monitor through the rows |
//! | `source.rs` | The rows and predictions that the walk gives the driver |
//! | `scores.rs` | Writing the scores over the earlier ones |
//! | `publishing.rs`, `announcing.rs` | From the monitor's alarms to the steps that subscribers see |
//! | `verdicts.rs` | Operators' verdicts, with their times in the data |
//! | `upgrade.rs` | Taking over the state of earlier formats |
//!
//! A pass writes its scores and checkpoints first, and then commits its alarms and its progress together. One that is
//! cut short is repeated from the last commit.

mod announcing;
mod changes;
mod checkpoints;
mod commit;
mod models;
mod pass;
mod progress;
mod publishing;
mod scores;
mod source;
mod timeline;
mod upgrade;
pub(crate) mod verdicts;
mod walk;

use std::time::Instant;

use rotorwatch_domain::{Error, FarmId, Result, Timestamp, TurbineStatus};
use rotorwatch_store::{Key, Reader, Table, Writer};

pub(crate) use self::{
    changes::Renames,
    progress::{Progress, mark},
    upgrade::EarlierState,
};
use self::{
    checkpoints::States,
    models::{LoadedModels, UnusableModels},
};
use crate::{Detector, farm::FarmHandle};

/// By farm and turbine.
pub(crate) const STATUSES: Table<TurbineStatus> = Table::new("status");

/// What one pass leaves in memory for the next. All of it can be had again from what is stored.
#[derive(Default)]
pub(crate) struct Memory {
    models: LoadedModels,
    states: States,
    /// When the last pass that left nothing to do began to read its inputs.
    up_to_date_as_of: Option<Instant>,
}

/// The key prefixes of a farm's monitoring records, except its statuses and an earlier format's state.
pub(crate) fn keys(farm: &FarmId) -> [Key<()>; 4] {
    [
        Progress::key(farm).untyped(),
        progress::mark_key(farm).untyped(),
        publishing::origins_key(farm).untyped(),
        verdicts::key(farm).untyped(),
    ]
}

/// The time of the newest row that was monitored.
pub(crate) fn last_row(records: &Reader, farm: &FarmId) -> Result<Option<Timestamp>> {
    records
        .scan(&STATUSES.key().name(farm))
        .try_fold(None, |newest, status| Ok(newest.max(status?.last_row)))
}

impl Detector {
    /// Brings a farm's scores and alarms up to date with all that was stored when it was called.
    pub(crate) async fn monitor(&self, farm: &FarmHandle) -> Result<()> {
        let called_at = Instant::now();
        let _stay = farm.stay().await?;
        let mut memory = farm.memory.lock().await;
        // A pass that began after this call has already caught up.
        if memory.up_to_date_as_of > Some(called_at) {
            return Ok(());
        }
        let unusable = UnusableModels::default();
        loop {
            let known_unusable = unusable.count();
            match self.run_pass(farm, &mut memory, &unusable).await {
                // A model failed on the way. The next try does without it.
                Err(_) if unusable.count() > known_unusable => {}
                Ok(pass::Ended::WithMoreToDo) => {}
                ended => return ended.map(drop),
            }
        }
    }

    /// Writes records, and wakes those who follow the alarms.
    pub(crate) async fn commit<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let Self {
            records,
            alarm_logged,
            ..
        } = self.clone();
        // A task of its own, so that they are woken even if the caller leaves.
        let committing = async move {
            records
                .write(write)
                .await
                .inspect(|_| alarm_logged.send_replace(()))
        };
        self.background
            .spawn_to_completion(committing)
            .await
            .map_err(Error::internal_from)?
    }
}
