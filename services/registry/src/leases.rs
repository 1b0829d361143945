//! Which running jobs still have a trainer, and how far they are. This lives in memory: after a restart, every
//! trainer gets a full lease's time to report again.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Job, JobId, Progress};
use tokio::time::Instant;

const LEASE: Duration = Duration::from_secs(30);
/// After its first failure a job rests this long, and four times as long after its second.
const REST: Duration = Duration::from_secs(5);
/// A loss is kept whenever the job has come this much further.
const LOSS_STEP: f32 = 0.005;

struct Lease {
    /// When it lapses, or for a queued job when its rest ends.
    until: Instant,
    progress: Progress,
    losses: Vec<Progress>,
}

impl Lease {
    fn until(until: Instant) -> Self {
        Self { until, progress: Progress::default(), losses: Vec::new() }
    }
}

#[derive(Default)]
pub(crate) struct Leases(Mutex<HashMap<JobId, Lease>>);

impl Leases {
    fn lock(&self) -> MutexGuard<'_, HashMap<JobId, Lease>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn grant(&self, job: JobId, now: Instant) {
        self.lock().insert(job, Lease::until(now + LEASE));
    }

    pub(crate) fn renew(&self, job: JobId, progress: Progress, now: Instant) {
        let mut leases = self.lock();
        let lease = leases.entry(job).or_insert_with(|| Lease::until(now));
        if progress.loss.is_some()
            && lease.losses.last().is_none_or(|last| progress.fraction >= last.fraction + LOSS_STEP)
        {
            lease.losses.push(progress.clone());
        }
        (lease.until, lease.progress) = (now + LEASE, progress);
    }

    pub(crate) fn rest(&self, job: JobId, attempt: u32, now: Instant) {
        self.lock().insert(job, Lease::until(now + REST * attempt * attempt));
    }

    pub(crate) fn is_resting(&self, job: JobId, now: Instant) -> bool {
        self.lock().get(&job).is_some_and(|lease| now < lease.until)
    }

    pub(crate) fn has_lapsed(&self, job: JobId, now: Instant) -> bool {
        now > self.lock().entry(job).or_insert_with(|| Lease::until(now + LEASE)).until
    }

    /// Gives the losses that were reported.
    pub(crate) fn release(&self, job: JobId) -> Vec<Progress> {
        self.lock().remove(&job).map(|lease| lease.losses).unwrap_or_default()
    }

    pub(crate) fn losses(&self, job: JobId) -> Vec<Progress> {
        self.lock().get(&job).map(|lease| lease.losses.clone()).unwrap_or_default()
    }

    /// The job with the progress that was last reported.
    pub(crate) fn with_progress(&self, mut job: Job) -> Job {
        if let Some(lease) = self.lock().get(&job.id).filter(|_| !job.state.is_finished()) {
            job.progress = lease.progress.clone();
        }
        job
    }
}
