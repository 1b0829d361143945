//! Which running jobs still have a trainer, and how far they are. This lives in memory: after a restart, every
//! trainer gets a full lease's time to report again.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Job, JobId, Progress};
use tokio::time::Instant;

/// After its first failure a job rests this long, four times as long after its second, and then nine times.
const REST: Duration = Duration::from_secs(5);

/// How long a job's trainer may be silent, and how often a job is tried.
#[derive(Clone, Copy)]
pub struct Patience {
    pub lease: Duration,
    pub attempts: u32,
}

impl Default for Patience {
    fn default() -> Self {
        Self {
            lease: Duration::from_secs(30),
            attempts: 3,
        }
    }
}

struct Lease {
    /// When it lapses, or for a queued job when its rest ends.
    until: Instant,
    progress: Progress,
}

impl Lease {
    fn until(until: Instant) -> Self {
        Self {
            until,
            progress: Progress::default(),
        }
    }
}

#[derive(Default)]
pub(crate) struct Leases {
    pub(crate) patience: Patience,
    held: Mutex<HashMap<JobId, Lease>>,
}

impl Leases {
    pub(crate) fn new(patience: Patience) -> Self {
        Self {
            patience,
            held: Mutex::default(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<JobId, Lease>> {
        self.held.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn grant(&self, job: JobId, now: Instant) {
        self.lock()
            .insert(job, Lease::until(now + self.patience.lease));
    }

    pub(crate) fn renew(&self, job: JobId, progress: Progress, now: Instant) {
        self.lock().insert(
            job,
            Lease {
                until: now + self.patience.lease,
                progress,
            },
        );
    }

    pub(crate) fn rest(&self, job: JobId, attempt: u32, now: Instant) {
        self.lock()
            .insert(job, Lease::until(now + REST * attempt.min(3).pow(2)));
    }

    pub(crate) fn is_resting(&self, job: JobId, now: Instant) -> bool {
        self.lock().get(&job).is_some_and(|lease| now < lease.until)
    }

    pub(crate) fn has_lapsed(&self, job: JobId, now: Instant) -> bool {
        now > self
            .lock()
            .entry(job)
            .or_insert_with(|| Lease::until(now + self.patience.lease))
            .until
    }

    pub(crate) fn release(&self, job: JobId) {
        self.lock().remove(&job);
    }

    /// The job with the progress that was last reported.
    pub(crate) fn with_progress(&self, mut job: Job) -> Job {
        if let Some(lease) = self
            .lock()
            .get(&job.id)
            .filter(|_| !job.state.is_finished())
        {
            job.progress = lease.progress.clone();
        }
        job
    }
}
