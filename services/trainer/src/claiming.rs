//! Claims the next job. NATS only speeds this up. The registry is the source of truth, so a job is
//! found even if NATS fails.

use std::time::{Duration, Instant};

use rotorwatch_domain::{Error, Job, JobState, Result};
use rotorwatch_queue::{Delivery, Queue};
use rotorwatch_rpc::{JobFilter, Registry};

/// How often a trainer that gets no job from NATS polls the registry's unfinished jobs.
const POLL_INTERVAL: Duration = Duration::from_secs(10);

pub(crate) struct Claimer<'a> {
    registry: &'a Registry,
    queue: Option<&'a Queue>,
    /// The error of the last call to the queue. A failure is logged again only when it changes.
    last_failure: Option<Error>,
    /// The unfinished jobs at the last poll.
    last_unfinished: Vec<Job>,
    next_poll: Instant,
}

impl<'a> Claimer<'a> {
    pub(crate) fn new(registry: &'a Registry, queue: Option<&'a Queue>) -> Self {
        Self {
            registry,
            queue,
            last_failure: None,
            last_unfinished: Vec::new(),
            next_poll: Instant::now(),
        }
    }

    /// Waits for a job, and returns `None` if none comes within a while.
    pub(crate) async fn next_job(&mut self) -> Result<Option<Job>> {
        let Some(queue) = self.queue else {
            return self.registry.claim_job(None).await;
        };
        let taken = queue.take().await;
        let previous_failure =
            std::mem::replace(&mut self.last_failure, taken.as_ref().err().cloned());
        match taken {
            Ok(Some(delivery)) => match self.claim_offered(delivery).await? {
                Some(job) => Ok(Some(job)),
                None => self.claim_overlooked().await,
            },
            Ok(None) => self.claim_overlooked().await,
            Err(error) => {
                if previous_failure != self.last_failure {
                    tracing::warn!(
                        %error,
                        "cannot take jobs from NATS; asking the registry instead"
                    );
                }
                self.registry.claim_job(None).await
            }
        }
    }

    async fn claim_offered(&self, delivery: Delivery) -> Result<Option<Job>> {
        let job = match delivery.job() {
            Some(id) => self.registry.claim_job(Some(id)).await?,
            None => None,
        };
        delivery.acknowledge().await;
        Ok(job)
    }

    /// Claims a job that NATS has not offered.
    ///
    /// An empty queue looks the same whether there is no work or the registry cannot offer it. A
    /// job that has not changed between two polls may never have been offered, or may have lost its
    /// trainer. The registry is then asked for a job directly.
    async fn claim_overlooked(&mut self) -> Result<Option<Job>> {
        if Instant::now() < self.next_poll {
            return Ok(None);
        }
        let mut unfinished = Vec::new();
        for state in [JobState::Queued, JobState::Running] {
            let filter = JobFilter {
                farm: None,
                state: Some(state),
            };
            unfinished.extend(self.registry.jobs(&filter).await?);
        }

        let has_stalled_job = unfinished
            .iter()
            .any(|job| self.last_unfinished.contains(job));
        self.last_unfinished = unfinished;
        let job = if has_stalled_job {
            self.registry.claim_job(None).await?
        } else {
            None
        };
        // Where one job was overlooked there may be many, so a claim does not delay the next poll.
        if job.is_none() {
            self.next_poll = Instant::now() + POLL_INTERVAL;
        }
        Ok(job)
    }
}
