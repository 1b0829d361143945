//! Offering jobs on the work queue.

use std::{
    collections::{HashMap, hash_map::Entry},
    time::Duration,
};

use rotorwatch_domain::{JobId, Result};
use rotorwatch_queue::Queue;
use tokio::time::Instant;

use crate::{Registry, jobs};

/// Leases lapse and jobs end their rest with no word, so they are looked at this often.
pub(crate) const LOOK: Duration = Duration::from_secs(1);

impl Registry {
    /// Never returns.
    pub(crate) async fn dispatch(self, queue: Queue) {
        let (mut changes, mut offered, mut reachable) =
            (self.job_claimable.subscribe(), HashMap::new(), true);
        loop {
            match self.offer(&queue, &mut offered).await {
                Ok(()) => reachable = true,
                Err(error) if std::mem::take(&mut reachable) => {
                    tracing::warn!(%error, "cannot offer jobs; will keep trying")
                }
                Err(_) => {}
            }
            let _ = tokio::time::timeout(LOOK, changes.changed()).await;
        }
    }

    /// An offer may have been lost, so one that nobody has taken up within a lease's time is made again.
    async fn offer(&self, queue: &Queue, offered: &mut HashMap<JobId, Instant>) -> Result<()> {
        let (leases, at) = (self.leases.clone(), self.clock.now());
        let waiting =
            self.records.write(move |records| jobs::claimable(records, &leases, Instant::now(), at)).await?;
        self.job_changed.send_replace(());
        offered.retain(|job, at| at.elapsed() < self.leases.patience.lease && waiting.contains(job));
        for job in waiting {
            if let Entry::Vacant(place) = offered.entry(job) {
                queue.offer(job).await?;
                place.insert(Instant::now());
            }
        }
        Ok(())
    }
}
