//! Which running jobs still have a trainer. This lives in memory: after a restart, every trainer gets a full
//! lease's time to report again.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Job, JobId, Progress};
use tokio::time::Instant;

const LEASE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<JobId, (Instant, Progress)>>);

impl Leases {
    fn lock(&self) -> MutexGuard<'_, HashMap<JobId, (Instant, Progress)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn renew(&self, job: JobId, progress: Progress, now: Instant) {
        self.lock().insert(job, (now, progress));
    }

    pub(crate) fn release(&self, job: JobId) {
        self.lock().remove(&job);
    }

    pub(crate) fn has_lapsed(&self, job: JobId, now: Instant) -> bool {
        now - self.lock().entry(job).or_insert((now, Progress::default())).0 > LEASE
    }

    /// The job with the progress that was last reported.
    pub(crate) fn with_progress(&self, mut job: Job) -> Job {
        if let Some((_, progress)) = self.lock().get(&job.id).filter(|_| !job.state.is_finished()) {
            job.progress = progress.clone();
        }
        job
    }
}
