//! Keeps one task running for each stored channel.

use std::{collections::HashMap, time::Duration};

use rotorwatch_rpc::{Background, Shutdown};

use super::{digest_task, step_task};
use crate::{
    records::channels::{self, StoredChannel},
    state::Registry,
};

/// The channels are also read this often, in case a call changed one and was cancelled before it
/// could announce that.
const REREAD_INTERVAL: Duration = Duration::from_secs(60);

/// The signal that stops each channel's task, keyed by the channel's revision.
type RunningTasks = HashMap<u64, Shutdown>;

/// Updates the tasks whenever the channels change. Never returns.
pub(crate) async fn run(registry: Registry, background: Background) {
    let mut changes = registry.notifier.subscribe();
    let mut running = RunningTasks::new();
    loop {
        match registry.records.read(channels::read_all).await {
            Ok(stored) => running = update_tasks(&registry, running, stored, &background),
            Err(error) => tracing::warn!(%error, "the channels cannot be read; will try again"),
        }
        let _ = tokio::time::timeout(REREAD_INTERVAL, changes.changed()).await;
    }
}

/// Starts the tasks of new revisions, and stops those of revisions that are gone.
fn update_tasks(
    registry: &Registry,
    mut old_tasks: RunningTasks,
    stored: Vec<StoredChannel>,
    background: &Background,
) -> RunningTasks {
    let mut running = RunningTasks::new();
    for channel in stored {
        let revision = channel.revision;
        let stop = old_tasks.remove(&revision).unwrap_or_else(|| {
            let stop = Shutdown::new();
            let task = run_channel(registry.clone(), channel);
            background.spawn(stop.clone().run_until_cancelled_owned(task));
            stop
        });
        running.insert(revision, stop);
    }
    old_tasks.values().for_each(Shutdown::cancel);
    running
}

async fn run_channel(registry: Registry, channel: StoredChannel) {
    let steps = async {
        if let Some(cursor) = channel.cursor.clone() {
            step_task::run(&registry, &channel, cursor).await;
        }
    };
    let digests = async {
        if let Some(schedule) = &channel.subscription.digest
            && let Some(due) = channel.next_digest_at
        {
            digest_task::run(&registry, &channel, schedule, due).await;
        }
    };
    tokio::join!(steps, digests);
}
