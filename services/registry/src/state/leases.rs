//! Which running jobs still have a trainer, and how far those jobs are.
//!
//! Leases are kept only in memory. After a restart, every trainer gets the length of a full lease
//! to report again.

use std::{
    collections::HashMap,
    sync::{Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use rotorwatch_domain::{Job, JobId, Progress};
use tokio::time::Instant;

/// A failed job is retried after this pause times the square of the attempt's number.
const BASE_BACKOFF: Duration = Duration::from_secs(5);
/// The pause stops growing after this attempt.
const LAST_GROWING_ATTEMPT: u32 = 3;

/// How long a job's trainer may be silent, and how many times a job is tried.
#[derive(Clone, Copy)]
pub struct LeaseSettings {
    pub lease: Duration,
    pub attempts: u32,
}

impl Default for LeaseSettings {
    fn default() -> Self {
        Self {
            lease: Duration::from_secs(30),
            attempts: 3,
        }
    }
}

struct Lease {
    /// When the lease lapses. For a job that is queued for a retry, when its backoff ends.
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
    pub(crate) settings: LeaseSettings,
    by_job: Mutex<HashMap<JobId, Lease>>,
}

impl Leases {
    pub(crate) fn new(settings: LeaseSettings) -> Self {
        Self {
            settings,
            by_job: Mutex::default(),
        }
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<JobId, Lease>> {
        self.by_job.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn grant(&self, job: JobId, now: Instant) {
        self.lock()
            .insert(job, Lease::until(now + self.settings.lease));
    }

    pub(crate) fn renew(&self, job: JobId, progress: Progress, now: Instant) {
        self.lock().insert(
            job,
            Lease {
                until: now + self.settings.lease,
                progress,
            },
        );
    }

    pub(crate) fn start_backoff(&self, job: JobId, failed_attempt: u32, now: Instant) {
        let backoff = BASE_BACKOFF * failed_attempt.min(LAST_GROWING_ATTEMPT).pow(2);
        self.lock().insert(job, Lease::until(now + backoff));
    }

    pub(crate) fn is_backing_off(&self, job: JobId, now: Instant) -> bool {
        self.lock().get(&job).is_some_and(|lease| now < lease.until)
    }

    /// Whether a running job's lease has run out. A job without a lease, as after a restart, is
    /// given a new one.
    pub(crate) fn has_lapsed(&self, job: JobId, now: Instant) -> bool {
        let mut leases = self.lock();
        let lease = leases
            .entry(job)
            .or_insert_with(|| Lease::until(now + self.settings.lease));
        now > lease.until
    }

    pub(crate) fn release(&self, job: JobId) {
        self.lock().remove(&job);
    }

    /// Fills in the progress that an unfinished job's trainer last reported.
    pub(crate) fn with_progress(&self, mut job: Job) -> Job {
        if let Some(lease) = self.lock().get(&job.id)
            && !job.state.is_finished()
        {
            job.progress = lease.progress.clone();
        }
        job
    }
}
