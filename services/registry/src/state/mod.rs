//! The state that all of the registry's handlers and background tasks share.

pub(crate) mod clock;
pub(crate) mod leases;
pub(crate) mod retention;
pub(crate) mod transfers;

use std::sync::Arc;

use rotorwatch_domain::FarmId;
use rotorwatch_rpc::{Detector, LabelledCounter, Shutdown};
use rotorwatch_store::{Objects, Ownership, Records};
use tokio::sync::{Mutex, RwLock, broadcast, watch};

use self::{clock::Clock, leases::Leases, retention::Retention, transfers::Transfers};
use crate::{events::archive::Archive, messages::notifier::Notifier, records::audit::Author};

/// A handle to the registry's stores, locks and signals. All clones share them.
#[derive(Clone)]
pub(crate) struct Registry {
    pub(crate) records: Records,
    pub(crate) objects: Objects,
    /// Checks that `objects` belongs to this registry.
    pub(crate) ownership: Ownership,
    pub(crate) archive: Arc<Archive>,
    pub(crate) retention: Retention,
    pub(crate) transfers: Transfers,
    /// Only the triggers, the farms' statuses and the notifications need the detector.
    pub(crate) detector: Detector,
    pub(crate) notifier: Arc<Notifier>,
    pub(crate) clock: Clock,
    pub(crate) leases: Arc<Leases>,
    /// Held while the schedules are checked.
    pub(crate) schedule_lock: Arc<Mutex<()>>,
    /// Keeps an artifact from being deleted just as a record comes to refer to it. Completing a
    /// job and archiving events take it for reading. Pruning and deleting a farm take it for
    /// writing.
    pub(crate) artifact_lock: Arc<RwLock<()>>,
    pub(crate) farm_changed: broadcast::Sender<FarmId>,
    /// Wakes the callers that watch a job.
    pub(crate) job_changed: watch::Sender<()>,
    /// Wakes the dispatcher and the trainers that wait for a job.
    pub(crate) job_claimable: watch::Sender<()>,
    /// Counts the jobs that trainers take, by how they heard of them.
    pub(crate) claims: LabelledCounter,
    pub(crate) shutdown: Shutdown,
}

impl Registry {
    /// The author of a change that `name` makes at the registry's current time.
    pub(crate) fn author(&self, name: impl Into<String>) -> Author {
        Author::new(name, self.clock.now())
    }

    pub(crate) fn announce_farm_change(&self, farm: FarmId) {
        // Sending fails only if nobody is watching.
        let _ = self.farm_changed.send(farm);
    }

    pub(crate) fn announce_job_change(&self) {
        self.job_changed.send_replace(());
    }

    pub(crate) fn announce_claimable_job(&self) {
        self.job_claimable.send_replace(());
    }

    /// Announces that an attempt has ended, which may let the next job of its farm be claimed.
    pub(crate) fn announce_job_end(&self) {
        self.announce_job_change();
        self.announce_claimable_job();
    }
}
