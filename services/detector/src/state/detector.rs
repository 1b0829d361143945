//! The handle through which every operation reaches the detector's storage, clients and farms.

use std::{collections::HashMap, sync::Arc};

use rotorwatch_domain::{Error, FarmId, Result};
use rotorwatch_rpc::{Address, Background, Inference, Registry, Shutdown};
use rotorwatch_store::{Objects, Ownership, Records, Spool, Writer};
use tokio::sync::{Mutex, watch};

use super::{budget::Budget, counters::Counters, farm::FarmHandle};
use crate::{records::progress::Progress, settings::Bounds};

/// A running detector. Clones share the same state.
#[derive(Clone)]
pub(crate) struct Detector {
    pub(crate) records: Records,
    pub(crate) objects: Objects,
    pub(crate) ownership: Ownership,
    pub(crate) spool: Arc<Spool>,
    pub(crate) registry: Registry,
    pub(crate) inference: Inference,
    /// This detector's index in `shards`.
    pub(crate) shard: u32,
    /// Every detector, by shard number. Empty if this is the only one.
    pub(crate) shards: Arc<[(Address, rotorwatch_rpc::Detector)]>,
    pub(crate) bounds: Bounds,
    /// The farms that are open on this shard.
    pub(crate) farms: Arc<Mutex<HashMap<FarmId, Arc<FarmHandle>>>>,
    /// Held while the registry is asked for a farm's shard and its answer is stored, and while
    /// `placement::freeze` stores the placement of a farm that leaves. It is taken before `farms`.
    pub(crate) placement_update_lock: Arc<Mutex<()>>,
    pub(crate) budget: Arc<Budget>,
    /// Notifies the alarm log's subscribers after each [`Self::commit`].
    pub(crate) alarm_logged: watch::Sender<()>,
    /// The token that stops each webhook's delivery task, by farm and URL.
    pub(crate) deliveries: Arc<Mutex<HashMap<(FarmId, String), Shutdown>>>,
    pub(crate) counters: Counters,
    pub(crate) background: Background,
    pub(crate) shutdown: Shutdown,
}

impl Detector {
    /// Runs a task until shutdown. The task must be safe to cancel at any await.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.background.spawn(task);
    }

    /// Writes records, and then wakes the alarm log's subscribers.
    pub(crate) async fn commit<T: Send + 'static>(
        &self,
        write: impl FnOnce(&mut Writer) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let records = self.records.clone();
        let alarm_logged = self.alarm_logged.clone();

        // The write runs as a separate task, so that the subscribers are woken even if the caller
        // is cancelled.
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

    pub(crate) async fn progress(&self, farm: &FarmId) -> Result<Progress> {
        let farm = farm.clone();
        self.records
            .read(move |records| Progress::read(records, &farm))
            .await
    }

    pub(crate) fn shard_count(&self) -> u32 {
        self.shards.len().max(1) as u32
    }

    /// The client for the detector of another shard.
    pub(crate) fn peer(&self, shard: u32) -> Result<&rotorwatch_rpc::Detector> {
        let peer = self.shards.get(shard as usize).map(|(_, peer)| peer);
        peer.ok_or_else(|| {
            Error::precondition(format!(
                "there is no shard {shard} among this detector's --shard-urls"
            ))
        })
    }

    /// The farms that are open on this shard, sorted by id.
    pub(crate) async fn local_farms(&self) -> Vec<Arc<FarmHandle>> {
        let mut farms: Vec<Arc<FarmHandle>> = self.farms.lock().await.values().cloned().collect();
        farms.sort_by_key(|farm| farm.id.clone());
        farms
    }
}
