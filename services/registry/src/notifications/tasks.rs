//! Keeps one task running for each stored channel.

use std::{collections::HashMap, time::Duration};

use rotorwatch_rpc::{Background, Shutdown};

use super::channels::{self, StoredChannel};
use crate::Registry;

/// The channels are also read this often, for a change whose call was cancelled before it could announce it.
const REREAD_INTERVAL: Duration = Duration::from_secs(60);

/// What stops each channel's task, by the channel's revision.
type RunningTasks = HashMap<u64, Shutdown>;

impl Registry {
    /// Never returns.
    pub(crate) async fn run_channels(self, background: Background) {
        let mut changes = self.notifier.changed.subscribe();
        let mut running = RunningTasks::new();
        loop {
            match self.records.read(channels::all).await {
                Ok(stored) => running = self.update_tasks(running, stored, &background),
                Err(error) => tracing::warn!(%error, "the channels cannot be read; will try again"),
            }
            let _ = tokio::time::timeout(REREAD_INTERVAL, changes.changed()).await;
        }
    }

    /// Starts the tasks of new revisions, and stops those of revisions that are gone.
    fn update_tasks(
        &self,
        mut former: RunningTasks,
        stored: Vec<StoredChannel>,
        background: &Background,
    ) -> RunningTasks {
        let mut running = RunningTasks::new();
        for channel in stored {
            let revision = channel.revision;
            let stop = former.remove(&revision).unwrap_or_else(|| {
                let stop = Shutdown::new();
                background.spawn(
                    stop.clone()
                        .run_until_cancelled_owned(self.clone().run_channel(channel)),
                );
                stop
            });
            running.insert(revision, stop);
        }
        former.values().for_each(Shutdown::cancel);
        running
    }

    async fn run_channel(self, channel: StoredChannel) {
        let steps = async {
            if let Some(cursor) = channel.cursor.clone() {
                self.deliver_steps(&channel, cursor).await;
            }
        };
        let digests = async {
            if let Some((schedule, due)) = channel
                .subscription
                .digest
                .as_ref()
                .zip(channel.next_digest_at)
            {
                self.deliver_digests(&channel, schedule, due).await;
            }
        };
        tokio::join!(steps, digests);
    }
}
